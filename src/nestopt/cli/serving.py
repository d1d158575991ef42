"""``nestopt worker`` and ``nestopt mock``. A function's worker imports as little as it can."""

import os
from pathlib import Path
from typing import Any

from nestopt._support.text import suggest
from nestopt.backends.backend import Backend
from nestopt.backends.functions.in_process import is_async
from nestopt.backends.zeromq import serve
from nestopt.backends.zeromq.worker_folders import HOME_VARIABLE
from nestopt.cli.study.functions import load_function, with_derived
from nestopt.errors import ArgumentError


def run_worker(target: str, workers: int | None, station: dict[str, Any]) -> None:
    """Serve a function, or the simulator of a study file, until a signal ends the process."""
    if target.lower().endswith(".toml"):
        serve(_from_study(Path(target), workers), **station)
        return
    function = load_function(target, Path(os.environ.get(HOME_VARIABLE) or Path.cwd()))
    if workers and workers > 1 and not is_async(function) and not isinstance(function, Backend):
        from nestopt.cli.study.simulators import make_simulator

        # A plain function runs one call at a time, so more of them need more processes.
        function = make_simulator({"function": target, "workers": workers}, Path.cwd())
    serve(function, workers=workers, **station)


def _from_study(path: Path, workers: int | None) -> Backend:
    from nestopt.cli.study import simulators
    from nestopt.cli.study.document import read_document, under
    from nestopt.cli.study.file import read_space
    from nestopt.cli.study.scenarios import read_scenarios
    from nestopt.problem.scenarios import Scenarios
    from nestopt.run.inputs.reading import in_file
    from nestopt.run.thetas import Thetas

    with in_file(path):
        table, values = simulators.read_table(document := read_document(path)), None
        if "derived" in document:
            # Which names the simulator may leave unused follows from the space.
            space = read_space(document, path.parent)
            scenarios = Scenarios.of(read_scenarios(document))
            # The goal is the optimizer's, and may read any of the scenarios' values.
            thetas = Thetas(space, scenarios, read_by_goal=scenarios.value_names)
            table = with_derived(table, thetas.rests_on)
            values = thetas.examples
        with under("simulator"):
            if (kind := simulators.find_kind(table)) in ("listen", "connect"):
                raise ArgumentError(
                    f"{kind} is the optimizer's side. A worker's file says what to run here, "
                    f"with a key such as command or function."
                )
            table = simulators.with_workers(table, workers)
            return simulators.make_simulator(table, path.parent.absolute(), values)


def run_mock(
    mean: str | None, problem: str | None, station: dict[str, Any], **options: Any
) -> None:
    """Serve a mock simulator until a signal ends the process."""
    from nestopt.testing import PROBLEMS, MockSimulator

    if mean is not None and problem is not None:
        raise ArgumentError("--mean and --problem both give the mean. Keep one.")
    if problem is not None and problem not in PROBLEMS:
        raise ArgumentError(
            f"--problem must be one of {', '.join(PROBLEMS)}, not {problem!r}."
            f"{suggest(problem, PROBLEMS)}"
        )
    function = None if problem is None else PROBLEMS[problem].mean
    if mean is not None:
        function = load_function(mean, Path.cwd())
    MockSimulator(function, **options).serve(**station)
