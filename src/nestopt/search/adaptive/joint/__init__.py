"""The parts of an adaptive search that differ where there are limits, or several objectives."""
