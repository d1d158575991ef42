"""A comparison in sentences and tables of plain text."""

import math
from collections.abc import Iterator, Sequence
from html import escape
from typing import NamedTuple

from nestopt._support.text import as_clause
from nestopt.problem.theta import format_theta
from nestopt.records import Estimate, LimitCheck
from nestopt.result.comparison.records import ANSWER, BASELINE, TODAY, Compared, Figures
from nestopt.result.summary.figures import (
    format_count,
    format_estimate,
    format_exact,
    format_value,
    is_a_range,
    label_of,
    stand_in,
    unit_of,
)
from nestopt.result.summary.tables import html_table, text_table

# With more designs than this, a column for each would not fit on a line.
_MOST_FOR_ALL_PAIRS = 4
_MOST_OTHER_OUTPUTS = 8
_MOST_NAMED = 6
_VERDICTS = {True: "met", False: "broken", None: "not settled"}


class Table(NamedTuple):
    """A table of text."""

    title: str
    header: list[str]
    rows: list[list[str]]


class Quantity(NamedTuple):
    """One quantity of a comparison.

    Attributes:
        text: Its key in the outputs of a design.
        label: What a person calls it.
        unit: Its unit with a space before it, or nothing.
        matters: The size of a difference in it that the comparison could show.
    """

    text: str
    label: str
    unit: str
    matters: float

    @classmethod
    def of(cls, comparison: Figures, text: str) -> "Quantity":
        """Describe one of a comparison's ``quantities``."""
        is_the_objective = list(comparison.objectives) == [text]
        names = ("objective", text) if is_the_objective else (text,)
        labels = comparison.labels
        matters = _resolution(comparison, text)
        return cls(text, label_of(labels, *names), unit_of(labels, *names), matters)

    @property
    def title(self) -> str:
        """Its label, with its unit."""
        return self.label + (f" ({self.unit.strip()})" if self.unit else "")


def _resolution(comparison: Figures, text: str) -> float:
    """Give a size of which a hundredth is worth showing in a quantity."""
    own = [design.outputs[text] for design in comparison.designs if text in design.outputs]
    differences = [pair.differences[text] for pair in comparison.pairs if text in pair.differences]
    largest = max((abs(estimate.mean) for estimate in own), default=0.0)
    # A difference that common seeds have made exact still varies by rounding.
    rounding = largest * 1e-9
    widths = (estimate.interval[1] - estimate.interval[0] for estimate in (*own, *differences))
    # Two digits of the narrowest interval are shown.
    sizes = [10 * width for width in widths if rounding < width < math.inf]
    gaps = [abs(estimate.mean) for estimate in differences if abs(estimate.mean) > rounding]
    return min(sizes or [*gaps, stand_in(largest)])


def heading(comparison: Figures) -> str:
    """Say what was run."""
    what = f"{len(comparison.designs)} designs"
    if comparison.sweep is not None:
        what = f"A sweep of {comparison.sweep.variable} around {comparison.sweep.centre}: {what}"
    seeds = comparison.replications
    how = "on one seed" if seeds == 1 else f"on the same {seeds:,} seeds"
    if comparison.deterministic:
        how = "once"
    where = f" in each of {len(comparison.weights)} scenarios" if comparison.weights else ""
    return f"{what}, each run {how}{where}"


def subject(comparison: Figures) -> str:
    """Say what was compared: the variable of a sweep, or the designs in the order given."""
    if comparison.sweep is not None:
        return f"a sweep of {comparison.sweep.variable}"
    return _names(comparison, sorted(comparison.designs, key=lambda design: design.position))


# What the figures show.


def findings(comparison: Figures) -> list[str]:
    """Say which design is best in each objective, and which ones come with a warning."""
    said = [line for text in comparison.objectives for line in _standing(comparison, text)]
    broken = [design for design in comparison.designs if design.breaks_a_limit]
    if broken:
        said.append(f"Breaks a limit: {_names(comparison, broken)}.")
    outside = [design for design in comparison.designs if design.in_space is False]
    if outside:
        said.append(f"Outside the ranges or the constraints: {_names(comparison, outside)}.")
    return said


