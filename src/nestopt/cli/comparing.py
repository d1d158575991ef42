"""``nestopt compare``: designs from the command line, beside a study's answer and baseline."""

import json
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import anyio

from nestopt._support.text import read_values
from nestopt.cli.at import parse_at, repeat_flags
from nestopt.cli.running import check_journal
from nestopt.cli.signals import Interrupted, run_until_signal
from nestopt.cli.study.file import Study
from nestopt.cli.terminal import answer, command_line, count
from nestopt.errors import ArgumentError, PoolError, SimulationError, ungrouped
from nestopt.problem.space.values import plain_theta
from nestopt.problem.theta import Theta, format_theta
from nestopt.report.formats import strict
from nestopt.result.comparison import Comparison
from nestopt.run.comparing.execution import Comparer
from nestopt.run.comparing.plan import Plan, history_of, plan_comparison
from nestopt.run.panel.words import duration, remark, warnings_to

# Progress is written after the first of these times, and then at twice the gap up to the second.
_FIRST_GAP_SECONDS = 5.0
_LONGEST_GAP_SECONDS = 60.0


def compare_designs(
    study: Study,
    path: Path,
    at: Sequence[str],
    sweep: Sequence[str],
    replications: int,
    seed: int | None,
    as_json: bool,
) -> int:
    """Run a comparison in the study of the file at ``path``, and give the exit status."""
    if len(sweep) > 1:
        raise ArgumentError(
            f"--sweep was given {len(sweep)} times, but a comparison sweeps one variable. Run the "
            f"command once for each, and give a variable's values together, as in staff=3,4,5."
        )
    simulator = study.backend
    journal: Path | None = study.settings["journal"]
    if journal is not None:
        check_journal(journal)
    designs = [named_design(text, study.space.names) for text in at]
    swept = _read_sweep(sweep[0]) if sweep else None
    history = history_of(journal)
    if history.best_design is None:
        remark("The study has no answer yet, so each design must give every variable.")
    plan = plan_comparison(designs, replications, swept, study.space, seed, study.settings, history)
    comparer = Comparer(simulator, plan)
    remark(f"{path}: comparing {len(plan.designs)} designs, in {count(plan.total, 'replication')}.")

    try:
        with warnings_to(remark):
            comparison = run_until_signal(partial(_compare, comparer, plan))
    except Interrupted as interruption:
        remark(f"{interruption} after {count(comparer.finished, 'replication')}.")
        if journal is not None:
            remark(f"The work is saved in {journal}, and the same command goes on from it.")
        return interruption.status
    except (SimulationError, PoolError) as error:
        remark(str(error))
        if isinstance(error, SimulationError):
            _advise_after(error, plan, path)
        return 1

    if comparison.reused:
        remark(f"Of those, {comparison.reused:,} came from the journal.")
    answer(_as_json(comparison) if as_json else str(comparison))
    if journal is not None:
        remark(f"It is stored, and is in the report: {command_line('report', journal)}")
    return 0


def _advise_after(error: SimulationError, plan: Plan, path: Path) -> None:
    question = plan.question
    if question.settings.on_failure == "raise":
        remark(
            'If only some replications fail, set on_failure = "skip" in the study file to compare '
            "on the rest."
        )
    # That command takes only the study's own designs.
    if question.scenarios.design_of(error.theta) in question.space:
        remark(f"Repeat it with: {command_line('check', path, *repeat_flags(error))}")


def named_design(text: str, variables: Sequence[str]) -> tuple[str, Theta]:
    """Read ``my plan: x=1,y=2``. A design without a name is named by the values that it gives."""
    head = text.partition("=")[0].strip()
    name, colon, values = text.partition(":")
    # The name of a variable may itself hold a colon.
    is_a_variable = head.startswith('"') or head.partition("[")[0] in variables
    if colon and ":" in head and not is_a_variable:
        return name.strip(), plain_theta("--at", parse_at(values))
    theta = plain_theta("--at", parse_at(text))
    return format_theta(theta), theta


def _read_sweep(text: str) -> str | dict[str, list[Any]]:
    name, equals, values = text.partition("=")
    if not equals:
        return name.strip()
    try:
        return {name.strip(): read_values(values)}
    except ValueError as error:
        raise ArgumentError(f"--sweep {error}, as in staff=3,4,5, not {text!r}.") from None


def _as_json(comparison: Comparison) -> str:
    data = strict(vars(comparison) | {"summary": str(comparison)})
    return json.dumps(data, indent=2, allow_nan=False)


async def _compare(comparer: Comparer, plan: Plan) -> Comparison:
    with ungrouped():
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(_show_progress, comparer, plan.total)
            comparison = await comparer.run()
            tasks.cancel_scope.cancel()
    return comparison


async def _show_progress(comparer: Comparer, total: int) -> None:
    began = anyio.current_time()
    gap = _FIRST_GAP_SECONDS
    while True:
        await anyio.sleep(gap)
        gap = min(2 * gap, _LONGEST_GAP_SECONDS)
        line = f"{comparer.finished:,} of {count(total, 'replication')}"
        bought = comparer.finished - comparer.reused
        if bought > 0 and comparer.finished < total:
            seconds_each = (anyio.current_time() - began) / bought
            line += f", about {duration(seconds_each * (total - comparer.finished))} left"
        remark(line)
