"""``workers=N``: a plain function in processes of our own.

The function goes to each process through a pipe that only the two of them hold.
"""

import hashlib
import io
import os
import pickle
import sys
import threading
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from importlib.machinery import ModuleSpec
from typing import NamedTuple, NoReturn, Self

from nestopt.backends.functions.answers import model_name
from nestopt.backends.functions.calls import RestsOn, takes_no_seed
from nestopt.backends.functions.in_process import AnySimulator, never_async
from nestopt.backends.provenance import Provenance, function_provenance
from nestopt.backends.zeromq.launcher import Program
from nestopt.backends.zeromq.pool import SimulatorPool
from nestopt.backends.zeromq.supply import Plan
from nestopt.backends.zeromq.worker import serve
from nestopt.backends.zeromq.worker_folders import WorkerFolders

# The module search path comes first: it may be what finds nestopt itself.
_START = (
    "import pickle, sys; sys.path[:], sys.argv[:] = pickle.load(sys.stdin.buffer); "
    "from nestopt.backends.zeromq.function_pool import work; work()"
)
# A model's imports may be slow, and there is no setting to allow them more.
_START_SECONDS = 600


@dataclass(frozen=True)
class _Carrier(Program):
    """A Python that reads its function from standard input."""

    model: str
    parcel: bytes = field(repr=False)

    @property
    def name(self) -> str:
        return f"The process of {self.model}"

    @property
    def mark(self) -> str:
        return hashlib.sha256(self.parcel).hexdigest()[:16]

    @contextmanager
    def standard_input(self) -> Iterator[int]:
        reading, writing = os.pipe()
        try:
            threading.Thread(target=self._send, args=[writing], daemon=True).start()
            yield reading
        finally:
            os.close(reading)

    def _send(self, pipe: int) -> None:
        # A process that ends before it has read everything is the launcher's to explain.
        with suppress(OSError), open(pipe, "wb") as stream:
            stream.write(self.parcel)


def work() -> NoReturn:
    """Be one of the processes."""
    for stream in sys.stdout, sys.stderr:
        # What a model can print to a Windows console would fail in a pipe's code page.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    parcel, script, derived = pickle.load(sys.stdin.buffer)
    parcel.restore_modules()
    function, script_parts = parcel.unpack()
    _pose_as_script(script, script_parts)
    serve(never_async(function, derived))


class _Script(NamedTuple):
    """Where the main script is: its ``file``, and its ``module`` if it was run with -m."""

    file: str | None
    module: str | None

    @classmethod
    def of_this_process(cls) -> Self:
        main = sys.modules["__main__"]
        file = getattr(main, "__file__", None)
        module = getattr(getattr(main, "__spec__", None), "name", None)
        return cls(file and os.path.abspath(file), module)


def _pose_as_script(script: _Script, parts: Mapping[str, object]) -> None:
    """Let `multiprocessing` find the script's functions, as it would in the script's own process.

    It sends a function by its name in ``__main__``. A process that it spawns runs the script's file
    to learn that name, and one that it forks has the name already.
    """
    main = sys.modules["__main__"]
    vars(main).update(parts)
    if script.file is not None:
        main.__file__ = script.file
    if script.module is not None:
        main.__spec__ = ModuleSpec(script.module, loader=None)


class FunctionPool(SimulatorPool):
    """Launched workers of a function. To a journal it is the same model as the function itself."""

    def __init__(
        self, function: AnySimulator, workers: int, derived: RestsOn, folders: WorkerFolders = False
    ) -> None:
        # Most programs have no use for cloudpickle.
        from nestopt.backends.functions.parcel import pack

        self._function = function
        model = model_name(function)
        argv = [sys.executable, "-P", "-X", "faulthandler", "-c", _START]
        contents = pack(function), _Script.of_this_process(), derived
        # A worker may start in a folder of its own, where a relative path would find nothing.
        search_path = [os.path.abspath(folder) for folder in sys.path]
        parcel = pickle.dumps((search_path, sys.argv)) + pickle.dumps(contents)
        program = _Carrier(argv, os.getcwd(), {}, _START_SECONDS, model, parcel, folders=folders)
        super().__init__(Plan(program=program), workers=workers)

    async def _identify(self) -> str:
        return model_name(self._function)

    def _takes_no_seed(self, names: Collection[str]) -> bool:
        return takes_no_seed(self._function, names)

    def _provenance(self) -> Provenance:
        return function_provenance(self._function)
