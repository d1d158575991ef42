"""Which rows a large model keeps and is fitted to, and which designs carry its posterior.

Each choice keeps the best and the newest, and fills up with a weighted random sample that favours
good designs. A ``merit`` says how far a row or a design lies from the best, so less is better.

The sample is drawn by exponential keys (Efraimidis and Spirakis, 2006).

Notation: n rows or designs, from which ``size`` are chosen.
    merits, ranks  (n,)  a rank runs from 0 for the least merit to nearly 1
    priorities     (n,)  the least are chosen
"""

import numpy as np

from nestopt.problem.space.nodes import Floats, Mask, Points
from nestopt.search.surrogate.algebra import TINY, rounded
from nestopt.search.surrogate.kernels import squared_distances
from nestopt.search.surrogate.tuning import TUNING, Tuning

# These priorities come before any that is drawn at random.
_ELITE = -1
_RESERVED = 0
# A design's rank is divided by its relative isolation, which is infinite for the best design.
_MAX_ISOLATION = 30


def rows_to_keep(
    merits: Floats,
    counts: Points,
    blocks: Points,
    size: int,
    elite: int,
    tuning: Tuning,
    rng: np.random.Generator,
) -> Points:
    """Choose ``size`` rows to go on with, dropping the blocks with few seeds and poor designs."""
    ranks = _ranks(merits)
    blocks = np.unique(blocks, return_inverse=True)[1]
    block_worth = np.bincount(blocks, counts / (ranks + tuning.rank_offset)) / np.bincount(blocks)
    block_worth *= rng.uniform(0.5, 1, len(block_worth))
    worth = block_worth[blocks]
    worth[ranks * len(merits) < elite] = np.inf
    return np.sort((-worth).argsort(kind="stable")[:size])


def rows_to_fit(
    merits: Floats,
    blocks: Points,
    is_new: Mask,
    size: int,
    noiseless: bool,
    tuning: Tuning,
    rng: np.random.Generator,
) -> Points:
    """Choose up to ``size`` rows for fitting the hyperparameters, in whole blocks."""
    if len(merits) <= size:
        return np.arange(len(merits))
    blocks = np.unique(blocks, return_inverse=True)[1]
    block_ranks = np.bincount(blocks, _ranks(merits)) / np.bincount(blocks)
    priorities = _random_priorities(block_ranks, noiseless, tuning, rng)
    reserved = int(tuning.reserved_share * size)
    priorities[blocks[is_new][-reserved:]] = _RESERVED
    return np.lexsort((blocks, priorities[blocks]))[:size]


def inducing_designs(
    merits: Floats,
    newest: Points,
    last_ranks: Floats,
    last_diverse_ranks: Floats,
    size: int,
    elite: int,
    noiseless: bool,
    tuning: Tuning,
    rng: np.random.Generator,
) -> Points:
    """Choose up to ``size`` designs: the best, the newest, some of other basins, and a sample.

    The two kinds of rank are the designs' places in the last model's orders, or infinity.
    """
    if len(merits) <= size:
        return np.arange(len(merits))
    priorities = _random_priorities(_ranks(merits), noiseless, tuning, rng)
    reserved = int(tuning.reserved_share * size)
    best_newest = newest[merits[newest].argsort(kind="stable")]
    priorities[best_newest[:reserved]] = _RESERVED
    priorities[last_diverse_ranks < reserved] = _RESERVED
    priorities[last_ranks < elite] = _ELITE
    priorities[merits.argsort(kind="stable")[:elite]] = _ELITE
    return np.sort(priorities.argsort(kind="stable")[:size])


def diverse_order(coordinates: Floats) -> Points:
    """Reorder designs that are given best first, promoting those far from any better one."""
    count = len(coordinates)
    if count < 3:
        return np.arange(count)
    distances = squared_distances(coordinates, coordinates)
    is_better = np.tri(count, k=-1, dtype=bool)
    to_better = distances.min(axis=1, where=is_better, initial=np.inf)
    typical = np.sort(to_better)[(count - 1) // 2]
    isolation = TUNING.rank_offset + np.minimum(to_better / (typical + TINY), _MAX_ISOLATION)
    return rounded(np.arange(1, count + 1) / isolation).argsort(kind="stable")


def _ranks(values: Floats) -> Floats:
    """Give the rank of each value, from 0 for the least to nearly 1."""
    return values.argsort(kind="stable").argsort() / len(values)


def _random_priorities(
    ranks: Floats, noiseless: bool, tuning: Tuning, rng: np.random.Generator
) -> Floats:
    """Draw keys whose least are a weighted sample without replacement."""
    if noiseless:
        inverse_weights = (ranks + 1 / len(ranks)) ** tuning.noiseless_rank_power
    else:
        inverse_weights = ranks + tuning.rank_offset
    return rng.standard_exponential(len(ranks)) * inverse_weights
