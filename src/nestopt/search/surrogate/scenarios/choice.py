"""In which scenario the search runs a design. Nothing here bears on a guarantee.

Each replication serves one part of one measure, and the parts take turns.

- For a ``worst(…)`` it runs the scenario that is worst in a draw from the posterior, as in Thompson
  sampling. So a scenario that is clearly milder costs almost nothing, and tied ones share the work.
- For an average it draws a scenario in proportion to its weight times its uncertainty.

The designs of a block share their seed. They also share the random numbers of this choice, so that
they mostly run in the same scenario, where most of their noise cancels.

Notation: n designs, S scenarios, m inducing cells.
"""

from collections.abc import Sequence

import numpy as np

from nestopt.problem.space.nodes import Floats, Mask, Points
from nestopt.search.evidence.designs import Design, points_of
from nestopt.search.surrogate.algebra import TINY, rounded, squared_norms
from nestopt.search.surrogate.model import Surrogate
from nestopt.search.surrogate.scenarios.cells import PartModel
from nestopt.search.surrogate.scenarios.process import ScenarioProcess


def choose_scenarios(
    surrogate: Surrogate, designs: Sequence[Design], rng: np.random.Generator
) -> Points:
    """Give a scenario for each of the designs of one block."""
    processes = [each for each in surrogate.processes if isinstance(each, ScenarioProcess)]
    parts = [part for own in processes for part in own.parts if not part.measure.is_exact]
    part = parts[rng.integers(len(parts))]

    shape = len(designs), len(part.shares)
    inducing = np.full(shape, -1)
    for number, design in enumerate(designs):
        if design in surrogate.rows:
            inducing[number] = processes[0].inducing[surrogate.rows[design]]
    scores = _scores(part, surrogate, designs, inducing, rng)
    if all(own.process.noiseless for own in parts):
        scores[_have_run(designs, shape)] = -np.inf
    return np.asarray(rounded(scores).argmax(axis=1))


def _scores(
    part: PartModel,
    surrogate: Surrogate,
    designs: Sequence[Design],
    inducing: Points,
    rng: np.random.Generator,
) -> Floats:
    """(n, S) Give random scores, of which each design's highest is its scenario."""
    features = surrogate.domain.features(points_of(designs))
    cells = part.predict(features, np.ones(inducing.shape, bool), inducing)
    if part.is_worst:
        explained = cells.factor @ rng.standard_normal(cells.factor.shape[1])
        shocks = np.tile(rng.standard_normal(len(part.shares)), len(designs))
        draws = cells.means + explained + np.sqrt(cells.unexplained) * shocks
        return np.asarray(draws.reshape(inducing.shape))
    errors = np.sqrt(squared_norms(cells.factor) + cells.unexplained)
    errors /= part.process.warp.slope(part.process.warp.invert(cells.means))
    # With Gumbel noise on the logarithms, the highest is drawn in proportion to its weight.
    weights = part.shares * errors.reshape(inducing.shape)
    return np.asarray(np.log(weights + TINY) + rng.gumbel(size=len(part.shares)))


def _have_run(designs: Sequence[Design], shape: tuple[int, int]) -> Mask:
    """(n, S) Mark the cells that have a replication, unless all of a design's have."""
    have_run = np.zeros(shape, bool)
    for row, design in enumerate(designs):
        have_run[row, [cell.scenario for cell in design.cells if cell.count]] = True
    have_run[have_run.all(axis=1)] = False
    return have_run
