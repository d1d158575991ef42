"""NPAdaptive under ``width="auto"``: a search that follows its workers, and never waits for one.

It uses the descents and the planner of ``adaptive/``, and adds:

    strategy.py   the loop: wait for room, learn from what has arrived, plan a stage
    arrivals.py   the orders under way, each of which becomes evidence as soon as it is whole
    pace.py       how large a stage is
    ending.py     when the search gives way to the final selection
    regional.py   the descents from the regions of the partition, and their shares of the workers
    survey.py     which designs may lie in basins of their own
    exact.py      the same loop for a model without noise
"""
