"""How designs become vectors, in coordinates that follow the good designs.

An ordered variable is a *number* x from 0 to 1. It goes through four steps:

1. Input warping: x becomes log(1 + (e^b − 1)·x) / b, where b is its *bend*.
2. It is centred on the good designs, and divided by their spread.
3. It is multiplied by its *relevance*, the inverse of its length scale.
4. All the numbers are whitened by the covariance of the good designs, which opens a narrow valley.

A choice is one-hot. A permutation is described by which items precede which, which items are
adjacent, and where each item stands. Each item of a vector is a variable of its own, and the whole
vector also has the features of ``profiles.py``.

A scenario is one-hot too. It also has its own copy of the broadest features, so the model is a part
that all scenarios share plus a smooth deviation in each. The data decide how large each is.

Notation: n designs, d numbers.
    numbers, standard   (n, d)  before step 1, and after step 2
    whitening           (d, d)  the matrix of step 4; ``colouring`` is its inverse
"""

from functools import cache

import numpy as np

from nestopt.problem.space.domain import Domain, Features
from nestopt.problem.space.nodes import Floats, Points
from nestopt.problem.space.scales import bend
from nestopt.search.surrogate.kernels import Embedding
from nestopt.search.surrogate.profiles import ProfileTransform
from nestopt.search.surrogate.tuning import TUNING, Tuning

# The cosine basis is cut off at these frequencies, which bounds the work. Each band is a linear
# kernel with a weight of its own.
_BANDS = (range(1, 4), range(4, 10), range(10, 22))
# These two bound the work. With more numbers than the first, only the lowest band is used.
_MAX_NUMBERS_FOR_ALL_BANDS = 24
_MAX_FEATURES = 500
# Adjacent pairs are hashed into this many features. It is prime, so that collisions are spread.
_ADJACENCY_SLOTS = 1009
# This standardises an item's position, which is uniform over a range of 1.
_POSITION_SCALE = np.sqrt(12)
# Each scenario has its own copy of so many kinds of feature: numbers, squares and the lowest band.
_KINDS_FOR_A_SCENARIO = 3
_DECADE = np.log(10)
_NO_VARIANCE = 1e-30


class InputTransform:
    """The transform above, for ``known`` designs of which the rows ``good`` are the good ones."""

    def __init__(
        self, known: Features, good: Points, bends: Floats, relevance: Floats, tuning: Tuning
    ) -> None:
        self.bends = bends
        self.relevance = relevance
        self.centre, self.scale = centre_and_scale(bend(known.numbers, bends), good, tuning)
        self.whitening, self.colouring = whitening(self.standardize(known.numbers[good]), tuning)
        self._profiles = [
            ProfileTransform(*centre_and_scale(values, good, tuning)) for values in known.profiles
        ]
        self._choices = [np.unique(column)[:_MAX_FEATURES] for column in known.labels.T]
        sizes = [len(choices) for choices in self._choices]
        self._variable_of_choice = np.repeat(np.arange(len(sizes)), sizes)
        items = sum(order.shape[1] for order in known.orders)
        #: How many variables a squared distance is averaged over.
        self.dimensions = max(1, len(bends) + len(self._choices) + items)

    def standardize(self, numbers: Floats) -> Floats:
        """Give numbers after steps 1 and 2."""
        return (bend(numbers, self.bends) - self.centre) / self.scale

    def embed(self, designs: Features) -> Embedding:
        """Give the vectors of some designs. The first two features are numbers and squares."""
        features: list[Floats] = []
        count = len(self.bends)
        if count:
            standard = self.standardize(designs.numbers)
            weighted = standard * self.relevance
            features += [weighted / count**0.5, weighted**2 / count**0.5]
            features += cosine_features(standard)
        if self._choices:
            features.append(self._centred_one_hot(designs.labels) / len(self._choices) ** 0.5)
        for order in designs.orders:
            features += order_features(order)
        if self._profiles:
            features += self._profile_features(designs)
        if designs.scenarios is not None:
            features += _scenario_features(designs.scenarios, features[:_KINDS_FOR_A_SCENARIO])
        return Embedding(features, self.coordinates(designs))

    def _profile_features(self, designs: Features) -> list[Floats]:
        """Give the features of ``profiles.py``. All vectors share the weight of each kind."""
        pairs = list(zip(self._profiles, designs.profiles, strict=True))
        slopes = np.hstack([profile.slopes(values) for profile, values in pairs])
        roughness = np.hstack([profile.roughness(values) for profile, values in pairs])
        sums = np.hstack([profile.local_sums(values) for profile, values in pairs])
        of_sums, *_ = cosine_features(sums)
        return [slopes / len(pairs) ** 0.5, roughness / len(pairs) ** 0.5, of_sums]

    def coordinates(self, designs: Features) -> Floats:
        """Give the coordinates of some designs, in which distances are measured."""
        columns = [(self.standardize(designs.numbers) * self.relevance) @ self.whitening]
        if self._choices:
            columns.append(TUNING.choice_scale * self._centred_one_hot(designs.labels))
        for order in designs.orders:
            columns.append(_precedences(order.argsort(axis=1)) * order.shape[1] ** 0.5)
        if designs.scenarios is not None:
            centred = designs.scenarios - 1 / designs.scenarios.shape[1]
            # Two scenarios then lie as far apart as two typical good designs, at a distance of √2.
            columns.append(centred * self.dimensions**0.5)
        return np.asarray(np.hstack(columns) / self.dimensions**0.5)

    def _centred_one_hot(self, labels: Points) -> Floats:
        variables = self._variable_of_choice
        chosen = labels[:, variables] == np.concatenate(self._choices)
        return np.asarray(chosen - 1 / np.bincount(variables)[variables])


