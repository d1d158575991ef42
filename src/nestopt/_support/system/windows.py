"""Windows. What each name means is said in ``posix.py``."""

import _winapi
import asyncio
import codecs
import ctypes
import errno
import io
import msvcrt
import os
import re
import select
import shlex
import shutil
import signal
import socket
import sys
import threading
from collections.abc import AsyncIterator, Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

import anyio
import anyio.from_thread
import ntsecuritycon
import pywintypes
import win32api
import win32con
import win32file
import win32security

from nestopt._support.system import command_lines, sweeper
from nestopt._support.threads import in_own_thread

assert sys.platform == "win32"

SCRIPT_NAME = "nestopt.command.cmd"
SCRIPT_SUFFIXES = ("bat", "cmd", "ps1", "vbs")
IGNORES_CASE = True
UNQUOTABLE = '"$%`!\\'
remove_file = sweeper.remove_one
remove_folder = sweeper.remove

_SUFFIXES = (".com", ".exe", ".bat", ".cmd")
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d|conin\$|conout\$) *(\..*)?", re.IGNORECASE)
_CRASHES = {
    0xC0000005: "an access violation",
    0xC000001D: "an illegal instruction",
    0xC000007B: "a program or DLL that is damaged, or a mix of 32-bit and 64-bit files",
    0xC0000094: "a division by zero",
    0xC00000FD: "a stack overflow",
    0xC0000135: "a DLL that was not found: put it beside the program, or its folder on PATH",
    0xC0000139: "a DLL that lacks a function, and may be of the wrong version",
    0xC000013A: "Ctrl-C",
    0xC0000142: "a DLL that failed to start",
    0xC0000374: "a corrupt heap",
    0xC0000409: "an abort",
}
# A locked byte cannot be read, so it lies far beyond the holder's name.
_LOCKED_BYTE = 2**30
# How soon a thread that waits notices a cancellation.
_GLANCE_SECONDS = 0.02
# Windows allows a process five seconds once its console is closed.
_CLOSING_SECONDS = 4.5
# ENABLE_PROCESSED_OUTPUT and ENABLE_VIRTUAL_TERMINAL_PROCESSING.
_ESCAPE_CODES = 0x1 | 0x4
_STOPS = {
    win32con.CTRL_C_EVENT: signal.SIGINT,
    win32con.CTRL_BREAK_EVENT: signal.SIGBREAK,
    win32con.CTRL_CLOSE_EVENT: signal.SIGBREAK,
}
_STAND_INS = {"…": "...", "−": "-", "–": "-", "±": "+/-", "×": "x", "→": "->", "≤": "<=", "≥": ">="}


def decode_output(data: bytes) -> str:
    # A character that is cut at either end does not tell against UTF-8. cmd.exe writes OEM.
    text = data.decode(errors="replace")
    return data.decode("oem", "replace") if "\ufffd" in text.strip("\ufffd") else text


def describe_crash(status: int) -> str | None:
    if status >> 28 != 0xC:
        return None
    cause = f" ({_CRASHES[status]})" if status in _CRASHES else ""
    return f"crashed with status 0x{status:08X}{cause}"


def program_at(path: Path) -> Path | None:
    whole = path.suffix.lower() in (*_SUFFIXES, ".py")
    files = [path] if whole else [Path(f"{path}{suffix}") for suffix in _SUFFIXES]
    return next(filter(os.path.isfile, files), None)


def program_on_path(name: str, path: str | None) -> str | None:
    # Not shutil.which, which looks in the current folder first.
    folders = (os.environ.get("PATH", "") if path is None else path).split(os.pathsep)
    # What Windows has under the name python3 is mostly an advertisement for its store.
    for each in ("python", name) if name == "python3" else (name,):
        for folder in filter(None, folders):
            if found := program_at(Path(folder.strip('"'), each)):
                return str(found)
    return None


def program_name(path: str) -> str:
    stem, suffix = os.path.splitext(name := os.path.basename(path))
    name = stem if suffix.lower() in _SUFFIXES else name
    return "python" if name.lower() in ("py", "python") else name


def how_to_run(file: Path) -> str:
    return (
        "Windows runs .exe, .com, .bat and .cmd files. For a script, put its interpreter first, "
        f'as in ["perl", "{file.name}"].'
    )


