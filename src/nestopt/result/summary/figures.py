"""Numbers as a person reads them: rounded to what matters, and with their names and units."""

import math
import re
from collections.abc import Sequence

from nestopt.problem.expressions import Names
from nestopt.problem.goals import Measure
from nestopt.records import Estimate, Findings, FrontFindings, Labels

_MEAN = re.compile(r"^mean\s*\((.*)\)$")
_TRAILING_ZEROS = re.compile(r"(?:(\.\d*[1-9])0+|\.0+)(?=e|$)")
# A float holds no more digits than this.
_MOST_DIGITS = 15
# A number gets an exponent if its first and its last digit lie beyond these powers of ten.
_FIRST_DECIMAL = -4
_LAST_DECIMAL = -8
_LEAST_GROUPED = 10_000
# The last digit of a value stands this many places below the first digit of the indifference.
_LAST_PLACE_SHOWN = 2


def format_value(value: float, indifference: float) -> str:
    """Round a value to about a hundredth of the difference that matters."""
    if not math.isfinite(value):
        return str(value)
    # Places are the powers of ten of the first and the last digit.
    last = _place(indifference) - _LAST_PLACE_SHOWN
    first = _place(value) if value else last
    last = max(last, first - _MOST_DIGITS + 1)
    rounded = round(value, -last)
    is_tiny = last < _LAST_DECIMAL and first < _FIRST_DECIMAL
    if first >= _MOST_DIGITS or is_tiny:
        return f"{rounded:.{max(0, first - last)}e}" if rounded else "0"
    separator = "," if abs(rounded) >= _LEAST_GROUPED else ""
    return f"{rounded:z{separator}.{max(0, -last)}f}"


def stand_in(mean: float | None) -> float:
    """Give an indifference to spell a mean with, before a run has chosen one: five digits."""
    return abs(mean) / 100 if mean and math.isfinite(mean) else 1.0


def resolution(result: Findings) -> float:
    """Give the indifference to spell a result's objective with.

    One that nestopt chose may be far finer than the noise. The figures then show two digits of the
    answer's interval, or of the gain's if that is narrower.
    """
    if isinstance(result, FrontFindings) or not result.indifference_chosen:
        return result.indifference
    intervals = [result.interval]
    today = result.baseline
    if today is not None and today.gain is not None and today.theta != result.best:
        intervals.append(today.interval)
    width = min(high - low for low, high in intervals)
    return max(result.indifference, 10 * width) if math.isfinite(width) else result.indifference


def format_exact(value: float, indifference: float = 0) -> str:
    """Spell a value that has no error, without the zeros that would suggest one.

    A whole number is given in full, and so is any other if there is no ``indifference``.
    """
    if not indifference:
        indifference = abs(value) / 10**_MOST_DIGITS or 1
    elif float(value).is_integer():
        indifference = min(indifference, 1)
    return _TRAILING_ZEROS.sub(r"\1", format_value(value, indifference))


def visible(size: float, indifference: float) -> float:
    """Give the indifference to spell a gain or a miss with, so that it is not rounded to 0."""
    return min(indifference, 100 * abs(size)) or indifference


def is_a_range(interval: tuple[float, float], indifference: float) -> bool:
    """Tell whether an interval is known, and its ends differ in the digits that matter."""
    low, high = interval
    is_known = math.isfinite(low + high)
    return is_known and format_value(low, indifference) != format_value(high, indifference)


def format_interval(interval: tuple[float, float], indifference: float) -> str:
    """Spell an interval as ``low to high``, or as one value if the two would look alike."""
    if not all(map(math.isfinite, interval)):
        return "unknown"
    return " to ".join(dict.fromkeys(format_value(end, indifference) for end in interval))


def format_mean(estimate: Estimate, matters: float) -> str:
    """Spell the mean of an estimate, which may be exact."""
    low, high = estimate.interval
    return (format_exact if low == high else format_value)(estimate.mean, matters)


def format_estimate(estimate: Estimate, matters: float, unit: str = "") -> str:
    """Spell a mean with its unit, and with its interval where that says something."""
    mean = format_mean(estimate, matters) + unit
    if not is_a_range(estimate.interval, matters):
        return mean
    return f"{mean} ({format_interval(estimate.interval, matters)})"


def format_column(values: Sequence[float], matters: float) -> list[str]:
    """Spell exact values with the same number of decimals: the fewest that lose no digit."""
    decimals = _LAST_PLACE_SHOWN - _place(matters)
    rounded = [round(value, decimals) for value in values]
    while decimals > 0 and rounded == [round(value, decimals - 1) for value in rounded]:
        decimals -= 1
    # Half way to the next power of ten, so that rounding cannot move its place.
    coarsest = 5 * 10.0 ** (_LAST_PLACE_SHOWN - max(decimals, 0))
    return [format_value(value, coarsest) for value in values]


def format_share(share: float | None) -> str:
    """Spell the size of a share to follow a figure, or give nothing if it would read as 0."""
    percent = f"{abs(share or 0):.1%}"
    return "" if percent == "0.0%" else f" ({percent})"


def format_count(replications: int) -> str:
    """Spell a number of replications."""
    return "1 replication" if replications == 1 else f"{replications:,} replications"


def counted_as(is_deterministic: bool) -> str:
    """Give the word for one run of the simulator. Without noise, nothing is replicated."""
    return "run" if is_deterministic else "replication"


def _place(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def label_of(labels: Labels, *names: str) -> str:
    """Give what a person calls a quantity that goes by some names, or else the last of those."""
    return next((labels.labels[name] for name in names if name in labels.labels), names[-1])


def unit_of(labels: Labels, *names: str) -> str:
    """Give the unit of a quantity that goes by some names, with a space before it, or nothing."""
    return next((f" {labels.units[name]}" for name in names if name in labels.units), "")


def objective_names(result: Findings) -> tuple[str, ...]:
    """Give the keys under which the objective, or a front's first, may have a label and a unit."""
    alone = () if isinstance(result, FrontFindings) else ("objective",)
    return (*alone, result.objective)


def objective_name(result: Findings) -> str:
    """Give what a sentence calls the objective. Since it says "averaged", ``mean(x)`` is x."""
    label = label_of(result.labels, *objective_names(result))
    if label == result.objective and is_averaged(result):
        return _MEAN.sub(r"\1", label)
    return label


def is_averaged(result: Findings) -> bool:
    """Tell whether the objective is an average over replications, which a ratio is not."""
    return _objective(result).is_an_average


def figure_word(result: Findings) -> str:
    """Give what a sentence calls a design's figure for the objective."""
    return "average" if is_averaged(result) else "estimate"


def is_simulated(result: Findings) -> bool:
    """Tell whether the objective needs the simulator, and does not follow from the design alone."""
    return not _objective(result).is_exact


def _objective(result: Findings) -> Measure:
    names = Names(result.best, result.vectors)
    return Measure.objective(result.objective, names, 1, result.indifference)


def sureness(result: Findings) -> str:
    """Give the words for the confidence."""
    return f"with {100 * (result.confidence or 0):.15g}% confidence"
