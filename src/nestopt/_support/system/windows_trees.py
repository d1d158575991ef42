"""Process trees on Windows: a job each, which Windows itself ends if this process dies.

What each name means is said in ``posix_trees.py``.
"""

import _winapi
import logging
import msvcrt
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any

import anyio
import pywintypes
import win32api
import win32event
import win32job
import win32pipe
import win32process

from nestopt._support.paths import PathLike
from nestopt._support.system import sweeper, windows, windows_start
from nestopt._support.system.command_lines import command_line, is_batch
from nestopt._support.threads import in_own_thread
from nestopt.errors import PoolError

assert sys.platform == "win32"

_logger = logging.getLogger("nestopt.workers")

# A pipe is only glanced at now and then, so it must hold much.
_PIPE_BYTES = 2**20
# Only a process stuck in a driver outlasts its job, and waiting will not help it.
_ENDING_SECONDS = 6.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.001, 0.05
# Without the second, a crash would open a dialog and wait for a click.
_LIMITS = (
    win32job.JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE
    | win32job.JOB_OBJECT_LIMIT_DIE_ON_UNHANDLED_EXCEPTION
)


class Child:
    def __init__(self, pid: int, process: Any, job: Any, pipes: Mapping[bool, Any]) -> None:
        self.pid = pid
        self.job = job
        self._process = process
        self._pipes = pipes
        self._status: int | None = None

    def status(self) -> int | None:
        if self._status is None and self._process and self._has_exited(0):
            self._status = win32process.GetExitCodeProcess(self._process) & 0xFFFFFFFF
        return self._status

    def _has_exited(self, seconds: float) -> bool:
        outcome = win32event.WaitForSingleObject(self._process, round(1000 * seconds))
        return outcome != win32event.WAIT_TIMEOUT

    async def has_descendants(self) -> bool:
        kind = win32job.JobObjectBasicAccountingInformation
        return bool(win32job.QueryInformationJobObject(self.job, kind)["ActiveProcesses"])

    def read(self) -> list[tuple[bytes, bool]]:
        return [
            (_winapi.ReadFile(int(pipe), size)[0], is_stdout)
            for is_stdout, pipe in self._pipes.items()
            if (size := _waiting_in(pipe))
        ]

    async def wait_for_news(self) -> None:
        pipes = self._pipes.values()
        await windows.wait_in_thread(
            lambda time: any(map(_waiting_in, pipes)) or self._has_exited(time)
        )

    def terminate(self) -> None:
        win32job.TerminateJobObject(self.job, 1)
        # The leader may have been refused by the job. If it has gone already, this fails.
        with suppress(pywintypes.error):
            win32process.TerminateProcess(self._process, 1)

    def close(self) -> None:
        for handle in (self.job, self._process, *self._pipes.values()):
            handle.Close()


def _waiting_in(pipe: Any) -> int:
    try:
        return int(win32pipe.PeekNamedPipe(pipe, 0)[1])
    except pywintypes.error:
        return 0


class Trees:
    def __init__(self, environment: Mapping[str, str]) -> None:
        self._environment = environment
        self._sweeper: subprocess.Popen[bytes] | None = None
        self._has_warned = False

    async def close(self) -> None:
        if self._sweeper is not None:
            with anyio.CancelScope(shield=True):
                await in_own_thread(_dismiss, self._sweeper)

    def remove_at_end(self, path: Path) -> None:
        self._tell(f"{sweeper.REMOVE}{path}")

    def keep(self, path: Path) -> None:
        self._tell(f"{sweeper.KEEP}{path}")

    def _tell(self, order: str) -> None:
        self._sweeper = self._sweeper or subprocess.Popen(
            [sys.executable, "-I", "-S", sweeper.__file__],
            bufsize=0,
            cwd=os.environ.get("SYSTEMROOT"),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            creationflags=subprocess.CREATE_NO_WINDOW,
        )
        assert self._sweeper.stdin is not None
        with suppress(OSError):
            self._sweeper.stdin.write(os.fsencode(order) + b"\0")

    def start(
        self,
        argv: Sequence[str],
        cwd: PathLike | None,
        env: Mapping[str, str | None],
        stdin: IO[bytes] | int,
        stdout: IO[bytes] | int,
        stderr: IO[bytes] | int,
    ) -> Child:
        # Windows does not tell names apart by case, and Python has put its own in capitals.
        changed = {name.upper() for name in env}
        environment = {k: v for k, v in self._environment.items() if k not in changed}
        environment |= {name: value for name, value in env.items() if value is not None}
        folder = None if cwd is None else os.path.abspath(cwd)
        program, line = command_line([_locate(argv[0], folder), *argv[1:]])
        pipes: dict[bool, Any] = {}
        try:
            with ExitStack() as theirs:
                streams = _inheritable([stdin, stdout, stderr], pipes, theirs)
                job = _new_job()
                launch = windows_start.Launch(program, line, folder, environment, streams)
                handle, pid, is_in_job = windows_start.start_in_job(launch, int(job))
        except (OSError, pywintypes.error) as error:
            cause = str(error.strerror).replace("%1", "It").rstrip(". \r\n")
            raise PoolError(f"Cannot start {argv[0]}: {cause}.") from error
        if not self._has_warned and (warning := _about_escapes(program, handle, is_in_job)):
            self._has_warned = True
            _logger.warning("%s", warning)
        return Child(pid, pywintypes.HANDLE(handle), job, pipes)  # type: ignore[call-arg]

    async def end(self, child: Child, read: Callable[[], object]) -> None:
        """Windows has no gentle way to end a program. Its files are free once it has gone."""
        child.terminate()
        pause, kind = _FIRST_PAUSE, win32job.JobObjectBasicAccountingInformation
        with anyio.move_on_after(_ENDING_SECONDS, shield=True):
            while (
                win32job.QueryInformationJobObject(child.job, kind)["ActiveProcesses"]
                or child.status() is None
            ):
                await anyio.sleep(pause)
                pause = min(2 * pause, _LONGEST_PAUSE)


