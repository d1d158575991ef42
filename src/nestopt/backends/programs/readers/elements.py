"""Finding a result in XML, a piece at a time. No entity is expanded, and nothing is looked up."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from nestopt._support.text import as_clause, suggest
from nestopt.backends.programs.readers.element_paths import ElementPath, parse_path
from nestopt.backends.programs.readers.hits import OVER_ALL, Hit
from nestopt.backends.programs.readers.numbers import NoResult, Unreadable
from nestopt.backends.programs.readers.output import Output

_DECLARED = re.compile(r"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_MOST_DEPTH = 500
_MOST_NAMES = 100_000
# Of one tag or comment, and of the elements that are held whole. Each costs 200 beyond its text.
_MOST_HELD = 2**24
_ELEMENT_BYTES = 200


class Elements:
    """Finds the text or an attribute of the elements on a path. A count needs neither."""

    def __init__(self, argument: str, source: str, reduce: str) -> None:
        self._path = parse_path(argument, source)
        self._source = source
        self._counts = reduce == "count"
        self._needs_all = reduce in OVER_ALL and not self._counts
        self.absence = f"no XML element is on the path {source!r}"

    def last(self, output: Output) -> Hit:
        """Give the value of the last element."""
        last = None
        for last in self.every(output):  # noqa: B007
            pass
        if last is None:
            raise NoResult(self.absence)
        return last

    def every(self, output: Output) -> Iterator[Hit]:
        """Give each element's value, and a fault for one that lacks the attribute."""
        pieces = output.pieces()
        first = next(pieces, "")
        if (declared := _DECLARED.match(first)) and declared[1].lower() not in ("utf-8", "utf8"):
            pieces.close()
            output.declare(declared[1])
            first = next(pieces := output.pieces(), "")
        if not first.strip():
            raise NoResult("the output is empty")
        walk = _Walk(self._path, self._counts)
        found = False
        for piece in chain([first.lstrip()], pieces, [None]):
            hits = walk.feed(piece)
            found = found or bool(hits)
            yield from hits
        if not found and not self._counts:
            raise NoResult(as_clause(f"{self.absence}.{self._hint(walk)}"))
        if self._needs_all:
            yield from self._missing(walk, output)

    def _missing(self, walk: "_Walk", output: Output) -> Iterator[Hit]:
        """Find a row without the child that others have one of. A list may well be empty."""
        for place in [place for place in walk.lacking if place not in walk.listing][:1]:
            row, child = (step.tag for step in self._path.steps[place - 1 : place + 1])
            fault = (
                f"gave a <{row}> without <{child}> (to take only those that have it, write "
                f"{row}[{child}]/{child})"
            )
            if self._path.attribute is None:
                yield Hit("", f"<{row}>", fault)
            else:
                output.scan.doubt(f"{fault}, which is left out")

    def _hint(self, walk: "_Walk") -> str:
        for step in self._path.steps[1:2]:
            if step.tag == walk.root:
                return f" A path starts below the root: leave out '{walk.root}/'."
            if step.tag in walk.names and not (step.tests or self._path.steps[2:]):
                return f" For one at any depth, write './/{self._source}'."
        lacking = [step.tag for step in self._path.steps if step.tag not in ("*", *walk.names)]
        return suggest(lacking[0], list(walk.names)[:1000]) if lacking else ""


@dataclass
class _Open:
    """An element that has begun. ``waiting`` are the steps that its children may take."""

    waiting: set[int]
    is_wanted: bool = False
    hits_before: int = 0
    children: Counter[str] = field(default_factory=Counter)