def prior_bends(domain: Domain, tuning: Tuning) -> Floats:
    """Give the bends to start from. A positive range of a decade or more mostly acts by ratios."""
    scales = domain.scales
    if scales is None:
        return np.zeros(domain.widths[0])
    guessed = np.where(scales.log_bends >= _DECADE, tuning.log_scale_prior * scales.log_bends, 0)
    return np.where(scales.declared, scales.log_bends, guessed)


def centre_and_scale(bent: Floats, good: Points, tuning: Tuning) -> tuple[Floats, Floats]:
    """Give the mean of the good designs' bent numbers, and their standard deviation."""
    variances = bent[good].var(axis=0) + tuning.min_spread * bent.var(axis=0)
    variances = np.where(variances > _NO_VARIANCE, variances, 1)
    return bent[good].mean(axis=0), np.sqrt(variances)


def whitening(standard: Floats, tuning: Tuning) -> tuple[Floats, Floats]:
    """Give the matrix that decorrelates some standardised designs, and its inverse."""
    designs, count = standard.shape
    if not 1 < count < designs:
        return np.eye(count), np.eye(count)
    # The covariance is shrunk towards the identity, the more so the fewer designs estimate it.
    shrinkage = tuning.min_spread + (2 * count / designs) ** 2
    variances, axes = np.linalg.eigh(standard.T @ standard / designs)
    lengths = np.sqrt((variances + shrinkage) / (1 + shrinkage))
    return (axes / lengths) @ axes.T, (axes * lengths) @ axes.T


def cosine_features(standard: Floats) -> list[Floats]:
    """Give a cosine basis for each number's own effect, as a matrix for each band."""
    designs, count = standard.shape
    bands = _BANDS if count <= _MAX_NUMBERS_FOR_ALL_BANDS else _BANDS[:1]
    angles = 2 * np.arctan(standard.T / TUNING.cosine_window) + np.pi / 2
    # Single precision is enough for features, and makes the cosine several times quicker.
    angles = angles.clip(0, np.pi).astype(np.float32, "C")
    frequencies = np.arange(1, bands[-1].stop, dtype=np.float32)
    cosines = np.multiply.outer(frequencies, angles.ravel())
    cosines = np.cos(cosines, out=cosines).reshape(len(frequencies) * count, designs)
    features = []
    for band in bands:
        rows = slice((band.start - 1) * count, (band.stop - 1) * count)
        features.append(cosines[rows].T * np.sqrt(2 / len(band) / count))
    return features


def _scenario_features(scenarios: Floats, shared: list[Floats]) -> list[Floats]:
    """Give each scenario's own level, and its own copy of those shared features that are few."""
    features = [scenarios]
    for kind in shared:
        width = scenarios.shape[1] * kind.shape[1]
        if width <= _MAX_FEATURES:
            features.append((scenarios[:, :, None] * kind[:, None, :]).reshape(len(kind), width))
    return features


def order_features(order: Points) -> list[Floats]:
    """Give which items precede which, which are adjacent, and where each one stands."""
    designs, length = order.shape
    positions = order.argsort(axis=1)

    slots = min(length * length, _ADJACENCY_SLOTS)
    following = np.roll(order, -1, axis=1)
    rows = np.arange(designs)[:, None]
    adjacent = np.zeros((designs, slots))
    # The reverse of a pair counts for half, since many problems ignore the direction.
    adjacent[rows, (following * length + order) % slots] = 0.5
    adjacent[rows, (order * length + following) % slots] = 1.0

    centred_positions = positions / (length - 1) - 0.5
    of_positions = cosine_features(centred_positions * _POSITION_SCALE)[:2]
    return [_precedences(positions), adjacent / length**0.5, *of_positions]


def _precedences(positions: Points) -> Floats:
    """Give the sign of which item comes first, for each pair of items."""
    first, second = _pairs_of_items(positions.shape[1])
    return np.asarray(np.sign(positions[:, first] - positions[:, second]) / len(first) ** 0.5)


@cache
def _pairs_of_items(length: int) -> tuple[Points, Points]:
    first, second = np.triu_indices(length, 1)
    step = 1 + len(first) // _MAX_FEATURES
    return first[::step], second[::step]
