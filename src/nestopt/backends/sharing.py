"""Several tasks that use one backend, which none of them has been given open.

The first task opens the backend, and is its *owner*. The backend's own tasks then belong to that
task, so no other can close it. Those that come later are *guests*. As with a task group, an owner
that ends normally waits for its guests, and one that fails or is cancelled does not.
"""

import threading
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from typing import Protocol

import anyio
import anyio.lowlevel

from nestopt.errors import ArgumentError

OPEN_ELSEWHERE = (
    "This simulator is open in another event loop, which this call cannot use. Use `await "
    "minimize(...)` in that loop, or give a blocking call a simulator of its own, without entering "
    "it."
)
_CLAIMING = threading.Lock()


class Openable(Protocol):
    """A backend that is open inside an ``async with``."""

    @property
    def _is_open(self) -> bool: ...

    async def __aenter__(self) -> object: ...

    async def __aexit__(self, *_: object) -> None: ...


class Sharing:
    """Keeps one backend open until the last of its users has left.

    Attributes:
        is_lent: Whether there are guests who depend on an owner to keep the backend open.
    """

    def __init__(self) -> None:
        self.is_lent = False
        self._has_owner = False
        self._guests = 0
        self._loop: anyio.lowlevel.EventLoopToken | None = None
        self._is_opening_or_closing = False
        # There is an event only while a task waits, so a closed backend belongs to no event loop.
        self._changed: anyio.Event | None = None

    @asynccontextmanager
    async def use(
        self, backend: Openable, on_wait: Callable[[], None] | None = None
    ) -> AsyncIterator[None]:
        """Keep the backend open for a block. ``on_wait`` is called before an owner waits."""
        if not await self.join(backend):
            try:
                yield
            finally:
                self.leave()
            return
        try:
            yield
            if self._guests and on_wait is not None:
                on_wait()
        except BaseException:
            await self.close(backend)
            raise
        await self.close_after_guests(backend)

    async def join(self, backend: Openable) -> bool:
        """Become a user of the backend, and tell whether that has made this task its owner."""
        self._keep_to_one_loop(backend)
        while self._is_opening_or_closing:
            await self._next_change()
            self._keep_to_one_loop(backend)
        if backend._is_open:
            self._guests += 1
            self.is_lent = self._has_owner
            return False
        with self._opening_or_closing(backend):
            await backend.__aenter__()
        self._has_owner = True
        return True

    def _keep_to_one_loop(self, backend: Openable) -> None:
        """Claim a closed backend for the running event loop, and refuse that of another."""
        loop = anyio.lowlevel.current_token()
        with _CLAIMING:
            if self._loop is None and not backend._is_open:
                self._loop = loop
            if self._loop not in (None, loop):
                raise ArgumentError(OPEN_ELSEWHERE)

    def leave(self) -> None:
        """Stop being a guest."""
        self._guests -= 1
        if not self._guests:
            self.is_lent = False
            self._announce()

    async def close_after_guests(self, backend: Openable) -> None:
        """As the owner, wait for the guests to leave, and close the backend."""
        try:
            while self._guests:
                await self._next_change()
        finally:
            await self.close(backend)

    async def close(self, backend: Openable) -> None:
        """As the owner, close the backend at once."""
        self._has_owner = False
        with self._opening_or_closing(backend):
            await backend.__aexit__()

    @contextmanager
    def _opening_or_closing(self, backend: Openable) -> Iterator[None]:
        self._is_opening_or_closing = True
        try:
            yield
        finally:
            self._is_opening_or_closing = False
            self._announce()
            if not backend._is_open:
                self._loop = None

    async def _next_change(self) -> None:
        if self._changed is None:
            self._changed = anyio.Event()
        await self._changed.wait()

    def _announce(self) -> None:
        if self._changed is not None:
            self._changed.set()
            self._changed = None
