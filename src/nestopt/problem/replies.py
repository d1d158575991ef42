"""What a simulator says of one replication: its named outputs, or why it failed."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self, TypeAlias

Outputs: TypeAlias = Mapping[str, Any]

# A dict with more entries than this, or with fractions or times for keys, holds data and not names.
# Its keys may differ in every replication, and each would become a column of the study's tables.
_MOST_NAMES = 1000
_FRACTION_OR_TIME = re.compile(r"-?\d+\.\d+$|\d{4}-\d\d-\d\d[T ]\d\d:")


@dataclass(frozen=True)
class Failure:
    """Why a replication gave no number, after every retry.

    Attributes:
        reason: A clause that " at {theta}, seed {seed}." can follow.
        output: The last text that the simulator wrote.
        infeasible: Whether this is the simulator's own verdict on the design, which is an answer
            and not a fault.
        cause: The exception that the simulator raised, if it ran in this process.
        only_outputs: Whether this is an answer with outputs and no value, which is a failure only
            to whoever needs a value.
        explanation: The reason without the words that lead up to the design, if it has any.
    """

    reason: str
    output: str = ""
    infeasible: bool = False
    cause: BaseException | None = field(default=None, compare=False)
    only_outputs: bool = field(default=False, compare=False)
    explanation: str = field(default="", compare=False)

    @classmethod
    def explained(
        cls, explanation: str, *, link: str = " That was", only_outputs: bool = False
    ) -> Self:
        """Make a failure from a text that " at {theta}" can follow only after a ``link``.

        The usual link suits an explanation in whole sentences.
        """
        return cls(explanation + link, only_outputs=only_outputs, explanation=explanation)

    @property
    def reason_alone(self) -> str:
        """The reason as it reads where no design and seed follow it."""
        return self.explanation or self.reason

    @property
    def is_answer(self) -> bool:
        """Whether the simulator did its work, though it gave no value."""
        return self.infeasible or self.only_outputs


class Mismatch(Failure):
    """A reply that lacks what the study needs. It ends a run, whatever its policy on failures."""


class _Flattened(dict[str, Any]):
    """Outputs under dotted names, which remember their ``nested`` form."""

    nested: Outputs


def flattened(outputs: dict[str, Any]) -> dict[str, Any]:
    """Give each entry of a nested dict as an output of its own, with a name such as ``kpi.cost``.

    If the simulator has also spelt such a name out, that output is the one that is meant.
    """
    if dict not in map(type, outputs.values()):
        return outputs
    flat = _Flattened()
    flat.nested = outputs
    for name, item in outputs.items():
        if _holds_names(item):
            for inner_name, inner_item in flattened(item).items():
                flat.setdefault(f"{name}.{inner_name}", inner_item)
        else:
            flat[name] = item
    return flat


def as_given(outputs: Outputs) -> Outputs:
    """Give outputs nested as the simulator gave them, which undoes ``flattened``."""
    return outputs.nested if isinstance(outputs, _Flattened) else outputs


def _holds_names(item: object) -> bool:
    if type(item) is not dict or not 0 < len(item) <= _MOST_NAMES:
        return False
    return not all(map(_FRACTION_OR_TIME.match, item))
