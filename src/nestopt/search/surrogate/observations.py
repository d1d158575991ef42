"""The evidence as the models read it.

A *block* is some designs that ran on the same seeds, and so share part of their noise. A *row* is
one design's average over the seeds of one block.

Notation: n rows with r replications in all, t terms of the goal, M measures.
    samples                      (n, t)
    fitted_means, noise_factors  (n, M)
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from nestopt.problem.goals import Goal
from nestopt.problem.space.domain import Domain, Features
from nestopt.problem.space.nodes import Floats, Mask, Points
from nestopt.search.evidence.designs import Design, points_of
from nestopt.search.stats.tally import Tally

#: More designs on one seed are read as several blocks, which keeps the noise's matrices small.
LARGEST_BLOCK = 16


@dataclass(frozen=True)
class Observations:
    """Rows, each with the average ``samples`` of its design over ``counts`` seeds.

    ``fitted_means`` are the last models' estimates of each row's true means, and are NaN in a row
    that no model has seen. ``noise_factors`` multiply the variances of its noise.

    An average does not show a statistic such as a quantile. So for a goal that has one, each row
    also keeps the samples of its ``replications``.
    """

    designs: NDArray[np.object_]
    features: Features
    samples: Floats
    counts: Points
    blocks: Points
    fitted_means: Floats
    noise_factors: Floats
    replications: NDArray[np.object_]

    @classmethod
    def of(
        cls,
        domain: Domain,
        goal: Goal,
        designs: Sequence[Design],
        samples: Floats,
        rows: Points,
        blocks: Points,
    ) -> "Observations":
        """Make rows that no model has seen, from (r, t) samples and the row of each."""
        shape = len(designs), len(goal.measures)
        counts = np.bincount(rows)
        replications = np.empty(len(designs), object)
        if any(measure.statistic.needs_items for measure in goal.measures):
            by_row = np.split(samples[rows.argsort(kind="stable")], np.cumsum(counts)[:-1])
            replications = np.fromiter(by_row, object)
        return cls(
            designs=np.fromiter(designs, object),
            features=domain.features(points_of(designs)),
            samples=average_by(rows, samples),
            counts=counts,
            blocks=blocks,
            fitted_means=np.full(shape, np.nan),
            noise_factors=np.ones(shape),
            replications=replications,
        )

    @classmethod
    def from_evidence(cls, domain: Domain, goal: Goal, designs: Sequence[Design]) -> "Observations":
        """Make rows from stored replications, whose blocks must be found again.

        Seeds that served exactly the same designs make one block. These blocks have negative
        numbers, which no block of a running search has.
        """
        numbers = np.repeat(np.arange(len(designs)), [design.count for design in designs])
        samples = np.concatenate([design.samples for design in designs])
        places = np.concatenate([design.places for design in designs])
        groups = _groups_of_seeds(places, numbers, len(designs))

        keys, rows = np.unique(groups * len(designs) + numbers, return_inverse=True)
        row_groups, row_designs = np.divmod(keys, len(designs))
        place_in_group = np.arange(len(keys)) - np.searchsorted(row_groups, row_groups)
        blocks = -np.cumsum(place_in_group % LARGEST_BLOCK == 0)
        own = [designs[number] for number in row_designs]
        return cls.of(domain, goal, own, samples, rows, blocks)

    def __len__(self) -> int:
        return len(self.counts)

    def __getitem__(self, rows: Points | Mask) -> "Observations":
        return Observations(**{name: column[rows] for name, column in vars(self).items()})

    def __add__(self, other: "Observations") -> "Observations":
        arrays = {
            name: np.concatenate([column, getattr(other, name)])
            for name, column in vars(self).items()
            if name != "features"
        }
        return replace(self, features=self.features + other.features, **arrays)

    def each_replication(self) -> Floats:
        """Give the (r, t) samples of all the replications, row by row."""
        return np.concatenate(list(self.replications))

    def unseen(self, measures: int | None = None) -> "Observations":
        """Give the same rows as if no model had seen them, for as many ``measures`` by default."""
        shape = len(self), measures or self.fitted_means.shape[1]
        return replace(self, fitted_means=np.full(shape, np.nan), noise_factors=np.ones(shape))

    @property
    def is_new(self) -> Mask:
        """Which rows no model has seen."""
        return np.isnan(self.fitted_means[:, 0])


@dataclass(frozen=True)
class Rows:
    """The observations of one measure. Its ``values`` are losses, in the measure's unit."""

    features: Features
    values: Floats
    counts: Points
    blocks: Points
    fitted_means: Floats
    noise_factors: Floats

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Points) -> "Rows":
        return Rows(**{name: column[rows] for name, column in vars(self).items()})

    @property
    def estimates(self) -> Floats:
        """The fitted means, and the values of the rows that have none yet."""
        return np.where(np.isnan(self.fitted_means), self.values, self.fitted_means)


