"""Keeping out the replies of workers that greet with a model's name, but run something else.

Nothing that a candidate gives is passed on. See `standing` for the terms.

1. At first there is nothing to compare with. Candidates take jobs, and their replies are held. The
   one that greeted first is cleared as soon as it answers, and becomes the source. If a study is
   being resumed, an `inquiry` first looks for a worker that agrees with its journal. The workers
   that a pool launches as it opens are all sources.
2. From then on, a candidate gets no job until it has passed its `probation`. Its held replies are
   then passed on. If it fails, they are run again by others.
3. A barely checked worker is checked again when the reference gains a design. What it gives for a
   design that it was not checked on is run again by a source, so that the reference does gain one.
"""

import math
from collections.abc import Iterable
from functools import partial
from time import perf_counter

import anyio
from anyio.abc import TaskGroup

from nestopt.backends.batch import Origin, Outcomes
from nestopt.backends.orders import Chunk
from nestopt.backends.queue import WorkQueue, logger
from nestopt.backends.replay import QUICK_SECONDS
from nestopt.backends.worker_check import CHEAP_SECONDS, until
from nestopt.backends.zeromq.inquiry import GATHERING_SECONDS, Inquiry
from nestopt.backends.zeromq.link import Link
from nestopt.backends.zeromq.probation import Crew, Probation
from nestopt.backends.zeromq.roster import Roster, full_name
from nestopt.backends.zeromq.standing import Candidate, Reply, Standing
from nestopt.backends.zeromq.vetting import is_kept_from_work


