"""NPAdaptive for a model without noise: no design is run twice, and its surrogate interpolates.

    strategy.py     the loop over stages
    runs.py         the exact values of the designs that have been run, and their ranking
    planning.py     which design comes next: the opening, a step of a descent, or a look elsewhere
    descent.py      one local search, with its trust region
    proposals.py    candidates, from random moves and from steps.py, which optimizes the surrogate
    acquisition.py  the expected improvement, by which a candidate is picked
    surrogate.py    an interpolant for each measure, fitted near one design
    interpolant.py  a Gaussian process without noise; likelihood.py fits its hyperparameters

Values are losses, of which less is better, in the user's own units.
"""
