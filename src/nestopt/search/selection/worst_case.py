"""Intervals for a worst case, which are made from intervals for its single cases.

Notation: C cases, and the error α of an interval, of which each end gets half.

The largest of the cases' estimates is biased upwards where cases nearly tie, and no estimate of a
maximum is unbiased. So the interval is not centred on it.

- The upper end is the largest of the cases' upper ends. It is too low only if that of the truly
  worst case is, so those may each fail with α / 2.
- The lower end is the largest of their lower ends. Any of them can make it too high, so they may
  each fail with α / (2C).

Both ends of a difference between two worst cases need α / (2C), as in ``stats/worst_case.py``.
"""

from collections.abc import Callable, Sequence

from nestopt.records import Estimate
from nestopt.search.selection.columns import Column
from nestopt.search.stats.intervals import UNKNOWN


def worst_of(
    cases: Sequence[Column],
    sign: int,
    confidence: float,
    estimate: Callable[[Column, float], Estimate | None],
) -> Estimate | None:
    """Estimate the worst of some cases, which is the largest if ``sign`` is 1, or else the least.

    ``estimate`` gives the estimate of one case, with an interval at some confidence.
    """
    usual = _as_losses([estimate(case, confidence) for case in cases], sign)
    if not usual:
        return None
    mean = max(own.mean for own in usual)
    if len(usual) < len(cases) or any(own.interval == UNKNOWN for own in usual):
        return Estimate(sign * mean, UNKNOWN)
    shared = 1 - (1 - confidence) / len(cases)
    strict = _as_losses([estimate(case, shared) for case in cases], sign)
    low = max(own.interval[0] for own in strict)
    high = max(own.interval[1] for own in usual)
    [found] = _as_losses([Estimate(mean, (low, high))], sign)
    return found


def difference_of_worst(
    worst_cases: tuple[Column, Column],
    cases: Sequence[Column],
    sign: int,
    confidence: float,
    difference: Callable[[Column, Column, float], Estimate | None],
) -> Estimate | None:
    """Estimate one design's worst case less another's.

    Args:
        worst_cases: The case that looks worst for each of the two.
        cases: All the cases.
        sign: 1 if the worst is the largest, and −1 if it is the least.
        confidence: The confidence of the interval.
        difference: Estimates a case of the first design less a case of the second, at a confidence.
    """
    shared = 1 - (1 - confidence) / len(cases)

    def between(first: Column, second: Column) -> tuple[float, float]:
        found = _as_losses([difference(first, second, shared)], sign)
        return found[0].interval if found else UNKNOWN

    own, others = worst_cases
    estimate = difference(own, others, shared)
    if estimate is None:
        return None
    alike = [between(case, case) for case in cases]
    pairs = list(zip(cases, alike, strict=True))
    high = max(min(same[1], between(case, others)[1]) for case, same in pairs)
    low = min(max(same[0], between(own, case)[0]) for case, same in pairs)
    mean = sign * estimate.mean
    [found] = _as_losses([Estimate(mean, (min(low, mean), max(high, mean)))], sign)
    return found


def _as_losses(estimates: Sequence[Estimate | None], sign: int) -> list[Estimate]:
    """Multiply the estimates that exist by a sign."""
    losses = []
    for estimate in filter(None, estimates):
        low, high = sorted(sign * end for end in estimate.interval)
        losses.append(Estimate(sign * estimate.mean, (low, high)))
    return losses
