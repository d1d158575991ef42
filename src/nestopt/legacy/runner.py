"""One try of one replication: furnish a directory, run the program, read its result."""

import itertools
import os
import shlex
import tempfile
from collections.abc import Callable, Collection
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import anyio
import anyio.to_thread

from nestopt.errors import Infeasible, PoolError
from nestopt.legacy import workspace
from nestopt.legacy.numbers import NoResult, Unreadable
from nestopt.legacy.output import Output
from nestopt.legacy.program import Invocation, Program
from nestopt.legacy.readers import Reader
from nestopt.processes import Family, Tail, describe_exit
from nestopt.processes.process import printable
from nestopt.simulation.answers import add_answer
from nestopt.simulation.batch import Failure, Outcomes
from nestopt.simulation.orders import Chunk
from nestopt.simulation.queue import Lost

T = TypeVar("T")

# A search that sets failing designs aside may meet thousands, and must not fill the disk.
MOST_KEPT = 100
# A hop to a thread costs more than reading or writing this much.
_SMALL_BYTES = 2**14
_QUOTED_CHARACTERS = 800


@dataclass
class _Run:
    """What is known of a try, for the message if it fails."""

    folder: str
    invocation: Invocation
    errors: Tail
    is_last: bool
    stays: bool = False


class Runner:
    """Runs a program's replications for as long as its ``family`` is open."""

    def __init__(
        self,
        program: Program,
        reader: Reader,
        family: Family,
        exit_codes: Collection[int],
        retries: int,
    ) -> None:
        self._program = program
        self._reader = reader
        self._family = family
        self._exit_codes = exit_codes
        self._retries = retries
        program.workspace.check_sources()
        first = program.argv[0]
        varies = any(opening in first.text for opening, _ in first.markers)
        self._located = None if varies else program.locate(first.text)
        self._root = str(family.folder(program.workspace.scratch))
        self._numbers = itertools.count(1)
        self._kept = 0
        size = sum(len(template.text) for template in program.inputs.templates)
        self._is_light = size < _SMALL_BYTES and not program.workspace.copies

    async def attempt(self, chunk: Chunk) -> Outcomes:
        """Run a chunk of one replication. Raises ``Lost`` where another try might do better."""
        folder = os.path.join(self._root, str(next(self._numbers)))
        run = None
        try:
            invocation = await _call(self._is_light, partial(self._prepare, folder, chunk))
            run = _Run(folder, invocation, Tail(), chunk.tries >= self._retries)
            outcomes = Outcomes()
            add_answer(outcomes, await self._answer(run, chunk))
            return outcomes
        except OSError as error:
            raise PoolError(f"The work directory {folder} cannot be used: {error}.") from error
        finally:
            if not (run and run.stays) and not workspace.remove_if_small(folder):
                with anyio.CancelScope(shield=True):
                    await anyio.to_thread.run_sync(workspace.remove, folder)

    def _prepare(self, folder: str, chunk: Chunk) -> Invocation:
        invocation = self._program.invocation(chunk.thetas[0], chunk.seeds[0], self._located)
        # A cleaner of old temporary files may take the parent away during a long study.
        if not os.path.isdir(self._root):
            os.mkdir(self._root, 0o700)
        os.mkdir(folder, 0o700)
        self._program.workspace.furnish(folder, invocation.files, invocation.result_file)
        return invocation

    async def _answer(self, run: _Run, chunk: Chunk) -> object:
        name = self._program.name
        try:
            status = await self._execute(run)
            if status not in self._exit_codes:
                raise Lost(f"{name} {describe_exit(status)}", self._report(run, run.is_last))
            return await self._read(run)
        except Infeasible as verdict:
            return verdict
        except NoResult as missing:
            reason = f"{name} exited with status {status} but gave no result ({missing})"
            raise Lost(reason, self._report(run, run.is_last)) from None
        except Unreadable as fault:
            return Failure(f"{name} {fault},", self._report(run, True))
        except anyio.get_cancelled_exc_class():
            # Only the queue knows whether this is a timeout. If not, the family clears up.
            if run.is_last and chunk.wanted:
                run.stays = True
                chunk.last_words = partial(self._report_timeout, run)
            raise

    async def _execute(self, run: _Run) -> int:
        invocation, place = run.invocation, partial(os.path.join, run.folder)
        with ExitStack() as files:
            stdout = files.enter_context(open(place(workspace.STDOUT), "ab", 0))  # noqa: ASYNC230
            stdin = None
            if invocation.stdin is not None:
                stdin = files.enter_context(open(place(invocation.stdin), "rb", 0))  # noqa: ASYNC230
            env = {"PWD": run.folder, **invocation.env}
            async with self._family.start(
                invocation.argv, cwd=run.folder, env=env, stdin=stdin, stdout=stdout
            ) as process:
                run.errors = process.tail
                return await process.wait()

    async def _read(self, run: _Run) -> dict[str, Any]:
        path = os.path.join(run.folder, run.invocation.result_file)
        if not os.path.isfile(path):  # noqa: ASYNC240
            raise NoResult(f"it wrote no file {run.invocation.result_file!r}")
        with open(path, "rb") as file:  # noqa: ASYNC230
            output = Output(file)
            return await _call(output.size < _SMALL_BYTES, partial(self._reader.read, output))

    def _report_timeout(self, run: _Run) -> str:
        run.stays = False
        words = self._report(run, True)
        if not run.stays:
            workspace.remove(run.folder)
        return words

    def _report(self, run: _Run, keep: bool) -> str:
        """Quote the program's last words, and keep and name its directory."""
        names = dict.fromkeys((workspace.STDOUT, run.invocation.result_file))
        words = [_last_words(os.path.join(run.folder, name)) for name in names]
        quotes = [text[-_QUOTED_CHARACTERS:] for text in (*words, run.errors.text()) if text]
        lines = [printable(text) for text in quotes] or ["(nothing)"]
        for name in self._program.left_behind(run.invocation.argv[1:])[:1]:
            if not os.path.lexists(os.path.join(run.folder, name)):
                lines.append(f"If it needs your file {name}, list that under copy or link.")
        if keep:
            lines.append(self._keep(run))
        return "\n".join(lines)

    def _keep(self, run: _Run) -> str:
        if self._kept >= MOST_KEPT:
            return f"Its work directory is not kept, as those of {MOST_KEPT} failures already are."
        try:
            with open(os.path.join(run.folder, "nestopt.command"), "wb") as file:
                file.write(os.fsencode(_shell_line(run.invocation)))
            kept = tempfile.mkdtemp(prefix="nestopt-failed-", dir=os.path.dirname(self._root))
            os.replace(run.folder, kept)
        except OSError as error:
            return f"Its work directory could not be kept: {error.strerror}."
        self._kept += 1
        run.stays = True
        return f"Its work directory is kept: {kept}"


async def _call(is_quick: bool, function: Callable[[], T]) -> T:
    return function() if is_quick else await anyio.to_thread.run_sync(function)


def _last_words(path: str) -> str:
    if os.path.isfile(path):
        with suppress(OSError), open(path, "rb") as file:
            return Output(file).last_words()
    return ""


def _shell_line(invocation: Invocation) -> str:
    """Spell a run so that a person can repeat it in its directory."""
    settings = "".join(f"{name}={shlex.quote(text)} " for name, text in invocation.env.items())
    source = shlex.quote(invocation.stdin or os.devnull)
    return f"{settings}{shlex.join(invocation.argv)} < {source}\n"
