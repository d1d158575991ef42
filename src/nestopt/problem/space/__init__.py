"""Variables, constraints, regions and uniform sampling."""

from nestopt.problem.space.custom import Region
from nestopt.problem.space.reals import Real
from nestopt.problem.space.space import Space
from nestopt.problem.space.variables import Choice, Grid, Integer, Ordinal, Permutation
from nestopt.problem.space.vectors import Vector

__all__ = [
    "Choice",
    "Grid",
    "Integer",
    "Ordinal",
    "Permutation",
    "Real",
    "Region",
    "Space",
    "Vector",
]
