"""A night on many workers: what a time limit buys, beside peers that never wait."""
