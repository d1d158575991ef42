"""Benchmarks of questions other than a mean: ratios, percentiles, risk and the worst scenario."""
