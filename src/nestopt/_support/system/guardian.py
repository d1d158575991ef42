"""Finding process trees, and a program that ends them once their owner is gone.

The program reads orders from a pipe that only its owner holds, so even a SIGKILL of the owner
reaches it, as the end of the file. It uses the standard library alone, to start in milliseconds.
"""

import os
import select
import signal
import sys
import time

assert sys.platform != "win32"

GRACE_SECONDS = 2.0
WATCH, FORGET, REMOVE, KEEP, QUIT = b"+", b"-", b"R", b"K", b"Q"


def birth(pid: int) -> int:
    """Tell when a process started, in clock ticks, or give 0 where there is no /proc."""
    fields = _stat(pid)
    return int(fields[19]) if fields else 0


def _stat(pid: int) -> list[bytes]:
    return _read(f"/proc/{pid}/stat").rpartition(b")")[2].split()


def _read(path: str) -> bytes:
    try:
        with open(path, "rb", buffering=0) as file:
            return file.read()
    except OSError:
        return b""


def _is_marked(pid: int, marks: list[bytes]) -> bool:
    return any(map(_read(f"/proc/{pid}/environ").__contains__, marks))


def latest_id() -> int:
    """Give the id of the process or thread that started last, or 0 where there is no /proc."""
    fields = _read("/proc/loadavg").split()
    return int(fields[-1]) if fields else 0


def find(leaders: set[int], marks: list[bytes], since: int, least_id: int = 0) -> set[int]:
    """List what lives of some process trees, as targets for ``os.kill``.

    A tree is a leader's session and all that descends from it. A daemon has left both, and is
    known by a mark in its environment. Without /proc, a tree is the leader's process group.
    Processes whose ids are below ``least_id`` are passed over.
    """
    if not since:
        return {-leader for leader in leaders if send({-leader}, 0)}
    young = {}
    for pid in map(int, filter(str.isdigit, os.listdir("/proc"))):
        fields = _stat(pid) if pid >= least_id else []
        # A zombie with threads left is still running.
        if fields and int(fields[19]) >= since and (fields[0] != b"Z" or fields[17] != b"1"):
            young[pid] = int(fields[1]), int(fields[3])
    found = {
        pid
        for pid, (parent, session) in young.items()
        if session in leaders or (parent not in young and _is_marked(pid, marks))
    }
    while children := {pid for pid, (parent, _) in young.items() if parent in found} - found:
        found |= children
    return found - {os.getpid()}


def send(targets: set[int], number: int) -> bool:
    """Signal processes, and tell whether any was there."""
    reached = False
    for target in targets:
        try:
            os.kill(target, number)
        except (ProcessLookupError, PermissionError):
            continue
        reached = True
    return reached


def end(leaders: set[int], marks: list[bytes], since: int) -> None:
    """End process trees: SIGTERM, time to tidy up, then SIGKILL. Blocks until they are gone."""
    targets = find(leaders, marks, since)
    send(targets, signal.SIGTERM)
    send(targets, signal.SIGCONT)
    started, pause = time.monotonic(), 0.002
    # Only a process stuck in the kernel outlasts SIGKILL, and waiting will not help it.
    while targets and (waited := time.monotonic() - started) < 3 * GRACE_SECONDS:
        if waited > GRACE_SECONDS:
            send(targets, signal.SIGKILL)
        time.sleep(pause)
        pause = min(2 * pause, 0.1)
        # A child that left the session is an orphan by now, and must not be forgotten.
        leaders = leaders | {abs(target) for target in targets}
        targets = find(leaders, marks, since)


def _follow(owner: int, leaders: set[int], paths: set[bytes]) -> None:
    """Take orders until the owner quits or dies."""
    rest = b""
    while True:
        if not select.select([0], [], [], 0.5)[0]:
            # A forked copy of the owner can keep the pipe open after the owner's death.
            if os.getppid() != owner:
                return
            continue
        if not (data := os.read(0, 65536)):
            return
        *orders, rest = (rest + data).split(b"\0")
        for order in orders:
            kind, subject = order[:1], order[1:]
            if kind == QUIT:
                return
            if kind in (WATCH, FORGET):
                (leaders.add if kind == WATCH else leaders.discard)(int(subject))
            else:
                (paths.add if kind == REMOVE else paths.discard)(subject)


def _remove(path: bytes) -> None:
    import contextlib
    import shutil

    shutil.rmtree(path, ignore_errors=True)
    with contextlib.suppress(OSError):
        os.unlink(path)


def main() -> None:
    """Guard the trees of the owner in ``argv[1]``, which carry the mark in ``argv[2]``."""
    # A batch scheduler signals every process of a job, and the clean-up must still happen.
    for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    leaders: set[int] = set()
    paths: set[bytes] = set()
    _follow(int(sys.argv[1]), leaders, paths)
    end(leaders, [sys.argv[2].encode()], birth(os.getpid()))
    for path in paths:
        _remove(path)


if __name__ == "__main__":
    main()
