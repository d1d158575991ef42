"""A comparison in sentences, and the summary that joins them with its tables."""

import math
from collections.abc import Iterator
from html import escape

from nestopt._support.text import as_clause
from nestopt.records import Estimate
from nestopt.result.comparison.records import Compared, Figures
from nestopt.result.comparison.spelling import (
    Quantity,
    name_of,
    names_of,
    spell_estimate,
)
from nestopt.result.comparison.tables import MOST_FOR_ALL_PAIRS, shown_quantities, tables_of
from nestopt.result.summary.figures import (
    format_count,
)
from nestopt.result.summary.tables import html_table, text_table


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
    return names_of(comparison, sorted(comparison.designs, key=lambda design: design.position))


# What the figures show.


def findings(comparison: Figures) -> list[str]:
    """Say which design is best in each objective, and which ones come with a warning."""
    said = [line for text in comparison.objectives for line in _standing(comparison, text)]
    broken = [design for design in comparison.designs if design.breaks_a_limit]
    if broken:
        said.append(f"Breaks a limit: {names_of(comparison, broken)}.")
    outside = [design for design in comparison.designs if design.in_space is False]
    if outside:
        said.append(f"Outside the ranges or the constraints: {names_of(comparison, outside)}.")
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
        if sign > 0:
            lead = comparison.difference(designs[0], leader, text)
        else:
            lead = comparison.difference(leader, designs[0], text)
        if len(designs) == 1 and lead.interval[0] > 0:
            amount = f", by {spell_estimate(lead, quantity, quantity.unit)}"
        yield f"{verdict} {names_of(comparison, designs)}{amount}."
    if not leader.breaks_a_limit and any(check.met is None for check in leader.limits):
        yield (
            "It is not settled whether that design meets the limits. More replications may "
            "settle it."
        )


def _verdict(difference: Estimate, sign: int, label: str) -> str:
    """Begin the sentence that compares the leader with another design, whose name is to follow.

    ``difference`` is the other design's figure minus the leader's.

    The sentence speaks only of one objective. Which design is better also depends on any
    others, and on the limits.
    """
    low, high = sorted(sign * end for end in difference.interval)
    ahead = "lower" if sign > 0 else "higher"
    behind = "higher" if sign > 0 else "lower"
    if low > 0:
        return f"That design has a {ahead} {label} than"
    if high < 0:
        return f"But on the seeds that both finished, it has a {behind} {label} than"
    if low == high:
        return f"That design gave the same {label} as"
    return f"In {label}, that design cannot be told apart from"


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
        for text in shown_quantities(comparison)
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
    if len(comparison.designs) > MOST_FOR_ALL_PAIRS:
        rest.append("pairs")
    if len(shown_quantities(comparison)) < len(comparison.quantities):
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
    for title, header, rows in tables_of(comparison):
        lines += ["", f"{title}:", *text_table(header, rows)]
    return "\n".join([*lines, "", *remarks(comparison)])


def as_html(comparison: Figures) -> str:
    """Give the summary as a fragment of HTML, for a notebook."""
    parts = [f"<p><strong>{escape(heading(comparison))}</strong></p>"]
    parts += [f"<p>{escape(sentence)}</p>" for sentence in findings(comparison)]
    for title, header, rows in tables_of(comparison):
        parts += [f"<p>{escape(title)}:</p>", html_table(header, rows)]
    parts += [f"<p>{escape(sentence)}</p>" for sentence in remarks(comparison)]
    return f"<div>{''.join(parts)}</div>"
