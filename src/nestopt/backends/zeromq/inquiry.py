"""Finding a worker that runs the model of a journal, when the first to answer a new pool does not.

Workers outlive their pool, and dial the next one in any order. If one that was left out came to
stand for the model, the study could not go on, and all the right workers would be left out.
"""

from collections.abc import Collection
from time import perf_counter
from typing import NamedTuple

import anyio

from nestopt.backends.comparison import Witness
from nestopt.backends.reference import Reference
from nestopt.backends.replay import witness_of
from nestopt.backends.zeromq.link import Link
from nestopt.backends.zeromq.probation import Crew
from nestopt.backends.zeromq.standing import Reply

#: How long after the first worker the others may take to dial. ZeroMQ tries ten times a second.
GATHERING_SECONDS = 1.0
_POLL_SECONDS = 0.01
# Another worker may be slower than the first, and may have to finish a job before its replay.
_MOST_RUN_TIMES = 3


class Match(NamedTuple):
    """A worker that gives what a journal holds, and how long it took for that."""

    link: Link
    witness: Witness
    seconds: float


def contradicted_by(reply: Reply, reference: Reference) -> Witness | None:
    """Give a stored replication for which a reply has other outputs, with the reply's theta."""
    chunk = reply.chunk
    answered = range(len(reply.outcomes.values))
    for stored in reference.stored:
        for place, theta, seed in zip(answered, chunk.thetas, chunk.seeds, strict=False):
            # A journal leaves the constants and derived values out of a theta.
            if seed != stored.seed or not stored.theta.items() <= theta.items():
                continue
            expected = stored._replace(theta=dict(theta))
            given = witness_of(expected.theta, expected.seed, reply.outcomes, place)
            if given is not None and reference.difference(expected, given):
                return expected
    return None


class Inquiry:
    """Has each worker run a stored replication, until one gives the stored outputs."""

    def __init__(self, witness: Witness, reference: Reference, crew: Crew) -> None:
        self._witness = witness
        self._reference = reference
        self._crew = crew
        self._match: Match | None = None
        self._unanswered: set[Link] = set()

    async def find(
        self, links: Collection[Link], doubted: Link, gathered_at: float, run_seconds: float
    ) -> Match | None:
        """Ask all the ``links`` but one, and also those that are added until ``gathered_at``.

        ``run_seconds`` is how long the ``doubted`` worker took.
        """
        asked = {doubted}
        with anyio.move_on_after(GATHERING_SECONDS + _MOST_RUN_TIMES * run_seconds):
            async with anyio.create_task_group() as tasks:
                while self._match is None:
                    for link in links:
                        if link not in asked:
                            asked.add(link)
                            self._unanswered.add(link)
                            tasks.start_soon(self._ask, link)
                    is_awaited = any(link in links for link in self._unanswered)
                    if not is_awaited and anyio.current_time() >= gathered_at:
                        break
                    await anyio.sleep(_POLL_SECONDS)
                tasks.cancel_scope.cancel()
        return self._match

    async def _ask(self, link: Link) -> None:
        stored = self._witness
        began = perf_counter()
        outcomes = await self._crew.replay(link, stored.theta, stored.seed)
        self._unanswered.remove(link)
        if outcomes is None or self._match is not None:
            return
        given = witness_of(stored.theta, stored.seed, outcomes, 0)
        if given is not None and not self._reference.difference(stored, given):
            self._match = Match(link, given, perf_counter() - began)
