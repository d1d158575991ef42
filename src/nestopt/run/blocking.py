"""The twins of the functions in ``api`` that block, whether or not an event loop is running."""

from collections.abc import Mapping, Sequence
from typing import Any

from nestopt._support.paths import PathLike
from nestopt.backends.functions.in_process import AnySimulator
from nestopt.backends.zeromq.worker_folders import WorkerFolders
from nestopt.problem.goals import Limit
from nestopt.problem.scenarios import GivenScenarios
from nestopt.problem.space import Space
from nestopt.records import OnFailure
from nestopt.result import Front, Result
from nestopt.run.own_loop import run_to_the_end
from nestopt.run.session import Search
from nestopt.run.settings import IterationListener, Known, Objectives, settings_among
from nestopt.search.methods import Method


def minimize_sync(
    simulator: AnySimulator,
    space: Space,
    *,
    indifference: float | None = None,
    objective: str = "value",
    limits: Sequence[Limit] = (),
    scenarios: GivenScenarios | None = None,
    baseline: Mapping[str, Any] | None = None,
    budget: int | None = None,
    time_limit: float | str | None = None,
    confidence: float | None = 0.95,
    rare: float | None = None,
    method: Method | None = None,
    seed: int | None = None,
    journal: PathLike | None = None,
    known: Known | None = None,
    on_failure: OnFailure = "raise",
    outage_wait: float | str | None = None,
    deterministic: bool = False,
    repeatable: bool = True,
    workers: int | None = None,
    worker_folders: WorkerFolders = False,
    on_iteration: IterationListener | None = None,
    progress: bool = False,
    name: str | None = None,
    labels: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
) -> Result:
    """Find the design with the least mean, and block until it is found.

    This is `minimize` for code that is not async. It works in a notebook too. After Ctrl-C, the
    `KeyboardInterrupt` carries a summary of the best design so far.

    Args:
        simulator: What runs a replication: a plain or async function, a `SimulatorPool`, a
            `Command`, a `LineServer` or a `DaskPool`. A function takes `(theta, seed)`, or the
            variables by name. It returns a number or a dict of named outputs, or raises
            `Infeasible`.
        space: The designs to choose among.
        indifference: The smallest difference in the objective that matters to you, from 1e-50 to
            1e50. Halving it takes about four times the replications to certify. With a `budget` or
            a `time_limit` you may leave it out. The result then gives the smallest that the run
            could certify.
        objective: An expression over outputs and variables, such as `"cost + 2 * delay"`. By
            default it is the number that the simulator returns.
        limits: Bounds that the answer must meet, such as
            `[Limit("service >= 0.9", tolerance=0.01)]`.
        scenarios: Named conditions that the decision does not control, such as
            `{"normal": Scenario({"demand": 1.0}, weight=3), "peak": {"demand": 1.2}}`. Each
            replication runs one, and objectives and limits are averaged by weight, except within
            `worst(...)`.
        baseline: The design that is in use today, to compare the answer with. It gives a value for
            each variable, and need not lie in the space.
        budget: The most replications to use, including the final selection and what earlier runs in
            the journal used. Retries and checks of the simulator are not counted. With `None` the
            run goes on until it ends by itself.
        time_limit: The most time for the whole run, in seconds or as text such as `"8h"`.
        confidence: The confidence of the certificate and the intervals, from 0.5 to below 1. `None`
            skips the final selection, so nothing is certified.
        rare: The chance, such as `0.01`, of an event that may matter even if the study has not yet
            seen it. No verdict is then given on fewer replications than would show such events.
        method: `NPAdaptive(...)` or `NPRinott(...)`. The default is `NPAdaptive()`.
        seed: A whole number from 0. The same seed gives the same result, unless there is a time
            limit or `width="auto"`. With `None` it is the journal's seed, or a random one.
        journal: The path of a file that stores every replication. A later call with the same file
            goes on from all that it holds.
        known: Results from outside the study, as the path of a table, a data frame or a
            list of dicts. They steer `NPAdaptive`, cost no budget, and never enter a certificate.
        on_failure: What to do when a replication fails. `"raise"` ends the run, `"infeasible"` sets
            the design aside, and `"skip"` runs another seed, which suits a simulator that fails at
            random.
        outage_wait: How long to wait for a simulator that is down, in seconds or as text. By
            default it is between 15 seconds and 30 minutes.
        deterministic: Set it to `True` for a model without noise. No design is then run twice, the
            result has exact values, and `indifference` and the limits' tolerances may be left out.
        repeatable: Set it to `False` for a model whose noise does not follow from the seed.
        workers: The number of processes in which to run a plain function. By default it runs in a
            thread of this process. Other simulators have workers of their own.
        worker_folders: Gives each of the `workers` a working folder of its own, for a model that
            writes files with fixed names. With `True` it holds a copy of the working folder, and
            with a list of relative paths, copies of just those.
        on_iteration: A plain or async function that is called on the event loop with each
            `Iteration`.
        progress: Whether to show a live panel in the terminal or the notebook.
        name: The title of the report.
        labels: What the summary and the report call the quantities. The keys are `"objective"` and
            the names of outputs.
        units: The units of the quantities, with the same keys as `labels`.

    Returns:
        The best design, an estimate of its mean, and whether it is certified. Print it for a
            summary in plain words.

    Raises:
        ArgumentError: An argument breaks a rule, or does not fit the space or the simulator.
        SimulationError: A replication failed under `on_failure="raise"`, every design failed, or
            an outage did not end.
        PoolError: The simulator's workers did not start.
        JournalError: The journal cannot be used, for example because it is of another study.
        NestoptError: The budget or the time ran out before any design had a result.

    Example:
        >>> import random
        >>> def simulate(theta, seed):
        ...     return (theta["x"] - 7) ** 2 + random.Random(seed).gauss(0, 1)
        >>> space = Space({"x": Integer(0, 9)})
        >>> result = minimize_sync(simulate, space, indifference=0.5, budget=200, seed=1)
        >>> result.best
        {'x': 7}
    """
    settings = settings_among(locals())
    return _run_blocking(simulator, space, direction="minimize", **settings)


