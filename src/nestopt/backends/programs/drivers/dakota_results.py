"""Dakota's results file, as text or JSON."""

import json
import re
from collections.abc import Sequence
from typing import Any

from nestopt.backends.programs.readers.documents import as_number, flat
from nestopt.backends.programs.readers.numbers import NoResult, Unreadable, read_side_output
from nestopt.backends.programs.readers.output import WINDOW_BYTES, Output
from nestopt.backends.programs.readers.reader import Reader, Results
from nestopt.backends.programs.readers.scans import Reading
from nestopt.backends.programs.readers.verdicts import Failed

_IS_VALUE = re.compile(r"[-+]?(?:[.,]?\d|\*|(?:nan|inf|infinity)(?:\(.*)?$)", re.IGNORECASE)
_REPORTED = "reported a failure in its results file"


class DakotaReader(Reader):
    """Reads ``value [label]`` for each response. Each is an output, and the first the value too."""

    def __init__(self, responses: tuple[str, ...]) -> None:
        super().__init__()
        self._responses = responses

    def gather(self, results: Results) -> dict[str, Any]:
        output = results.output(None, None)
        if output.size > WINDOW_BYTES:
            raise Unreadable(f"wrote a results file of more than {WINDOW_BYTES:,} bytes")
        text = output.tail(WINDOW_BYTES).strip()
        if text[:4].casefold() == "fail":
            raise Failed(_REPORTED)
        if not text:
            raise NoResult("its results file is empty")
        pairs = self._from_json(text) if text.startswith("{") else self._from_text(text)
        answer = {
            name: read_side_output(item) if isinstance(item, str) else flat(item)
            for name, (item, _) in zip(self._responses, pairs, strict=True)
        }
        first = self._responses[0]
        answer[first] = as_number(pairs[0][0], first, None)
        self._note(output, answer, pairs)
        return answer | {"value": answer[first]}

    def _from_text(self, text: str) -> list[tuple[Any, str]]:
        # Gradients and Hessians follow in brackets, if the driver writes them unasked.
        pairs = _values_and_labels(re.split(r"(?:^|\s)\[", text)[0].split())
        if len(pairs) != len(self._responses):
            raise Unreadable(
                f"wrote {len(pairs)} results where responses names {len(self._responses)} (list "
                f"every response in the driver's order, and pick one with objective)"
            )
        labels = [label for _, label in pairs]
        places = [_place_of(name, labels) for name in self._responses]
        if set(places) == set(range(len(pairs))):
            return [pairs[place] for place in places if place is not None]
        if any(place not in (own, None) for own, place in enumerate(places)):
            raise Unreadable(
                f"labelled its results {labels}, which does not agree with responses "
                f"{list(self._responses)} (list them in the driver's order, and pick one with "
                f"objective)"
            )
        return pairs

    def _from_json(self, text: str) -> list[tuple[Any, str]]:
        try:
            document = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise Unreadable(f"wrote JSON results that are not valid: {error}") from None
        if str(document.get("fail")).casefold() in ("true", "1"):
            raise Failed(_REPORTED)
        if not isinstance(functions := document.get("functions"), dict):
            raise Unreadable('wrote JSON results without "functions", a table of labels and values')
        labels = list(functions)
        pairs = []
        for name in self._responses:
            if (place := _place_of(name, labels)) is None:
                raise Unreadable(
                    f"wrote the results {labels[:20]}, and none for {name!r} (list those under "
                    f"responses)"
                )
            pairs.append((functions[labels[place]], labels[place]))
        return pairs

    def _note(self, output: Output, answer: dict[str, Any], pairs: list[tuple[Any, str]]) -> None:
        for name, (item, label) in zip(self._responses, pairs, strict=True):
            reading = Reading(name, answer[name], output.name, "last", 1, f"{item} {label}".strip())
            output.scan.notes.readings.append(reading)


def _place_of(name: str, labels: Sequence[str]) -> int | None:
    """Find a response's label, in another letter case if need be."""
    if name in labels:
        return labels.index(name)
    alike = [place for place, label in enumerate(labels) if label.casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else None


def _values_and_labels(words: list[str]) -> list[tuple[str, str]]:
    pairs: list[tuple[str, str]] = []
    for word in words:
        if _IS_VALUE.match(word.replace("\u2212", "-")):
            pairs.append((word, ""))
        elif pairs and not pairs[-1][1]:
            pairs[-1] = pairs[-1][0], word
        else:
            raise Unreadable(f"wrote {word[:40]!r} in its results file, where a number belongs")
    return pairs
