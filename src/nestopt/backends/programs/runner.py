"""One try of one replication: furnish a directory, run the program, read its result."""

import os
import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import IO, Any

import anyio

from nestopt._support import system
from nestopt._support.processes import Family, Tail, describe_exit
from nestopt._support.threads import in_thread
from nestopt.backends.batch import Outcomes
from nestopt.backends.functions.answers import add_answer
from nestopt.backends.orders import Chunk, Order
from nestopt.backends.programs import background, reports
from nestopt.backends.programs.folders import Folders, write_command
from nestopt.backends.programs.keeping import Keep
from nestopt.backends.programs.program import Invocation, Program
from nestopt.backends.programs.readers.numbers import NoResult, Unreadable
from nestopt.backends.programs.readers.reader import STDERR, STDOUT, Reader
from nestopt.backends.programs.readers.scans import Doubts, Scan, scanned
from nestopt.backends.programs.readers.verdicts import Failed, Verdicts
from nestopt.backends.programs.results import RunFiles, Stamps, stamp_inputs
from nestopt.backends.queue import Lost
from nestopt.errors import Infeasible, PoolError
from nestopt.problem.replies import Failure

# A hop to a thread costs more than writing this much.
_SMALL_BYTES = 2**14
_AHEAD_SECONDS = 10


@dataclass
class _Run:
    """A furnished directory for the replication at ``position``, and what came of it."""

    order: Order
    position: int
    folder: str
    invocation: Invocation
    inputs: Stamps
    errors: Tail = field(default_factory=Tail)
    #: Whether the program has exited, and a process that it started has not.
    has_stragglers: bool = False


class _Missed(Exception):
    """A run gave no answer, and another might."""

    def __init__(self, reason: str, advice: Sequence[str] = ()) -> None:
        self.reason = reason
        self.advice = advice