def maximize_sync(
    simulator: AnySimulator,
    space: Space,
    *,
    indifference: float | None = None,
    objective: str = "value",
    limits: Sequence[Limit] = (),
    scenarios: GivenScenarios | None = None,
    baseline: Mapping[str, Any] | None = None,
    budget: int | None = None,
    time_limit: float | str | None = None,
    confidence: float | None = 0.95,
    rare: float | None = None,
    method: Method | None = None,
    seed: int | None = None,
    journal: PathLike | None = None,
    known: Known | None = None,
    on_failure: OnFailure = "raise",
    outage_wait: float | str | None = None,
    deterministic: bool = False,
    repeatable: bool = True,
    workers: int | None = None,
    worker_folders: WorkerFolders = False,
    on_iteration: IterationListener | None = None,
    progress: bool = False,
    name: str | None = None,
    labels: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
) -> Result:
    """Find the design with the greatest mean, and block until it is found.

    This is `maximize` for code that is not async. It works in a notebook too. After Ctrl-C, the
    `KeyboardInterrupt` carries a summary of the best design so far.

    Args:
        simulator: What runs a replication: a plain or async function, a `SimulatorPool`, a
            `Command`, a `LineServer` or a `DaskPool`. A function takes `(theta, seed)`, or the
            variables by name. It returns a number or a dict of named outputs, or raises
            `Infeasible`.
        space: The designs to choose among.
        indifference: The smallest difference in the objective that matters to you, from 1e-50 to
            1e50. Halving it takes about four times the replications to certify. With a `budget` or
            a `time_limit` you may leave it out. The result then gives the smallest that the run
            could certify.
        objective: An expression over outputs and variables, such as `"cost + 2 * delay"`. By
            default it is the number that the simulator returns.
        limits: Bounds that the answer must meet, such as
            `[Limit("service >= 0.9", tolerance=0.01)]`.
        scenarios: Named conditions that the decision does not control, such as
            `{"normal": Scenario({"demand": 1.0}, weight=3), "peak": {"demand": 1.2}}`. Each
            replication runs one, and objectives and limits are averaged by weight, except within
            `worst(...)`.
        baseline: The design that is in use today, to compare the answer with. It gives a value for
            each variable, and need not lie in the space.
        budget: The most replications to use, including the final selection and what earlier runs in
            the journal used. Retries and checks of the simulator are not counted. With `None` the
            run goes on until it ends by itself.
        time_limit: The most time for the whole run, in seconds or as text such as `"8h"`.
        confidence: The confidence of the certificate and the intervals, from 0.5 to below 1. `None`
            skips the final selection, so nothing is certified.
        rare: The chance, such as `0.01`, of an event that may matter even if the study has not yet
            seen it. No verdict is then given on fewer replications than would show such events.
        method: `NPAdaptive(...)` or `NPRinott(...)`. The default is `NPAdaptive()`.
        seed: A whole number from 0. The same seed gives the same result, unless there is a time
            limit or `width="auto"`. With `None` it is the journal's seed, or a random one.
        journal: The path of a file that stores every replication. A later call with the same file
            goes on from all that it holds.
        known: Results from outside the study, as the path of a table, a data frame or a
            list of dicts. They steer `NPAdaptive`, cost no budget, and never enter a certificate.
        on_failure: What to do when a replication fails. `"raise"` ends the run, `"infeasible"` sets
            the design aside, and `"skip"` runs another seed, which suits a simulator that fails at
            random.
        outage_wait: How long to wait for a simulator that is down, in seconds or as text. By
            default it is between 15 seconds and 30 minutes.
        deterministic: Set it to `True` for a model without noise. No design is then run twice, the
            result has exact values, and `indifference` and the limits' tolerances may be left out.
        repeatable: Set it to `False` for a model whose noise does not follow from the seed.
        workers: The number of processes in which to run a plain function. By default it runs in a
            thread of this process. Other simulators have workers of their own.
        worker_folders: Gives each of the `workers` a working folder of its own, for a model that
            writes files with fixed names. With `True` it holds a copy of the working folder, and
            with a list of relative paths, copies of just those.
        on_iteration: A plain or async function that is called on the event loop with each
            `Iteration`.
        progress: Whether to show a live panel in the terminal or the notebook.
        name: The title of the report.
        labels: What the summary and the report call the quantities. The keys are `"objective"` and
            the names of outputs.
        units: The units of the quantities, with the same keys as `labels`.

    Returns:
        The best design, an estimate of its mean, and whether it is certified. Print it for a
            summary in plain words.

    Raises:
        ArgumentError: An argument breaks a rule, or does not fit the space or the simulator.
        SimulationError: A replication failed under `on_failure="raise"`, every design failed, or
            an outage did not end.
        PoolError: The simulator's workers did not start.
        JournalError: The journal cannot be used, for example because it is of another study.
        NestoptError: The budget or the time ran out before any design had a result.

    Example:
        >>> import random
        >>> def simulate(theta, seed):
        ...     return 100 - (theta["x"] - 7) ** 2 + random.Random(seed).gauss(0, 1)
        >>> space = Space({"x": Integer(0, 9)})
        >>> result = maximize_sync(simulate, space, indifference=0.5, budget=200, seed=1)
        >>> result.best
        {'x': 7}
    """
    settings = settings_among(locals())
    return _run_blocking(simulator, space, direction="maximize", **settings)


