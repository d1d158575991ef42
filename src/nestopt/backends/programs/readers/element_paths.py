"""ElementTree's paths, split into what a start tag decides and what needs the element whole."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from nestopt.errors import ArgumentError

_QUOTED = r"""(?:'[^']*'|"[^"]*")"""
_NAME = r"(?:\{[^}]*\})?[^\s/\[\]{}@='\"!()|<>]+"
_PREDICATE = rf"\[(?:{_QUOTED}|[^\]'\"])*\]"
_STEP = re.compile(rf"(?P<axis>//?)(?P<tag>{_NAME})(?P<predicates>(?:{_PREDICATE})*)")
_ENDING = re.compile(rf"(?P<axis>//?)(?:@(?P<attribute>{_NAME})|text\(\))\Z")
_ON_ATTRIBUTE = re.compile(rf"\[\s*@({_NAME})\s*(?:(!?=)\s*({_QUOTED})\s*)?\]")
_ON_POSITION = re.compile(r"\[\s*([1-9]\d{0,9})\s*\]")
_ON_CONTENT = re.compile(rf"\[\s*(?:{_NAME}\s*(?:!?=\s*{_QUOTED}\s*)?|last\(\)(?:-\d+)?\s*)\]")


@dataclass(frozen=True)
class Step:
    """One step down. ``tests`` are attributes, each with "=", "!=" or nothing, and a text."""

    tag: str
    at_any_depth: bool
    tests: tuple[tuple[str, str, str], ...] = ()
    position: int | None = None

    def takes(self, tag: str, attributes: Mapping[str, str], position: int, home: str) -> bool:
        """Tell whether an element fits. Tags have lost ``home``, the namespace of the root."""
        wanted = self.tag.removeprefix(home).removeprefix("{}")
        if wanted.startswith("{*}"):
            wanted = wanted[3:]
            tag = tag.rpartition("}")[2]
        if wanted not in (tag, "*") or self.position not in (None, position):
            return False
        return all(
            name in attributes and (not sign or (attributes[name] == text) == (sign == "="))
            for name, sign, text in self.tests
        )


@dataclass(frozen=True)
class ElementPath:
    """``steps`` lead down from the document to elements, under whose parent ``rest`` goes on."""

    steps: tuple[Step, ...]
    rest: str
    attribute: str | None

    @property
    def fields(self) -> set[int]:
        """The places of the steps that only name children of a row, as ``cost`` in trip/cost."""
        places: set[int] = set()
        for place in range(len(self.steps) - 1, 1, -1) if not self.rest else ():
            step = self.steps[place]
            row = self.steps[place - 1]
            if step != Step(step.tag, False) or "*" in (step.tag, row.tag):
                break
            places.add(place)
        return places


def parse_path(argument: str, source: str) -> ElementPath:
    """Read a path such as ``trip[@type='bus']/@loss``. A relative one starts at the root."""

    def refuse(why: str) -> ArgumentError:
        return ArgumentError(
            f"{argument} must be an ElementTree path such as \"trip[@type='bus']/@loss\", not "
            f"{source!r}: {why}."
        )

    text = source.strip()
    text = text if text.startswith("/") else f"/*/{text}"
    attribute = None
    if ending := _ENDING.search(text):
        text = text[: ending.start()]
        attribute = ending["attribute"]
        if ending["axis"] == "//":
            text += f"//*[@{attribute}]" if attribute else "//*"
    parts: list[re.Match[str]] = []
    at = 0
    while at < len(text) or not parts:
        if (part := _STEP.match(text, at)) is None:
            raise refuse(f"{text[at:]!r} is not a step")
        if ":" in part["tag"].rpartition("}")[2]:
            raise refuse("write a namespace as {uri}tag or {*}tag")
        for predicate in re.findall(_PREDICATE, part["predicates"]):
            if not any(k.fullmatch(predicate) for k in (_ON_ATTRIBUTE, _ON_POSITION, _ON_CONTENT)):
                raise refuse(f"it has no predicate like {predicate}")
        parts += [part] if part[0] != "/." else []
        at = part.end()
    steps, rest = _split(parts)
    try:
        Element("any").findall(rest or ".")
    except (SyntaxError, TypeError, KeyError) as error:
        raise refuse(str(error)) from None
    return ElementPath(steps, rest, attribute)


def _split(parts: list[re.Match[str]]) -> tuple[tuple[Step, ...], str]:
    """Give the steps that start tags decide, and the rest, from the last such element on."""
    steps: list[Step] = []
    for place, part in enumerate(parts):
        later = "".join(other[0] for other in parts[place + 1 :])
        predicates = re.findall(_PREDICATE, part["predicates"])
        # These look at an element's parent or its later siblings.
        if part["tag"] in (".", "..") or "last()" in re.sub(_QUOTED, "", part["predicates"]):
            if not steps or part["tag"] == "..":
                return (Step("*", False),), "." + "".join(other[0] for other in parts)
            return tuple(steps), f"./*{part[0]}{later}"
        tests = [found for text in predicates if (found := _ON_ATTRIBUTE.fullmatch(text))]
        places = [found for text in predicates if (found := _ON_POSITION.fullmatch(text))]
        others = [text for text in predicates if text not in [found[0] for found in tests + places]]
        steps.append(
            Step(
                part["tag"],
                part["axis"] == "//",
                tuple((test[1], test[2] or "", (test[3] or "")[1:-1]) for test in tests),
                int(places[0][1]) if places else None,
            )
        )
        if others and "/.." not in later:
            return tuple(steps), f"./*{''.join(others)}{later}"
    return tuple(steps), ""