class _Walk:
    """Follows a path through the parser's events, and builds only the elements that it must."""

    def __init__(self, path: ElementPath, counts: bool) -> None:
        self._path = path
        self._counts = counts
        self._needs_content = bool(path.rest) or not (path.attribute or counts)
        self._open = [_Open({0})]
        self._hits: list[Hit] = []
        self._builder: TreeBuilder | None = None
        self._built_depth = 0
        self._held = 0
        self._fed = 0
        self._parsed = 0
        self._found = 0
        self._fields = path.fields
        #: The steps that some element could not take, and those that one took to several hits.
        self.lacking: dict[int, None] = {}
        self.listing: set[int] = set()
        self._home = ""
        self.root = ""
        self.names: dict[str, str] = {}
        parser = expat.ParserCreate("utf-8", "}", self.names)
        self._parser = parser
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._text
        parser.EntityDeclHandler = _refuse_entity
        parser.SkippedEntityHandler = _refuse_entity

    def feed(self, piece: str | None) -> list[Hit]:
        """Parse a piece, or with None the end, and give the hits in it."""
        data = (piece or "").encode(errors="replace")
        try:
            self._parser.Parse(data, piece is None)
        except expat.ExpatError as error:
            fault = "it ends too soon" if piece is None else str(error)
            raise Unreadable(f"gave XML that is not valid ({fault})") from None
        self._fed += len(data)
        # Since version 2.6, expat puts off an unfinished tag until twice as much of it has come.
        # Meanwhile its index stands still, or is -1.
        self._parsed = max(self._parsed, self._parser.CurrentByteIndex)
        if self._fed - self._parsed > 2 * _MOST_HELD and piece is not None:
            raise Unreadable(f"gave an XML tag or comment of over {_MOST_HELD:,} bytes")
        if len(self.names) > _MOST_NAMES:
            raise Unreadable(f"gave XML with over {_MOST_NAMES:,} different names")
        hits = self._hits
        self._hits = []
        return hits

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        if not self.root:
            self._home = "{" + name.rpartition("}")[0] + "}" if "}" in name else ""
            self.root = name.rpartition("}")[2]
        if len(self._open) > _MOST_DEPTH:
            raise Unreadable(f"gave XML that is nested over {_MOST_DEPTH} deep")
        tag = self._tag(name)
        parent = self._open[-1]
        steps = self._path.steps
        parent.children[tag] += 1
        waiting = {place for place in parent.waiting if steps[place].at_any_depth}
        if "}" in "".join(attributes):
            attributes = {_braced(key): text for key, text in attributes.items()}
        for place in parent.waiting:
            if steps[place].takes(tag, attributes, parent.children[tag], self._home):
                waiting.add(place + 1)
        self._open.append(_Open(waiting - {len(steps)}, len(steps) in waiting, self._found))
        if self._open[-1].is_wanted and not self._needs_content:
            self._add(tag, attributes, "")
        elif self._open[-1].is_wanted and self._builder is None:
            self._builder = TreeBuilder()
            self._built_depth = len(self._open)
            self._held = 0
        if self._builder is not None:
            self._hold(_ELEMENT_BYTES * (1 + len(attributes)) + sum(map(len, attributes.values())))
            self._builder.start(tag, attributes)

    def _text(self, text: str) -> None:
        if self._builder is not None:
            self._hold(len(text))
            self._builder.data(text)

    def _end(self, name: str) -> None:
        ended = self._open.pop()
        for place in ended.waiting & self._fields:
            if self._found == ended.hits_before:
                self.lacking[place] = None
            elif self._found > ended.hits_before + 1:
                self.listing.add(place)
        if self._builder is None:
            return
        element = self._builder.end(self._tag(name))
        if len(self._open) < self._built_depth:
            self._builder = None
        if ended.is_wanted:
            (parent := Element("")).append(element)
            rest = self._path.rest.replace(self._home, "") or "*"
            for found in parent.iterfind(rest):
                self._add(found.tag, found.attrib, found.text or "")

    def _tag(self, name: str) -> str:
        return _braced(name).removeprefix(self._home) if "}" in name else name

    def _hold(self, size: int) -> None:
        self._held += size
        if self._held > _MOST_HELD:
            raise Unreadable(
                "gave an XML element that is too large to hold whole (choose by attributes, and "
                'take reduce="last" in place of [last()])'
            )

    def _add(self, tag: str, attributes: dict[str, str], text: str) -> None:
        name = self._path.attribute
        self._found += 1
        shown = [key for key in (next(iter(attributes), None), name) if key in attributes]
        around = "".join(f' {key}="{attributes[str(key)][:80]}"' for key in dict.fromkeys(shown))
        around = f"<{tag}{around}>"
        if name is None:
            self._hits.append(Hit(text.strip(), around + text.strip()[:80]))
        elif name in attributes:
            self._hits.append(Hit(attributes[name], around))
        elif not self._counts:
            advice = f"to take only elements that have it, write [@{name}]/@{name}"
            self._hits.append(Hit("", around, f"gave {around} without {name!r} ({advice})"))


def _braced(name: str) -> str:
    return "{" + name if "}" in name else name


def _refuse_entity(name: str, *_: object) -> NoReturn:
    raise Unreadable(f"gave XML with the entity {name[:40]!r}, and entities are never expanded")
