"""Checking one candidate until it passes, and what becomes of it while it does not.

A check has as many replays as are cheap. If that is none, because the model is slow, a worker
without a revision still has one, and the first worker of each revision has a few. One that fails
is *left out*, and is checked again now and then. A launched one is restarted first, so that it
loads the model again.
"""

from functools import partial
from typing import Protocol

import anyio

from nestopt.backends.batch import Outcomes
from nestopt.backends.orders import Chunk
from nestopt.backends.queue import WorkQueue
from nestopt.backends.replay import QUICK_SECONDS
from nestopt.backends.worker_check import (
    CHEAP_SECONDS,
    FIRST_PAUSE_SECONDS,
    LONGEST_PAUSE_SECONDS,
    ROLL_BACK,
    Judgement,
    Outcome,
    WorkerCheck,
    cheap_replays,
    until,
)
from nestopt.backends.zeromq.link import Link
from nestopt.backends.zeromq.roster import Roster, left_out_for
from nestopt.backends.zeromq.standing import Candidate, Standing
from nestopt.errors import PoolError
from nestopt.problem.theta import Theta


class Crew(Protocol):
    """What admission needs of a dispatcher."""

    async def replay(self, link: Link, theta: Theta, seed: int) -> Outcomes | None:
        """Run one replication on a worker, or give None if that takes no more jobs."""

    def pass_on(self, link: Link, chunk: Chunk, outcomes: Outcomes, seconds: float) -> None:
        """Treat a reply as one of the model's."""

    def bar(self, link: Link, is_barred: bool) -> None:
        """Keep a worker from jobs, or let it have them again."""

    def reconsider(self, link: Link) -> None:
        """Act on a change in whether a worker may have jobs."""

    def ask(self, link: Link) -> None:
        """Ask a worker for its greeting."""

    def awaits_new_process(self) -> bool:
        """Tell whether a replication that failed waits to be tried on an unused process."""

    def dismiss(self, link: Link, reason: str | None, output: str = "") -> None:
        """Forget a worker, and run its jobs again."""


