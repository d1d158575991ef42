"""How a comparison spells its quantities, its figures and the names of its designs."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from nestopt.records import Estimate
from nestopt.result.comparison.records import BASELINE, TODAY, Compared, Figures
from nestopt.result.summary.figures import (
    format_estimate,
    format_exact,
    format_value,
    is_a_range,
    label_of,
    stand_in,
    unit_of,
)

_MOST_NAMED = 6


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
    """Give the scale to which a quantity is rounded: its figures show about a hundredth of it."""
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


def spell_estimate(estimate: Estimate, quantity: Quantity, unit: str = "") -> str:
    """Spell an estimate, with its interval if it has one."""
    return format_estimate(estimate, quantity.matters, unit)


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


def name_of(comparison: Figures, design: Compared) -> str:
    """Give what a reader calls a design. The baseline is today's design, as it is in a result."""
    is_taken = any(other.name == TODAY for other in comparison.designs)
    return TODAY if design.is_baseline and design.name == BASELINE and not is_taken else design.name


def names_of(comparison: Figures, designs: Sequence[Compared]) -> str:
    """Name some designs, and count the rest if there are many."""
    # The name of a design may itself hold commas.
    separator = "; " if any("," in design.name for design in designs) else ", "
    listed = separator.join(name_of(comparison, design) for design in designs[:_MOST_NAMED])
    rest = len(designs) - _MOST_NAMED
    return f"{listed} and {rest:,} more" if rest > 0 else listed
