"""Results from outside a study, which steer its search."""

import hashlib
import os
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nestopt.errors import ArgumentError
from nestopt.simulation.batch import Outputs
from nestopt.space import Space
from nestopt.space.nodes import Points
from nestopt.study.reading import in_file
from nestopt.study.results import Record, read_records, read_results
from nestopt.theta import format_theta

_ENCODING_KEY = 'known = {{ file = "...", encoding = "{}" }} (in Python, a dict)'


@dataclass(frozen=True)
class KnownResult:
    """One replication that was run elsewhere."""

    point: Points
    seed: int | None
    value: float
    outputs: Outputs


@dataclass(frozen=True)
class KnownResults:
    """Those that apply, in an order of their own, and counts of those that do not."""

    items: Sequence[KnownResult] = ()
    outside: int = 0
    without_value: int = 0

    @property
    def digest(self) -> str | None:
        """What tells these results from others, if there are any."""
        facts = [_facts(item) for item in self.items]
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:16] if facts else None


def read_known(known: Any, space: Space) -> KnownResults:
    """Read a CSV or JSON file, a data frame or records. Refuse them if none is of any use."""
    if known is None:
        return KnownResults()
    encoding = None
    if isinstance(known, Mapping) and {"file"} <= known.keys() <= {"file", "encoding"}:
        known, encoding = known["file"], known.get("encoding")
    if isinstance(known, str | os.PathLike):
        with in_file(f"known: {os.fspath(known)}"):
            return _applicable(read_results(Path(known), space, encoding, _ENCODING_KEY), space)
    if hasattr(known, "columns") and hasattr(known, "to_dict"):
        known = known.to_dicts() if hasattr(known, "to_dicts") else known.to_dict("records")
    if isinstance(known, Mapping | bytes) or not isinstance(known, Iterable):
        raise ArgumentError(
            f"known must be the path of a CSV file, or records such as "
            f"[{{'x': 3, 'value': 1.5}}], not {reprlib.repr(known)}."
        )
    with in_file("known"):
        return _applicable(read_records(known, space), space)


def _applicable(records: Sequence[Record], space: Space) -> KnownResults:
    valued = [record for record in records if record.value is not None]
    points = space._domain.encode_all([space._domain.blanked(record.theta) for record in valued])
    items = [
        KnownResult(point, record.seed, record.value, record.outputs)
        for point, record in zip(points, valued, strict=True)
        if point is not None and record.value is not None
    ]
    if valued and not items:
        raise ArgumentError(
            f"none of its {len(valued):,} results is of a design in the space. The first, on "
            f"{valued[0].where}, has {format_theta(valued[0].theta)[:300]}. "
            f"Check its units, the ranges and the steps."
        )
    if records and not valued:
        raise ArgumentError(f"none of its {len(records):,} rows has a value.")
    items.sort(key=_facts)
    return KnownResults(items, len(valued) - len(items), len(records) - len(valued))


def _facts(item: KnownResult) -> tuple[list[int], int, float]:
    return item.point.tolist(), -1 if item.seed is None else item.seed, item.value