def trade_off_sync(
    simulator: AnySimulator,
    space: Space,
    *,
    minimize: Objectives | None = None,
    maximize: Objectives | None = None,
    limits: Sequence[Limit] = (),
    scenarios: GivenScenarios | None = None,
    baseline: Mapping[str, Any] | None = None,
    budget: int | None = None,
    time_limit: float | str | None = None,
    confidence: float | None = 0.95,
    rare: float | None = None,
    method: Method | None = None,
    seed: int | None = None,
    journal: PathLike | None = None,
    known: Known | None = None,
    on_failure: OnFailure = "raise",
    outage_wait: float | str | None = None,
    deterministic: bool = False,
    repeatable: bool = True,
    workers: int | None = None,
    worker_folders: WorkerFolders = False,
    on_iteration: IterationListener | None = None,
    progress: bool = False,
    name: str | None = None,
    labels: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
) -> Front:
    """Find the designs that trade off two or three objectives, and block until they are found.

    This is `trade_off` for code that is not async. It works in a notebook too. After Ctrl-C, the
    `KeyboardInterrupt` carries a summary of the best designs so far.

    Args:
        simulator: What runs a replication: a plain or async function, a `SimulatorPool`, a
            `Command`, a `LineServer` or a `DaskPool`. A function takes `(theta, seed)`, or the
            variables by name. It returns a number or a dict of named outputs, or raises
            `Infeasible`.
        space: The designs to choose among.
        minimize: The objectives of a trade-off that are to be small, each with its indifference,
            such as `{"cost": 100}`. With a `budget` or a `time_limit`, a list such as `["cost"]`
            or an indifference of `None` leaves that to nestopt.
        maximize: The objectives of a trade-off that are to be large, each with its indifference. A
            trade-off has two or three objectives in all.
        limits: Bounds that the answer must meet, such as
            `[Limit("service >= 0.9", tolerance=0.01)]`.
        scenarios: Named conditions that the decision does not control, such as
            `{"normal": Scenario({"demand": 1.0}, weight=3), "peak": {"demand": 1.2}}`. Each
            replication runs one, and objectives and limits are averaged by weight, except within
            `worst(...)`.
        baseline: The design that is in use today, to compare the answer with. It gives a value for
            each variable, and need not lie in the space.
        budget: The most replications to use, including the final selection and what earlier runs in
            the journal used. Retries and checks of the simulator are not counted. With `None` the
            run goes on until it ends by itself.
        time_limit: The most time for the whole run, in seconds or as text such as `"8h"`.
        confidence: The confidence of the certificate and the intervals, from 0.5 to below 1. `None`
            skips the final selection, so nothing is certified.
        rare: The chance, such as `0.01`, of an event that may matter even if the study has not yet
            seen it. No verdict is then given on fewer replications than would show such events.
        method: `NPAdaptive(...)` or `NPRinott(...)`. The default is `NPAdaptive()`.
        seed: A whole number from 0. The same seed gives the same result, unless there is a time
            limit or `width="auto"`. With `None` it is the journal's seed, or a random one.
        journal: The path of a file that stores every replication. A later call with the same file
            goes on from all that it holds.
        known: Results from outside the study, as the path of a table, a data frame or a
            list of dicts. They steer `NPAdaptive`, cost no budget, and never enter a certificate.
        on_failure: What to do when a replication fails. `"raise"` ends the run, `"infeasible"` sets
            the design aside, and `"skip"` runs another seed, which suits a simulator that fails at
            random.
        outage_wait: How long to wait for a simulator that is down, in seconds or as text. By
            default it is between 15 seconds and 30 minutes.
        deterministic: Set it to `True` for a model without noise. No design is then run twice, the
            result has exact values, and `indifference` and the limits' tolerances may be left out.
        repeatable: Set it to `False` for a model whose noise does not follow from the seed.
        workers: The number of processes in which to run a plain function. By default it runs in a
            thread of this process. Other simulators have workers of their own.
        worker_folders: Gives each of the `workers` a working folder of its own, for a model that
            writes files with fixed names. With `True` it holds a copy of the working folder, and
            with a list of relative paths, copies of just those.
        on_iteration: A plain or async function that is called on the event loop with each
            `Iteration`.
        progress: Whether to show a live panel in the terminal or the notebook.
        name: The title of the report.
        labels: What the summary and the report call the quantities. The keys are `"objective"` and
            the names of outputs.
        units: The units of the quantities, with the same keys as `labels`.

    Returns:
        The designs to choose among, from the best in the first objective to the worst, each with
            estimates of its outputs.

    Raises:
        ArgumentError: An argument breaks a rule, or does not fit the space or the simulator.
        SimulationError: A replication failed under `on_failure="raise"`, every design failed, or
            an outage did not end.
        PoolError: The simulator's workers did not start.
        JournalError: The journal cannot be used, for example because it is of another study.
        NestoptError: The budget or the time ran out before any design had a result.

    Example:
        >>> def simulate(theta, seed):
        ...     return {"wait": 12 / theta["staff"]}
        >>> space = Space({"staff": Integer(1, 3)})
        >>> objectives = {"staff": 0.5, "wait": 0.5}
        >>> front = trade_off_sync(simulate, space, minimize=objectives, seed=1)
        >>> [(design.theta["staff"], design.outputs["wait"].mean) for design in front.designs]
        [(1, 12.0), (2, 6.0), (3, 4.0)]
    """
    if minimize is None:
        # This asks for a trade-off even if no objective is given, so that the error says so.
        minimize = {}
    settings = settings_among(locals())
    front = _run_blocking(simulator, space, **settings)
    assert isinstance(front, Front)
    return front


def _run_blocking(simulator: AnySimulator, space: Space, **settings: Any) -> Result:
    """Run a search to its end in an event loop of its own."""
    search: Search | None = None

    async def run() -> Result:
        nonlocal search
        # It is made here, because its locks belong to the event loop in which they are made.
        search = Search(simulator, space, **settings)
        async with search:
            return await search.result()

    try:
        return run_to_the_end(run, simulator)
    except KeyboardInterrupt as interrupt:
        if search is not None and search._execution.last_answer is not None:
            interrupt.add_note(str(search._execution.last_answer))
        raise