def _about_escapes(program: str, process: int, is_in_job: bool) -> str | None:
    """Give a warning if ending the job will not end all that a program starts."""
    # A virtual environment's python.exe is an ordinary program, which starts the real Python.
    is_own_python = os.path.normcase(program) == os.path.normcase(sys.executable)
    app = int(win32api.GetCurrentProcess()) if is_own_python else process
    if windows_start.is_store_app(app):
        return (
            f"{program} comes from the Microsoft Store, so processes that it starts may outlive a "
            f"timeout or the run. Use a version that is not from the Store, such as the Python "
            f"from python.org."
        )
    if not is_in_job:
        return (
            f"Windows does not let {program} into a job object, so processes that it starts may "
            f"outlive a timeout or the run. It is itself left running if nestopt is killed."
        )
    return None


def _locate(name: str, folder: str | None) -> str:
    """Find a program as ``exec`` would. Windows would start from our own folder."""
    if os.path.dirname(name):
        path = os.path.abspath(os.path.join(folder or "", name))
        name = str(windows.program_at(Path(path)) or path)
    else:
        name = windows.program_on_path(name, None) or name
    if is_batch(name) and (folder or os.getcwd()).startswith("\\\\"):
        raise PoolError(
            f"Cannot start {name}: cmd.exe cannot work in {folder or os.getcwd()}, which has no "
            f"drive letter. Use a folder that has one: for a Command, set scratch."
        )
    return name


def _new_job() -> Any:
    job: Any = win32job.CreateJobObject(None, "")  # type: ignore[func-returns-value]
    limits = win32job.QueryInformationJobObject(job, win32job.JobObjectExtendedLimitInformation)
    limits["BasicLimitInformation"]["LimitFlags"] = _LIMITS
    win32job.SetInformationJobObject(job, win32job.JobObjectExtendedLimitInformation, limits)
    return job


def _inheritable(
    streams: Sequence[IO[bytes] | int], pipes: dict[bool, Any], theirs: ExitStack
) -> list[int]:
    """Give a child's ends of its streams, which ``theirs`` closes. Ours go into ``pipes``."""
    handles: list[int] = []
    handle: Any
    copy: Any
    here = win32api.GetCurrentProcess()
    for place, stream in enumerate(streams):
        if stream == subprocess.DEVNULL:
            stream = theirs.enter_context(open(os.devnull, "r+b", buffering=0))  # noqa: SIM115
        if stream == subprocess.PIPE:
            pipes[place == 1], handle = win32pipe.CreatePipe(None, _PIPE_BYTES)  # type: ignore[arg-type]
            theirs.callback(handle.Close)
        elif stream == subprocess.STDOUT:
            handle = handles[1]
        else:
            handle = msvcrt.get_osfhandle(stream if isinstance(stream, int) else stream.fileno())
        copy = win32api.DuplicateHandle(here, handle, here, 0, True, _winapi.DUPLICATE_SAME_ACCESS)
        theirs.callback(copy.Close)
        handles.append(int(copy))
    return handles


def _dismiss(process: "subprocess.Popen[bytes]") -> None:
    """Wait for the sweeper, unless something is locked. Then it goes on by itself."""
    assert process.stdin is not None
    assert process.stdout is not None
    process.stdin.close()
    with process.stdout:
        goes_on = process.stdout.read(1)
    if goes_on:
        threading.Thread(target=process.wait, daemon=True).start()
    else:
        process.wait()
