"""``nestopt check``: try a simulator before a night is spent on it."""

import json
import re
import shutil
import sys
import textwrap
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import anyio
import numpy as np

from nestopt._support.checks import check_seconds
from nestopt._support.text import suggest
from nestopt.backends.backend import Backend
from nestopt.backends.programs.readers.scans import Notes
from nestopt.backends.queued import opened
from nestopt.backends.zeromq import SimulatorPool, wire
from nestopt.cli.at import format_at, repeat_flags
from nestopt.cli.check_plan import Plan, Verdict
from nestopt.cli.exact_examination import ExactExamination
from nestopt.cli.examination import Examination
from nestopt.cli.running import describe
from nestopt.cli.signals import run_until_signal
from nestopt.cli.study import simulators
from nestopt.cli.study.document import read_document
from nestopt.cli.study.file import load_study
from nestopt.cli.terminal import answer, command_line, count
from nestopt.cli.trial_words import describe_notes, describe_trial
from nestopt.cli.trials import run_trial
from nestopt.errors import ArgumentError, PoolError, SimulationError, ungrouped
from nestopt.problem.goals import Goal
from nestopt.problem.replies import Failure, Outputs
from nestopt.problem.scenarios import SCENARIO, Scenarios
from nestopt.problem.space import Space
from nestopt.problem.theta import Theta, format_theta, theta_key
from nestopt.run.goals import baseline_of
from nestopt.run.inputs.reading import in_file
from nestopt.run.panel.words import duration, remark, warnings_to

_DESIGNS = 20
_GREETING_SECONDS = 10
_FIRST_REMINDER_SECONDS = 5
_LONGEST_REMINDER_SECONDS = 300


@dataclass(frozen=True)
class Subject:
    """What is checked: a simulator, what to try on it, and the words that name it."""

    simulator: Backend
    plan: Plan
    words: Sequence[str]
    about: str = ""


def find_subject(
    target: Sequence[str], at: Theta | None, once: bool, time_limit: str | None
) -> Subject:
    """Read the target as a study, a function, a command with placeholders, or a worker."""
    path = Path(target[0])
    if len(target) == 1 and (
        path.suffix.lower() == ".toml" or (at is None and ":" not in path.name)
    ):
        return _from_study(path, at, once, time_limit)
    if at is None:
        raise ArgumentError("Without a study file, --at must give a design, as in --at x=1,y=2.")
    table: dict[str, Any] = {"launch": list(target)}
    if len(target) == 1 and ":" in target[0]:
        table = {"function": target[0]}
    elif any(re.search(r"\{\w+(:[^{}]*)?\}", word) for word in target):
        table = {"command": list(target)}
    values = {name: [value] for name, value in at.items()}
    simulator = simulators.make_simulator(table, Path.cwd(), lambda: values)
    return Subject(simulator, Plan([at]), ["--", *target])


def _from_study(path: Path, at: Theta | None, once: bool, time_limit: str | None) -> Subject:
    with in_file(path):
        alone = once and simulators.has_workers(simulators.read_table(read_document(path)))
    flags: dict[str, Any] = {} if time_limit is None else {"time_limit": time_limit}
    study = load_study(path, workers=1 if alone else None, journal=None, **flags)
    settings = study.settings
    goal = study.goal.in_one_scenario()
    scenarios = study.scenarios
    index = _scenario_at(at or {}, scenarios)
    at = scenarios.design_of(at or {})
    known = [at] if at else getattr(settings.get("method"), "start", ())
    # Today's design may lie outside the space, and a failure of it must be repeatable.
    today = baseline_of(settings.get("baseline"), study.space)
    designs = [today if today and theta == today else _fit(theta, study.space) for theta in known]
    designs += study.space.sample(_DESIGNS, seed=0)
    # The noise that matters is that between neighbours, which is what a search must tell apart.
    designs[1:1] = _neighbour(designs[0], study.space)
    distinct = {theta_key(design): design for design in designs}.values()
    limit = settings.get("time_limit")
    plan = Plan(
        [scenarios.theta(design, index) for design in distinct],
        indifference=goal.objectives[0].unit if goal.objectives[0].unit_is_given else None,
        confidence=settings.get("confidence") or 0.95,
        rare=settings.get("rare"),
        budget=settings.get("budget"),
        time_limit=None if limit is None else check_seconds("time_limit", limit),
        repeatable=settings.get("repeatable", True),
        is_exact=settings.get("deterministic", False),
        in_a_study=True,
        judge=partial(_judge, goal),
        goal=goal,
        baseline=today and scenarios.theta(today, index),
        scenarios=scenarios,
    )
    return Subject(study.backend, plan, [str(path)], f"{path}: {describe(study)}.")


