"""How today's design did, and what the answer gains on it, in words."""

import math

from nestopt._support.text import as_clause
from nestopt.problem.theta import format_theta
from nestopt.records import Baseline, Findings, FrontFindings
from nestopt.result.summary.failures import among_finished, scope_of
from nestopt.result.summary.figures import (
    format_exact,
    format_interval,
    format_share,
    format_value,
    is_a_range,
    is_averaged,
    objective_names,
    resolution,
    sureness,
    unit_of,
    visible,
)
from nestopt.result.summary.limits import seems_to_miss, verdict_as_clause


def _today_is_the_answer(result: Findings) -> str:
    if result.limits and not result.deterministic:
        return (
            "The answer is today's design: no other finalist was shown both to be better and to "
            "meet the limits. A design that was not a finalist may still do both."
        )
    return "The answer is today's design: no other was found to be better."


def baseline_sentences(result: Findings, today: Baseline) -> list[str]:
    """Say how today's design did, and what the answer gains on it."""
    outside = "" if today.in_space else ", which lies outside the space"
    which = f"Today's design ({format_theta(today.theta)}{outside})"
    if today.failure is not None:
        return [f"{which} could not be compared. {as_clause(today.failure)}."]
    if today.mean is None and result.deterministic:
        return [f"{which} was not compared: the study ended before it was run."]
    if today.mean is None:
        return [
            f"{which} was not compared: the run ended first. A few more replications will do it."
        ]
    missed = [check for check in today.limits if check.miss]
    broken = [verdict_as_clause(check) + scope_of(result, check) for check in missed]
    limits = [f"Under today's design, {' and '.join(broken)}."] if broken else []
    if isinstance(result, FrontFindings):
        return limits
    if today.theta == result.best:
        return [_today_is_the_answer(result)]
    unit = unit_of(result.labels, *objective_names(result))
    if _is_exact(result, today):
        level = f"comes to {format_exact(today.mean, result.indifference)}{unit}"
    else:
        verb = "averaged" if is_averaged(result) else "came to"
        level = f"{verb} {format_value(today.mean, resolution(result))}{unit}"
        level += among_finished(result)
    said = [f"{which} {level}. {_gain(result, today, unit)}", *limits]
    raced = any(today.theta == finalist.theta for finalist in result.finalists)
    could_race = today.in_space and not raced and not result.deterministic
    if could_race and challenges(today, result.indifference, result.feasible):
        said.append(
            "It has not been raced as a finalist. A few hundred more replications will do it."
        )
    return said


def challenges(today: Baseline, indifference: float, feasible: bool | None) -> bool:
    """Tell whether today's design looks as if it should be the answer."""
    if today.gain is None or any(check.miss for check in today.limits):
        return False
    return feasible is False or (today.gain < 0 and today.interval[0] < -indifference)


def _is_exact(result: Findings, today: Baseline) -> bool:
    """Common seeds can take all the noise out of a gain, and leave it in the two means."""
    return len(set(today.interval)) == len(set(result.interval)) == 1


def _gain(result: Findings, today: Baseline, unit: str) -> str:
    assert today.gain is not None
    low, high = today.interval
    matters = resolution(result)
    gain = abs(today.gain)
    spell = format_exact if _is_exact(result, today) else format_value
    size = spell(gain, visible(gain, matters)) + unit
    size += format_share(today.share)
    signed = format_value(today.gain, matters) + unit
    if result.deterministic and not gain:
        return "The answer is just as good."
    if not math.isfinite(low + high):
        return (
            f"There is no clear gain on it: the gain seems to be {signed}, but too few "
            f"replications compared the two to confirm that."
        )
    ends = today.interval if high >= 0 else (-high, -low)
    within = ""
    if result.skipped and not _is_exact(result, today):
        within = " on the seeds where both finished"
    if is_a_range(ends, matters):
        within += f"; {sureness(result)}, {format_interval(ends, matters)}"
    if low > 0:
        return f"The answer is better by {size}{within}."
    if high < 0 and any(check.miss for check in today.limits) and not seems_to_miss(result):
        return f"To keep within the limits, the answer gives up {size}{within}."
    if high < 0:
        return f"There is no gain: the answer is worse by {size}{within}."
    return f"There is no clear gain on it: the gain is {signed}{within}."