def _standing(comparison: Figures, text: str) -> Iterator[str]:
    """Say which design leads in one objective, and from which others it can be told apart."""
    sign = 1 if comparison.objectives[text] == "minimize" else -1
    usable = [item for item in comparison.designs if text in item.outputs and not item.ruled_out]
    if len(usable) < 2:
        return
    allowed = [design for design in usable if not design.breaks_a_limit] or usable
    levels = comparison._levels(text)
    leader, *others = sorted(allowed, key=lambda design: sign * levels[design.name])
    quantity = Quantity.of(comparison, text)
    figure = spell_estimate(leader.outputs[text], quantity, quantity.unit)
    extreme = "lowest" if sign > 0 else "highest"
    among = "The" if allowed == usable else "Of the designs not shown to break a limit, the"
    has_failures = any(item.failed for item in usable)
    basis = ", by the seeds that both of a pair finished," if has_failures else ""
    name = name_of(comparison, leader)
    yield f"{among} {extreme} {quantity.label}{basis} is that of {name}: {figure}."

    verdicts: dict[str, list[Compared]] = {}
    for other in others:
        lead = comparison.difference(other, leader, text)
        verdicts.setdefault(_verdict(lead, sign, quantity.label), []).append(other)
    for verdict, designs in verdicts.items():
        amount = ""
        behind, ahead = (designs[0], leader) if sign > 0 else (leader, designs[0])
        lead = comparison.difference(behind, ahead, text)
        if len(designs) == 1 and lead.interval[0] > 0:
            amount = f", by {spell_estimate(lead, quantity, quantity.unit)}"
        yield f"{verdict} {_names(comparison, designs)}{amount}."
    if not leader.breaks_a_limit and any(check.met is None for check in leader.limits):
        yield (
            "It is not settled whether that design meets the limits. More replications may "
            "settle it."
        )


def _verdict(difference: Estimate, sign: int, label: str) -> str:
    """Begin a sentence on the leader, from another design's figure less the leader's.

    It speaks only of one objective. Which design is better also depends on any others, and on the
    limits.
    """
    low, high = sorted(sign * end for end in difference.interval)
    ahead, behind = ("lower", "higher") if sign > 0 else ("higher", "lower")
    if low > 0:
        return f"That design has a {ahead} {label} than"
    if high < 0:
        return f"But on the seeds that both finished, it has a {behind} {label} than"
    if low == high:
        return f"That design gave the same {label} as"
    return f"In {label}, that design cannot be told apart from"


def name_of(comparison: Figures, design: Compared) -> str:
    """Give what a reader calls a design. The baseline is today's design, as it is in a result."""
    is_taken = any(other.name == TODAY for other in comparison.designs)
    return TODAY if design.is_baseline and design.name == BASELINE and not is_taken else design.name


def _names(comparison: Figures, designs: Sequence[Compared]) -> str:
    # The name of a design may itself hold commas.
    separator = "; " if any("," in design.name for design in designs) else ", "
    listed = separator.join(name_of(comparison, design) for design in designs[:_MOST_NAMED])
    rest = len(designs) - _MOST_NAMED
    return f"{listed} and {rest:,} more" if rest > 0 else listed


# The tables.


def tables(comparison: Figures) -> list[Table]:
    """Give a table of the designs, and one for each quantity that is shown."""
    quantities = [Quantity.of(comparison, text) for text in _shown_quantities(comparison)]
    return [
        *_designs_table(comparison),
        *(_quantity_table(comparison, quantity) for quantity in quantities),
        *_scenarios_table(comparison),
    ]


def judged_quantities(comparison: Figures) -> list[str]:
    """List the objectives, and then the quantities under a limit."""
    limited = (check.quantity for design in comparison.designs for check in design.limits)
    return list(dict.fromkeys([*comparison.objectives, *limited]))


def _shown_quantities(comparison: Figures) -> list[str]:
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
    if len(comparison.designs) <= _MOST_FOR_ALL_PAIRS:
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
        for scenario in list(comparison.weights)[:_MOST_NAMED]
        for design in _in_order(comparison)
        if quantity.text in design.scenarios.get(scenario, ())
    ]
    which = "each scenario"
    if len(comparison.weights) > _MOST_NAMED:
        which = f"the first {_MOST_NAMED} scenarios"
    figure = "value" if comparison.deterministic else "estimate"
    yield Table(f"{quantity.title}, in {which} alone", ["scenario", "design", figure], rows)


def spell_estimate(estimate: Estimate, quantity: Quantity, unit: str = "") -> str:
    """Spell an estimate, with its interval if it has one."""
    return format_estimate(estimate, quantity.matters, unit)


def _spell_limit(check: LimitCheck, quantity: Quantity) -> str:
    verdict = _VERDICTS[check.met]
    if not check.counts_failures:
        return verdict
    return f"{verdict}, at {format_value(check.mean, quantity.matters)} with the failures"


