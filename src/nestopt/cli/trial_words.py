"""The trials of ``nestopt check`` in words."""

from collections.abc import Iterator, Sequence

import numpy as np

from nestopt.backends.programs.readers.scans import Notes
from nestopt.cli.check_plan import Plan, Verdict
from nestopt.cli.readings import describe_reading
from nestopt.cli.trials import Trial
from nestopt.problem.goals import Goal, Measure
from nestopt.problem.lists import briefly, is_list
from nestopt.problem.theta import format_theta
from nestopt.run.panel.words import duration


def describe_notes(notes: Notes) -> Iterator[tuple[Verdict, str]]:
    """Say what each value of a replication was read from, and what is in doubt."""
    for reading in notes.readings:
        yield "warning" if reading.value is None else "note", describe_reading(reading)
    for doubt in notes.doubts:
        yield "warning", f"The simulator {doubt}."


def _terms_of(measure: Measure, row: Sequence[float], digits: str) -> Iterator[str]:
    """Spell what each term of a measure came to. ``digits`` is the format of a list's average."""
    statistic = measure.statistic
    columns = statistic.split(measure.columns(np.array([row])))
    for summary, own in zip(statistic.summaries, columns, strict=True):
        [total] = summary.totals(own).tolist()
        [size] = summary.counts(own).tolist()
        if size == 1:
            yield repr(total)
        elif size:
            yield f"{size:,.0f} items that average {total / size:{digits}}"
        else:
            yield "an empty list"


def spell_objective(trial: Trial, goal: Goal | None) -> str:
    """Spell the terms of a replication's objective, of which a ratio has two."""
    if goal is None or not trial.measures:
        return "".join(map(repr, trial.measures[:1]))
    return " and ".join(_terms_of(goal.objectives[0], trial.measures, ".6g"))


def describe_trial(trial: Trial, plan: Plan) -> str:
    """Say what one replication gave."""
    value = spell_objective(trial, plan.goal) or "Infeasible"
    seed = "" if plan.is_exact else f", seed {trial.seed}"
    text = f"{value} at {format_theta(trial.theta)}{seed}, in {duration(trial.seconds)}."
    if trial.words:
        text += f" The simulator said: {trial.words}"
    if trial.outputs:
        lists = {name: briefly(item) for name, item in trial.outputs.items() if is_list(item)}
        text += f" Side outputs: {format_theta({**trial.outputs, **lists})}."
    return text


def spell_measures(measures: Sequence[float], goal: Goal | None) -> str:
    """Spell all that a replication gave the study, with every digit."""
    if goal is None or not measures:
        return ", ".join(map(repr, measures)) or "infeasible"
    terms = [term for item in goal.measures for term in _terms_of(item, measures, "")]
    return ", ".join([*terms, *map(repr, measures[goal.term_count :])])
