"""The finalists other than the answer, as lines of text and as the rows of a table."""

import math

from nestopt.problem.theta import format_theta
from nestopt.records import Estimate, Finalist, Findings, FrontFindings
from nestopt.result.summary.failures import scope_of_figures
from nestopt.result.summary.figures import (
    figure_word,
    format_count,
    format_exact,
    format_interval,
    format_mean,
    is_a_range,
    is_simulated,
    resolution,
)
from nestopt.result.summary.limits import by_its_interval, verdict


def lines(result: Findings) -> list[str]:
    """Give a heading and a line for each runner-up, or nothing if there is none."""
    others = result.finalists[1:]
    if not others:
        return []
    return [_heading(result), *(_line(result, finalist) for finalist in others)]


def rows(result: Findings) -> tuple[list[str], list[list[str]]]:
    """Give the columns, and a row for each runner-up."""
    if result.deterministic:
        return _exact_rows(result)
    figure = figure_word(result).title()
    columns = ["Runner-up", figure, "Range", "Replications"]
    columns += [check.text for check in result.limits]
    return columns, [_cells(result, finalist) for finalist in result.finalists[1:]]


def _exact_rows(result: Findings) -> tuple[list[str], list[list[str]]]:
    columns = ["Runner-up", "Value", *(check.text for check in result.limits)]
    rows = []
    for finalist in result.finalists[1:]:
        value = format_exact(finalist.mean, result.indifference)
        rows.append([format_theta(finalist.theta), value, *_verdicts(result, finalist)])
    return columns, rows


def seems_beaten(result: Findings) -> bool:
    """Tell whether a runner-up meets the limits, and has a better figure by a gap that matters."""
    if result.certified or isinstance(result, FrontFindings):
        return False
    sign = 1 if result.direction == "minimize" else -1
    return any(
        sign * (result.mean - finalist.mean) > result.indifference
        for finalist in result.finalists[1:]
        if finalist.replications and all(check.met for check in finalist.limits)
    )


def _line(result: Findings, finalist: Finalist) -> str:
    """Give a finalist's figure and verdicts, each with the replications that it rests on."""
    matters = resolution(result)
    figure = format_mean(Estimate(finalist.mean, finalist.interval), matters)
    notes = []
    if is_a_range(finalist.interval, matters):
        notes.append(format_interval(finalist.interval, matters))
    elif not math.isfinite(sum(finalist.interval)):
        notes.append("unconfirmed")
    if finalist.replications and is_simulated(result) and not result.deterministic:
        notes.append(format_count(finalist.replications))
    parts = [f"{figure} ({'; '.join(notes)})" if notes else figure]
    verdicts = zip(finalist.limits, _verdicts(result, finalist), strict=True)
    parts += [f"{check.text} {said}" for check, said in verdicts]
    return f"  {format_theta(finalist.theta)}: {'; '.join(parts)}"


def _verdicts(result: Findings, finalist: Finalist) -> list[str]:
    """Give a finalist's verdict on each limit, with the replications behind it."""
    today = result.baseline
    is_measured_today = today and today.theta == finalist.theta and today.mean is not None
    source = "" if finalist.replications else " in the search"
    verdicts = []
    for check in finalist.limits:
        said = verdict(by_its_interval(check) if is_measured_today else check)
        if check.replications and not result.deterministic:
            said += f" ({format_count(check.replications)}{source})"
        verdicts.append(said)
    return verdicts


def _heading(result: Findings) -> str:
    scope = " ".join(scope_of_figures(result))
    return f"Runners-up. {scope}" if scope else "Runners-up:"


def _cells(result: Findings, finalist: Finalist) -> list[str]:
    low, high = finalist.interval
    return [
        format_theta(finalist.theta),
        format_mean(Estimate(finalist.mean, finalist.interval), resolution(result)),
        "exact" if low == high else format_interval(finalist.interval, resolution(result)),
        f"{finalist.replications:,}",
        *_verdicts(result, finalist),
    ]
