"""Turning chunks of the work queue into Dask tasks. Dask decides where they run."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import anyio

from nestopt.backends.backend import Status
from nestopt.backends.batch import Batch, Outcomes
from nestopt.backends.blame import Loss, Strike
from nestopt.backends.dask.backlog import show_backlog
from nestopt.backends.dask.link import Link, WorkerDied
from nestopt.backends.dask.plugins import Report
from nestopt.backends.dask.vetting import Check, Checks, Health
from nestopt.backends.newcomers import Newcomers
from nestopt.backends.orders import BatchOrder, Chunk
from nestopt.backends.queue import Lost, WorkQueue, logger
from nestopt.backends.tally import Tally, WorkerStatus
from nestopt.backends.worker_check import LONGEST_PAUSE_SECONDS
from nestopt.errors import NestoptError
from nestopt.problem.theta import Theta

_CENSUS_SECONDS = 0.5
_CENSUS_PATIENCE = 5
# Tasks in waiting hide Dask's latency.
_TASKS_PER_SLOT = 2
# A chunk whose worker dies is run again one replication to a task.
_MOST_IN_TASK = 512


class Dispatcher:
    """Keeps a cluster supplied with tasks, and keeps count of its workers.

    ``may_be_spoiled`` is whether the model runs inside the Dask workers' own processes.
    """

    def __init__(self, link: Link, queue: WorkQueue, most_each: int, may_be_spoiled: bool) -> None:
        self.link = link
        self._queue = queue
        self._most_each = most_each
        self._slots: dict[str, int] = {}
        self._tasks: dict[str, int] = {}
        self._tallies: defaultdict[str, Tally] = defaultdict(Tally)
        self._threads_a_task = 1.0
        self._losses = 0
        self._checks = Checks()
        self._newcomers = Newcomers(queue, _name_of, self._replay, Lost)
        self._may_be_spoiled = may_be_spoiled
        self._restarted: set[str] = set()
        self._restarting: set[str] = set()
        # The tasks that are meant for some workers only, by the scope that withdraws each.
        self._restricted: dict[anyio.CancelScope, list[str]] = {}
        self._changed = anyio.Event()

    @property
    def status(self) -> Status:
        slots = sum(self._usable_slots().values())
        left_out = tuple(self._newcomers.left_out.values())
        waiting_for = "" if slots else f"a worker to join the Dask scheduler at {self.link.address}"
        busy = min(slots, self._queue.running)
        status = Status(slots, busy, self._losses, waiting_for, left_out=left_out)
        return self._queue.with_counts(status)

    def _usable_slots(self) -> dict[str, int]:
        left_out = self._newcomers.left_out
        return {address: slots for address, slots in self._slots.items() if address not in left_out}

    def workers(self, model: str | None) -> list[WorkerStatus]:
        """Describe each Dask worker. What it runs is known from the last census."""
        return [
            WorkerStatus(
                id=address,
                model=model,
                running=min(slots, self._tasks.get(address, 0), self._queue.running),
                completed=self._tallies[address].completed,
                errors=self._tallies[address].errors,
                drained=False,
                name=_name_of(address),
            )
            for address, slots in self._slots.items()
        ]

    async def run(self, ready: Callable[[], None]) -> None:
        """Work until cancelled."""
        queue = self._queue
        await self._take_census()
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self._watch)
            tasks.start_soon(self._check_those_left_out)
            tasks.start_soon(
                show_backlog, self.link, queue, _MOST_IN_TASK, lambda: self._threads_a_task
            )
            ready()
            while True:
                await self._until(self._has_room)
                chunk = await queue.next(_MOST_IN_TASK)
                if self._is_last_try(chunk):
                    # Dask blames every task that a dead worker held, so a last try runs alone.
                    await self._attempt(chunk, alone=True)
                else:
                    tasks.start_soon(self._attempt, chunk)

    def _is_last_try(self, chunk: Chunk) -> bool:
        """Tell whether the death of its worker would make a replication fail."""
        strike = Strike(Loss(), has_witnesses=True)
        return self._queue.blame.is_guilty((*chunk.strikes, strike))

    def _has_room(self) -> bool:
        if self._newcomers.left_out and not self._usable_slots():
            return False
        tasks_per_slot = _TASKS_PER_SLOT if self._queue.may_send_ahead else 1
        return self._queue.running < tasks_per_slot * self._queue.workers

    async def _attempt(self, chunk: Chunk, alone: bool = False) -> None:
        queue = self._queue
        report = None
        try:
            with anyio.CancelScope() as scope:
                chunk.on_abandon = scope.cancel
                await self._until(lambda: not alone or queue.running == 1)
                if chunk.wanted:
                    report = await self._replicate(chunk)
        except Lost as lost:
            # A task that Dask ran beside others may use up any try but the last.
            counts = len(chunk) == 1 and (alone or not self._is_last_try(chunk))
            strike = Strike(Loss(), counts, has_witnesses=True, may_be_collateral=not alone)
            queue.interrupt(chunk, strike, lost.reason, lost.output)
        except NestoptError as error:
            queue.refuse(chunk, error)
        else:
            if report:
                self._losses += report.losses
                self._tallies[report.address].add(report.outcomes)
                self._checks.note(chunk, report.outcomes, report.health)
            if report and report.outcomes.values:
                queue.finish(chunk, report.outcomes, report.seconds)
            else:
                queue.give_back(chunk)
        self._announce()
        if report and report.health is Health.SPOILED:
            await self._replace(report.address)

    async def _replicate(self, chunk: Chunk) -> Report | None:
        """Run a chunk, and give its report, without outcomes that may be another model's."""
        newcomers = self._newcomers
        workers = list(self._usable_slots()) if newcomers.left_out else []
        report = await self._run_task(chunk, self._check_for(chunk), workers)
        if report is None:
            return None
        address = report.address
        reply = address, report.revision, chunk, report.outcomes, report.seconds
        if not report.outcomes.values or newcomers.accepts(*reply):
            return report
        if address not in newcomers.left_out and report.health is not Health.SPOILED:
            await self._check_model(address, report.revision)
            if newcomers.accepts(*reply):
                return report
        return replace(report, outcomes=Outcomes())

    async def _run_task(
        self, chunk: Chunk, check: Check | None, workers: list[str]
    ) -> Report | None:
        """Run a chunk on one of some workers, or on any if none is named.

        Give None if it was not run, through no fault of its own.
        """
        with anyio.CancelScope() as scope:
            if workers:
                self._restricted[scope] = workers
            try:
                return await self.link.replicate(chunk, check, workers or None)
            except WorkerDied as death:
                if death.address not in self._restarting:
                    raise
            finally:
                self._restricted.pop(scope, None)
        return None

    async def _check_model(self, address: str, revision: str | None) -> None:
        # A worker that dies in its check is gone by the next census.
        with suppress(Lost):
            await self._newcomers.check(address, revision)

    async def _check_those_left_out(self) -> None:
        """Let a worker rejoin once its files have been put right."""
        while True:
            await anyio.sleep(LONGEST_PAUSE_SECONDS)
            for address in self._slots.keys() & self._newcomers.left_out.keys():
                await self._check_model(address, None)

    async def _replay(self, address: str, theta: Theta, seed: int) -> Outcomes:
        chunk = Chunk(BatchOrder(Batch([theta], [seed])), range(1))
        report = await self._run_task(chunk, None, [address])
        if report is None or report.address != address or not report.outcomes.values:
            raise Lost(f"{_name_of(address)} has gone")
        return report.outcomes

    def _check_for(self, chunk: Chunk) -> Check | None:
        is_checked = self._may_be_spoiled and self._queue.doubts_faults
        return self._checks.for_chunk(chunk) if is_checked else None

    async def _replace(self, address: str) -> None:
        if address in self._restarted:
            return
        self._restarted.add(address)
        fault = f"{_name_of(address)} fails a replication that worked before"
        self._restarting.add(address)
        has_restarted = await self.link.restart(address)
        self._restarting.remove(address)
        if has_restarted:
            logger.warning("%s, and has been started again.", fault)
        else:
            self._may_be_spoiled = False
            logger.warning(
                "%s, but cannot be started again, so its failures may be blamed on designs. "
                "Run the workers with a nanny, which is Dask's default.",
                fault,
            )

    async def _watch(self) -> None:
        told = False
        while True:
            await anyio.sleep(_CENSUS_SECONDS)
            # A client that is closed just now never answers. The next round finds out why.
            with anyio.move_on_after(_CENSUS_PATIENCE):
                await self._take_census()
            if not self._usable_slots() and not told:
                logger.warning("Waiting for %s.", self.status.waiting_for)
            told = not self._usable_slots()

    async def _take_census(self) -> None:
        self._tasks = await self.link.tasks()
        threads = await self.link.threads()
        for address in self._slots.keys() - threads.keys():
            logger.warning("The Dask worker at %s has gone. Others take its work.", address)
            self._losses += 1
            self._tallies.pop(address, None)
            self._newcomers.forget(address)
        for scope, workers in self._restricted.items():
            if threads.keys().isdisjoint(workers):
                # Dask does not offer such a task to a worker that joins later.
                scope.cancel()
        self._slots = {address: min(count, self._most_each) for address, count in threads.items()}
        usable = sum(self._usable_slots().values())
        self._queue.workers = max(1, usable)
        self._queue.note_present(usable)
        self._threads_a_task = max(1, sum(threads.values())) / self._queue.workers
        self._announce()

    def _announce(self) -> None:
        self._changed.set()
        self._changed = anyio.Event()

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            await self._changed.wait()


def _name_of(address: str) -> str:
    return f"The Dask worker at {address}"