def spell_difference(difference: Estimate, quantity: Quantity) -> str:
    """Spell a difference with its sign, and with its interval if it has one."""
    if math.isnan(difference.mean):
        return "–"
    low, high = difference.interval
    spell = format_exact if low == high else format_value

    def signed(value: float) -> str:
        text = spell(value, quantity.matters)
        return text if text.startswith("-") or not text.strip("0.") else f"+{text}"

    text = signed(difference.mean)
    if is_a_range(difference.interval, quantity.matters):
        text += f" ({signed(low)} to {signed(high)})"
    return text


def _starred(comparison: Figures, difference: Estimate, quantity: Quantity) -> str:
    """Spell a difference, with a star if its interval leaves out 0 by more than rounding."""
    text = spell_difference(difference, quantity)
    low, high = difference.interval
    is_clear = (low > 0 or high < 0) and text.strip("0.")
    return f"{text} *" if is_clear and not comparison.deterministic else text


# How to read them.


def remarks(comparison: Figures) -> list[str]:
    """Say what the intervals promise, and what the figures leave out."""
    return [
        *_promise(comparison),
        *_failures(comparison),
        *_not_shown(comparison),
        *comparison.caveats,
    ]


def _promise(comparison: Figures) -> Iterator[str]:
    if comparison.confidence is None:
        yield "The model was declared to have no noise, so each figure is the value that it gave."
        return
    yield (
        f"With {100 * comparison.confidence:.15g}% confidence, the ranges of all the differences "
        f"hold together, for every pair and every quantity. A * marks one that leaves out 0. The "
        f"range of a single design holds by itself."
    )
    lacking = [
        Quantity.of(comparison, text).label
        for text in _shown_quantities(comparison)
        if any(_lacks_a_range(pair.differences.get(text)) for pair in comparison.pairs)
    ]
    if lacking:
        yield (
            f"A figure without a range promises nothing: the replications are too few to bound "
            f"every difference in {', '.join(lacking)}. Run more."
        )


def _lacks_a_range(estimate: Estimate | None) -> bool:
    return estimate is not None and not all(map(math.isfinite, estimate.interval))


def _failures(comparison: Figures) -> Iterator[str]:
    for design in comparison.designs:
        name = name_of(comparison, design)
        reason = as_clause(design.failure or "")
        if design.failed:
            tried = format_count(design.failed + design.replications)
            verdict = ", which rules it out" if design.ruled_out else ""
            yield f"Of the {tried} of {name}, {design.failed:,} failed{verdict}: {reason}."
        elif reason:
            yield f"There are no figures for {name}: {reason}."
    seeds = [pair.seeds for pair in comparison.pairs if pair.differences]
    if seeds and min(seeds) < comparison.replications:
        fewest = min(seeds)
        most = max(seeds)
        how_many = f"{fewest:,}" if fewest == most else f"{fewest:,} to {most:,}"
        yield (
            f"Each difference rests on the seeds on which both designs finished, {how_many} of "
            f"the {comparison.replications:,}. If failures go with bad outcomes, the figures "
            f"flatter a design that fails."
        )


def _not_shown(comparison: Figures) -> Iterator[str]:
    rest = []
    if len(comparison.designs) > _MOST_FOR_ALL_PAIRS:
        rest.append("pairs")
    if len(_shown_quantities(comparison)) < len(comparison.quantities):
        rest.append("outputs")
    if rest:
        yield (
            f"The other {' and '.join(rest)} are given by difference(a, b, output), and by the "
            f'table "comparisons" of an export.'
        )


# The whole summary.


def as_text(comparison: Figures) -> str:
    """Give the summary as plain lines."""
    lines = [f"{heading(comparison)}.", *findings(comparison)]
    for title, header, rows in tables(comparison):
        lines += ["", f"{title}:", *text_table(header, rows)]
    return "\n".join([*lines, "", *remarks(comparison)])


def as_html(comparison: Figures) -> str:
    """Give the summary as a fragment of HTML, for a notebook."""
    parts = [f"<p><strong>{escape(heading(comparison))}</strong></p>"]
    parts += [f"<p>{escape(sentence)}</p>" for sentence in findings(comparison)]
    for title, header, rows in tables(comparison):
        parts += [f"<p>{escape(title)}:</p>", html_table(header, rows)]
    parts += [f"<p>{escape(sentence)}</p>" for sentence in remarks(comparison)]
    return f"<div>{''.join(parts)}</div>"
