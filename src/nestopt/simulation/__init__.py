"""The simulator contract, seeds, budget and failure policy."""
