"""Finding which worker of a new pool runs the model of a journal that is being resumed.

Workers outlive their pool, and dial the next one in any order. If one that was left out came to
stand for the model, the study could not go on, and all the right workers would be left out.
"""

from collections.abc import Collection, Sequence
from time import perf_counter
from typing import NamedTuple

import anyio

from nestopt.backends.comparison import Witness
from nestopt.backends.reference import Reference
from nestopt.backends.replay import QUICK_SECONDS, witness_of
from nestopt.backends.worker_check import CHEAP_SECONDS
from nestopt.backends.zeromq.link import Link
from nestopt.backends.zeromq.probation import Crew
from nestopt.backends.zeromq.standing import Reply

#: How long after the first worker the others may take to dial. ZeroMQ tries ten times a second.
GATHERING_SECONDS = 1.0
_POLL_SECONDS = 0.01
# Another worker may be slower than the first, and may have to finish a job before its replay.
_MOST_RUN_TIMES = 3


class Match(NamedTuple):
    """A worker that repeats some stored replications, and how long each took."""

    link: Link
    witnesses: list[Witness]
    seconds_each: float


class Inquiry:
    """Has each worker run some stored replications, until one gives all their outputs.

    Args:
        first: The worker that would otherwise stand for the model.
        replies: What it has given so far, which is at least one answer.

    Attributes:
        witnesses: The stored replications to run. They are all of them if that is cheap, and
            otherwise one that the first worker has contradicted. If there is none, it may stand.
    """

    def __init__(
        self, first: Link, replies: Sequence[Reply], reference: Reference, crew: Crew
    ) -> None:
        self._reference = reference
        self._crew = crew
        self._run_seconds = max(reply.seconds / len(reply.outcomes.values) for reply in replies)
        self._match: Match | None = None
        self._unanswered: set[Link] = set()
        contradicted = [
            stored
            for stored in reference.stored
            if any(self._contradicts(reply, stored) for reply in replies)
        ]
        self._asked = {first} if contradicted else set()
        is_cheap = self._run_seconds * len(reference.stored) <= CHEAP_SECONDS
        self.witnesses = list(reference.stored) if is_cheap else contradicted[:1]

    def _contradicts(self, reply: Reply, stored: Witness) -> bool:
        """Tell whether a reply has other outputs for a stored replication."""
        chunk = reply.chunk
        answered = range(len(reply.outcomes.values))
        for place, theta, seed in zip(answered, chunk.thetas, chunk.seeds, strict=False):
            if seed == stored.seed and theta == stored.theta:
                given = witness_of(stored.theta, stored.seed, reply.outcomes, place)
                return given is not None and self._reference.difference(stored, given) is not None
        return False

    async def find(self, links: Collection[Link], gathered_at: float) -> Match | None:
        """Ask the ``links``, and also those that are added to them until ``gathered_at``."""
        with anyio.move_on_after(QUICK_SECONDS + _MOST_RUN_TIMES * self._run_seconds):
            async with anyio.create_task_group() as tasks:
                while self._match is None:
                    for link in links:
                        if link not in self._asked:
                            self._asked.add(link)
                            self._unanswered.add(link)
                            tasks.start_soon(self._ask, link)
                    is_awaited = any(link in links for link in self._unanswered)
                    if not is_awaited and anyio.current_time() >= gathered_at:
                        break
                    await anyio.sleep(_POLL_SECONDS)
                tasks.cancel_scope.cancel()
        return self._match

    async def _ask(self, link: Link) -> None:
        began = perf_counter()
        repeats = []
        for stored in self.witnesses:
            given = await self._replay(link, stored)
            if given is None or self._reference.difference(stored, given):
                self._unanswered.remove(link)
                return
            repeats.append(given)
        seconds_each = (perf_counter() - began) / len(repeats)
        self._match = self._match or Match(link, repeats, seconds_each)

    async def _replay(self, link: Link, stored: Witness) -> Witness | None:
        outcomes = await self._crew.replay(link, stored.theta, stored.seed)
        return None if outcomes is None else witness_of(stored.theta, stored.seed, outcomes, 0)
