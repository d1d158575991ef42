"""`compare`, and its twin that blocks."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from nestopt._support.paths import PathLike
from nestopt.backends.functions.in_process import AnySimulator
from nestopt.backends.zeromq.worker_folders import WorkerFolders
from nestopt.problem.goals import Limit
from nestopt.problem.scenarios import GivenScenarios
from nestopt.problem.space import Space
from nestopt.records import Direction, OnFailure
from nestopt.result.comparison import Comparison
from nestopt.run.comparing.execution import Comparer
from nestopt.run.comparing.lineup import GivenDesigns, named_designs
from nestopt.run.comparing.plan import Plan, history_of, plan_comparison, settings_of_study
from nestopt.run.comparing.sweeps import GivenSweep
from nestopt.run.own_loop import run_to_the_end
from nestopt.run.settings import settings_among
from nestopt.search.concurrency import off_loop


async def compare(
    simulator: AnySimulator,
    designs: GivenDesigns = (),
    *,
    replications: int | None = None,
    sweep: GivenSweep | None = None,
    space: Space | None = None,
    objective: str | None = None,
    direction: Direction | None = None,
    limits: Sequence[Limit] | None = None,
    scenarios: GivenScenarios | None = None,
    confidence: float | None = None,
    rare: float | None = None,
    seed: int | None = None,
    journal: PathLike | None = None,
    on_failure: OnFailure | None = None,
    deterministic: bool | None = None,
    outage_wait: float | str | None = None,
    repeatable: bool = True,
    workers: int | None = None,
    worker_folders: WorkerFolders = False,
) -> Comparison:
    """Run some designs on the same fresh seeds, and give every difference between them.

    The intervals of all the differences hold together: those of every pair, in the objective and in
    each output. `compare_sync` does the same without `await`.

    Args:
        simulator: What runs a replication: a function, a pool or a command, as for `minimize`.
        designs: The designs, as a dict from names to designs or as a list. There may be 100. With
            the `space` of a study that has an answer, a design need give only what differs from
            that answer, as in `{"doctors": 5}` or `{"staff[3]": 2}`.
        replications: How many times to run each design, in each scenario if there are any. Only a
            model that is `deterministic` needs none.
        sweep: Adds designs that differ in one variable from the answer or, without a single answer,
            from the first design. Give the values, as in `{"doctors": [3, 4, 5]}`. With a `space`,
            the name alone takes up to three steps each way.
        space: The space of the study. It supplies the derived values, and a design that lies
            outside it is run and marked.
        objective: An expression over outputs and variables, such as `"quantile(waits, 0.9)"`. By
            default it is the number that the simulator returns.
        direction: `"minimize"`, which is the default, or `"maximize"`.
        limits: Limits, as for `minimize`. The result shows how each design stands with them.
        scenarios: Named conditions that the decision does not control, as for `minimize`.
        confidence: The probability that the intervals of all differences hold together, from 0.5
            to below 1. The default is 0.95.
        rare: The chance of an event that may matter even if it is not seen. No interval is then
            given on fewer replications than would show such events.
        seed: A whole number from 0 that makes the comparison repeatable. With `None` it is the
            journal's seed, or a random one. A search with the same seed runs on other seeds.
        journal: The path of a file that stores the comparison, so that no replication is run twice.
            If it holds a study, its answer and its baseline join the designs, and the settings from
            `objective` to `deterministic` are by default that study's. The answer never changes.
        on_failure: `"raise"`, the default, ends the comparison at a failed replication. With
            `"skip"` or `"infeasible"` it goes on, and pairs designs on the seeds that both finish.
        deterministic: Set it to `True` for a model without noise. Each design then runs once, and
            the figures are exact.
        outage_wait: How long to wait for a simulator that is down, as for `minimize`.
        repeatable: Set it to `False` for a model whose noise does not follow from the seed.
        workers: The number of processes in which to run a plain function.
        worker_folders: Gives each of the `workers` a working folder of its own, as for `minimize`.

    Returns:
        The designs, best first, and the difference between any two. Print it for a summary.

    Raises:
        ArgumentError: An argument breaks a rule, or does not fit the space or the simulator.
        SimulationError: A replication failed under `on_failure="raise"`, or every design failed.
        PoolError: The simulator's workers did not start.
        JournalError: The journal is of another study or another model, or a run is using it.

    Example:
        >>> import asyncio
        >>> from nestopt.testing import inventory
        >>> designs = {"today": {"s": 45, "S": 90}, "my plan": {"s": 20, "S": 53}}
        >>> comparison = asyncio.run(compare(inventory, designs, replications=20, seed=1))
        >>> comparison.designs[0].name
        'my plan'
    """
    given = settings_among(locals())
    plan = await off_loop(_plan, designs, replications, sweep, space, given)
    return await Comparer(simulator, plan).run()


def compare_sync(
    simulator: AnySimulator,
    designs: GivenDesigns = (),
    *,
    replications: int | None = None,
    sweep: GivenSweep | None = None,
    space: Space | None = None,
    objective: str | None = None,
    direction: Direction | None = None,
    limits: Sequence[Limit] | None = None,
    scenarios: GivenScenarios | None = None,
    confidence: float | None = None,
    rare: float | None = None,
    seed: int | None = None,
    journal: PathLike | None = None,
    on_failure: OnFailure | None = None,
    deterministic: bool | None = None,
    outage_wait: float | str | None = None,
    repeatable: bool = True,
    workers: int | None = None,
    worker_folders: WorkerFolders = False,
) -> Comparison:
    """Run some designs on the same fresh seeds, and block until their differences are known.

    This is `compare` for code that is not async. It works in a notebook too.

    Args:
        simulator: What runs a replication: a function, a pool or a command, as for `minimize`.
        designs: The designs, as a dict from names to designs or as a list. There may be 100. With
            the `space` of a study that has an answer, a design need give only what differs from
            that answer, as in `{"doctors": 5}` or `{"staff[3]": 2}`.
        replications: How many times to run each design, in each scenario if there are any. Only a
            model that is `deterministic` needs none.
        sweep: Adds designs that differ in one variable from the answer or, without a single answer,
            from the first design. Give the values, as in `{"doctors": [3, 4, 5]}`. With a `space`,
            the name alone takes up to three steps each way.
        space: The space of the study. It supplies the derived values, and a design that lies
            outside it is run and marked.
        objective: An expression over outputs and variables, such as `"quantile(waits, 0.9)"`. By
            default it is the number that the simulator returns.
        direction: `"minimize"`, which is the default, or `"maximize"`.
        limits: Limits, as for `minimize`. The result shows how each design stands with them.
        scenarios: Named conditions that the decision does not control, as for `minimize`.
        confidence: The probability that the intervals of all differences hold together, from 0.5
            to below 1. The default is 0.95.
        rare: The chance of an event that may matter even if it is not seen. No interval is then
            given on fewer replications than would show such events.
        seed: A whole number from 0 that makes the comparison repeatable. With `None` it is the
            journal's seed, or a random one. A search with the same seed runs on other seeds.
        journal: The path of a file that stores the comparison, so that no replication is run twice.
            If it holds a study, its answer and its baseline join the designs, and the settings from
            `objective` to `deterministic` are by default that study's. The answer never changes.
        on_failure: `"raise"`, the default, ends the comparison at a failed replication. With
            `"skip"` or `"infeasible"` it goes on, and pairs designs on the seeds that both finish.
        deterministic: Set it to `True` for a model without noise. Each design then runs once, and
            the figures are exact.
        outage_wait: How long to wait for a simulator that is down, as for `minimize`.
        repeatable: Set it to `False` for a model whose noise does not follow from the seed.
        workers: The number of processes in which to run a plain function.
        worker_folders: Gives each of the `workers` a working folder of its own, as for `minimize`.

    Returns:
        The designs, best first, and the difference between any two. Print it for a summary.

    Raises:
        ArgumentError: An argument breaks a rule, or does not fit the space or the simulator.
        SimulationError: A replication failed under `on_failure="raise"`, or every design failed.
        PoolError: The simulator's workers did not start.
        JournalError: The journal is of another study or another model, or a run is using it.

    Example:
        >>> from nestopt.testing import inventory
        >>> space = inventory.space
        >>> result = minimize_sync(inventory, space, budget=300, seed=1, journal="run.db")
        >>> mine = {"more stock": {"S": 120}}
        >>> comparison = compare_sync(
        ...     inventory, mine, replications=20, space=space, journal="run.db"
        ... )
        >>> [(design.name, design.in_space) for design in comparison.designs]
        [('answer', True), ('more stock', False)]
    """
    settings = settings_among(locals())
    run = partial(
        compare, simulator, designs, replications=replications, sweep=sweep, space=space, **settings
    )
    return run_to_the_end(run, simulator)


def _plan(
    designs: object,
    replications: object,
    sweep: object,
    space: Space | None,
    keywords: Mapping[str, Any],
) -> Plan:
    """Check the arguments, and take those that are None from the journal's study."""
    given = {name: value for name, value in keywords.items() if value is not None}
    seed = given.pop("seed", None)
    named = named_designs(designs)
    history = history_of(given.get("journal"))
    settings = settings_of_study(history, given)
    return plan_comparison(named, replications, sweep, space, seed, settings, history)
