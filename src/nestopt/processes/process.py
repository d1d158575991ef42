"""One running process: its output and its exit."""

import os
import selectors
import signal
import subprocess
from collections.abc import Callable
from contextlib import suppress
from typing import IO

import anyio

_TAIL_BYTES = 2000
_READ_BYTES = 65536
# What a pipe can hold: more than this after an exit comes from a child that is still running.
_LAST_READS = 16
_POLL_SECONDS = 0.01

Sink = Callable[[bytes], object]


class Tail:
    """The end of a stream of output, in bounded memory."""

    def __init__(self) -> None:
        self._data = b""

    def add(self, data: bytes) -> None:
        """Append to the stream."""
        self._data = (self._data + data[-_TAIL_BYTES:])[-_TAIL_BYTES:]

    def text(self) -> str:
        """Give the last lines, without the control characters that would drive a terminal."""
        return printable(self._data.decode(errors="replace"))


def printable(text: str) -> str:
    """Cut a simulator's words to a length and an alphabet that are safe to show."""
    lines = "\n".join(text[-_TAIL_BYTES:].splitlines())
    return "".join(c if c.isprintable() or c in "\n\t" else "\ufffd" for c in lines).strip()


def describe_exit(status: int) -> str:
    """Say how a process ended: "exited with status 3" or "was killed by SIGSEGV"."""
    if status >= 0:
        return f"exited with status {status}"
    try:
        return f"was killed by {signal.Signals(-status).name}"
    except ValueError:
        return f"was killed by signal {-status}"


class Process:
    """The leader of a process tree. ``tail`` holds the end of its standard output and error."""

    def __init__(self, child: "subprocess.Popen[bytes]", stdout: Sink | None) -> None:
        self.pid = child.pid
        self.tail = Tail()
        self._child = child
        self._stdout = stdout
        # One selector lets one task wait for both pipes and the exit, under any event loop.
        self._selector = selectors.DefaultSelector()
        self._pipes = [pipe for pipe in (child.stdout, child.stderr) if pipe is not None]
        for pipe in self._pipes:
            self._selector.register(pipe, selectors.EVENT_READ, pipe)
        self._exit: int | None = None
        with suppress(AttributeError, OSError):
            self._exit = os.pidfd_open(child.pid)
            self._selector.register(self._exit, selectors.EVENT_READ)

    async def wait(self) -> int:
        """Read the output until the leader exits, and give its status (minus a signal's number).

        Output is read only meanwhile. A child that keeps the pipes open does not delay the return.
        """
        while (status := self.poll()) is None:
            if self._exit is not None:
                await anyio.wait_readable(self._selector.fileno())
            else:
                with anyio.move_on_after(_POLL_SECONDS):
                    await anyio.wait_readable(self._selector.fileno())
        for _ in range(_LAST_READS):
            if not self._read():
                break
        return status

    def poll(self) -> int | None:
        """Read what output is there, and give the status if the leader has exited."""
        self._read()
        return self._child.poll()

    def _read(self) -> bool:
        pipes: list[IO[bytes]] = [key.data for key, _ in self._selector.select(0) if key.data]
        for pipe in pipes:
            if data := os.read(pipe.fileno(), _READ_BYTES):
                self.tail.add(data)
                if self._stdout is not None and pipe is self._child.stdout:
                    self._stdout(data)
            else:
                self._selector.unregister(pipe)
        return bool(pipes)

    def disown(self) -> None:
        """Pass on no more output. The tail goes on."""
        self._stdout = None

    def close(self) -> None:
        """Release the pipes."""
        self.poll()
        self._selector.close()
        for pipe in self._pipes:
            pipe.close()
        if self._exit is not None:
            os.close(self._exit)
