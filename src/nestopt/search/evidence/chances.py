"""Failed replications count against a limit on a chance.

Replications often fail just when things go badly, so those that finished flatter a design. What a
failed replication would have given is unknown, but the outcome of an event is either 0 or 1. So a
chance that keeps its limit with the worse of the two for every failure keeps it in truth. Other
outputs have no worst value, and their figures describe the replications that finished.
"""

from collections.abc import Iterable

import numpy as np

from nestopt.problem.goals import Measure
from nestopt.problem.goals.across import ScenarioMeasure
from nestopt.search.evidence.designs import Design


def loss_of_a_failure(measure: Measure, designs: Iterable[Design]) -> float | None:
    """Give the loss that a failure counts as in a measure, or None if failures are left out.

    A limit counts them if it is on a ``chance(…)``, or if it holds an output to a share and
    that output has only been 0 or 1 in all the ``designs``.
    """
    if measure.bound is None or not 0 < measure.bound < 1 or not measure.statistic.is_linear:
        return None
    alone = measure.alone if isinstance(measure, ScenarioMeasure) else measure
    cells = (cell for design in designs for cell in design.cells)
    is_a_chance = measure.expression.is_a_chance or all(
        np.isin(measure.sign * cell.losses(alone), (0, 1)).all() for cell in cells
    )
    if not is_a_chance:
        return None
    return 1.0 if measure.sign > 0 else 0.0
