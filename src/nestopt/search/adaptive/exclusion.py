"""Keep a restart away from the best design, so that it cannot slide into the same basin.

Both exclusions learn the shape of the space from ``uniform``, a uniform sample of its points.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from nestopt.problem.space.domain import Domain
from nestopt.problem.space.nodes import Floats, Mask, Points
from nestopt.search.surrogate.algebra import rounded
from nestopt.search.surrogate.inputs import InputTransform
from nestopt.search.surrogate.kernels import squared_distances
from nestopt.search.surrogate.tuning import Tuning

#: Tells which of some points a restart may visit.
Exclusion: TypeAlias = Callable[[Points], Mask]

# The shape of the space is measured on so many uniform points, found within so many tries.
_UNIFORM_POINTS = 100
_UNIFORM_TRIES = 2000


def uniform_points(domain: Domain, rng: np.random.Generator) -> Points:
    """Draw a uniform sample of the space. Tight constraints may leave it short."""
    return domain.root.look_for(_UNIFORM_POINTS, rng, _UNIFORM_TRIES)


def uniform_transform(domain: Domain, uniform: Points, tuning: Tuning) -> InputTransform:
    """Give coordinates in which a uniform sample has the same spread in every direction."""
    features = domain.features(uniform)
    count = features.numbers.shape[1]
    everything = np.arange(len(uniform))
    return InputTransform(features, everything, np.zeros(count), np.ones(count), tuning)


def exclude_neighbourhood(
    domain: Domain, centre: Points, uniform: Points, share: float, tuning: Tuning
) -> Exclusion:
    """Exclude the ``share`` of the space that is nearest to ``centre``."""
    transform = uniform_transform(domain, uniform, tuning)
    middle = transform.coordinates(domain.features(centre[None]))

    def distances(points: Points) -> Floats:
        coordinates = transform.coordinates(domain.features(points))
        return rounded(squared_distances(coordinates, middle)[:, 0])

    radius = np.quantile(distances(uniform), share)
    return lambda points: distances(points) >= radius


def exclude_choice(
    domain: Domain, centre: Points, uniform: Points, most_share: float, rng: np.random.Generator
) -> Exclusion | None:
    """Exclude one of the choices made at ``centre``, to which the other variables are tuned.

    It must be one that at most ``most_share`` of the space makes.
    """
    chosen = domain.features(centre[None]).labels[0]
    shares = (domain.features(uniform).labels == chosen).mean(axis=0)
    columns = np.flatnonzero(shares <= most_share)
    if not len(columns):
        return None
    column = rng.choice(columns)
    return lambda points: domain.features(points).labels[:, column] != chosen[column]
