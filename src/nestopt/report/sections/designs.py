"""What the designs that were tried show: outputs against each other, and the variables."""

import math
from itertools import combinations

import numpy as np

from nestopt.problem.space.flat import flat_names, flattened
from nestopt.problem.theta import Theta
from nestopt.records import Leeway
from nestopt.report import choice_charts
from nestopt.report.chart import shorten
from nestopt.report.declarations import declaration_of, read_declaration
from nestopt.report.design_charts import left_out_note, variable_chart
from nestopt.report.markup import (
    Html,
    card,
    figures,
    folded,
    join,
    note,
    section,
    small_figures,
    table,
    tag,
)
from nestopt.report.output_charts import outputs_chart
from nestopt.report.quantities import Quantity
from nestopt.report.sample import Sample
from nestopt.report.sections.answer import spell_value
from nestopt.report.snapshot import Snapshot
from nestopt.result.summary.figures import counted_as, format_exact

_MOST_VARIABLES = 48
_MOST_PAIRS = 21
_LONGEST_LIST = 100


def outputs(snapshot: Snapshot, sample: Sample) -> Html:
    """Give the front, or the objective against what is limited, with further pairs folded away."""
    leading, further = _pairs(snapshot)
    charts = figures(*(outputs_chart(snapshot, sample, x, y) for x, y in leading))
    if not charts:
        return Html()
    word = snapshot.quantities.figure_word
    text = (
        f"Each faint dot is the {word} of one design, often of few replications, so some are lucky."
    )
    if snapshot.deterministic:
        text = "Each faint dot is one design."
    elif snapshot.result:
        truths = "averages" if word == "average" else "values"
        text += f" A cross gives the ranges of a design's true {truths}."
    text += f" The charts are close up on the good designs.{_drawn(snapshot, sample)}"
    if len(leading) == 1:
        charts = tag("div", charts, style="alone")
    parts = [note(text), charts]
    if more := [
        c for x, y in further[:_MOST_PAIRS] if (c := outputs_chart(snapshot, sample, x, y))
    ]:
        rest = "nestopt.report.plot_outputs draws any other pair."
        title = f"More pairs ({len(more)})"
        parts.append(
            folded(title, small_figures(more), note(rest) if further[_MOST_PAIRS:] else "")
        )
    return section(
        "The trade-off" if snapshot.goal.is_front else "Outputs against each other", *parts
    )


def _pairs(snapshot: Snapshot) -> tuple[list[tuple[Quantity, Quantity]], ...]:
    """Give the x and y of the charts that are shown, and of the rest."""
    quantities, objectives = list(snapshot.columns()), snapshot.quantities.objectives
    pairs = [(x, y) for y, x in combinations(quantities[: _MOST_PAIRS + 8], 2)]
    if snapshot.goal.is_front:
        leading = list(combinations(objectives, 2))
    else:
        leading = [(x, y) for x, y in pairs if y.number == 0 and x.number] or pairs[:2]
    return leading, [(x, y) for x, y in pairs if (x, y) not in leading and (y, x) not in leading]


def _drawn(snapshot: Snapshot, sample: Sample) -> str:
    drawn = int(np.isfinite(snapshot.designs.means[sample.places]).sum())
    picked = ""
    if drawn < sample.total:
        picked = (
            f" Of {sample.total:,} designs, {drawn:,} were picked to be drawn: "
            f"the best, the most replicated, and others at random."
        )
    return picked + left_out_note(snapshot)


def leeway(snapshot: Snapshot) -> Html:
    """Give the model's view of which variables matter, and how far each can move."""
    result = snapshot.result
    if result is None or not result.leeway:
        return Html()
    objective = snapshot.quantities.objectives[0]
    best = flattened(result.best, snapshot.lengths)
    keeping = " and keeps the limits, if only just" * bool(result.limits)
    text = (
        f"This is a cautious estimate of the search's model, and is not certified. While the "
        f"others stay as they are, a variable can move as far as costs less than "
        f"{format_exact(result.indifference)}{objective.unit}{keeping}."
    )
    if snapshot.lengths:
        text += (
            " Where a constraint holds an item of a vector in place, as a fixed sum does, the item"
            " before or after it makes up for the move."
        )
    rows = (
        (
            *(shorten(item.name, 200), spell_value(best[item.name]), _room(best, item)),
            shorten(read_declaration(declaration_of(snapshot.space, item.name)).values, 120),
        )
        for item in sorted(result.leeway, key=lambda item: -(item.effect or 0))
    )
    listed = table(("Variable", "Answer", "Can move", "Range"), rows, ())
    beside = card(tag("h3", "How far each can move"), listed)
    chart = figures(choice_charts.leeway_chart(result))
    return section("Which variables matter", note(text), tag("div", chart, beside, style="beside"))


def _room(best: Theta, item: Leeway) -> str:
    if item.effect is None:
        return "not by itself"
    others = [value for value in item.free if value != best[item.name]]
    if not others:
        return "no room"
    if item.ordered:
        low, high = item.free
        return f"from {_rounded(low, high - low)} to {_rounded(high, high - low)}"
    listed = " or ".join(map(spell_value, others))
    if len(listed) > _LONGEST_LIST and others[1:]:
        listed = f"{len(others)} others, such as {spell_value(others[0])}"
    return shorten(f"to {listed}", 300)


def _rounded(end: float, width: float) -> float:
    """A value on a Real's fine grid has far more digits than a model's estimate deserves."""
    if float(f"{end:.5g}") == end:
        return end
    return round(end, max(0, 1 - math.floor(math.log10(min(width, abs(end))))))


def variables(snapshot: Snapshot, sample: Sample) -> Html:
    """Give each variable against each objective. Those of a front's later ones are folded away."""
    # The items of a long vector must not crowd out the other variables.
    vectors_last = sorted(snapshot.variables, key=lambda name: name in snapshot.lengths)
    every_name = flat_names(vectors_last, snapshot.lengths)
    names = every_name[:_MOST_VARIABLES]
    objectives = snapshot.quantities.objectives
    first, *others = (
        [chart for name in names if (chart := variable_chart(snapshot, sample, name, number))]
        for number in range(len(objectives))
    )
    title = "Each variable among the good designs"
    if not first:
        nothing = f"No {counted_as(snapshot.deterministic)} has given a value yet."
        return section(title, note(left_out_note(snapshot) or nothing))
    text = (
        f"Each dot is the {snapshot.quantities.figure_word} of one design, and the other variables "
        "differ from dot to dot. "
        "One that looks better than the rest may only have been lucky in few replications."
    )
    if snapshot.deterministic:
        text = "Each dot is one design, and the other variables differ from dot to dot."
    text += f" The charts are close up on the good designs.{_drawn(snapshot, sample)}"
    if len(names) < len(every_name):
        text += f" These are the first {len(names)} of {len(every_name):,} variables."
    more = (
        folded(f"The same against {objective.title}", small_figures(charts))
        for objective, charts in zip(objectives[1:], others, strict=True)
    )
    return section(title, note(text), small_figures(first), join(*more))
