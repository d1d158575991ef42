"""A simulator that does what a test tells it to, and remembers what it was asked."""

import json
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any, NoReturn, TypeAlias

import anyio

from nestopt._support import system
from nestopt._support.checks import check_integer, check_number
from nestopt._support.paths import PathLike
from nestopt._support.text import suggest
from nestopt.backends.functions.answers import model_name
from nestopt.backends.functions.in_process import is_async
from nestopt.backends.functions.outputs import copy_outputs, to_float
from nestopt.backends.pace import MOST_IN_CHUNK
from nestopt.backends.provenance import Provenance
from nestopt.backends.zeromq import SimulatorPool, wire
from nestopt.backends.zeromq.worker import Station, serve_backend
from nestopt.errors import ArgumentError, Infeasible
from nestopt.problem.lists import list_as_doubles
from nestopt.problem.replies import Failure, Outputs
from nestopt.problem.theta import Theta, theta_key
from nestopt.testing.faults import Fault, FaultKind
from nestopt.testing.noise import normal, normals, uniform
from nestopt.testing.own_pool import PoolOfTasks
from nestopt.testing.stand_in import StandIn

Noise: TypeAlias = float | Mapping[str, float]
Delay: TypeAlias = float | tuple[float, float]
# A dict of outputs, and the key of one in it.
_Place: TypeAlias = tuple[dict[str, Any], str]

_CRASH = Failure("The mock simulator crashed as scripted")
_GARBAGE = Failure("The mock simulator answered with garbage as scripted")
_CRASH_STATUS = 70


@dataclass(frozen=True)
class Call:
    """One replication that a `MockSimulator` was asked for.

    Attributes:
        theta: The design.
        seed: The seed.
        value: The value that the mock returned, or `None` if it returned none.
        fault: The kind of the fault that struck this call, or `None`.
        outputs: The named outputs other than `"value"`. It is empty if a fault struck.

    Example:
        >>> import asyncio
        >>> from nestopt.testing import MockSimulator
        >>> mock = MockSimulator(lambda theta: {"value": 5, "wait": 2}, noise=0)
        >>> asyncio.run(mock({"x": 4}, 7))
        5.0
        >>> [call] = mock.calls
        >>> call.theta, call.seed, call.outputs
        ({'x': 4}, 7, {'wait': 2.0})
    """

    theta: Theta
    seed: int
    value: float | None
    fault: FaultKind | None
    outputs: Outputs = field(default_factory=dict, repr=False)


def sum_of_squares(theta: Theta) -> float:
    """Return the default mean of a mock: the sum of the squares of the numbers in a design."""
    return sum(value**2 for value in theta.values() if isinstance(value, int | float))