class Runner:
    """Runs a program's replications for as long as its ``family`` is open."""

    def __init__(
        self,
        program: Program,
        reader: Reader,
        verdicts: Verdicts,
        family: Family,
        exit_codes: Collection[int],
        retries: int,
        background: str | None,
    ) -> None:
        self._program = program
        self._name = program.name
        self._reader = reader
        self._verdicts = verdicts
        self._family = family
        self._exit_codes = exit_codes
        self._retries = retries
        self._background = background
        self._doubts = Doubts(program.name)
        program.workspace.check_sources()
        first = program.argv[0]
        varies = any(opening in first.text for opening, _ in first.markers)
        self._located = None if varies else program.locate(first.text)
        self._folders = Folders(str(family.folder(program.workspace.scratch)))
        self._ahead: _Run | None = None
        self._ahead_until = 0.0
        size = sum(len(template.text) for template in program.inputs.templates)
        self._is_light = size < _SMALL_BYTES and not program.workspace.copies
        self._looks_ahead = self._is_light and not program.inputs.may_name_the_worker
        #: Whether the folders of the result files are made for the program, once that is known.
        self._makes_folders: bool | None = None

    async def attempt(self, worker: int, chunk: Chunk) -> Outcomes:
        """Run a chunk of one replication. Raises ``Lost`` where another try might do better."""
        outcomes = Outcomes()
        try:
            run = await self._take_run(chunk.order, chunk.positions[0], worker)
            untouched: Collection[str] = ()
            try:
                add_answer(outcomes, await self._answer(run, chunk, worker))
                # A daemon that stays behind could write a late result file, but not a new stdout.
                if not run.invocation.written:
                    links = self._program.workspace.links
                    untouched = {*run.invocation.files, *links}
            finally:
                self._folders.discard(run.folder, untouched)
        except OSError as error:
            raise PoolError(f"A work directory cannot be used: {error}.") from error
        if chunk.order.taken == len(chunk.order.seeds):
            await self._folders.tidy()
        return outcomes

    async def _take_run(self, order: Order, position: int, worker: int) -> _Run:
        run = self._ahead
        if run is not None and run.order is order and run.position == position:
            self._ahead = None
            # After a run of days, a cleaner of temporary files may have been at it.
            if time.monotonic() < self._ahead_until:
                return run
            self._folders.discard(run.folder)
        prepare = partial(self._prepare, order, position, self._folders.take(), worker)
        return prepare() if self._is_light else await in_thread(prepare)

    def _prepare(self, order: Order, position: int, folder: str, worker: int) -> _Run:
        theta = order.thetas[position]
        seed = order.seeds[position]
        try:
            invocation = self._program.invocation(theta, seed, self._located, worker)
            self._program.workspace.furnish(folder, invocation.files, invocation.written)
            inputs = stamp_inputs(folder, invocation.results)
        except BaseException:
            self._folders.discard(folder)
            raise
        return _Run(order, position, folder, invocation, inputs)

    def _prepare_ahead(self, order: Order) -> None:
        """Furnish the next replication's directory while a program runs, if that is quick."""
        if (run := self._ahead) is not None:
            if run.order.taken <= run.position and run.order.wanted([run.position]):
                return
            self._ahead = None
            self._folders.discard(run.folder)
        if self._looks_ahead and order.taken < len(order.seeds):
            # A fault comes up again in that replication's own turn.
            with suppress(Exception):
                self._ahead = self._prepare(order, order.taken, self._folders.take(), 0)
                self._ahead_until = time.monotonic() + _AHEAD_SECONDS

    async def _answer(self, run: _Run, chunk: Chunk, worker: int) -> object:
        is_last = chunk.tries >= self._retries
        try:
            if run.invocation.folders and self._makes_folders is not False and _make_folders(run):
                return await self._complete_either_way(run, worker)
            return await self._complete(run, worker)
        except _Missed as missed:
            raise Lost(missed.reason, self._report(run, is_last, missed.advice)) from None
        except anyio.get_cancelled_exc_class():
            # Only the queue knows whether this is a timeout. It asks before the next tidying.
            chunk.last_words = partial(self._report, run, is_last)
            raise

    async def _complete_either_way(self, run: _Run, worker: int) -> object:
        """Most programs expect their result's folder. A few make it, and fail if it is there."""
        try:
            answer = await self._complete(run, worker)
        except _Missed as missed:
            if self._makes_folders:
                raise
            bare = await self._take_run(run.order, run.position, worker)
            try:
                answer = await self._complete(bare, worker)
            except _Missed:
                raise missed from None
            finally:
                if not _lacking_folders(bare):
                    self._makes_folders = False
                self._folders.discard(bare.folder)
        if self._makes_folders is None:
            self._makes_folders = True
        return answer

    async def _complete(self, run: _Run, worker: int) -> object:
        """Run the program, and give its answer or why that is of no use. Raises ``_Missed``."""
        name = self._name
        with ExitStack() as stack:
            streams = {n: stack.enter_context(_open(run, n, "a+b")) for n in run.invocation.streams}
            status = await self._execute(run, streams, worker)
            if status not in self._exit_codes:
                advice = await self._about_status(run, streams, status)
                raise _Missed(f"{name} {describe_exit(status)}", advice)
            if run.has_stragglers:
                # A program that starts a server only when none is running passes at its next try.
                raise _Missed(f"{name} exited, and its output may not be complete", [])
            try:
                answer, notes = await scanned(partial(self._read, run, streams), run.order.series)
            except Infeasible as verdict:
                return verdict
            except Failed as failed:
                raise _Missed(f"{name} {failed}") from None
            except NoResult as missing:
                reason = f"{name} exited with status {status} but gave no result ({missing})"
                advice = list(reports.about_errors(self._reader, run.errors.text()))
                raise _Missed(reason, advice) from None
            except Unreadable as fault:
                # Windows cannot move a folder in which a file is open.
                stack.close()
                return Failure(f"{name} {fault}", self._report(run, True))
        self._doubts.tell(notes, run.order.series)
        if isinstance(keep := run.order.series, Keep):
            write_command(run.folder, reports.script(run.invocation))
            await in_thread(keep.move, run.folder, run.order.seeds[run.position])
        return answer

    async def _execute(self, run: _Run, streams: Mapping[str, IO[bytes]], worker: int) -> int:
        argv = run.invocation.argv
        source = run.invocation.stdin
        run.invocation.env.setdefault("NESTOPT_WORKER", str(worker))
        extras = run.invocation.extras
        cwd = extras.cwd or run.folder
        with nullcontext() if source is None else _open(run, source, "rb") as stdin:
            async with self._family.start(
                argv,
                cwd=cwd,
                env={"PWD": cwd, **run.invocation.env},
                stdin=stdin,
                stdout=streams[STDOUT],
                stderr=streams.get(STDOUT if extras.joins_streams else STDERR),
            ) as process:
                run.errors = process.tail
                await self._folders.tidy()
                self._prepare_ahead(run.order)
                status = await process.wait()
                if status in self._exit_codes:
                    # It stays true if a timeout ends the wait.
                    run.has_stragglers = True
                    run.has_stragglers = not await background.outlast(process, self._background)
                return status

    def _read(self, run: _Run, streams: Mapping[str, IO[bytes]], scan: Scan) -> dict[str, Any]:
        with RunFiles(run.folder, run.invocation.results, run.inputs, streams, scan) as files:
            self._verdicts.check(files)
            return self._reader.gather(files)

    async def _about_status(
        self, run: _Run, streams: Mapping[str, IO[bytes]], status: int
    ) -> list[str]:
        """Name ``exit_codes``, if nothing but its status is wrong with a run."""
        with suppress(Unreadable, Infeasible, OSError):
            if not system.describe_crash(status):
                await scanned(partial(self._read, run, streams))
                codes = sorted({*self._exit_codes, status})
                return [f"It gave a result too. If that can be trusted, set exit_codes = {codes}."]
        return []

    def _report(self, run: _Run, keep: bool, advice: Sequence[str] = ()) -> str:
        """Quote the program's last words, and keep and name its directory."""
        lines = [*reports.last_words(run.folder, run.invocation, run.errors.text()), *advice]
        if run.has_stragglers:
            lines.append(f"A process that it had started was still running. {background.ADVICE}")
        for name in self._program.left_behind(run.invocation.argv[1:])[:1]:
            if not run.invocation.extras.cwd and not os.path.lexists(f"{run.folder}/{name}"):
                lines.append(f"If it needs your file {name}, list that under copy or link.")
        lines += self._program.driver.advice()
        if keep:
            lines.append(self._folders.keep(run.folder, reports.script(run.invocation)))
        return "\n".join(lines)


def _open(run: _Run, name: str, mode: str) -> IO[bytes]:
    return open(f"{run.folder}/{name}", mode, buffering=0)


def _lacking_folders(run: _Run) -> list[str]:
    paths = (f"{run.folder}/{name}" for name in run.invocation.folders)
    return [path for path in paths if not os.path.lexists(path)]


def _make_folders(run: _Run) -> bool:
    """Make the folders of the result files, and tell whether any was not there."""
    for path in (lacking := _lacking_folders(run)):
        os.makedirs(path, exist_ok=True)
    return bool(lacking)
