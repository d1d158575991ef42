"""What a study has seen of rare, large outcomes, and what it may have missed, in words."""

from nestopt.records import Findings, FrontFindings, LimitCheck, Tails
from nestopt.result.summary.figures import (
    figure_word,
    format_value,
    label_of,
    objective_names,
    unit_of,
)


def tail_sentences(result: Findings) -> list[str]:
    """Name the rare outcomes that were seen, or else say how rare one could be and be missed."""
    tails = result.tails
    if tails is None:
        return []
    if tails.largest:
        seen = " and ".join(_outcome(result, *item) for item in tails.largest.items())
        return [
            f"The study has seen rare, large outcomes: in one replication, {seen}. "
            f"The ranges allow for more of them, but an {figure_word(result)} may have missed its "
            f"share."
        ]
    if not tails.replications:
        return []
    if tails.rare is None and _one_in(tails) > 1 and _shows_no_noise(result):
        return [
            f"The answer showed no noise in {_fresh(result, tails)}. If the "
            f"model has random events, those could have missed one that strikes less often than "
            f"1 in {_one_in(tails):,}. If such events matter, set rare to their chance."
        ]
    return [f"No rare, large outcome was seen. {_blind_spot(result, tails)}"]


def is_unsettled_by_tails(result: Findings) -> bool:
    """Tell whether the study has seen rare outcomes, and has reached no verdict on its answer."""
    has_seen_them = result.tails is not None and bool(result.tails.largest)
    return has_seen_them and not result.certified and result.feasible is not False


def awaits_named_risk(result: Findings) -> bool:
    """Tell whether the answer has had too few replications for the ``rare`` that was given."""
    tails = result.tails
    if tails is None or tails.rare is None:
        return False
    return tails.replications < tails.least_replications


def why_not_certified(result: Findings) -> str | None:
    """Give the reason for having no certificate, if rare outcomes are that reason."""
    tails = result.tails
    if tails is None or result.feasible is False:
        return None
    if awaits_named_risk(result):
        return (
            f"Not certified: with rare={tails.rare:g}, a verdict takes at least "
            f"{tails.least_replications:,} replications of each design that it is about."
        )
    if tails.largest:
        return (
            "Not certified: the replications were too few to tell how much the rare, large "
            f"outcomes add to each finalist's {figure_word(result)}."
        )
    return None


def never_seen(result: Findings, check: LimitCheck) -> str | None:
    """Say what a verdict of "met" rests on, if the limited quantity has been nothing but 0."""
    tails = result.tails
    if tails is None or not check.met or check.mean != 0 or check.quantity not in tails.constant:
        return None
    if check.quantity in tails.largest:
        return None
    return (
        f"as far as can be seen. A value other than 0 was never seen in {tails.replications:,} "
        f"replications. That only rules out such values in more than {tails.blind_spot:.2%} "
        f"of them"
    )


def _outcome(result: Findings, quantity: str, distance: float) -> str:
    names = objective_names(result) if quantity == result.objective else (quantity,)
    size = format_value(abs(distance), 10 * abs(distance)) + unit_of(result.labels, *names)
    side = "above" if distance > 0 else "below"
    return f"{label_of(result.labels, *names)} lay about {size} {side} its usual level"


def _shows_no_noise(result: Findings) -> bool:
    """Tell whether the one answer has a single value for its objective and for each limit."""
    intervals = [result.interval, *(check.interval for check in result.limits)]
    is_constant = all(low == high for low, high in intervals)
    return is_constant and not isinstance(result, FrontFindings)


def _fresh(result: Findings, tails: Tails) -> str:
    in_each = " in each scenario" if result.weights else ""
    return f"{tails.replications:,} fresh replications{in_each}"


def _one_in(tails: Tails) -> int:
    return round(1 / tails.blind_spot)


def _blind_spot(result: Findings, tails: Tails) -> str:
    subject = "Each design" if isinstance(result, FrontFindings) else "The answer"
    at_least = "at least " if isinstance(result, FrontFindings) else ""
    one_in = _one_in(tails)
    if one_in < 2:
        return f"{subject} had too few fresh replications to show one."
    missed = (
        f"{subject} had {at_least}{_fresh(result, tails)}, which could have "
        f"missed one that strikes less often than 1 in {one_in:,}."
    )
    if tails.rare is not None:
        return missed
    return f"{missed} If such events matter, set rare to their chance."
