"""The surrogate of a study that has scenarios.

A *cell* is one design in one scenario. Each part of a measure (``problem/goals/across.py``) gets
one Gaussian process over the cells, in which the scenario is an input that the search does not
control. So a replication in one scenario also tells of the others, and a design need not be run in
all of them. The rest of the search sees only designs.

    cells.py     one part's posterior in every scenario of some designs
    process.py   the parts and the scenarios, combined into the process of a measure
    learning.py  fitting all of that, most closely around the designs that are best on the whole
    choice.py    in which scenario to run a design
"""
