"""The figures of a comparison as tables of plain text."""

from collections.abc import Iterator
from typing import NamedTuple

from nestopt.problem.theta import format_theta
from nestopt.records import Estimate, LimitCheck
from nestopt.result.comparison.records import ANSWER, BASELINE, TODAY, Compared, Figures
from nestopt.result.comparison.spelling import (
    Quantity,
    name_of,
    spell_difference,
    spell_estimate,
)
from nestopt.result.summary.figures import (
    format_value,
)

#: With more designs than this, a column for each would not fit on a line.
MOST_FOR_ALL_PAIRS = 4
_MOST_OTHER_OUTPUTS = 8
_MOST_SCENARIOS = 6
_VERDICTS = {True: "met", False: "broken", None: "not settled"}


class Table(NamedTuple):
    """A table of text."""

    title: str
    header: list[str]
    rows: list[list[str]]


def tables_of(comparison: Figures) -> list[Table]:
    """Give a table of the designs, and one for each quantity that is shown."""
    quantities = [Quantity.of(comparison, text) for text in shown_quantities(comparison)]
    return [
        *_designs_table(comparison),
        *(_quantity_table(comparison, quantity) for quantity in quantities),
        *_scenarios_table(comparison),
    ]


def judged_quantities(comparison: Figures) -> list[str]:
    """List the objectives, and then the quantities under a limit."""
    limited = (check.quantity for design in comparison.designs for check in design.limits)
    return list(dict.fromkeys([*comparison.objectives, *limited]))


def shown_quantities(comparison: Figures) -> list[str]:
    """List the quantities that get a table: those that are judged, and the first few others."""
    judged = judged_quantities(comparison)
    others = [text for text in comparison.quantities if text not in judged]
    return judged + others[:_MOST_OTHER_OUTPUTS]


def _in_order(comparison: Figures) -> list[Compared]:
    """List the designs best first, but those of a sweep along its variable."""
    along = list(comparison.sweep.values) if comparison.sweep else []
    places = {name: place for place, name in enumerate(along)}
    return sorted(comparison.designs, key=lambda design: places.get(design.name, len(places)))


def _references(comparison: Figures) -> list[Compared]:
    """List the designs that the tables subtract from the others."""
    centre = comparison.sweep.centre if comparison.sweep else None
    usable = [design for design in comparison.designs if design.outputs]
    usable.sort(key=lambda item: (item.name != centre, not item.is_answer, not item.is_baseline))
    if len(comparison.designs) <= MOST_FOR_ALL_PAIRS:
        return usable[:-1]
    if centre is not None:
        return usable[:1]
    return usable[:1] + [design for design in usable[1:] if design.is_baseline]


def _designs_table(comparison: Figures) -> Iterator[Table]:
    """Give the values of the designs, unless their names already do."""
    sweep = comparison.sweep
    swept = []
    if sweep is not None:
        swept = [format_theta({sweep.variable: value}) for value in sweep.values.values()]
    rows = []
    for design in _in_order(comparison):
        values = format_theta(design.theta)
        if design.name != values and design.name not in swept:
            rows.append([name_of(comparison, design), values + _roles(design)])
    if rows:
        yield Table("Designs", ["design", "values"], rows)


def _roles(design: Compared) -> str:
    """Say that a design is the answer or the baseline, unless its name does."""
    held = []
    if design.is_answer and ANSWER not in design.name:
        held.append("the answer")
    if design.is_baseline and BASELINE not in design.name and design.name != TODAY:
        held.append(TODAY)
    return f" ({' and '.join(held)})" if held else ""


def _quantity_table(comparison: Figures, quantity: Quantity) -> Table:
    references = _references(comparison)
    judged = next(design for design in comparison.designs if design.outputs)
    limits = [n for n, check in enumerate(judged.limits) if check.quantity == quantity.text]
    header = ["design", "value" if comparison.deterministic else "estimate"]
    header += [judged.limits[number].text for number in limits]
    header += [f"minus {name_of(comparison, reference)}" for reference in references]

    rows = []
    for design in _in_order(comparison):
        own = design.outputs.get(quantity.text)
        name = name_of(comparison, design)
        row = [f"{name} (outside)" if design.in_space is False else name]
        row.append("–" if own is None else spell_estimate(own, quantity))
        row += [_spell_limit(design.limits[n], quantity) if design.limits else "" for n in limits]
        for column, reference in enumerate(references):
            # Each pair is shown once.
            is_shown = design not in references[: column + 1]
            difference = comparison.difference(design, reference, quantity.text)
            row.append(_starred(comparison, difference, quantity) if is_shown else "")
        rows.append(row)

    direction = comparison.objectives.get(quantity.text)
    aim = {"minimize": ", less is better", "maximize": ", more is better", None: ""}[direction]
    return Table(quantity.title + aim, header, rows)


def _scenarios_table(comparison: Figures) -> Iterator[Table]:
    """Give the first objective in each scenario, with a row for each design and scenario."""
    if not comparison.weights:
        return
    quantity = Quantity.of(comparison, next(iter(comparison.objectives)))
    rows = [
        [
            scenario,
            name_of(comparison, design),
            spell_estimate(design.scenarios[scenario][quantity.text], quantity),
        ]
        for scenario in list(comparison.weights)[:_MOST_SCENARIOS]
        for design in _in_order(comparison)
        if quantity.text in design.scenarios.get(scenario, ())
    ]
    which = "each scenario"
    if len(comparison.weights) > _MOST_SCENARIOS:
        which = f"the first {_MOST_SCENARIOS} scenarios"
    figure = "value" if comparison.deterministic else "estimate"
    yield Table(f"{quantity.title}, in {which} alone", ["scenario", "design", figure], rows)


def _spell_limit(check: LimitCheck, quantity: Quantity) -> str:
    verdict = _VERDICTS[check.met]
    if not check.counts_failures:
        return verdict
    return f"{verdict}, at {format_value(check.mean, quantity.matters)} with the failures"


def _starred(comparison: Figures, difference: Estimate, quantity: Quantity) -> str:
    """Spell a difference, with a star if its interval leaves out 0 by more than rounding."""
    text = spell_difference(difference, quantity)
    low, high = difference.interval
    is_clear = (low > 0 or high < 0) and text.strip("0.")
    return f"{text} *" if is_clear and not comparison.deterministic else text
