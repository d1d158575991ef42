"""How far each worker of one model is trusted.

A worker is a *candidate* until it is *cleared*. Some cleared workers are *sources*, whose replies
make up the model's `Reference`. One that passed while the reference had too few designs is only
*barely checked*. When no source is left, a well checked worker takes over. Failing that, the next
to answer does, and the others are compared with that one.
"""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import anyio

from nestopt.backends.batch import Outcomes
from nestopt.backends.orders import Chunk
from nestopt.backends.queue import WorkQueue
from nestopt.backends.worker_check import Revisions, WorkerCheck
from nestopt.backends.zeromq.link import Link


class Reply(NamedTuple):
    """What a worker gave for a chunk, and how long that took."""

    chunk: Chunk
    outcomes: Outcomes
    seconds: float

    @property
    def has_answer(self) -> bool:
        """Whether it holds anything but faults."""
        return len(self.outcomes.faults()) < len(self.outcomes.values)


@dataclass
class Candidate:
    """The replies and the check of a worker that is not cleared."""

    held: list[Reply] = field(default_factory=list)
    # Cancels its check, once that has begun.
    scope: anyio.CancelScope | None = None
    check: WorkerCheck | None = None
    # Whether its faults may be passed on, because it fails its check and no worker does better.
    shows_outage: bool = False

    def give_back(self, queue: WorkQueue) -> None:
        """Have the replies that are held run again."""
        while self.held:
            queue.give_back(self.held.pop().chunk)


class Standing:
    """The workers by their standing. The dicts are in the order in which the workers came.

    Attributes:
        barely_checked: For each such worker, how many designs the reference had for its check.
        vouched_for: How many launched processes of each revision may skip their check. A program
            that ends after every few jobs would spend each life on it. So a process that ends in
            a check which was going well vouches for the next one.
        last_cleared_at: When a cleared worker last left.
    """

    def __init__(self, queue: WorkQueue) -> None:
        self.candidates: dict[Link, Candidate] = {}
        self.cleared: dict[Link, None] = {}
        self.sources: set[Link] = set()
        self.barely_checked: dict[Link, int] = {}
        self.vouched_for: Counter[str | None] = Counter()
        self.revisions = Revisions(queue, self.is_deserted)
        self.last_cleared_at = anyio.current_time()

    def make_candidate(self, link: Link) -> None:
        """Count a new or a cleared worker as a candidate."""
        self.cleared.pop(link, None)
        self.barely_checked.pop(link, None)
        self.candidates[link] = Candidate()
        link.is_cleared = False

    def clear(self, link: Link) -> Candidate:
        """Count a candidate as cleared, and give what was kept of it."""
        self.cleared[link] = None
        link.is_cleared = True
        return self.candidates.pop(link)

    def remove(self, link: Link) -> None:
        """Let go of a worker that has left, and is no candidate."""
        if link in self.cleared:
            del self.cleared[link]
            self.last_cleared_at = anyio.current_time()
        self.barely_checked.pop(link, None)
        self.sources.discard(link)
        self.find_source()

    def is_deserted(self) -> bool:
        """Tell whether no cleared worker is going to give another reply."""
        return all(link.is_drained and not link.chunks() for link in self.cleared)

    def find_source(self, last_resort: Link | None = None) -> None:
        """Replace the sources if all have gone or are drained."""
        if any(not source.is_drained for source in self.sources):
            return
        for link in self.cleared:
            if not (link.is_drained or link in self.barely_checked):
                self.sources.add(link)
                return
        if last_resort is not None and not last_resort.is_drained:
            self.barely_checked.pop(last_resort, None)
            self.sources.add(last_resort)
            self.trust_only(last_resort)

    def trust_only(self, link: Link) -> None:
        """Let a worker stand for the model, although it may differ from those that passed."""
        self.revisions.forget()
        self.revisions.trust(link.revision)
