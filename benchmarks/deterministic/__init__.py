"""Models without noise: nestopt against local solvers and Bayesian optimization."""
