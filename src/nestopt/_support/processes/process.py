"""One running process: its output and its exit."""

from collections.abc import Callable

import anyio

from nestopt._support import system

_TAIL_BYTES = 2000
# What a pipe can hold: more than this after an exit comes from a child that is still running.
_LAST_READS = 16
_FIRST_PAUSE, _LONGEST_PAUSE = 0.001, 0.1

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
        return printable(system.decode_output(self._data))


def printable(text: str) -> str:
    """Cut a simulator's words to a length and an alphabet that are safe to show."""
    lines = "\n".join(text[-_TAIL_BYTES:].splitlines())
    return "".join(c if c.isprintable() or c in "\n\t" else "\ufffd" for c in lines).strip()


def describe_exit(status: int) -> str:
    """Say how a process ended: "exited with status 3" or "was killed by SIGSEGV"."""
    return system.describe_crash(status) or f"exited with status {status}"


class Process:
    """The leader of a process tree. ``tail`` holds the end of its standard output and error."""

    def __init__(self, child: system.Child, stdout: Sink | None) -> None:
        self.pid = child.pid
        self.tail = Tail()
        self._child = child
        self._stdout = stdout

    async def wait(self) -> int:
        """Read the output until the leader exits, and give its status (minus a signal's number).

        Output is read only meanwhile. A child that keeps the pipes open does not delay the return.
        """
        while (status := self.poll()) is None:
            await self._child.wait_for_news()
        self._drain()
        return status

    async def wait_for_descendants(self) -> None:
        """Go on reading the output until the processes that the leader left have exited too."""
        pause = _FIRST_PAUSE
        while await self._child.has_descendants():
            await anyio.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)
            self._drain()

    def _drain(self) -> None:
        for _ in range(_LAST_READS):
            if not self._read():
                break

    def poll(self) -> int | None:
        """Read what output is there, and give the status if the leader has exited."""
        self._read()
        return self._child.status()

    def _read(self) -> bool:
        for data, is_stdout in (pieces := self._child.read()):
            self.tail.add(data)
            if is_stdout and self._stdout is not None:
                self._stdout(data)
        return bool(pieces)

    def disown(self) -> None:
        """Pass on no more output. The tail goes on."""
        self._stdout = None

    def close(self) -> None:
        """Release the pipes."""
        self.poll()
        self._child.close()
