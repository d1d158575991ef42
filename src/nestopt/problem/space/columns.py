"""Where each variable stands in a point."""

from collections.abc import Iterable, Mapping

import numpy as np

from nestopt.problem.space.nodes import Mask, Points
from nestopt.problem.space.variables import Variable


class Columns:
    """Each variable owns one column of a point, or one for each item of a vector or permutation.

    A *part* is what a linear constraint can name: an item of a vector, such as ``staff[0]``, or any
    other variable.

    Attributes:
        variables: Each variable, by its name.
        slices: The columns of each variable.
        parts: The variable that each part is, by the part's name.
        starts: The first column of each part.
        wholes: The name of the variable that each part belongs to.
        owners: The part that owns each column.
        last: The highest level of each column.
    """

    def __init__(self, variables: Mapping[str, Variable]) -> None:
        self.variables = variables
        self.slices: dict[str, slice] = {}
        self.parts: dict[str, Variable] = {}
        self.starts: dict[str, int] = {}
        self.wholes: dict[str, str] = {}
        self.owners: list[Variable] = []
        for name, variable in variables.items():
            start = len(self.owners)
            for part_name, part in variable._parts(name).items():
                self.parts[part_name] = part
                self.starts[part_name] = len(self.owners)
                self.wholes[part_name] = name
                self.owners += [part] * len(part._levels)
            self.slices[name] = slice(start, len(self.owners))
        levels = [count for variable in variables.values() for count in variable._levels]
        self.last: Points = np.array(levels, np.int64) - 1

    def __len__(self) -> int:
        return len(self.owners)

    def mark(self, kind: type[Variable]) -> Mask:
        """Mark the columns whose owners are of one kind."""
        return np.array([isinstance(owner, kind) for owner in self.owners])

    def of(self, names: Iterable[str]) -> Points:
        """List the columns of some variables."""
        slices = (self.slices[name] for name in names)
        found = [column for part in slices for column in range(part.start, part.stop)]
        return np.array(found, np.int64)

    def is_optional(self, part_name: str) -> bool:
        """Tell whether a part belongs to a variable that has a condition."""
        return self.variables[self.wholes[part_name]].when is not None
