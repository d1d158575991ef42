"""A simulator that already serves a plain TCP line protocol."""

import codecs
import io
import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from time import perf_counter
from typing import Any

import anyio
import anyio.lowlevel

from nestopt._support.checks import check_integer
from nestopt._support.encodings import Encoding
from nestopt._support.processes.process import printable
from nestopt._support.text import as_clause
from nestopt.backends.backend import Status
from nestopt.backends.batch import Outcomes
from nestopt.backends.functions.answers import add_answer
from nestopt.backends.newcomers import Newcomers
from nestopt.backends.orders import Chunk
from nestopt.backends.programs.arguments import (
    check_max_seed,
    check_text,
    check_texts,
    pattern_text,
)
from nestopt.backends.programs.connection import Connection, Unreachable
from nestopt.backends.programs.identity import fingerprint
from nestopt.backends.programs.inputs.binding import Inputs
from nestopt.backends.programs.inputs.templates import Template
from nestopt.backends.programs.readers.formats import Outputs, make_reader
from nestopt.backends.programs.readers.numbers import NoResult, Unreadable
from nestopt.backends.programs.readers.output import Output
from nestopt.backends.programs.readers.scans import Doubts, Scan, scanned
from nestopt.backends.provenance import Provenance
from nestopt.backends.queue import Lost, WorkQueue, logger, overdue
from nestopt.backends.queued import QueuedBackend
from nestopt.backends.seats import work
from nestopt.backends.tally import Seat
from nestopt.backends.worker_check import LONGEST_PAUSE_SECONDS
from nestopt.errors import ArgumentError, PoolError
from nestopt.problem.replies import Failure
from nestopt.problem.theta import Theta

_ADDRESS = re.compile(r"(?:tcp://)?(?:\[([^\]]+)\]|([^\s:/]+)):([0-9]{1,5})")
_FIRST_PAUSE = 0.05
_LONGEST_PAUSE = 2.0
_FORMATS = ("text", "json", "xml")
_OUTPUT_KEYS = ("result", "format", "reduce", "decimal", "unit", "accounting", "separator")


@dataclass(eq=False)
class _Worker:
    """One connection to a server, as `newcomers` knows it since the server's last restart."""

    connection: Connection
    newcomers: "Newcomers[_Worker]"
    life: int = 0
    # Held while the connection is in use, since a study may ask for a replay at any time.
    turn: anyio.Lock = field(default_factory=partial(anyio.Lock, fast_acquire=True))

    @property
    def name(self) -> str:
        return f"The simulator at {self.connection.name}"

    @property
    def revision(self) -> str | None:
        """The first connections to one address all reach the same server."""
        return None if self.life else self.connection.name

    @property
    def is_left_out(self) -> bool:
        return self in self.newcomers.left_out

    def note_restart(self) -> None:
        """Become a new worker, if the server may have been restarted."""
        if self.life != self.connection.life:
            self.life = self.connection.life
            self.newcomers.forget(self)