class MockSimulator(StandIn):
    """A simulator for tests, whose value is a mean of your choice plus normal noise.

    It can be used wherever a pool can, and it records every call. The noise and the delay follow
    from the design and the seed, so they are the same in every process and in any order of calls.

    It runs any number of calls at once, so a priority makes no difference to it. To test how work
    shares a few workers, use its `pool`.

    Args:
        mean: A quick, plain function of a design. It returns a number or named outputs, as a
            simulator function does. It runs on the event loop, and may raise `Infeasible`. The
            default is the sum of the squares of the numbers in the design.
        noise: The standard deviation of every number, or a mapping with one for each noisy output,
            or a function of the design that returns either. Different outputs have independent
            noise. A list has noise only if the mapping names it, and then each item has its own.
        delay: The seconds that a call takes, or a pair `(least, most)` for a uniform delay, or a
            function of the design that returns either.
        common_seeds: Whether the noise follows from the seed alone, so that all designs share it.
        faults: Scripted faults, each a `Fault` or its text, such as `"crash:call=3"`. The first one
            that applies to a call strikes it, after the delay.
        log: A file to which each call is appended as a line of JSON, with the fields of a `Call`.
            `outputs` is left out if it is empty. Several processes can share the file.
        model: The name that it has in a journal and greets a pool with. A journal then compares
            only the name, and never replays the mock.

    Raises:
        ArgumentError: If an argument is not valid, or `log` cannot be written.

    Example:
        >>> from nestopt.testing import MockSimulator
        >>> mock = MockSimulator(lambda theta: (theta["x"] - 3) ** 2, noise=0.1)
        >>> result = minimize_sync(mock, Space({"x": Integer(0, 9)}), indifference=0.5, seed=1)
        >>> result.best
        {'x': 3}
        >>> len(mock.calls) == result.replications
        True
    """

    def __init__(
        self,
        mean: Callable[[Theta], object] | None = None,
        *,
        noise: Noise | Callable[[Theta], Noise] = 1.0,
        delay: Delay | Callable[[Theta], Delay] = 0.0,
        common_seeds: bool = False,
        faults: Iterable[Fault | str] = (),
        log: PathLike | None = None,
        model: str | None = None,
    ) -> None:
        super().__init__(model)
        self._mean = sum_of_squares if mean is None else mean
        if not callable(self._mean) or is_async(self._mean):
            raise ArgumentError(f"mean must be a plain function of theta, not {mean!r}.")
        self._noise = noise if callable(noise) else _check_noise(noise)
        self._delay = delay if callable(delay) else _check_delay(delay)
        self._common_seeds = common_seeds
        self._faults = _check_faults(faults)
        self._log = None if log is None else _check_log(log)
        self._strikes = [0] * len(self._faults)
        self._count = 0
        self._calls: list[Call] = []

    @property
    def calls(self) -> tuple[Call, ...]:
        """A `Call` for every replication so far, in the order in which they began."""
        return tuple(self._calls)

    async def _identify(self) -> str:
        if self._model is not None:
            return self._model
        noise = model_name(self._noise) if callable(self._noise) else self._noise
        common = ", common seeds" if self._common_seeds else ""
        return f"mock of {model_name(self._mean)}, noise {noise}{common}"

    def _provenance(self) -> Provenance:
        return Provenance(naming="setting", is_named=self._model is not None)

    def pool(
        self,
        *,
        workers: int = 1,
        timeout: float | None = None,
        retries: int = 2,
        beside: Iterable["MockSimulator"] = (),
    ) -> SimulatorPool:
        """Make a real `SimulatorPool` whose workers are this mock.

        The workers speak the wire protocol over sockets, but run in this process, so lambdas and
        `calls` still work. A crash closes a worker's socket, and a new worker takes its place.

        Args:
            workers: The number of workers of each model.
            timeout: The seconds after which the pool gives up on one try of a replication, or
                `None` for no limit. A test of the fault `"hang"` needs it.
            retries: How often the pool tries a replication again after it has lost it.
            beside: Mocks of other models, whose workers join the same pool. All the mocks then
                need a `model` of their own, by which `pool.view` chooses among them.

        Returns:
            A pool that is not open yet. Open it with `async with`, or let a search do so.

        Raises:
            ArgumentError: If an argument is not valid.

        Example:
            >>> import asyncio
            >>> from nestopt.testing import MockSimulator
            >>> mock = MockSimulator(noise=0, faults=["crash:call=1"])
            >>> async def replicate():
            ...     async with mock.pool(workers=2) as pool:
            ...         return await pool({"x": 3}, 7)
            >>> asyncio.run(replicate())
            9.0
            >>> [call.fault for call in mock.calls]
            ['crash', None]
        """
        check_integer("workers", workers, 1)
        mocks = [self, *_check_beside(self, beside)]
        pool = PoolOfTasks.listen(timeout=timeout, retries=retries, model=self._model)
        pool.tasks = [mock._work_for_ever for mock in mocks] * workers
        return pool

    def serve(
        self,
        endpoint: str | None = None,
        *,
        bind: bool = False,
        workers: int | None = None,
        key: PathLike | None = None,
        pool_key: PathLike | None = None,
        insecure: bool = False,
    ) -> NoReturn:
        """Make this process a worker of a pool, as `nestopt.serve` does. This never returns.

        The calls are recorded only in `log`. A scripted crash ends the process with status 70.

        Args:
            endpoint: The address of the pool. By default it is taken from the environment, where
                `SimulatorPool.launch` puts it.
            bind: Whether to listen at `endpoint` for a pool that connects, instead of connecting to
                it.
            workers: How many replications to run at once, by default 1.
            key: The path of this worker's secret key, from `make_keys`.
            pool_key: The path of the pool's public key.
            insecure: Whether to allow an address beyond this machine without keys.

        Raises:
            ArgumentError: If there is no endpoint, or an argument is not valid.
        """
        slots = 1 if workers is None else check_integer("workers", workers, 1)
        station = Station.of(endpoint, bind=bind, key=key, pool_key=pool_key, insecure=insecure)
        # Nobody can read the calls of a process that never returns, so they are not kept.
        anyio.run(self._work_until_crash, station, slots, False)
        os.write(2, f"{_CRASH.reason}.\n".encode())
        os._exit(_CRASH_STATUS)

    async def _work_for_ever(self, station: Station) -> None:
        while True:
            await self._work_until_crash(station, 1, True)

    async def _work_until_crash(self, station: Station, slots: int, keep_calls: bool) -> None:
        garbled: list[tuple[Theta, int]] = []

        async def answer(theta: Theta, seed: int) -> object:
            value = await self._answer(theta, seed, keep_calls)
            if value is _CRASH:
                alive.cancel()
                await anyio.sleep_forever()
            if value is _GARBAGE:
                garbled.append((theta, seed))
            return value

        def tamper(job: wire.Job, reply: bytes) -> list[bytes]:
            if (replication := (job.thetas[0], job.seeds[0])) not in garbled:
                return [reply]
            garbled.remove(replication)
            return [b"\xc1 is not msgpack"]

        vars(answer)["model"] = await self._identify()
        # In a batch, one fault would cost the replications around it, and timing decides which.
        batch = None if self._faults else MOST_IN_CHUNK
        # A digest would take in the record of calls, and so have each new worker replayed.
        revision = "the mock in this process" if keep_calls else None
        with anyio.CancelScope() as alive:
            await serve_backend(
                answer, station, slots, batch=batch, tamper=tamper, revision=revision
            )

    async def _answer(self, theta: Theta, seed: int, keep: bool = True) -> object:
        asked, key = deepcopy(theta), theta_key(theta)
        answer: dict[str, Any] = {}
        fault = self._next_fault(theta, seed)
        try:
            if fault is None:
                answer = self._draw(theta, key, seed)
        finally:
            outputs = {name: item for name, item in answer.items() if name != "value"}
            self._record(Call(asked, seed, answer.get("value"), fault, outputs), keep)
        least, most = _check_delay(self._delay(asked)) if callable(self._delay) else self._delay
        if most:
            await anyio.sleep(least + (most - least) * uniform("delay", seed, key))
        if fault is None:
            return answer
        if fault == "hang":
            await anyio.sleep_forever()
        if fault == "infeasible":
            raise Infeasible("The mock simulator was scripted to refuse this design.")
        if fault == "error":
            raise RuntimeError("The mock simulator failed as scripted.")
        return _CRASH if fault == "crash" else _GARBAGE if fault == "garbage" else math.nan

    def _draw(self, theta: Theta, key: str, seed: int) -> dict[str, Any]:
        noise = _check_noise(self._noise(theta)) if callable(self._noise) else self._noise
        means = self._mean(theta)
        answer = copy_outputs(means)
        if answer is None:
            answer = {"value": means}
        places = dict(_places_in(answer))
        if not isinstance(noise, Mapping):
            numbers = [name for name, (fields, last) in places.items() if _is_number(fields[last])]
            noise = dict.fromkeys(["value", *numbers] if "value" in places else numbers, noise)
        for name, spread in noise.items():
            if name not in places:
                hint = suggest(name, places)
                raise ArgumentError(f"noise names {name!r}, which mean does not give.{hint}")
            stream = "mock" if name == "value" else f"mock output {name}"
            keys = (seed,) if self._common_seeds else (seed, key)
            fields, last = places[name]
            if (items := list_as_doubles(fields[last])) is not None:
                fields[last] = (items + spread * normals(len(items), stream, *keys)).tolist()
                continue
            mean = to_float(fields[last])
            if mean is None:
                raise ArgumentError(f"mean must give a number for {name!r}, not {fields[last]!r}.")
            fields[last] = float(mean + spread * normal(stream, *keys))
        return answer

    def _next_fault(self, theta: Theta, seed: int) -> FaultKind | None:
        self._count += 1
        for place, fault in enumerate(self._faults):
            if self._strikes[place] != fault.times and fault._meets(self._count, theta, seed):
                self._strikes[place] += 1
                return fault.kind
        return None

    def _record(self, call: Call, keep: bool) -> None:
        if keep:
            self._calls.append(call)
        if self._log is not None:
            facts = {name: fact for name, fact in vars(call).items() if name != "outputs" or fact}
            # One unbuffered append a line, so that processes can share the file, and crash.
            with open(self._log, "ab", buffering=0, opener=system.open_log) as file:
                file.write(json.dumps(facts, default=_plain).encode() + b"\n")


