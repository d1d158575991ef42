"""Limits on outputs, a baseline and fronts, on problems with exact answers."""
