"""NPAdaptive: a search that a surrogate of every replication guides.

It works in *stages*. Each stage is some replications that are planned together:

    strategy.py      the loop over stages
    pace.py          how large a stage is; reserve.py says what is left for the final selection
    planning.py      which designs a stage runs
    opening.py       the first designs, before there is a surrogate
    proposals.py     candidates, from random moves and from trust_region.py
    acquisition/     the rule that picks among the candidates
    seeding.py       the seeds; screening.py finds those in the tail of an objective
    stages.py        runs the stages and collects their results
    descent.py       one local search, with its surrogate and its progress
    tolerances.py    what a descent does about a tolerance that no design has to spare
    restarts.py      when to start again elsewhere, and when to stop
    shortlist.py     the finalists; proven.py adds the best design by its own replications
    neighbours.py    the changes to the answer that the test of local optimality tries

Values are losses, in units of the indifference, unless a docstring says otherwise.
"""