class LineServer(QueuedBackend):
    r"""A running server that answers each request with one line, over plain TCP without encryption.

    Open it with `async with`, or give it to a search, which does so. That raises `PoolError` if
    the server is not there. If it goes away later, the search waits for it to come back.

    Args:
        address: `"host:port"`, or a list of servers that run the same model.
        request: The text to send, with placeholders as in `Command`. A line feed is added if it has
            no line end.
        result: Where the value stands in the reply: a regular expression with one group, a JSON key
            or an XML path. By default the reply must be a number alone.
        format: `"text"`, `"json"` or `"xml"`.
        outputs: Further outputs by name. Each is given as `result` is, or as a dict with its own
            `result` and any of `format`, `reduce`, `decimal`, `unit`, `accounting` and
            `separator`. With `reduce="list"`, it is a list of numbers.
        decimal: The decimal mark, `"."` or `","`. A number that holds a comma needs it.
        unit: A unit to strip from the result, or `"s"` to read durations, as in `Command`.
        accounting: Whether `(3.25)` and `3.25-` are negative numbers.
        greeting: The number of lines that the server sends first on a new connection.
        encoding: The encoding of requests and replies.
        max_seed: The largest seed that the server takes. Seeds are folded into 1 to `max_seed` and
            can then repeat, so keep it far above the budget.
        model: The model's name in a journal. By default it is a fingerprint of the request and of
            how the reply is read.
        workers: The connections to each server. Leave it at 1 for a server that takes one client at
            a time.
        timeout: The seconds that one try may take. By default there is no limit.
        retries: How often a replication is run again after a lost connection, a timeout or a
            missing result.

    Raises:
        ArgumentError: An argument is not valid.

    Example:
        >>> import asyncio
        >>> async def answer(reader, writer):
        ...     _, x, seed = (await reader.readline()).split()
        ...     writer.write(b"OK %d\n" % int(x) ** 2)
        ...     writer.close()
        >>> async def main():
        ...     async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        ...         address = f"127.0.0.1:{server.sockets[0].getsockname()[1]}"
        ...         simulator = LineServer(address, request="RUN {x} {seed}", result="OK (.+)")
        ...         async with simulator:
        ...             return await simulator({"x": 3}, seed=7)
        >>> asyncio.run(main())
        9.0
    """

    def __init__(
        self,
        address: str | Sequence[str],
        *,
        request: str,
        result: str | re.Pattern[str] | None = None,
        format: str = "text",
        outputs: Outputs | None = None,
        decimal: str | None = None,
        unit: str | None = None,
        accounting: bool = False,
        greeting: int = 0,
        encoding: str = "utf-8",
        max_seed: int | None = None,
        model: str | None = None,
        workers: int = 1,
        timeout: float | None = None,
        retries: int = 2,
    ) -> None:
        addresses = check_texts("address", [address] if isinstance(address, str) else address)
        self._addresses = [_check_address(text) for text in addresses or [""]]
        self._addresses *= check_integer("workers", workers, 1)
        super().__init__(workers=len(self._addresses), timeout=timeout, retries=retries)
        result = pattern_text(result)
        options: dict[str, Any] = {"unit": unit, "accounting": accounting}
        self._reader = make_reader(
            result, format, outputs, decimal, _FORMATS, keys=_OUTPUT_KEYS, **options
        )
        self._doubts = Doubts("The simulator")
        self._greeting = check_integer("greeting", greeting, 0)
        if not check_text("request", request).endswith(("\n", "\r")):
            request += "\n"
        self._request = Template(request, "request", encoding=_check_encoding(encoding))
        self._inputs = Inputs([self._request], check_max_seed(max_seed))
        facts: list[object] = [request.strip(), result, format, decimal, max_seed]
        # Journals hold the fingerprint, so an option comes into it only where it is used.
        facts += [option for option in options.items() if option[1]]
        self._model: str = fingerprint(
            "line server", *facts, *filter(None, [self._reader.describe()])
        )
        if model is not None:
            self._model = check_text("model", model)
        self._is_named = model is not None
        self._missing: list[str] = []
        self._left_out: Mapping[_Worker, str] = {}

    async def _identify(self) -> str:
        return self._model

    def _provenance(self) -> Provenance:
        return Provenance(naming="setting", is_named=self._is_named)

    @property
    def status(self) -> Status:
        """The connections that are there, busy, and lost so far."""
        status = super().status
        if self._queue is None or not self._missing:
            return status
        workers = status.workers - len(self._missing)
        waiting_for = "" if workers else f"the simulator at {self._missing[0]} to come back"
        left_out = tuple(self._left_out.values())
        if waiting_for and left_out:
            waiting_for += f" ({as_clause(left_out[0])})"
        return replace(status, workers=workers, waiting_for=waiting_for, left_out=left_out)

    def _check(self, values: Callable[[], Mapping[str, Sequence[Any]]]) -> None:
        """Refuse, with nothing started, a request that does not suit each variable's values."""
        self._inputs.check(values)

    def _list_outputs(self) -> Collection[str]:
        return self._reader.lists()

    def _takes_no_seed(self, names: Collection[str]) -> bool:
        return not self._inputs.hold_a_seed(names)

    def _note_derived(self, derived: Mapping[str, Sequence[str]]) -> None:
        self._inputs.note_derived(derived)

    async def _operate(self, queue: WorkQueue, ready: Callable[[], None]) -> None:
        connections = [Connection(*address, self._greeting) for address in self._addresses]
        self._missing = []
        newcomers = Newcomers[_Worker](queue, lambda worker: worker.name, self._replay, Unreachable)
        self._left_out = newcomers.left_out
        try:
            for connection in connections:
                try:
                    await connection.open()
                except Unreachable as error:
                    raise PoolError(f"{error} Start it, or correct the address.") from None
            async with anyio.create_task_group() as tasks:
                for number, connection in enumerate(connections):
                    tasks.start_soon(self._work, queue, _Worker(connection, newcomers), number)
                ready()
        finally:
            for connection in connections:
                connection.close()

    async def _work(self, queue: WorkQueue, worker: _Worker, number: int) -> None:
        """Work while the server is there and runs the model, and wait for it when it does not."""
        while True:
            seat = Seat(str(number), worker.name)
            with anyio.CancelScope() as working:
                await work(queue, partial(self._attempt, worker, working), seat=seat)
            await self._await_return(worker)

    async def _await_return(self, worker: _Worker) -> None:
        connection = worker.connection
        pause = _FIRST_PAUSE
        with suppress(Unreachable):
            if await self._passes_check(worker):
                return
        self._missing.append(connection.name)
        while True:
            await anyio.sleep(pause)
            with suppress(Unreachable):
                if await self._passes_check(worker):
                    break
            pause = min(2 * pause, LONGEST_PAUSE_SECONDS if worker.is_left_out else _LONGEST_PAUSE)
        self._missing.remove(connection.name)

    async def _passes_check(self, worker: _Worker) -> bool:
        """Tell whether a server may have work again. Raises ``Unreachable``."""
        async with worker.turn:
            await worker.connection.open()
        worker.note_restart()
        await worker.newcomers.check(worker, worker.revision)
        return not worker.is_left_out

    async def _replay(self, worker: _Worker, theta: Theta, seed: int) -> Outcomes:
        reason = overdue(self._timeout or 0)
        try:
            async with worker.turn:
                with anyio.move_on_after(self._timeout):
                    return await self._ask(worker.connection, theta, seed, series=None)
        except Lost as lost:
            reason = lost.reason
        return Outcomes([math.nan], failures={0: Failure(reason)})

    async def _attempt(self, worker: _Worker, working: anyio.CancelScope, chunk: Chunk) -> Outcomes:
        # Waiting for the turn here would count towards the timeout.
        if not worker.turn.locked():
            async with worker.turn:
                if (outcomes := await self._accepted_reply(worker, chunk)) is not None:
                    return outcomes
        # The cancel hands the replication back, uncharged, for any other connection.
        working.cancel()
        await anyio.lowlevel.checkpoint()
        raise AssertionError("The attempt has been cancelled.")

    async def _accepted_reply(self, worker: _Worker, chunk: Chunk) -> Outcomes | None:
        """Run a replication. Give None if the server has gone, or must be checked first."""
        began = perf_counter()
        theta = chunk.thetas[0]
        seed = chunk.seeds[0]
        try:
            outcomes = await self._ask(worker.connection, theta, seed, chunk.order.series)
        except Unreachable as error:
            logger.warning("%s Waiting for it to come back.", error)
            worker.note_restart()
            return None
        worker.note_restart()
        seconds = perf_counter() - began
        is_accepted = worker.newcomers.accepts(worker, worker.revision, chunk, outcomes, seconds)
        return outcomes if is_accepted else None

    async def _ask(
        self, connection: Connection, theta: Theta, seed: int, series: object
    ) -> Outcomes:
        reply = await connection.ask(self._spell(theta, seed))
        if (codec := self._request.encoding.codec) != "utf-8":
            reply = reply.decode(codec, "replace").encode()
        outcomes = Outcomes()
        try:
            answer, notes = await scanned(partial(self._read, reply), series)
            self._doubts.tell(notes, series)
            add_answer(outcomes, answer)
        except Unreadable as fault:
            # The line may be the first of several, and the rest must not answer the next request.
            connection.close()
            name = f"The simulator at {connection.name}"
            words = printable(Output(io.BytesIO(reply)).last_words())
            if isinstance(fault, NoResult):
                raise Lost(f"{name} gave no result ({fault})", words) from None
            add_answer(outcomes, Failure(f"{name} {fault}", words))
        return outcomes

    def _read(self, reply: bytes, scan: Scan) -> dict[str, Any]:
        return self._reader.read(Output(io.BytesIO(reply), scan, name="the reply"))

    def _spell(self, theta: Theta, seed: int) -> bytes:
        form = self._inputs.forms(theta)[self._request]
        values = self._inputs.values(theta, seed)
        for placeholder in form.placeholders:
            if re.search(r"[\r\n]", "".join(placeholder.items(values[placeholder.name]))):
                raise ArgumentError(
                    f"{placeholder.label}: a line break in a value would start a second request, "
                    f"so {values[placeholder.name]!r} cannot be sent."
                )
        return form.encode(values)


def _check_address(text: str) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(text)
    if match is None or not 0 < int(match[3]) < 2**16:
        raise ArgumentError(
            f'address must be a host and a port, as "127.0.0.1:7000", not {text!r}.'
        )
    return match[1] or match[2], int(match[3])


def _check_encoding(name: str) -> Encoding:
    try:
        if "0\n".encode(check_text("encoding", name)) == b"0\n":
            return Encoding(codecs.lookup(name).name)
    except (LookupError, UnicodeError):
        pass
    raise ArgumentError(
        f'encoding must be one that includes ASCII, such as "utf-8" or "cp1252", not {name!r}.'
    )
