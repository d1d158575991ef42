"""How an answer stands with its limits, in words."""

import math
from dataclasses import replace

from nestopt.records import Estimate, Findings, FrontFindings, LimitCheck
from nestopt.result.summary.failures import failures_break_a_limit, scope_of
from nestopt.result.summary.figures import (
    format_count,
    format_estimate,
    format_exact,
    format_value,
    sureness,
    unit_of,
    visible,
)
from nestopt.result.summary.tails import never_seen

# A mean inside its limit says little if its interval reaches so many times as far outside.
_TOO_WIDE = 10


def verdict(check: LimitCheck) -> str:
    """Say in a few words whether a limit is met."""
    verb, standing = _judged(check)
    return standing if verb == "is" else f"{verb} {standing}"


def verdict_as_clause(check: LimitCheck) -> str:
    """Give the verdict with its limit, as in "wait <= 5 is missed by 2"."""
    verb, standing = _judged(check)
    return f"{check.text} {verb} {standing}"


def _judged(check: LimitCheck) -> tuple[str, str]:
    """Give the verb of a verdict, which is "is" or "seems", and the words that follow it."""
    if check.met:
        return "is", "met"
    if check.replications == 0:
        return "is", "not checked"
    if check.miss and check.mean == check.bound:
        return "is", "missed, just on the bound"
    if _stays_on_its_bound(check):
        return "is", "never seen to be broken"
    spell = format_value if check.tolerance else format_exact
    miss = spell(check.miss, visible(check.miss, check._unit))
    if not check.interval[0] <= check.bound <= check.interval[1] and check.miss:
        return "is", f"missed by {miss}"
    has_interval = math.isfinite(sum(check.interval))
    if check.miss and not has_interval:
        return "seems", f"missed, by about {miss}"
    if check.miss:
        return "is", f"probably missed, by about {miss}"
    if check.met is False:
        return "is", "borderline"
    if not has_interval:
        return "seems", "met"
    if _says_little(check):
        return "is", "not settled"
    return "is", "probably met, but not settled"


def _stays_on_its_bound(check: LimitCheck) -> bool:
    """Tell whether a limit such as ``lost <= 0`` has been met exactly, and is still open."""
    if check.quantity.startswith("quantile("):
        # A quantile lies on its bound although some outcomes pass it, and that can be shown.
        return False
    is_exactly_met = check.mean == check.bound and not check.miss
    return check.met is None and is_exactly_met and check.bound in check.interval


def by_its_interval(check: LimitCheck) -> LimitCheck:
    """Settle a limit for today's design, whose comparison is no part of a certificate."""
    clear = not check.miss and not check.interval[0] <= check.bound <= check.interval[1]
    return replace(check, met=True) if clear else check


def _says_little(check: LimitCheck) -> bool:
    """No event in 40 replications does not make it likely that a chance is under 0.001."""
    (low, high), room = check.interval, check.bound - check.mean
    beyond = high - check.bound if room > 0 else check.bound - low
    return not check.met and _TOO_WIDE * abs(room) < beyond < math.inf


def seems_to_miss(result: Findings) -> bool:
    """Tell whether the answer is only what came nearest to the limits."""
    alone = not isinstance(result, FrontFindings) or result.size == 1
    missed = alone and result.feasible is None and any(check.miss for check in result.limits)
    return missed or result.feasible is False


def limit_sentences(result: Findings) -> list[str]:
    """Give a line for each limit."""
    lines = []
    for check in result.limits:
        unit = unit_of(result.labels, check.quantity)
        figure = format_estimate(Estimate(check.mean, check.interval), check._unit, unit)
        if check.replications and not result.deterministic:
            figure += f", from {format_count(check.replications)}"
        label = result.labels.labels.get(check.quantity)
        name = f"{check.text} ({label})" if label else check.text
        said = f"{verdict(check)}{scope_of(result, check)}"
        lines.append(f"Limit {name}: {said}, {never_seen(result, check) or f'at {figure}'}.")
    return lines


def why_not_feasible(result: Findings) -> str:
    """Say why an answer that is not shown to meet its limits was given."""
    if result.feasible is False:
        advice = "Loosen a limit, or widen the ranges."
        if not any(check.miss for check in result.limits):
            advice = "It may just meet them. Loosen a limit by its tolerance, or lessen that."
        advice = failures_break_a_limit(result) or advice
        return (
            f"Not certified: {sureness(result)}, none of the {len(result.finalists)} finalists "
            f"meets every limit with its tolerance to spare. This design comes nearest. {advice}"
        )
    if seems_to_miss(result):
        text = (
            "Not certified: no design was found that is likely to meet every limit, and this one "
            "comes nearest."
        )
        cause = failures_break_a_limit(result)
        return f"{text} {cause}" if cause else text
    check = next(filter(_stays_on_its_bound, result.limits), None)
    if check is not None:
        return (
            f"Not certified: no replication of this design broke {check.text}, but no number of "
            f"them can show that none ever would. For a certificate, loosen that limit by more "
            f"than its tolerance, or limit the chance of breaking it."
        )
    several = isinstance(result, FrontFindings) and result.size > 1
    if not several and any(map(_says_little, result.limits)):
        return (
            "Not certified: the replications were too few to tell whether this design meets the "
            "limits. It may well not."
        )
    which = "These designs were" if several else "This design was"
    return (
        f"Not certified: the replications were too few to settle the limits, which takes bounds "
        f"that hold for all finalists at once. {which} preferred as likely to meet them."
    )
