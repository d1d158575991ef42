"""Spread-out designs: the opening of a descent, and the candidates by which it later explores."""

import numpy as np

from nestopt.problem.space.nodes import Floats, Points
from nestopt.problem.space.scales import Scales, unbend
from nestopt.search.adaptive.descent import Descent
from nestopt.search.context import Context

#: The tries at finding feasible points, where the search can do without them.
BRIEF_LOOK = 200
_LONG_LOOK = 200_000
# Spare points are drawn, so many for each that is wanted, since some will be known or excluded.
_SPARES_PER_POINT = 3
_MIN_SPARES = 100


def spread_out(
    context: Context, descent: Descent, count: int, with_centre: bool, rng: np.random.Generator
) -> Points:
    """Give up to ``count`` new designs, whose numbers are a Latin hypercube.

    Their choices and permutations are uniform.
    """
    domain = context.domain
    spares = descent.region.draw(max(_SPARES_PER_POINT * count, _MIN_SPARES), rng)
    tries = _LONG_LOOK if descent.surrogate is None else BRIEF_LOOK
    points = np.concatenate([descent.region.look_for(count, rng, tries), spares])
    bases = points[:count]
    if domain.scales is not None and len(bases):
        numbers = _latin_hypercube(len(bases), domain.scales, descent, with_centre, rng)
        points = np.concatenate([domain.with_numbers(bases, numbers, rng), points])

    found: dict[bytes, Points] = {}
    for point in descent.admit(points, rng):
        if len(found) == count:
            break
        key = point.tobytes()
        design = context.evidence.get(key)
        if design is None or (design.alive and design.count <= design.known):
            found[key] = point
    return np.array(list(found.values()), np.int64).reshape(-1, points.shape[1])


def _latin_hypercube(
    count: int, scales: Scales, descent: Descent, with_centre: bool, rng: np.random.Generator
) -> Floats:
    """Give ``count`` rows of numbers, stratified on the scale that the surrogate expects."""
    dimensions = len(scales.steps)
    strata = rng.permuted(np.tile(np.arange(count), (dimensions, 1)), axis=1).T
    cube = (strata + rng.random(strata.shape)) / count

    # In many dimensions nearly all of a cube is far from its centre, so the cube is drawn in.
    # It stays two steps wide, or a coarse variable would never vary.
    width = (descent.tuning.full_opening_dimensions / dimensions) ** 0.5
    widths = np.minimum(np.maximum(width, 2 * scales.steps), 1)
    cube = 0.5 + (cube - 0.5) * widths
    if with_centre:
        cube[0] = 0.5
    # Half a step is added at each end, so that the end values get an equal share.
    return unbend(cube, descent.prior_bends) * (1 + scales.steps) - scales.steps / 2
