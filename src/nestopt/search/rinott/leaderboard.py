"""The best designs among millions of replications, in bounded memory.

`NPRinott` compares regions, and needs no record of single designs for that. The leaderboard gives
it an answer before a singleton has been visited, and rivals for the final selection.

Notation: n replications of designs with d columns.
    points  (n, d)  the design of each replication
    keys    (n,)    the hash of each design, from `design_keys`
    losses  (n,)    the result of each replication, NaN if it failed
"""

import math
from collections.abc import Iterable
from collections.abc import Set as AbstractSet
from typing import NamedTuple

import numpy as np

from nestopt.problem.space.nodes import Points
from nestopt.search.context import Candidate
from nestopt.search.stats.conventions import OUTSTANDING
from nestopt.search.stats.race import Belief
from nestopt.search.stats.special import Floats
from nestopt.search.stats.tally import Tally

# These bound the memory of a leaderboard, and its work for each batch.
_MAX_ENTRIES = 16
_MAX_NEW_ENTRIES_PER_BATCH = 4
_MAX_LOSSES_PER_ENTRY = 200

# A multiply-and-xorshift hash, in arithmetic modulo 2⁶⁴.
_HASH_MULTIPLIER = 0x2545F4914F6CDD1D
_HASH_SHIFT = 29


def design_keys(points: Points) -> Points:
    """Hash each row of `points` to one integer, which is the same in every process."""
    keys = np.zeros(len(points), np.int64)
    for column in points.T:
        keys = (keys + column) * _HASH_MULTIPLIER
        keys ^= keys >> _HASH_SHIFT
    return keys


def design_key(point: Points) -> int:
    """Hash one design, as `design_keys` does."""
    return int(design_keys(point[None])[0])


class _Entry(NamedTuple):
    """The replications of one design since it entered the leaderboard.

    `tally` covers all that succeeded, and `losses` holds only the first of them.
    """

    point: Points
    tally: Tally
    losses: Floats
    failures: int


class Leaderboard:
    """A few good designs, by their keys."""

    def __init__(self) -> None:
        self._entries: dict[int, _Entry] = {}
        # This stands in for the noise until some entry has two replications.
        self._batch_deviation = 0.0

    def __contains__(self, key: int) -> bool:
        return key in self._entries

    def observe(self, points: Points, keys: Points, losses: Floats) -> None:
        """Update the entries from a batch, and enter the designs with its lowest losses."""
        if len(losses) == 0:
            return
        count = min(_MAX_NEW_ENTRIES_PER_BATCH, len(losses))
        lowest_rows = np.argpartition(losses, count - 1)[:count]
        new_keys = np.sort(keys[lowest_rows]).tolist()

        for key in dict.fromkeys([*self._entries, *new_keys]):
            rows = np.flatnonzero(keys == key)
            if len(rows) == 0:
                continue
            own_losses = losses[rows]
            failures = int(np.isnan(own_losses).sum())
            point = points[rows[0]].copy()
            self._add(key, _Entry(point, Tally.of(own_losses), own_losses, failures))

        if not self._batch_deviation:
            self._batch_deviation = math.sqrt(Tally.of(losses).variance)
        self._trim()

    def merge(self, other: "Leaderboard") -> None:
        """Add the entries of another leaderboard."""
        for key, entry in other._entries.items():
            self._add(key, entry)
        if other._batch_deviation:
            self._batch_deviation = other._batch_deviation
        self._trim()

    def add_finalist(self, finalist: Candidate) -> None:
        """Enter a finalist of an earlier run, with the mean that that run estimated."""
        belief = finalist.beliefs[0]
        observed = Tally.of(belief.values)
        tally = Tally(max(1, observed.count), belief.mean, observed.squares)
        entry = _Entry(finalist.point, tally, belief.values, failures=0)
        self._add(design_key(finalist.point), entry)

    def remove(self, keys: AbstractSet[int]) -> None:
        """Remove the entries that have one of these keys."""
        self._entries = {key: entry for key, entry in self._entries.items() if key not in keys}

    def ranking(self) -> dict[int, Candidate]:
        """Return the designs by key, best first.

        They are ranked by an upper confidence bound, so that one lucky replication does not lead.
        """
        # Progress may be read while another thread adds entries, so this works on a copy.
        entries = self._entries.copy()
        noise = self._pooled_deviation(entries.values())
        candidates = {}
        upper_bounds = {}
        for key, entry in entries.items():
            tally = entry.tally
            error = OUTSTANDING * noise / math.sqrt(tally.count)
            belief = Belief(tally.mean, error, entry.losses)
            failure_rate = entry.failures / (entry.failures + tally.count)
            candidates[key] = Candidate(entry.point, (belief,), failure_rate)
            upper_bounds[key] = tally.mean + error
        best_first = sorted(upper_bounds, key=upper_bounds.__getitem__)
        return {key: candidates[key] for key in best_first}

    def _pooled_deviation(self, entries: Iterable[_Entry]) -> float:
        """Estimate the standard deviation of one replication, pooled over the entries."""
        tallies = [entry.tally for entry in entries]
        degrees_of_freedom = sum(tally.count - 1 for tally in tallies)
        if degrees_of_freedom == 0:
            return self._batch_deviation
        return math.sqrt(sum(tally.squares for tally in tallies) / degrees_of_freedom)

    def _add(self, key: int, new: _Entry) -> None:
        """Add replications to an entry. A design gets an entry only once it has succeeded."""
        old = self._entries.get(key)
        if old is None:
            if new.tally.count == 0:
                return
            old = _Entry(new.point, Tally(), np.empty(0), failures=0)
        new_losses = new.losses[np.isfinite(new.losses)][:_MAX_LOSSES_PER_ENTRY]
        losses = np.append(old.losses, new_losses)[:_MAX_LOSSES_PER_ENTRY]
        tally = old.tally + new.tally
        self._entries[key] = _Entry(old.point, tally, losses, old.failures + new.failures)

    def _trim(self) -> None:
        """Keep only the best entries."""
        if len(self._entries) > _MAX_ENTRIES:
            best_keys = list(self.ranking())[:_MAX_ENTRIES]
            self._entries = {key: self._entries[key] for key in best_keys}