def special_characters(program: str, arguments: Sequence[str] = ()) -> str:
    name = os.path.basename(program).lower().removesuffix(".exe")
    return command_lines.special_characters(name, arguments)


def script(
    argv: Sequence[str], env: Mapping[str, str], stdin: str | None, cwd: str | None = None
) -> bytes:
    return command_lines.batch_file(argv, env, stdin, cwd, ctypes.windll.kernel32.GetOEMCP())


def quote(word: str) -> str:
    # Double quotes are the only ones that both cmd and PowerShell know.
    if re.fullmatch(r"[\w.:/\\+-]+", word):
        return word
    return '"' + re.sub(r'(\\+)(?="|$)', r"\1\1", word).replace('"', '""') + '"'


def split_words(line: str) -> list[str]:
    words = shlex.shlex(line, posix=True)
    words.whitespace_split, words.commenters, words.escape = True, "", ""
    return list(words)


def with_slashes(path: str) -> str:
    return path.replace("\\", "/")


def fault_in_name(name: str) -> str | None:
    if ":" in name:
        return "Windows takes a colon for a drive or a stream"
    for part in name.split("/"):
        if part.endswith((".", " ")):
            return "Windows drops a dot or a space at the end of a name"
        if _DEVICE.fullmatch(part):
            return f"Windows takes {part!r} for a device"
    return None


def link(source: Path, path: str) -> None:
    """Few users may make symbolic links. Next best are a junction or a hard link, then a copy."""
    is_folder = source.is_dir()
    with suppress(OSError):
        os.symlink(source, path, is_folder)
    if os.path.lexists(path):
        return
    real = os.path.realpath(source)
    with suppress(OSError):
        # A junction to another machine can be made, but leads nowhere.
        if is_folder and not real.startswith("\\\\"):
            _winapi.CreateJunction(real, path)
            return
        # To remove a hard link to a read-only file, one must make the file itself writable.
        if not is_folder and os.access(real, os.W_OK):
            os.link(real, path)
            return
    if is_folder:
        shutil.copytree(real, path, dirs_exist_ok=True)
    else:
        shutil.copy2(real, path)


def open_lock(path: Path) -> int:
    if path.is_symlink():
        raise OSError(errno.ELOOP, "its lock file is a link")
    return os.open(path, os.O_RDWR | os.O_CREAT | os.O_BINARY, 0o666)


def lock(descriptor: int) -> None:
    # Not msvcrt.locking, whose error does not say whether the lock is taken or impossible.
    try:
        win32file.LockFile(msvcrt.get_osfhandle(descriptor), _LOCKED_BYTE, 0, 1, 0)
    except pywintypes.error as error:
        raise ctypes.WinError(error.winerror) from None


def remove_lock(descriptor: int, path: Path) -> None:
    os.close(descriptor)
    # This fails if the next holder has opened the file.
    with suppress(OSError):
        path.unlink()


def lock_mark(descriptor: int, byte: int, *, held: bool) -> None:
    high, low = divmod(byte, 2**32)
    change = win32file.LockFile if held else win32file.UnlockFile
    try:
        change(msvcrt.get_osfhandle(descriptor), low, high, 1, 0)
    except pywintypes.error as error:
        raise ctypes.WinError(error.winerror) from None


def open_file_limit() -> int:
    # Sockets and pipes are handles here, of which a process may have millions.
    return sys.maxsize


def raise_open_file_limit(wanted: int) -> None:
    pass


def lower_open_file_limit(soft: int) -> None:
    pass


def count_free_descriptors(enough: int) -> int:
    return enough


def is_readable(descriptor: int) -> bool:
    return any(select.select([descriptor], [], [], 0))


async def wait_in_thread(is_ready: Callable[[float], object]) -> None:
    """Wait for what no event loop here can watch. ``is_ready`` may block for so many seconds."""

    def wait() -> None:
        while not is_ready(_GLANCE_SECONDS):
            anyio.from_thread.check_cancelled()

    await in_own_thread(wait)


async def wait_readable(connection: socket.socket) -> None:
    await wait_in_thread(lambda seconds: any(select.select([connection], [], [], seconds)))


async def wait_writable(connection: socket.socket) -> None:
    watched = [connection]
    await wait_in_thread(lambda seconds: any(select.select([], watched, watched, seconds)))