class DesignIndex:
    """The distinct ``designs`` among some rows.

    ``numbers`` gives each row's design, and ``first_rows`` gives each design's first row.
    """

    def __init__(self, observations: Observations) -> None:
        numbered: dict[Design, int] = {}
        numbers = [numbered.setdefault(design, len(numbered)) for design in observations.designs]
        self.designs = list(numbered)
        self.numbers: Points = np.array(numbers)
        self.first_rows: Points = np.unique(self.numbers, return_index=True)[1]
        totals = np.bincount(self.numbers, observations.counts)
        self._weights = observations.counts / totals[self.numbers]

    def average(self, column: Floats) -> Floats:
        """Average a number over each design's rows, weighted by their replications."""
        return np.asarray(np.bincount(self.numbers, column * self._weights), float)

    def minimum(self, column: Floats) -> Floats:
        """Give the least of a number over each design's rows."""
        least = np.full(len(self.designs), np.inf)
        np.minimum.at(least, self.numbers, column)
        return least


class Replicated:
    """A number for each replication of some rows, with its mean in each row."""

    def __init__(self, numbers: Floats, counts: Points, index: DesignIndex) -> None:
        rows = np.arange(len(counts)).repeat(counts)
        self.row_means: Floats = np.bincount(rows, numbers) / counts
        designs = index.numbers[rows]
        # Working from one of a design's numbers keeps the variance of equal ones at exactly zero.
        self._origins = numbers[np.unique(designs, return_index=True)[1]]
        shifted = numbers - self._origins[designs]
        self._counts = np.bincount(designs)
        self._shifts = np.bincount(designs, shifted) / self._counts
        self._squares = np.bincount(designs, (shifted - self._shifts[designs]) ** 2)

    def tally(self, design_number: int) -> Tally:
        """Sum up the numbers of one design."""
        mean = self._origins[design_number] + self._shifts[design_number]
        return Tally(int(self._counts[design_number]), mean, self._squares[design_number])


def average_by(groups: Points, samples: Floats) -> Floats:
    """Average the rows of ``samples`` within each group. The groups are numbered from 0."""
    sums = np.column_stack([np.bincount(groups, column) for column in samples.T])
    return np.asarray(sums / np.bincount(groups)[:, None])


def blocks_by_size(blocks: Points) -> list[Points]:
    """Give a matrix for each size of block, whose lines list the rows of the blocks that size."""
    order = blocks.argsort(kind="stable")
    _, starts, sizes = np.unique(blocks[order], return_index=True, return_counts=True)
    return [order[starts[sizes == size, None] + np.arange(size)] for size in np.unique(sizes)]


def _groups_of_seeds(places: Points, design_numbers: Points, designs: int) -> Points:
    """Number each replication so that seeds which served the same set of designs are alike."""
    seeds = np.unique(places, return_inverse=True)[1]
    # The sum of a random 64-bit tag for each design is a hash of a set of designs.
    tags = np.random.default_rng(0).integers(2**63, size=designs, dtype=np.uint64)
    hashes = np.zeros(seeds.max() + 1, np.uint64)
    np.add.at(hashes, seeds, tags[design_numbers])
    groups: Points = np.unique(hashes, return_inverse=True)[1][seeds]
    return groups
