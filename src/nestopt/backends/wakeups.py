"""The two waits on every replication's path, in asyncio's own terms where that is the loop.

anyio's portable forms cost several times as much there, which shows with a quick model.
"""

import asyncio
import contextvars
import select
import socket
import sys
import threading
from collections.abc import Callable, Generator
from functools import partial
from typing import Any, Protocol

import anyio
import anyio.lowlevel


class Promise(Protocol):
    """A value that one task waits for."""

    def __await__(self) -> Generator[Any, None, Any]: ...

    def done(self) -> bool:
        """Tell whether it is too late to set the value."""

    def set_result(self, value: Any, /) -> None:
        """Set the value, and wake the task."""


def _asyncio_loop() -> asyncio.AbstractEventLoop | None:
    token = anyio.lowlevel.current_token().native_token
    return token if isinstance(token, asyncio.AbstractEventLoop) else None


def promise_maker() -> Callable[[], Promise]:
    """Give the cheapest way to make a promise on the running event loop."""
    loop = _asyncio_loop()
    return _PortablePromise if loop is None else partial(asyncio.Future, loop=loop)


class _PortablePromise:
    __slots__ = ("_event", "_value")

    def __init__(self) -> None:
        self._event = anyio.Event()

    def __await__(self) -> Generator[Any, None, Any]:
        yield from self._event.wait().__await__()
        return self._value

    def done(self) -> bool:
        return self._event.is_set()

    def set_result(self, value: Any, /) -> None:
        self._value = value
        self._event.set()


class Watch:
    """Calls ``step`` whenever a descriptor is readable, and again soon if it returns False."""

    def __init__(self, descriptor: int, step: Callable[[], bool]) -> None:
        self._descriptor = descriptor
        self._step = step
        # Has ``step`` called soon, though the descriptor may not be readable.
        self.nudge: Callable[[], object] = lambda: None

    async def run(self) -> None:
        """Keep watch until cancelled, or until ``step`` raises."""
        loop = _asyncio_loop()
        await (self._run_portably() if loop is None else self._run_on(loop))

    async def _run_portably(self) -> None:
        while True:
            with anyio.CancelScope() as scope:
                self.nudge = scope.cancel
                if self._step():
                    await anyio.wait_readable(self._descriptor)
                else:
                    await anyio.lowlevel.checkpoint()

    async def _run_on(self, loop: asyncio.AbstractEventLoop) -> None:
        over: asyncio.Future[None] = loop.create_future()
        nudged = False

        def step() -> None:
            try:
                if not over.done() and not self._step():
                    nudge()
            except Exception as error:
                over.set_exception(error)

        def step_as_nudged() -> None:
            nonlocal nudged
            nudged = False
            step()

        def nudge() -> None:
            nonlocal nudged
            if not nudged:
                nudged = True
                loop.call_soon(step_as_nudged, context=context)

        # anyio asks sniffio, if that is installed, which cannot tell the loop outside a task.
        # The callbacks inherit this task's context, and so this answer.
        if (sniffio := sys.modules.get("sniffio")) is not None:
            sniffio.current_async_library_cvar.set("asyncio")
        context = contextvars.copy_context()
        self.nudge = nudge
        stop: Callable[[], object]
        try:
            loop.add_reader(self._descriptor, step)
            stop = partial(loop.remove_reader, self._descriptor)
        except NotImplementedError:
            stop = _Reader(self._descriptor, step, over).stop
        try:
            nudge()
            await over
        finally:
            stop()


class _Reader:
    """``add_reader`` by a thread, for a loop that has none, such as Windows' proactor.

    anyio's stand-in shares one thread, which dies if a socket closes just after a cancelled wait.
    """

    def __init__(
        self, descriptor: int, step: Callable[[], None], over: "asyncio.Future[None]"
    ) -> None:
        self._descriptor = descriptor
        self._step = step
        self._over = over
        self._call = partial(
            over.get_loop().call_soon_threadsafe, context=contextvars.copy_context()
        )
        self._stepped = threading.Semaphore(0)
        self._stopping, self._stopper = socket.socketpair()
        self._thread = threading.Thread(target=self._run, name="nestopt reader", daemon=True)
        self._thread.start()

    def _run(self) -> None:
        both = [self._descriptor, stopping := self._stopping.fileno()]
        try:
            while stopping not in select.select(both, [], [])[0]:
                self._call(self._take_step)
                self._stepped.acquire()
        except OSError as error:
            self._call(self._fail, error)

    def _take_step(self) -> None:
        try:
            self._step()
        finally:
            self._stepped.release()

    def _fail(self, error: OSError) -> None:
        if not self._over.done():
            self._over.set_exception(error)

    def stop(self) -> None:
        """Return once the thread has let go of the descriptor."""
        self._stopper.close()
        self._stepped.release()
        self._thread.join()
        self._stopping.close()
