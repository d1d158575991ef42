"""Finding out whether an edit has changed what a model computes, by repeating a little of it."""

import logging
import math
from pathlib import Path
from typing import Any, NamedTuple, Protocol, runtime_checkable

from nestopt.errors import JournalError
from nestopt.simulation.backend import Backend
from nestopt.simulation.batch import Batch
from nestopt.theta import Theta, format_theta

_logger = logging.getLogger("nestopt.journal")

_REPEATS = 5
_MOST_KEPT = 200
# Compiling again may change the last digits.
_TOLERANCE = 1e-9


@runtime_checkable
class _Revised(Protocol):
    def _revision(self) -> str | None: ...


def revision_of(backend: Backend) -> str | None:
    """Give a digest of a model's code, if the backend can see it. This may read files."""
    return backend._revision() if isinstance(backend, _Revised) else None


class _Witness(NamedTuple):
    theta: Theta
    seed: int
    value: float


class Audit:
    """A few stored replications from all over a journal, to try an edited model on."""

    def __init__(self) -> None:
        self._kept: list[_Witness] = []

    def add(self, designs: list[Theta], rows: list[list[Any]]) -> None:
        """Take in a stored block."""
        some = [row for row in rows if row[2] is not None]
        some = some[:: max(1, len(some) // _REPEATS)]
        self._kept += (_Witness(designs[row[0]], row[1], row[2]) for row in some)
        if len(self._kept) > _MOST_KEPT:
            del self._kept[1::2]

    async def run(self, path: Path, backend: Backend, model: str | None) -> None:
        """Refuse the journal at ``path`` unless ``backend`` gives the stored values again."""
        witnesses = self._kept[:: -max(1, len(self._kept) // _REPEATS)][:_REPEATS]
        if not witnesses:
            return
        batch = Batch([item.theta for item in witnesses], [item.seed for item in witnesses])
        await backend._replicate(batch)
        for position, (theta, seed, was) in enumerate(witnesses):
            failure = batch.failures.get(position)
            if failure is not None and not failure.infeasible:
                raise batch.error(position)
            value = float(batch.values[position])
            if failure is not None or not math.isclose(was, value, rel_tol=_TOLERANCE):
                raise JournalError(
                    f"{path} is the journal of another model: the simulator has been edited, and "
                    f"{format_theta(theta)} with seed {seed} gave {was!r} and now gives "
                    f"{'no value' if failure else repr(value)}. Undo the edit, or give it a "
                    f"journal of its own. To go on all the same, set model = {model or ''!r}."
                )
        _logger.warning(
            "The simulator has been edited since %s was written. It gave the same values in the "
            "%d replications that were repeated, so the journal is used. If it now gives other "
            "values for some designs, start a new journal.",
            path,
            len(witnesses),
        )
