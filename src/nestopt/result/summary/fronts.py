"""A front in words, and as the rows of a table."""

import math
from collections.abc import Sequence

from nestopt.problem.theta import format_theta
from nestopt.records import Estimate, FrontFindings, LimitCheck
from nestopt.result.summary.failures import among_finished
from nestopt.result.summary.figures import (
    format_column,
    format_estimate,
    format_exact,
    label_of,
    sureness,
    unit_of,
)
from nestopt.result.summary.limits import seems_to_miss, verdict


def heading(front: FrontFindings) -> str:
    """Say what was traded off."""
    names = [label_of(front.labels, objective.text) for objective in front.objectives]
    designs = f"{front.size} designs" if front.size > 1 else "One design"
    if seems_to_miss(front):
        designs = "Only the design nearest to the limits,"
    return f"{designs} for the trade-off between {', '.join(names[:-1])} and {names[-1]}"


def rows(front: FrontFindings) -> tuple[list[str], list[list[str]]]:
    """Give the columns, and a row for each design and for today's. A quantity stands once."""
    labels, today = front.labels, front.baseline
    quantities = {objective.text: objective.indifference for objective in front.objectives}
    for check in front.limits:
        quantities[check.quantity] = min(check._unit, quantities.get(check.quantity, math.inf))
    listed = [(format_theta(item.theta), item.outputs, item.limits) for item in front.designs]
    if today is not None and today.mean is not None:
        listed.append((f"Today: {format_theta(today.theta)}", today.outputs, today.limits))
    by_design = []
    for _, outputs, limits in listed:
        estimates = {check.quantity: Estimate(check.mean, check.interval) for check in limits}
        estimates |= {objective.text: outputs[objective.text] for objective in front.objectives}
        by_design.append(estimates)

    headings = ["Design", *(label_of(labels, text) for text in quantities)]
    columns = [[name for name, _, _ in listed]]
    for text, matters in quantities.items():
        estimates_of_it = [own[text] for own in by_design]
        columns.append(_cells(front, estimates_of_it, matters, unit_of(labels, text)))
    if not front.feasible:
        headings.append("Limits")
        columns.append([_standing(limits) for _, _, limits in listed])
    return headings, [list(row) for row in zip(*columns, strict=True)]


def _cells(front: FrontFindings, estimates: list[Estimate], matters: float, unit: str) -> list[str]:
    if front.deterministic:
        return [cell + unit for cell in format_column([item.mean for item in estimates], matters)]
    return [format_estimate(estimate, matters, unit) for estimate in estimates]


def _standing(limits: Sequence[LimitCheck]) -> str:
    """Give the verdict on the limit that a design stands worst with."""
    return verdict(max(limits, key=lambda c: (not c.met, c.miss / c._unit, c.met is False)))


def claim(front: FrontFindings, factor: float) -> str:
    """Say what holds to within so many times the indifferences."""
    within = ", ".join(
        f"{format_exact(factor * item.indifference, item.indifference)} in "
        f"{label_of(front.labels, item.text)}"
        for item in front.objectives
    )
    count = len(front.finalists)
    sure = sureness(front) + among_finished(front, before=" and ")
    limits, which = "", f"each of the {count} finalists"
    if front.limits:
        limits = "each design meets every limit, "
        which += " that meets them with the tolerance to spare"
    return (
        f"{sure}, {limits}{which} is matched by one of these designs to within "
        f"{within}, and beats none of them by more than that in all objectives at once."
    )
