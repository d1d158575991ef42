"""Keeping out the workers that greet with a model's name, but run something else.

A worker is a *candidate* until it is *cleared*, and nothing that a candidate gives is passed on.

1. At first there is nothing to compare with. Candidates take jobs, and their replies are held. The
   one that greeted first is cleared as soon as it answers, and becomes the *source* of the model's
   `Reference`. The workers that a pool launches as it opens are all sources.
2. From then on, a candidate gets no job until it has passed a `WorkerCheck`. Its held replies are
   then passed on. If it fails, they are run again by others.
3. One that fails is *left out*, and is checked again now and then. A launched one is restarted
   first, so that it loads the model again.

A check has as many replays as are cheap. If that is none, because the model is slow, a worker
without a revision still has one, and the first worker of each revision has a few. A worker that
passed when the reference had too few designs is checked again once it has more.

When no source is left, a well checked worker takes over. Failing that, the next to answer does, and
the others are compared with that one.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Protocol

import anyio
from anyio.abc import TaskGroup

from nestopt.backends.batch import Outcomes
from nestopt.backends.orders import Chunk
from nestopt.backends.queue import WorkQueue, logger
from nestopt.backends.replay import QUICK_SECONDS
from nestopt.backends.worker_check import (
    CHEAP_SECONDS,
    FIRST_PAUSE_SECONDS,
    LONGEST_PAUSE_SECONDS,
    ROLL_BACK,
    Judgement,
    Outcome,
    Revisions,
    WorkerCheck,
    cheap_replays,
    until,
)
from nestopt.backends.zeromq.link import Link, OnReply
from nestopt.backends.zeromq.roster import Roster, left_out_for
from nestopt.errors import PoolError
from nestopt.problem.theta import Theta


class Crew(Protocol):
    """What admission needs of a dispatcher."""

    def send_check(
        self, link: Link, theta: Theta, seed: int, on_reply: OnReply | None = None
    ) -> None:
        """Send a worker a replication that no caller waits for."""

    def pass_on(self, link: Link, chunk: Chunk, outcomes: Outcomes, seconds: float) -> None:
        """Treat a reply as one of the model's."""

    def reconsider(self, link: Link) -> None:
        """Act on a change in whether a worker may have jobs."""

    def ask(self, link: Link) -> None:
        """Ask a worker for its greeting."""

    def awaits_new_process(self) -> bool:
        """Tell whether a replication that failed waits to be tried on an unused process."""

    def dismiss(self, link: Link, reason: str | None, output: str = "") -> None:
        """Forget a worker, and run its jobs again."""


class _Reply(NamedTuple):
    chunk: Chunk
    outcomes: Outcomes
    seconds: float

    @property
    def has_answer(self) -> bool:
        return len(self.outcomes.faults()) < len(self.outcomes.values)


@dataclass
class _Candidate:
    held: list[_Reply] = field(default_factory=list)
    # Cancels its check, once that has begun.
    scope: anyio.CancelScope | None = None
    check: WorkerCheck | None = None
    # Whether its faults may be passed on, because it fails its check and no worker does better.
    shows_outage: bool = False