class Probation:
    """Runs the checks of one model's candidates."""

    def __init__(self, queue: WorkQueue, roster: Roster, crew: Crew, standing: Standing) -> None:
        self._queue = queue
        self._roster = roster
        self._crew = crew
        self._standing = standing
        self._reference = queue.reference
        self._restart_pause = FIRST_PAUSE_SECONDS

    async def check_until_passed(self, link: Link, candidate: Candidate) -> None:
        """Return once a candidate may be cleared."""
        pause = FIRST_PAUSE_SECONDS
        while (judgement := await self._judge(link, candidate)).outcome is not Outcome.SAME:
            candidate.check = None
            candidate.give_back(self._queue)
            if judgement.outcome is Outcome.UNDECIDED:
                await self._await_more_witnesses(link)
            elif judgement.outcome is Outcome.FAILS and not self._standing.cleared:
                await self._show_outage(link, candidate)
            else:
                await self._leave_out(link, judgement, pause)
                pause = min(2 * pause, LONGEST_PAUSE_SECONDS)
        if link.host is not None:
            await self._make_sure_it_is_fresh(link, candidate)

    def restart_promptly(self) -> None:
        """Begin again with the shortest pause before a restart, since a worker has been cleared."""
        self._restart_pause = FIRST_PAUSE_SECONDS

    async def _make_sure_it_is_fresh(self, link: Link, candidate: Candidate) -> None:
        """Return unless a launched worker's check has used it up. It then vouches for the next."""
        assert candidate.check is not None
        if candidate.check.count > 1 and self._crew.awaits_new_process():
            candidate.check.looks_alike = True
            await self._restart(link)
        # Its greeting shows that it was not about to end when it gave its last reply.
        self._crew.ask(link)
        await until(lambda: not link.asked and not link.retired)

    async def _restart(self, link: Link) -> None:
        """Have a launched worker started again, which cancels the task that checks it."""
        assert link.host is not None
        self._crew.dismiss(link, None)
        link.host.restart()
        await anyio.sleep_forever()

    async def _judge(self, link: Link, candidate: Candidate) -> Judgement:
        assert link.greeting is not None
        if not self._roster.is_named_right(link):
            names = f"{link.greeting.model!r}, not {self._roster.model!r}"
            return Judgement(Outcome.SHIFTED, f"it runs the model {names}")

        with anyio.move_on_after(CHEAP_SECONDS):
            await until(lambda: not self._lacks_designs() or not self._sources_are_at_work())
        designs = self._reference.designs
        lacked_designs = self._lacks_designs()
        candidate.check = WorkerCheck(self._reference, partial(self._replay, link))
        judgement = await self._standing.revisions.judge(link.revision, candidate.check)
        lacks_designs = lacked_designs or self._lacks_designs()
        self._standing.find_source()
        if judgement.outcome is Outcome.UNDECIDED and self._standing.is_deserted():
            # The reference will grow no more, and the worker has the benefit of the doubt.
            assert candidate.check.latest is not None
            self._reference.start_from(candidate.check.latest)
            self._standing.trust_only(link)
            self._roster.warn(
                f"{link.name} may run another model than the workers that have gone, which gave "
                f"too few replications to tell. It stands for the model from now on."
            )
            return Judgement(Outcome.SAME)
        if judgement.outcome is Outcome.SAME and lacks_designs:
            self._standing.barely_checked[link] = designs
        return judgement

    def _sources_are_at_work(self) -> bool:
        return any(source.chunks() for source in self._standing.sources)

    def _lacks_designs(self) -> bool:
        return self._reference.designs < cheap_replays(self._reference)

    async def _replay(self, link: Link, theta: Theta, seed: int) -> Outcomes:
        outcomes = await self._crew.replay(link, theta, seed)
        if outcomes is None:
            if link.is_drained or link.is_leaving:
                self._standing.candidates[link].give_back(self._queue)
                self._crew.reconsider(link)
            # Its check is cancelled when it leaves.
            await anyio.sleep_forever()
        assert outcomes is not None
        return outcomes

    async def _await_more_witnesses(self, link: Link) -> None:
        self._crew.reconsider(link)
        count = self._reference.count
        await until(lambda: self._reference.count > count or self._standing.is_deserted())

    async def _show_outage(self, link: Link, candidate: Candidate) -> None:
        """Let the callers hear for a while how the simulator fails, since no worker does better."""
        self._roster.leave_out(link, "")
        candidate.shows_outage = True
        self._crew.bar(link, False)
        await anyio.sleep(FIRST_PAUSE_SECONDS)
        self._crew.bar(link, True)

    async def _leave_out(self, link: Link, judgement: Judgement, pause: float) -> None:
        """Keep a worker from work, and return when another check could have another outcome."""
        if not link.left_out and judgement.outcome is Outcome.FAILS:
            self._roster.lose(link, f"is left out for now: {judgement.why}")
        elif not link.left_out:
            self._roster.warn(f"{left_out_for(link, judgement.why)} {ROLL_BACK}")
        self._roster.leave_out(link, judgement.why)
        for flight in link.flights.values():
            if flight.chunk is not None:
                self._queue.give_back(flight.chunk)
                flight.chunk = None
        self.give_up_if_hopeless(link, judgement.why)
        self._crew.reconsider(link)

        if link.host is not None:
            pause = self._restart_pause
            self._restart_pause = min(2 * pause, LONGEST_PAUSE_SECONDS)
            await anyio.sleep(pause)
            await self._restart(link)
        elif not self._roster.is_named_right(link):
            await anyio.sleep_forever()
        elif judgement.outcome is Outcome.SHIFTED:
            # Testing for a shift again and again would let the worker in by chance.
            await until(partial(self._standing.revisions.doubts_old_witnesses, link.revision))
        else:
            await anyio.sleep(pause)

    def give_up_if_hopeless(self, link: Link, why: str) -> None:
        """Fail the work that waits, if the pool has long launched nothing but another model."""
        waited = anyio.current_time() - self._standing.last_cleared_at
        patience = max(self._queue.patience(), QUICK_SECONDS)
        if link.host is None or self._standing.cleared or waited < patience:
            return
        error = PoolError(
            f"{link.name} has been started again, and cannot be used: {why}. Undo the change to "
            f"the model, or open a new pool for the new one."
        )
        while (chunk := self._queue.take()) is not None:
            self._queue.refuse(chunk, error)
