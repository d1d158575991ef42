"""A front in words, and as the rows of a table."""

from nestopt.records import Estimate, FrontFindings
from nestopt.summary.figures import format_estimate, label_of, sureness, unit_of
from nestopt.theta import format_theta


def heading(front: FrontFindings) -> str:
    """Say what was traded off."""
    names = [label_of(front.labels, objective.text) for objective in front.objectives]
    designs = f"{front.size} designs" if front.size > 1 else "One design"
    return f"{designs} for the trade-off between {', '.join(names[:-1])} and {names[-1]}"


def rows(front: FrontFindings) -> tuple[list[str], list[list[str]]]:
    """Give the columns, and a row for each design and for today's."""
    labels, today = front.labels, front.baseline
    quantities = [(objective.text, objective.indifference) for objective in front.objectives]
    quantities += [(check.quantity, check.tolerance) for check in front.limits]
    listed = [(format_theta(item.theta), item.outputs, item.limits) for item in front.designs]
    if today is not None and today.mean is not None:
        listed.append((f"Today: {format_theta(today.theta)}", today.outputs, today.limits))
    table = []
    for name, outputs, limits in listed:
        estimates = [outputs[objective.text] for objective in front.objectives]
        estimates += [Estimate(check.mean, check.interval) for check in limits]
        cells = (
            format_estimate(estimate, matters, unit_of(labels, text))
            for estimate, (text, matters) in zip(estimates, quantities, strict=True)
        )
        table.append([name, *cells])
    return ["Design", *(label_of(labels, text) for text, _ in quantities)], table


def claim(front: FrontFindings, factor: float) -> str:
    """Say what holds to within so many times the indifferences."""
    within = ", ".join(
        f"{factor * item.indifference:.3g} in {label_of(front.labels, item.text)}"
        for item in front.objectives
    )
    count = len(front.finalists)
    limits, which = "", f"each of the {count} finalists"
    if front.limits:
        limits = "each design meets every limit, "
        which += " that meets them with the tolerance to spare"
    return (
        f"{sureness(front)}, {limits}{which} is matched by one of these designs to within "
        f"{within}, and beats none of them by more than that in all objectives at once."
    )
