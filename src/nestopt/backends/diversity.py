"""Choosing replications whose designs lie far apart, so that any edit to a model shows."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from nestopt.backends.comparison import Witness, is_number
from nestopt.problem.theta import Theta


def farthest_first(
    chosen: Sequence[Witness], sample: Sequence[Witness], count: int, spans: Mapping[str, float]
) -> list[Witness]:
    """Add to some witnesses until there are `count`, each time the one farthest from them all."""
    chosen = list(chosen)
    while len(chosen) < count:
        others = [witness for witness in sample if not is_among(witness, chosen)]
        if not others:
            break
        chosen.append(max(others, key=lambda other: distance_to(chosen, other, spans)))
    return chosen


def is_among(witness: Witness, others: Iterable[Witness]) -> bool:
    """Tell whether one of the `others` has the same design and seed."""
    return any(witness.seed == other.seed and witness.theta == other.theta for other in others)


def spans_of(designs: Iterable[Theta]) -> dict[str, float]:
    """Give the width of the range of each variable's numbers."""
    numbers = defaultdict(list)
    for theta in designs:
        for name, value in theta.items():
            if is_number(value):
                numbers[name].append(value)
    return {name: max(values) - min(values) for name, values in numbers.items()}


def distance_to(others: Iterable[Witness], witness: Witness, spans: Mapping[str, float]) -> float:
    """Give the distance from a witness's design to the nearest of some others."""
    return min((_distance(witness.theta, other.theta, spans) for other in others), default=0.0)


def _distance(one: Theta, other: Theta, spans: Mapping[str, float]) -> float:
    """Give Gower's distance: each variable adds its share of the range, or 1 if it is no number."""
    total = 0.0
    for name, value in one.items():
        other_value = other.get(name)
        if value == other_value:
            continue
        are_numbers = is_number(value) and is_number(other_value)
        total += abs(value - other_value) / spans[name] if are_numbers else 1.0
    return total