def _places_in(fields: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, _Place]]:
    """Give the dotted name of each output, and where it stands in the nested dicts."""
    for name, item in fields.items():
        if type(item) is dict:
            yield from _places_in(item, f"{prefix}{name}.")
        else:
            yield prefix + name, (fields, name)


def _plain(item: Any) -> object:
    return item.tolist() if hasattr(item, "tolist") else repr(item)


def _is_number(item: object) -> bool:
    return isinstance(item, Real) and not isinstance(item, bool)


def _check_noise(noise: object) -> Noise:
    if isinstance(noise, Mapping):
        return {str(name): _check_size(f"noise[{name!r}]", size) for name, size in noise.items()}
    return _check_size("noise", noise)


def _check_size(name: str, value: object) -> float:
    if (number := check_number(name, value)) < 0:
        raise ArgumentError(f"{name} must be at least 0, not {value!r}.")
    return number


def _check_delay(delay: object) -> tuple[float, float]:
    pair = delay if isinstance(delay, tuple | list) and len(delay) == 2 else (delay, delay)
    least, most = (_check_size("delay", seconds) for seconds in pair)
    if least > most:
        raise ArgumentError(f"A range of delay must give its lower end first, not {delay!r}.")
    return least, most


def _check_faults(faults: object) -> Sequence[Fault]:
    if isinstance(faults, str) or not isinstance(faults, Iterable):
        raise ArgumentError(f"faults must be a list, such as ['crash:call=3'], not {faults!r}.")
    parsed = [Fault.parse(fault) if isinstance(fault, str) else fault for fault in faults]
    for fault in parsed:
        if not isinstance(fault, Fault):
            raise ArgumentError(f"Each of faults must be a Fault or its text, not {fault!r}.")
    return parsed


def _check_beside(own: MockSimulator, beside: object) -> list[MockSimulator]:
    others = list(beside) if isinstance(beside, Iterable) else None
    if others is None or not all(isinstance(other, MockSimulator) for other in others):
        raise ArgumentError(f"beside must be a list of mocks, not {beside!r}.")
    names = [mock.model for mock in (own, *others)]
    if others and (None in names or len(set(names)) < len(names)):
        raise ArgumentError(f"With beside, each mock needs a model of its own, not {names}.")
    return others


def _check_log(log: PathLike) -> Path:
    try:
        path = Path(log).absolute()
        path.open("ab").close()
    except (OSError, TypeError, ValueError) as error:
        raise ArgumentError(
            f"log must be a file that can be written, not {log!r}: {error}"
        ) from error
    return path