def _scenario_at(at: Theta, scenarios: Scenarios) -> int:
    """Give the index of the scenario that ``--at`` names, which is the first if it names none."""
    if not scenarios:
        return 0
    name = at.get(SCENARIO, scenarios.names[0])
    # On a command line, a name such as 2030 is read as a number.
    name = name if isinstance(name, str) else json.dumps(name)
    if name not in scenarios.names:
        raise ArgumentError(
            f"--at: the study has no scenario {name!r}. It has {', '.join(scenarios.names)}."
        )
    index = scenarios.index_of(scenarios.completed(at | {SCENARIO: name}))
    if index is None:
        own = scenarios.theta({}, scenarios.names.index(name))
        raise ArgumentError(
            f"--at has other values than the study's scenario, which is {format_theta(own)}. "
            f"Leave its values out, and choose a scenario by name, as in {SCENARIO}={name}."
        )
    return index


def _judge(goal: Goal, theta: Theta, value: float, outputs: Outputs) -> list[float] | Failure:
    """Add to the measures the numbers inside a chance, whose noise a rare event would hide."""
    if isinstance(measures := goal.read(theta, value, outputs), Failure):
        return measures
    hidden = {n for item in goal.measures if item.expression.has_a_chance for n in item.outputs}
    needed = goal.needed_of(value, outputs).items()
    return measures + [item for name, item in needed if name in hidden and isinstance(item, float)]


def _neighbour(theta: Theta, space: Space) -> list[Theta]:
    if (point := space._domain.encode(theta)) is None:
        return []
    points = space._domain.neighbours(np.tile(point, (_DESIGNS, 1)), np.random.default_rng(0), 0.0)
    return [near for near in space._domain.decode(points) if near != theta and near in space][:1]


def _fit(theta: Theta, space: Space) -> Theta:
    """Give a design as the search would hand it to the simulator: in its order and its types."""
    for name in theta:
        if name not in space.names and name not in space._derived.texts:
            raise ArgumentError(f"--at: the study has no {name!r}.{suggest(name, space.names)}")
    if missing := [name for name in space.names if name not in theta]:
        raise ArgumentError(f"--at needs a value for {', '.join(missing)} too.")
    point = space._domain.encode(theta)
    if point is None:
        raise ArgumentError(
            f"--at: {format_theta(theta)} is not one of the study's designs, such as "
            f"{format_at(space.sample(1, seed=0)[0])}. Check the values and the constraints."
        )
    return space._domain.decode(point[None])[0]


class _Findings:
    """Prints each finding as it is made, and counts them."""

    def __init__(self) -> None:
        self.verdicts: Counter[Verdict] = Counter()
        self.warnings: list[str] = []
        self.latest = time.monotonic()

    def warn(self, text: str) -> None:
        self.warnings.append(text)
        remark(text)

    def add(self, verdict: Verdict, topic: str, text: str) -> None:
        self.verdicts[verdict] += 1
        self.latest = time.monotonic()
        head = f"{'' if verdict == 'note' else verdict:<8}{topic:<15}"
        lines = text.splitlines()
        if sys.stdout.isatty():
            width = max(20, shutil.get_terminal_size().columns - len(head) - 1)
            lines = [part for line in lines for part in textwrap.wrap(line, width)]
        answer(head + f"\n{'':{len(head)}}".join(lines))


def repeat_once(subject: Subject, seed: int) -> int:
    """Run one replication, and give the exit status."""

    async def work() -> None:
        async with opened(subject.simulator):
            plan = subject.plan
            notes = Notes()
            trial = await run_trial(subject.simulator, plan.designs[0], seed, plan.judge, notes)
            readings = [text for _, text in describe_notes(notes)]
            answer("\n".join([describe_trial(trial, plan), *readings]))

    with warnings_to(remark):
        run_until_signal(work)
    return 0


