"""Designs that are chosen without a surrogate: the opening, and random ones that are new."""

import math
from collections.abc import Collection

import numpy as np

from nestopt.problem.space.domain import Domain
from nestopt.problem.space.nodes import Points
from nestopt.problem.space.scales import unbend
from nestopt.search.exact.proposals import RESOLUTIONS
from nestopt.search.surrogate.inputs import prior_bends
from nestopt.search.surrogate.tuning import TUNING

# These bound the work of finding the last few designs of a space.
_LOOKS = (1, 30, 1000)
_TRIES_FOR_EACH = 10


def opening(domain: Domain, count: int, rng: np.random.Generator) -> Points:
    """Give up to ``count`` designs: the centre of the space, and a Latin hypercube around it."""
    bases = domain.root.look_for(count, rng, _TRIES_FOR_EACH * _LOOKS[-1] * count)
    if domain.scales is None or not len(bases):
        return bases
    steps = domain.scales.steps
    others = len(bases) - 1
    strata = rng.permuted(np.tile(np.arange(others), (len(steps), 1)), axis=1).T
    cube = np.vstack(
        [np.full(len(steps), 0.5), (strata + 0.5 + rng.random(strata.shape)) / (others + 1)]
    )
    points = domain.with_numbers(bases, unbend(cube, prior_bends(domain, TUNING)), rng)
    # Where a constraint has ruled some out, the random designs take their places.
    points = np.concatenate([points, bases])[:count]
    return domain.rounded(points, np.full(len(steps), RESOLUTIONS[0]), rng)


def new_designs(
    domain: Domain, count: int, taken: Collection[bytes], rng: np.random.Generator
) -> Points:
    """Give up to ``count`` random designs whose bytes are not ``taken``, if any are left."""
    points = domain.root.draw(0, rng)
    # The size is known as a logarithm. The extra half absorbs its rounding error.
    if math.log(len(taken) + 0.5) > domain.log_size:
        return points
    for effort in _LOOKS:
        points = domain.root.look_for(effort * count, rng, _TRIES_FOR_EACH * effort * count)
        is_new = np.array([point.tobytes() not in taken for point in points], bool)
        if is_new.any():
            return np.asarray(points[is_new][:count])
    return points[:0]