def describe_error(number: int) -> str:
    return ctypes.FormatError(number).rstrip(".")


@contextmanager
def stop_signals() -> Iterator[AsyncIterator[signal.Signals]]:
    loop, over = asyncio.get_running_loop(), threading.Event()
    caught: asyncio.Queue[signal.Signals] = asyncio.Queue()

    @ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_ulong)  # type: ignore[untyped-decorator]
    def handle(event: int) -> bool:
        if event not in _STOPS:
            return False
        with suppress(RuntimeError):
            loop.call_soon_threadsafe(caught.put_nowait, _STOPS[event])
        if event == win32con.CTRL_CLOSE_EVENT:
            # The process is ended as soon as this returns.
            over.wait(_CLOSING_SECONDS)
        return True

    async def receive() -> AsyncIterator[signal.Signals]:
        while True:
            yield await caught.get()

    # Removing a handler waits for it to return. pywin32 would keep the GIL meanwhile, for ever.
    ctypes.windll.kernel32.SetConsoleCtrlHandler(handle, True)
    try:
        yield receive()
    finally:
        over.set()
        ctypes.windll.kernel32.SetConsoleCtrlHandler(handle, False)


def prepare_stream(stream: io.TextIOWrapper) -> None:
    """cmd and PowerShell read a pipe in the console's code page, which Python does not write."""
    codecs.register_error("nestopt.stand_in", _stand_in)
    encoding = stream.encoding
    if not (stream.isatty() or sys.flags.utf8_mode or os.environ.get("PYTHONIOENCODING")):
        with suppress(LookupError):
            encoding = codecs.lookup(f"cp{ctypes.windll.kernel32.GetConsoleOutputCP()}").name
    stream.reconfigure(encoding=encoding, errors="nestopt.stand_in")


def _stand_in(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    return _STAND_INS.get(character, ascii(character)[1:-1]), error.start + 1


def can_draw(stream: TextIO) -> bool:
    # Not isatty, which takes NUL for a terminal. A console obeys escape codes once it is asked to.
    try:
        handle = ctypes.c_void_p(msvcrt.get_osfhandle(stream.fileno()))
    except OSError:
        return False
    kernel, mode = ctypes.windll.kernel32, ctypes.c_ulong()
    is_console = kernel.GetConsoleMode(handle, ctypes.byref(mode))
    return bool(is_console and kernel.SetConsoleMode(handle, mode.value | _ESCAPE_CODES))


def is_broken_pipe(error: OSError) -> bool:
    return error.errno in (errno.EPIPE, errno.EINVAL)


HAS_IPC = False
IPC_FAMILY = socket.AF_UNSPEC


def ipc_answers(path: Path) -> bool:
    return False


def open_secret(path: str, flags: int) -> int:
    token = win32security.OpenProcessToken(win32api.GetCurrentProcess(), win32con.TOKEN_QUERY)
    user, _ = win32security.GetTokenInformation(token, win32security.TokenUser)
    # All access for this user, and nothing inherited from the folder.
    rule = f"D:P(A;;FA;;;{win32security.ConvertSidToStringSid(user)})"
    security = pywintypes.SECURITY_ATTRIBUTES()
    security.SECURITY_DESCRIPTOR = (
        win32security.ConvertStringSecurityDescriptorToSecurityDescriptor(
            rule, win32security.SDDL_REVISION_1
        )
    )
    return _open(path, win32con.GENERIC_WRITE, 0, security, win32con.CREATE_NEW)


def open_log(path: str, flags: int) -> int:
    # O_APPEND here seeks and then writes, over what another process has just written.
    sharing = win32con.FILE_SHARE_READ | win32con.FILE_SHARE_WRITE
    access = ntsecuritycon.FILE_APPEND_DATA | ntsecuritycon.FILE_READ_ATTRIBUTES
    return _open(path, access, sharing, None, win32con.OPEN_ALWAYS)


def _open(path: str, access: int, sharing: int, security: Any, disposition: int) -> int:
    try:
        handle = win32file.CreateFile(path, access, sharing, security, disposition, 0, None)
    except pywintypes.error as error:
        raise ctypes.WinError(error.winerror) from None
    return msvcrt.open_osfhandle(int(handle.Detach()), os.O_NOINHERIT)