def check_all(
    subject: Subject,
    replications: int | None,
    deterministic: bool,
    not_repeatable: bool,
    time_limit: str | None,
) -> int:
    """Run every test, and give the exit status."""
    findings = _Findings()
    plan = replace(subject.plan, replications=replications, deterministic=deterministic)
    plan = replace(plan, repeatable=plan.repeatable and not not_repeatable)
    if time_limit is not None:
        plan = replace(plan, time_limit=check_seconds("--time-limit", time_limit))
    if subject.about:
        findings.add("ok", "Study", subject.about)
    repeat = ""
    try:
        with warnings_to(findings.warn):
            run_until_signal(lambda: _examine(subject.simulator, plan, findings))
    except SimulationError as error:
        findings.add("FAILED", "Answer", str(error))
        flags = repeat_flags(error)
        words = [*flags, *subject.words] if "--" in subject.words else [*subject.words, *flags]
        repeat = f"\nRepeat it with: {command_line('check', *words)}"
    except PoolError as error:
        findings.add("FAILED", "Simulator", str(error))
    failed = findings.verdicts["FAILED"]
    warned = findings.verdicts["warning"]
    if failed:
        answer(f"Not ready: {count(failed, 'test')} failed.{repeat}")
    else:
        answer(f"Ready to run{', with ' + count(warned, 'warning') if warned else ''}.")
    return 1 if failed else 0


async def _examine(simulator: Backend, plan: Plan, findings: _Findings) -> None:
    with ungrouped():
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(_remind, simulator, findings)
            start = time.monotonic()
            async with opened(simulator):
                await _greet(simulator, start, findings)
                kind = ExactExamination if plan.is_exact else Examination
                await kind(simulator, plan, findings.add).run()
                await _conduct(simulator, findings)
            tasks.cancel_scope.cancel()


async def _greet(simulator: Backend, start: float, findings: _Findings) -> None:
    model = await simulator._identify()
    ready = f"{count(simulator.status.workers, 'worker')} ready"
    named = f" The model is {model!r}." if model else ""
    findings.add("ok", "Start", f"{ready} in {duration(time.monotonic() - start)}.{named}")


async def _conduct(simulator: Backend, findings: _Findings) -> None:
    """Bring to light what the pool has put right in silence, and might not all night."""
    if isinstance(simulator, SimulatorPool):
        greeted = await _greet_again(simulator)
        faults = [warning for warning in findings.warnings if "malformed" in warning]
        if not greeted:
            faults.append("A worker must answer every empty message with its greeting.")
        sound = "Every message was well formed, and the greeting is repeated when asked for."
        findings.add("FAILED" if faults else "ok", "Protocol", "\n".join(faults) or sound)
    if failed := simulator.status.failed:
        text = f"A worker failed {count(failed, 'time')}, and was replaced."
        findings.add("FAILED", "Workers", text)


async def _greet_again(pool: SimulatorPool) -> bool:
    """Send every worker, all idle by now, the empty message. Tell whether each has answered."""
    links = list(pool._roster.links) if pool._roster else []
    for link in links:
        link.asked += 1
        link.send(wire.ASK)
    with anyio.move_on_after(_GREETING_SECONDS):
        while any(link.asked and not link.retired for link in links):  # noqa: ASYNC110
            await anyio.sleep(0.01)
    return not any(link.asked for link in links)


async def _remind(simulator: Backend, findings: _Findings) -> None:
    """Show that the check is alive, since there is no deadline unless the study sets one."""
    pause: float = _FIRST_REMINDER_SECONDS
    while True:
        await anyio.sleep(pause)
        busy = simulator.status.busy
        quiet = time.monotonic() - findings.latest
        if busy and quiet >= _FIRST_REMINDER_SECONDS:
            remark(f"After {duration(quiet)}, waiting for {count(busy, 'replication')} under way.")
            pause = min(2 * pause, _LONGEST_REMINDER_SECONDS)
