"""A result in words that an engineer with no statistics can pass on."""

import math
from html import escape

from nestopt.problem.space.flat import flattened
from nestopt.problem.theta import format_theta
from nestopt.records import Estimate, Findings, FrontFindings
from nestopt.result.summary import exact, fronts, runners_up, scenarios, vectors
from nestopt.result.summary.baseline import baseline_sentences
from nestopt.result.summary.beyond import (
    convergence_sentences,
    neighbour_sentences,
    scope_of_finalists,
)
from nestopt.result.summary.chosen import chosen_sentences, is_chosen, needs_no_margin
from nestopt.result.summary.failures import among_finished, failure_sentences, scope_of_figures
from nestopt.result.summary.figures import (
    format_exact,
    format_interval,
    format_mean,
    format_value,
    is_a_range,
    is_averaged,
    is_simulated,
    objective_name,
    objective_names,
    resolution,
    sureness,
    unit_of,
)
from nestopt.result.summary.limits import (
    limit_sentences,
    seems_to_miss,
    why_not_feasible,
)
from nestopt.result.summary.tables import html_table, text_table
from nestopt.result.summary.tails import (
    awaits_named_risk,
    is_unsettled_by_tails,
    tail_sentences,
    why_not_certified,
)

__all__ = ["as_html", "as_text", "format_interval", "format_value", "heading", "sentences"]

_MOST_ITEMS_NAMED = 6
_STOP_REASONS = {
    "budget": "its share of the budget was spent",
    "converged": "it had stopped finding better designs",
    "exhausted": "it had tried every design that it could find",
    "failures": "its best designs kept failing",
    "max_depth": "it had narrowed down to a single design",
    "max_iterations": "it reached its limit of iterations",
    "max_time": "it reached its limit of time",
    "max_visits": "it kept coming back to one design",
    "stopped": "it was asked to stop",
    "time_limit": "its share of the time limit was spent",
}


def sentences(result: Findings) -> list[str]:
    """Say how good the answer is, what is guaranteed, and what the run cost."""
    if result.deterministic:
        return _exact_sentences(result)
    said = convergence_sentences(result)
    if not isinstance(result, FrontFindings):
        said.append(_estimate(result))
        said += limit_sentences(result)
    said += scenarios.scenario_sentences(result)
    if result.baseline:
        said += baseline_sentences(result, result.baseline)
    said += failure_sentences(result)
    said.append(_guarantee(result))
    said += chosen_sentences(result)
    said += _doubts(result)
    said += neighbour_sentences(result)
    said += tail_sentences(result)
    said += _bounds(result)
    said += _cost(result)
    return said


def _exact_sentences(result: Findings) -> list[str]:
    said = exact.figure_sentences(result)
    said += scenarios.scenario_sentences(result)
    if result.baseline:
        said += baseline_sentences(result, result.baseline)
    said += exact.standing_sentences(result)
    return [*said, *_bounds(result), *_cost(result)]


def _cost(result: Findings) -> list[str]:
    words = _STOP_REASONS | exact.STOP_REASONS if result.deterministic else _STOP_REASONS
    reasons = [words[reason] for reason in result.stop_reason.split("+") if reason in words]
    ending = f" The search ended because {' and '.join(reasons)}." if reasons else ""
    said = [f"Replications used: {result.replications:,}, with seed {result.seed}.{ending}"]
    if result.deterministic:
        said = [f"Runs used: {result.replications:,}.{ending}"]
    if result.reused:
        said.append(f"Of those, {result.reused:,} were reused from earlier runs of the study.")
    if result.busy_share is not None:
        said.append(f"The workers were busy for {result.busy_share:.0%} of their time.")
    if result.followed_workers:
        said.append("The run followed its workers, so the same seed may give another answer.")
    if result.known:
        said.append(f"Known results that steered the search, at no cost: {result.known:,}.")
    if result.set_aside:
        said.append(f"Designs set aside as failed or infeasible: {result.set_aside:,}.")
    return said


def _estimate(result: Findings) -> str:
    label = objective_name(result)
    unit = unit_of(result.labels, *objective_names(result))
    mean = format_mean(Estimate(result.mean, result.interval), resolution(result)) + unit
    low, high = result.interval
    if low == high:
        scope = among_finished(result) if is_simulated(result) else ""
        return f"Its {label} is {mean}{scope}."
    verb, noun = ("averaged", "average") if is_averaged(result) else ("came to", "value")
    subject = "It" if label == "value" else f"Its {label}"
    estimate = f"{subject} {verb} {mean}{among_finished(result)}"
    if not math.isfinite(low) and awaits_named_risk(result):
        return f"{estimate}. That figure is unconfirmed: a rare outcome could still change it."
    if result.confidence is None or not math.isfinite(low):
        return f"{estimate}. That figure is unconfirmed and may flatter it."
    sure = f"With {100 * result.confidence:.15g}% confidence"
    if not is_a_range(result.interval, resolution(result)):
        return f"{estimate}. {sure}, that is right to the digits shown."
    interval = format_interval(result.interval, resolution(result))
    among_them = " among them" if result.skipped else ""
    return f"{estimate}. {sure}, its true {noun}{among_them} lies in the range {interval}."


