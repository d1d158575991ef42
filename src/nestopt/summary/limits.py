"""How an answer stands with its limits, and with today's design, in words."""

import math

from nestopt.records import Baseline, Estimate, Findings, FrontFindings, LimitCheck
from nestopt.summary.figures import (
    format_estimate,
    format_interval,
    format_value,
    objective_names,
    sureness,
    unit_of,
)
from nestopt.theta import format_theta


def verdict(check: LimitCheck) -> str:
    """Say in a few words whether a limit is met."""
    if check.met:
        return "met"
    miss = format_value(check.miss, check.tolerance)
    if not check.interval[0] <= check.bound <= check.interval[1] and check.miss:
        return f"missed by {miss}"
    if check.miss:
        return f"probably missed, by about {miss}"
    return "probably met, but not settled" if check.met is None else "borderline"


def limit_sentences(result: Findings) -> list[str]:
    """Give a line for each limit."""
    lines = []
    for check in result.limits:
        estimate, unit = (
            Estimate(check.mean, check.interval),
            unit_of(result.labels, check.quantity),
        )
        figure = format_estimate(estimate, check.tolerance, unit)
        label = result.labels.labels.get(check.quantity)
        lines.append(
            f"Limit {check.text}{f' ({label})' * bool(label)}: {verdict(check)}, at {figure}."
        )
    return lines


def why_not_feasible(result: Findings) -> str:
    """Say why an answer that is not shown to meet its limits was given."""
    if result.feasible is False:
        return (
            f"Not certified: {sureness(result)}, none of the {len(result.finalists)} finalists "
            f"meets every limit with its tolerance to spare. This design comes nearest. Loosen a "
            f"limit, or widen the ranges."
        )
    if any(check.miss for check in result.limits):
        return (
            "Not certified: no design was found that is likely to meet every limit, and this one "
            "comes nearest."
        )
    which = "These designs were" if isinstance(result, FrontFindings) else "This design was"
    return (
        f"Not certified: the replications were too few to settle the limits, which takes bounds "
        f"that hold for all finalists at once. {which} preferred as likely to meet them."
    )


def baseline_sentences(result: Findings, today: Baseline) -> list[str]:
    """Say how today's design did, and what the answer gains on it."""
    outside = "" if today.in_space else ", which lies outside the space"
    which = f"Today's design ({format_theta(today.theta)}{outside})"
    if today.failure is not None:
        return [f"{which} could not be compared. {today.failure.rstrip('.,')}."]
    if today.mean is None:
        return [
            f"{which} was not compared: the run ended first. A few more replications will do it."
        ]
    broken = [f"{check.text} is {verdict(check)}" for check in today.limits if check.miss]
    limits = [f"Under today's design, {' and '.join(broken)}."] if broken else []
    if isinstance(result, FrontFindings):
        return limits
    if today.theta == result.best:
        return ["The answer is today's design: no other was found to be better."]
    unit = unit_of(result.labels, *objective_names(result))
    mean = format_value(today.mean, result.indifference)
    level = f"has {today.mean:z.10g}" if len(set(today.interval)) == 1 else f"averaged {mean}"
    return [f"{which} {level}{unit}. {_gain(result, today, unit)}", *limits]


def _gain(result: Findings, today: Baseline, unit: str) -> str:
    assert today.gain is not None
    (low, high), matters = today.interval, result.indifference
    size = f"{abs(today.gain):.10g}" if low == high else format_value(abs(today.gain), matters)
    size += unit
    size += "" if today.share is None else f" ({abs(today.share):.1%})"
    if not math.isfinite(low + high):
        return "There is no clear gain on it: too few replications compared the two."
    ends = today.interval if high >= 0 else (-high, -low)
    within = f"; {sureness(result)}, {format_interval(ends, matters)}" * (low < high)
    if low > 0:
        return f"The answer is better by {size}{within}."
    if high < 0:
        return f"There is no gain: the answer is worse by {size}{within}."
    gain = format_value(today.gain, matters)
    return f"There is no clear gain on it: the gain is {gain}{unit}{within}."