class Admission:
    """Stands between the replies of one model's workers and everything that would believe them."""

    def __init__(self, queue: WorkQueue, roster: Roster, crew: Crew) -> None:
        self._queue = queue
        self._roster = roster
        self._crew = crew
        self._reference = queue.reference
        self._reference.on_new_outputs = self._check_all_again
        self._revisions = Revisions(self._reference, self._is_deserted)
        # The dicts are in the order in which the workers came.
        self._candidates: dict[Link, _Candidate] = {}
        self._cleared: dict[Link, None] = {}
        self._sources: set[Link] = set()
        self._barely_checked: set[Link] = set()
        self._has_reference = False
        # A program that ends after every few jobs would spend each life on its check. So a process
        # that ends in a check which was going well vouches for the next one.
        self._vouched_for: Counter[str | None] = Counter()
        self._tasks: TaskGroup | None = None
        self._restart_pause = FIRST_PAUSE_SECONDS
        self._last_cleared_at = anyio.current_time()
        self._patience_ends: float | None = None

    def start(self, tasks: TaskGroup) -> None:
        """Run the checks in a task group. That must come before the first job."""
        self._tasks = tasks

    def welcome(self, link: Link, is_launched_at_opening: bool) -> None:
        """Take in a worker that has just greeted."""
        assert link.greeting is not None
        link.is_cleared = False
        link.is_barred = False
        self._candidates[link] = _Candidate()
        revision = link.greeting.revision
        if not self._has_the_name(link):
            self._begin_check(link)
        elif is_launched_at_opening and all(revision == _revision(one) for one in self._sources):
            self._sources.add(link)
            self._revisions.trust(revision)
            self._clear(link)
        elif link.host is not None and self._vouched_for[revision]:
            self._vouched_for[revision] -= 1
            self._clear(link)
        elif self._has_reference:
            self._begin_check(link)

    def forget(self, link: Link) -> None:
        """Let go of a worker that has left. What it gave as a candidate is run again."""
        if (candidate := self._candidates.pop(link, None)) is not None:
            if candidate.scope is not None:
                candidate.scope.cancel()
            self._take_back(candidate)
            if candidate.check is not None and candidate.check.looks_alike:
                self._vouched_for[_revision(link)] += link.host is not None
            elif candidate.check is not None:
                self._give_up_if_hopeless(link, "it ends before it can be compared with the others")
        if link in self._cleared:
            del self._cleared[link]
            self._last_cleared_at = anyio.current_time()
        self._barely_checked.discard(link)
        self._sources.discard(link)
        self._find_source()

    def _has_source(self) -> bool:
        """Tell whether the reference can still grow."""
        return any(not source.is_drained for source in self._sources)

    def _is_deserted(self) -> bool:
        return all(link.is_drained and not link.chunks() for link in self._cleared)

    def _find_source(self, last_resort: Link | None = None) -> None:
        """Replace the sources if all have gone or are drained."""
        if self._has_source():
            return
        for link in self._cleared:
            if not (link.is_drained or link in self._barely_checked):
                self._sources.add(link)
                return
        if last_resort is not None and not last_resort.is_drained:
            self._barely_checked.discard(last_resort)
            self._sources.add(last_resort)
            self._trust_only(last_resort)

    def _trust_only(self, link: Link) -> None:
        """Let a worker stand for the model, although it may differ from those that passed."""
        self._revisions.forget()
        self._revisions.trust(_revision(link))

    def hear(self, link: Link, chunk: Chunk, outcomes: Outcomes, seconds: float) -> None:
        """Pass a reply on if its worker is cleared, and otherwise hold it."""
        if link.is_cleared and link not in self._sources:
            self._find_source(last_resort=link)
        if link in self._sources:
            self._learn(link, chunk, outcomes, seconds)
        elif link in self._barely_checked and not self._reference.knows(chunk):
            self._check_again([link])
        if link.is_cleared:
            self._pass_on(link, chunk, outcomes, seconds)
            return

        candidate = self._candidates[link]
        reply = _Reply(chunk, outcomes, seconds)
        if candidate.shows_outage and not reply.has_answer and not self._cleared:
            self._crew.pass_on(link, *reply)
            return
        candidate.held.append(reply)
        self._bar(link, True)
        if not self._has_reference:
            self._await_first_answer(link, seconds)

    def _pass_on(self, link: Link, chunk: Chunk, outcomes: Outcomes, seconds: float) -> None:
        if self._reference.is_dated:
            # Once a study has had an answer, no later worker may start the reference afresh.
            self._reference.note(chunk, outcomes, seconds)
        self._reference.replies[_revision(link)] += 1
        self._crew.pass_on(link, chunk, outcomes, seconds)

    def _learn(self, source: Link, chunk: Chunk, outcomes: Outcomes, seconds: float) -> None:
        designs = self._reference.designs
        self._reference.note(chunk, outcomes, seconds)
        if self._reference.designs == designs:
            return
        self._check_again(self._barely_checked)
        if not self._has_reference:
            self._has_reference = True
            self._revisions.trust(_revision(source))
            for link in list(self._candidates):
                self._begin_check(link)

    def _await_first_answer(self, link: Link, seconds: float) -> None:
        """Give the workers that came before this one some time to answer too."""
        if self._patience_ends is None:
            first = next(iter(self._cleared or self._candidates))
            is_alike = _revision(link) is not None and _revision(link) == _revision(first)
            patience = CHEAP_SECONDS if is_alike else max(QUICK_SECONDS, seconds)
            self._patience_ends = anyio.current_time() + patience
            assert self._tasks is not None
            self._tasks.start_soon(self._keep_looking_for_a_source)
        self._look_for_a_source()

    async def _keep_looking_for_a_source(self) -> None:
        def is_settled() -> bool:
            self._look_for_a_source()
            return self._has_reference or not any(one.held for one in self._candidates.values())

        await until(is_settled)
        self._patience_ends = None

    def _look_for_a_source(self) -> None:
        """Clear the first worker that has answered, unless one before it is still at work."""
        assert self._patience_ends is not None
        is_patient = anyio.current_time() < self._patience_ends
        for link in [*self._cleared, *self._candidates]:
            candidate = self._candidates.get(link)
            if self._has_reference:
                return
            if candidate is None or not candidate.held:
                if is_patient and link.chunks():
                    return
            elif any(reply.has_answer for reply in candidate.held):
                self._make_source(link)
            else:
                # Faults say nothing of which model this is, and the callers must hear of them.
                self._release(link, candidate)

    def _make_source(self, link: Link) -> None:
        self._sources = {link}
        self._check_again(self._cleared)
        self._clear(link)

    def _check_all_again(self) -> None:
        """Check the workers on outputs that have not been compared so far."""
        self._revisions.forget()
        for source in self._sources:
            self._revisions.trust(_revision(source))
        self._check_again(link for link in self._cleared if link not in self._sources)

    def _check_again(self, links: Iterable[Link]) -> None:
        for link in list(links):
            del self._cleared[link]
            self._barely_checked.discard(link)
            link.is_cleared = False
            self._candidates[link] = _Candidate()
            if self._has_reference:
                self._begin_check(link)

    def _begin_check(self, link: Link) -> None:
        candidate = self._candidates.get(link)
        if candidate is None or candidate.scope is not None:
            return
        if self._has_the_name(link) and self._revisions.needs_no_check(_revision(link)):
            self._clear(link)
            return
        assert self._tasks is not None
        candidate.scope = anyio.CancelScope()
        self._bar(link, True)
        self._tasks.start_soon(self._check_until_cleared, link, candidate)

    def _has_the_name(self, link: Link) -> bool:
        assert link.greeting is not None
        return link.greeting.model in (None, self._roster.model)

    async def _check_until_cleared(self, link: Link, candidate: _Candidate) -> None:
        assert candidate.scope is not None
        pause = FIRST_PAUSE_SECONDS
        with candidate.scope:
            while (judgement := await self._judge(link, candidate)).outcome is not Outcome.SAME:
                candidate.check = None
                self._take_back(candidate)
                if judgement.outcome is Outcome.UNDECIDED:
                    await self._await_more_witnesses(link)
                elif judgement.outcome is Outcome.FAILS and not self._cleared:
                    await self._show_outage(link, candidate)
                else:
                    await self._leave_out(link, judgement, pause)
                    pause = min(2 * pause, LONGEST_PAUSE_SECONDS)
            if link.host is not None:
                await self._make_sure_it_is_fresh(link, candidate)
            self._clear(link)

    async def _make_sure_it_is_fresh(self, link: Link, candidate: _Candidate) -> None:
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

    async def _judge(self, link: Link, candidate: _Candidate) -> Judgement:
        assert link.greeting is not None
        if not self._has_the_name(link):
            names = f"{link.greeting.model!r}, not {self._roster.model!r}"
            return Judgement(Outcome.SHIFTED, f"it runs the model {names}")

        with anyio.move_on_after(CHEAP_SECONDS):
            await until(lambda: not self._lacks_designs() or not self._sources_are_at_work())
        lacked_designs = self._lacks_designs()
        candidate.check = WorkerCheck(self._reference, partial(self._replay, link))
        judgement = await self._revisions.judge(_revision(link), candidate.check)
        lacks_designs = lacked_designs or self._lacks_designs()
        self._find_source()
        if judgement.outcome is Outcome.UNDECIDED and self._is_deserted():
            # The reference will grow no more, and the worker has the benefit of the doubt.
            assert candidate.check.latest is not None
            self._reference.start_from(candidate.check.latest)
            self._trust_only(link)
            self._roster.warn(
                f"{link.name} may run another model than the workers that have gone, which gave "
                f"too few replications to tell. It stands for the model from now on."
            )
            return Judgement(Outcome.SAME)
        if judgement.outcome is Outcome.SAME and lacks_designs:
            self._barely_checked.add(link)
        return judgement

    def _sources_are_at_work(self) -> bool:
        return any(source.chunks() for source in self._sources)

    def _lacks_designs(self) -> bool:
        return self._reference.designs < cheap_replays(self._reference)

    async def _replay(self, link: Link, theta: Theta, seed: int) -> Outcomes:
        """Run one replication on a worker, as soon as it has room."""
        await until(lambda: len(link.flights) < link.slots and not (link.asked or link.retired))
        if link.is_drained or link.is_leaving:
            self._take_back(self._candidates[link])
            self._crew.reconsider(link)
            await anyio.sleep_forever()
        replies: list[Outcomes] = []
        answered = anyio.Event()

        def on_reply(outcomes: Outcomes) -> None:
            replies.append(outcomes)
            answered.set()

        self._crew.send_check(link, theta, seed, on_reply)
        await answered.wait()
        return replies[0]

    async def _await_more_witnesses(self, link: Link) -> None:
        self._crew.reconsider(link)
        count = self._reference.count
        await until(lambda: self._reference.count > count or self._is_deserted())

    async def _show_outage(self, link: Link, candidate: _Candidate) -> None:
        """Let the callers hear for a while how the simulator fails, since no worker does better."""
        self._roster.leave_out(link, "")
        candidate.shows_outage = True
        self._bar(link, False)
        await anyio.sleep(FIRST_PAUSE_SECONDS)
        self._bar(link, True)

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
        self._give_up_if_hopeless(link, judgement.why)
        self._crew.reconsider(link)

        if link.host is not None:
            pause = self._restart_pause
            self._restart_pause = min(2 * pause, LONGEST_PAUSE_SECONDS)
            await anyio.sleep(pause)
            await self._restart(link)
        elif not self._has_the_name(link):
            await anyio.sleep_forever()
        elif judgement.outcome is Outcome.SHIFTED:
            # Testing for a shift again and again would let the worker in by chance.
            await until(partial(self._revisions.doubts_old_witnesses, _revision(link)))
        else:
            await anyio.sleep(pause)

    def _give_up_if_hopeless(self, link: Link, why: str) -> None:
        """Fail the work that waits, if the pool has long launched nothing but another model."""
        waited = anyio.current_time() - self._last_cleared_at
        patience = max(self._queue.patience(), QUICK_SECONDS)
        if link.host is None or self._cleared or waited < patience:
            return
        error = PoolError(
            f"{link.name} has been started again, and cannot be used: {why}. Undo the change to "
            f"the model, or open a new pool for the new one."
        )
        while (chunk := self._queue.take()) is not None:
            self._queue.refuse(chunk, error)

    def _clear(self, link: Link) -> None:
        candidate = self._candidates.pop(link)
        if link.left_out:
            self._roster.leave_out(link, "")
            logger.info("%s runs the pool's model again, and has rejoined.", link.name)
        link.is_cleared = True
        self._cleared[link] = None
        self._restart_pause = FIRST_PAUSE_SECONDS
        self._find_source(last_resort=link if candidate.held else None)
        self._release(link, candidate)

    def _release(self, link: Link, candidate: _Candidate) -> None:
        """Pass on the replies that are held, and give the worker jobs again."""
        while candidate.held:
            reply = candidate.held.pop(0)
            if link in self._sources:
                self._learn(link, *reply)
            if link not in self._roster.links:
                self._queue.give_back(reply.chunk)
            else:
                self._pass_on(link, *reply)
        self._bar(link, False)

    def _take_back(self, candidate: _Candidate) -> None:
        while candidate.held:
            self._queue.give_back(candidate.held.pop().chunk)

    def _bar(self, link: Link, is_barred: bool) -> None:
        if link.is_barred != is_barred:
            link.is_barred = is_barred
            self._crew.reconsider(link)


def _revision(link: Link) -> str | None:
    return link.greeting.revision if link.greeting else None