def _doubts(result: Findings) -> list[str]:
    """Explain why the answer is not the finalist with the best figure."""
    if not runners_up.seems_beaten(result):
        return []
    return [
        "A runner-up has a better figure, and may well be the better design. The answer was "
        "chosen from all the evidence that there was before it was measured."
    ]


def _bounds(result: Findings) -> list[str]:
    """Name the variables at an end of their range, unless the answer may be there by chance."""
    is_open = result.feasible is None and seems_to_miss(result)
    if not result.at_bounds or is_open or is_unsettled_by_tails(result):
        return []
    best = flattened(result.best, result.vectors or {})
    items = [name for name in result.at_bounds if name not in result.best]
    unnamed = set(items[_MOST_ITEMS_NAMED:])
    values = format_theta({name: best[name] for name in result.at_bounds if name not in unnamed})
    if unnamed:
        values += f" and {len(unnamed):,} more"
    text = f"{values} lies at the end of its range."
    if len(result.at_bounds) > 1:
        text = f"{values} lie at the ends of their ranges."
    if result.feasible is False:
        # The sentence on the limits has already said what to do.
        return [text]
    return [f"{text} If you can, widen the range: a better design may lie beyond."]


def _guarantee(result: Findings) -> str:
    if result.lost_leader is not None:
        return (
            f"Not certified: {format_theta(result.lost_leader)} was leading, and was set aside "
            f"because a replication of it failed. If the simulator fails at random, "
            f'set on_failure="skip".'
        )
    if result.confidence is None:
        return "Not certified: the final selection was turned off, so nothing is guaranteed."
    caveat = scope_of_finalists(result)
    if result.certified and len(result.finalists) == 1 and not result.limits:
        return f"Certified, but it was the only finalist. {caveat}"
    if result.certified:
        return f"Certified: {_claim(result, None)} {caveat}"
    text = "Not certified: the run ended before the final selection was complete."
    if not result.feasible:
        text = why_not_feasible(result)
    if is_unsettled_by_tails(result) or not seems_to_miss(result):
        text = why_not_certified(result) or text
    if result.obstacle and not seems_to_miss(result):
        text = f"Not certified: {result.obstacle}"
    if result.margin is not None:
        text += f" What can be said: {_claim(result, result.margin)} {caveat}"
    if result.replications_needed is not None:
        aim = f"Certifying it to within {format_exact(result.indifference)}"
        if isinstance(result, FrontFindings) or is_chosen(result) or not result.feasible:
            aim = "Certifying it" if result.feasible else "Settling that"
        text += f" {aim} would take about {result.replications_needed:,} more replications."
    return text


def _claim(result: Findings, margin: float | None) -> str:
    """Say what holds to within a margin, or to within the indifference."""
    if isinstance(result, FrontFindings):
        return fronts.claim(result, 1 if margin is None else margin / result.indifference)
    within = format_exact(result.indifference)
    if margin is not None:
        within = format_value(margin, result.indifference)
    sure = sureness(result) + among_finished(result, before=" and ")
    near = f"is within {within} of the best of the {len(result.finalists)} finalists"
    if needs_no_margin(result):
        near = f"is as good as the best of the {len(result.finalists)} finalists"
    if not result.limits:
        return f"{sure}, it {near}."
    return (
        f"{sure}, it meets every limit, and {near}, counting those that meet the "
        f"limits with the tolerance to spare."
    )


def heading(result: Findings) -> str:
    """Give the first line: the answer."""
    if isinstance(result, FrontFindings):
        return fronts.heading(result)
    return f"{kind_of_answer(result)}: {format_theta(result.best)}"


def kind_of_answer(result: Findings) -> str:
    """Say what kind of answer a result with one objective has, such as "Best design"."""
    kind = "Nearest" if seems_to_miss(result) else "Best"
    is_in_doubt = result.feasible is None or runners_up.seems_beaten(result)
    if is_in_doubt and is_unsettled_by_tails(result):
        kind = "Provisional"
    return f"{kind} design"


def as_text(result: Findings) -> str:
    """Give the summary as plain lines."""
    tables = []
    for title, columns, rows in _tables(result):
        tables += [f"{title}:", *text_table(columns, rows)]
    if isinstance(result, FrontFindings):
        designs = text_table(*fronts.rows(result))
        return "\n".join([f"{heading(result)}:", *designs, *sentences(result), *tables])
    return "\n".join([heading(result), *sentences(result), *tables, *runners_up.lines(result)])


def _tables(result: Findings) -> list[tuple[str, list[str], list[list[str]]]]:
    """List the title, the columns and the rows of each table that follows the sentences."""
    by_scenario = scenarios.table(result)
    return [*vectors.tables(result), *([by_scenario] if by_scenario else [])]


def as_html(result: Findings) -> str:
    """Give the summary as a fragment of HTML, for a notebook."""
    parts = [f"<p><strong>{escape(heading(result))}</strong></p>"]
    parts += [f"<p>{escape(sentence)}</p>" for sentence in sentences(result)]
    for title, columns, rows in _tables(result):
        parts += [f"<p>{escape(title)}:</p>", html_table(columns, rows)]
    if isinstance(result, FrontFindings):
        parts.insert(1, html_table(*fronts.rows(result)))
    elif len(result.finalists) > 1:
        parts.append(html_table(*runners_up.rows(result)))
        parts += [f"<p>{escape(sentence)}</p>" for sentence in scope_of_figures(result)]
    return f"<div>{''.join(parts)}</div>"
