"""In which scenario the search runs a design. Nothing here bears on a guarantee.

Each replication serves one part of one measure, which is drawn at random.

- For a ``worst(…)`` it runs the scenario that is worst in a draw from the posterior, as in Thompson
  sampling. So a scenario that is clearly milder costs almost nothing, and tied ones share the work.
  Each design of a block has its own draw. A seed then serves several scenarios, which is how their
  levels are compared without the luck of that seed.
- For an average it draws a scenario in proportion to its weight times its uncertainty. The levels
  do not matter there, so a block shares its draw, and most of its noise cancels.

Notation: n designs, S scenarios, m inducing cells.
"""

from collections.abc import Sequence

import numpy as np

from nestopt.problem.space.nodes import Floats, Mask, Points
from nestopt.search.evidence.designs import Design, points_of
from nestopt.search.stats.conventions import CLEARLY
from nestopt.search.surrogate.algebra import TINY, rounded, squared_norms
from nestopt.search.surrogate.model import Surrogate
from nestopt.search.surrogate.posterior import Prediction
from nestopt.search.surrogate.scenarios.cells import PartModel
from nestopt.search.surrogate.scenarios.process import ScenarioProcess

#: The number of designs, and of scenarios.
Shape = tuple[int, int]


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
    features = surrogate.domain.features(points_of(designs))
    cells = part.predict(features, np.ones(shape, bool), inducing)
    scores = _draws(cells, shape, rng) if part.is_worst else _lots(part, cells, shape, rng)
    if all(own.process.noiseless for own in parts):
        scores[_have_run(designs, shape)] = -np.inf
    return np.asarray(rounded(scores).argmax(axis=1))


def _draws(cells: Prediction, shape: Shape, rng: np.random.Generator) -> Floats:
    """(n, S) Draw the latent values of each design's cells.

    The errors are inflated, so that a scenario keeps being run until it is clearly milder.
    Otherwise one that had a lucky start would seldom be run again.
    """
    factor = cells.factor.reshape(*shape, -1)
    shocks = rng.standard_normal((len(factor), factor.shape[2]))
    shifts = np.einsum("nsm,nm->ns", factor, shocks)
    shifts += np.sqrt(cells.unexplained).reshape(shape) * rng.standard_normal(shape)
    return np.asarray(cells.means.reshape(shape) + CLEARLY * shifts)


def _lots(part: PartModel, cells: Prediction, shape: Shape, rng: np.random.Generator) -> Floats:
    """(n, S) Give scores whose highest is drawn in proportion to a cell's weighted error."""
    warp = part.process.warp
    errors = np.sqrt(squared_norms(cells.factor) + cells.unexplained)
    errors /= warp.slope(warp.invert(cells.means))
    weights = part.shares * errors.reshape(shape)
    return np.asarray(np.log(weights + TINY) + rng.gumbel(size=len(part.shares)))


def _have_run(designs: Sequence[Design], shape: Shape) -> Mask:
    """(n, S) Mark the cells that have a replication, unless all of a design's have."""
    have_run = np.zeros(shape, bool)
    for row, design in enumerate(designs):
        have_run[row, [cell.scenario for cell in design.cells if cell.count]] = True
    have_run[have_run.all(axis=1)] = False
    return have_run