class Admission:
    """Stands between the replies of one model's workers and everything that would believe them."""

    def __init__(self, queue: WorkQueue, roster: Roster, crew: Crew) -> None:
        self._queue = queue
        self._roster = roster
        self._crew = crew
        self._reference = queue.reference
        self._reference.on_new_outputs = self._check_all_again
        self._standing = Standing(queue)
        self._probation = Probation(queue, roster, crew, self._standing)
        self._has_reference = False
        self._tasks: TaskGroup | None = None
        self._patience_ends: float | None = None
        # When the workers that were waiting for this pool will all have dialled it.
        self._gathered_at = math.inf
        self._is_inquiring = False

    def start(self, tasks: TaskGroup) -> None:
        """Run the checks in a task group. That must come before the first job."""
        self._tasks = tasks

    def welcome(self, link: Link, is_launched_at_opening: bool) -> None:
        """Take in a worker that has just greeted."""
        self._gathered_at = min(self._gathered_at, anyio.current_time() + GATHERING_SECONDS)
        link.is_barred = False
        self._standing.make_candidate(link)
        revision = link.revision
        is_founder = is_launched_at_opening and all(
            revision == one.revision for one in self._standing.sources
        )
        link.origin = Origin(
            full_name(link),
            revision,
            lambda: link.is_in_service and link in self._standing.cleared,
            partial(self._crew.replay, link),
            is_launched_at_opening=is_founder,
        )
        if not self._roster.is_named_right(link):
            self._begin_check(link)
        elif is_founder:
            self._standing.sources.add(link)
            self._standing.revisions.trust(revision)
            self._clear(link)
        elif link.host is not None and self._standing.vouched_for[revision]:
            self._standing.vouched_for[revision] -= 1
            self._clear(link)
        elif self._has_reference:
            self._begin_check(link)

    def forget(self, link: Link) -> None:
        """Let go of a worker that has left. What it gave as a candidate is run again."""
        if (candidate := self._standing.candidates.pop(link, None)) is not None:
            if candidate.scope is not None:
                candidate.scope.cancel()
            candidate.give_back(self._queue)
            if candidate.check is not None and candidate.check.looks_alike:
                if link.host is not None:
                    self._standing.vouched_for[link.revision] += 1
            elif candidate.check is not None:
                self._probation.give_up_if_hopeless(
                    link, "it ends before it can be compared with the others"
                )
        self._standing.remove(link)

    def hear(self, link: Link, chunk: Chunk, outcomes: Outcomes, seconds: float) -> None:
        """Pass a reply on if its worker is cleared, and otherwise hold it."""
        if link.is_cleared and link not in self._standing.sources:
            self._standing.find_source(last_resort=link)
        if link in self._standing.sources:
            self._learn(link, chunk, outcomes, seconds)
        elif link.is_cleared and not self._was_checked_on(link, chunk):
            self._check_again([link])
        if link.is_cleared:
            self._pass_on(link, chunk, outcomes, seconds)
            return

        candidate = self._standing.candidates[link]
        reply = Reply(chunk, outcomes, seconds)
        if candidate.shows_outage and not reply.has_answer and not self._standing.cleared:
            self._crew.pass_on(link, *reply)
            return
        candidate.held.append(reply)
        self._crew.bar(link, True)
        if not self._has_reference:
            self._await_first_answer(link, seconds)

    def _pass_on(self, link: Link, chunk: Chunk, outcomes: Outcomes, seconds: float) -> None:
        if self._reference.is_dated:
            # Once a study has had an answer, no later worker may start the reference afresh.
            self._reference.note(chunk, outcomes, seconds)
        self._reference.replies[link.revision] += 1
        outcomes.origin = link.origin
        self._crew.pass_on(link, chunk, outcomes, seconds)

    def _learn(self, source: Link, chunk: Chunk, outcomes: Outcomes, seconds: float) -> None:
        designs = self._reference.designs
        self._reference.note(chunk, outcomes, seconds)
        if self._reference.designs == designs:
            return
        self._check_again(link for link in self._standing.barely_checked if link.is_cleared)
        self._begin_comparing_with(source)

    def _begin_comparing_with(self, source: Link) -> None:
        """Check all the candidates, if a source has just given the reference its first witness."""
        if not self._has_reference:
            self._has_reference = True
            self._reference.stored.clear()
            self._standing.revisions.trust(source.revision)
            for link in list(self._standing.candidates):
                self._begin_check(link)

    def _await_first_answer(self, link: Link, seconds: float) -> None:
        """Give the workers that came before this one some time to answer too."""
        if self._patience_ends is None:
            first = next(iter(self._standing.cleared or self._standing.candidates))
            is_alike = link.revision is not None and link.revision == first.revision
            patience = CHEAP_SECONDS if is_alike else max(QUICK_SECONDS, seconds)
            self._patience_ends = anyio.current_time() + patience
            assert self._tasks is not None
            self._tasks.start_soon(self._keep_looking_for_a_source)
        self._look_for_a_source()

    async def _keep_looking_for_a_source(self) -> None:
        def is_settled() -> bool:
            self._look_for_a_source()
            candidates = self._standing.candidates.values()
            return self._has_reference or not any(one.held for one in candidates)

        await until(is_settled)
        self._patience_ends = None

    def _look_for_a_source(self) -> None:
        """Clear the first worker that has answered, unless one before it is still at work."""
        assert self._patience_ends is not None
        is_patient = anyio.current_time() < self._patience_ends
        for link in [*self._standing.cleared, *self._standing.candidates]:
            candidate = self._standing.candidates.get(link)
            if self._has_reference or self._is_inquiring:
                return
            if candidate is None or not candidate.held:
                if is_patient and link.chunks():
                    return
            elif any(reply.has_answer for reply in candidate.held):
                self._make_source_unless_in_doubt(link, candidate)
            else:
                # Faults say nothing of which model this is, and the callers must hear of them.
                self._release(link, candidate)

    def _make_source_unless_in_doubt(self, link: Link, candidate: Candidate) -> None:
        """Make a worker the source, unless a journal gives cause for an inquiry first."""
        assert self._tasks is not None
        inquiry = Inquiry(link, candidate.held, self._reference, self._crew)
        if inquiry.witnesses:
            self._is_inquiring = True
            self._tasks.start_soon(self._inquire, inquiry)
        else:
            self._make_source(link)

    async def _inquire(self, inquiry: Inquiry) -> None:
        """Make a source of a worker that repeats what a journal holds. Failing that, any may be."""
        candidates = self._standing.candidates
        match = await inquiry.find(candidates, self._gathered_at)
        self._reference.stored.clear()
        self._is_inquiring = False
        if match is None or match.link not in candidates or self._has_reference:
            return
        self._reference.start_from(*match.witnesses)
        self._reference.seconds_each = match.seconds_each
        self._make_source(match.link)
        self._begin_comparing_with(match.link)

    def _make_source(self, link: Link) -> None:
        self._standing.sources = {link}
        self._check_again(self._standing.cleared)
        self._clear(link)

    def _check_all_again(self) -> None:
        """Check the workers on outputs that have not been compared so far."""
        self._standing.revisions.forget()
        for source in self._standing.sources:
            self._standing.revisions.trust(source.revision)
        sources = self._standing.sources
        self._check_again(link for link in self._standing.cleared if link not in sources)

    def _check_again(self, links: Iterable[Link]) -> None:
        for link in list(links):
            self._standing.make_candidate(link)
            if self._has_reference:
                self._begin_check(link)

    def _begin_check(self, link: Link) -> None:
        candidate = self._standing.candidates.get(link)
        if candidate is None or candidate.scope is not None:
            return
        revisions = self._standing.revisions
        if self._roster.is_named_right(link) and revisions.needs_no_check(link.revision):
            self._clear(link)
            return
        assert self._tasks is not None
        candidate.scope = anyio.CancelScope()
        self._crew.bar(link, True)
        self._tasks.start_soon(self._check_and_clear, link, candidate)

    async def _check_and_clear(self, link: Link, candidate: Candidate) -> None:
        assert candidate.scope is not None
        with candidate.scope:
            await self._probation.check_until_passed(link, candidate)
            if self._needs_a_source(link, candidate):
                candidate.give_back(self._queue)
                # It is still barred, so another worker gets them.
                self._crew.reconsider(link)
            if link in self._standing.candidates:
                self._clear(link)

    def _needs_a_source(self, link: Link, candidate: Candidate) -> bool:
        """Tell whether a worker's check says nothing of its replies, and a source can run them."""
        if all(self._was_checked_on(link, reply.chunk) for reply in candidate.held):
            return False
        return any(map(_takes_a_job_soon, self._standing.sources))

    def _was_checked_on(self, link: Link, chunk: Chunk) -> bool:
        designs = self._standing.barely_checked.get(link)
        return designs is None or self._reference.knows(chunk, designs)

    def _clear(self, link: Link) -> None:
        candidate = self._standing.clear(link)
        if link.left_out:
            self._roster.leave_out(link, "")
            logger.info("%s runs the pool's model again, and has rejoined.", link.name)
        self._probation.restart_promptly()
        self._standing.find_source(last_resort=link if candidate.held else None)
        self._release(link, candidate)

    def _release(self, link: Link, candidate: Candidate) -> None:
        """Pass on the replies that are held, and give the worker jobs again."""
        while candidate.held:
            reply = candidate.held.pop(0)
            if link in self._standing.sources:
                self._learn(link, *reply)
            if link not in self._roster.links:
                self._queue.give_back(reply.chunk)
            else:
                self._pass_on(link, *reply)
        self._crew.bar(link, False)


def _takes_a_job_soon(link: Link) -> bool:
    if not link.is_in_service or link.asked or is_kept_from_work(link):
        return False
    return not link.flights or perf_counter() - link.heard_at < CHEAP_SECONDS
