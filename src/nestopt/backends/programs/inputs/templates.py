"""Text with placeholders. Filling one in only substitutes; nothing in it is ever run."""

import codecs
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from nestopt._support.encodings import Encoding, detect_encoding
from nestopt._support.text import suggest
from nestopt.backends.programs.inputs.fields import field_width, fit, is_format, plain, spell
from nestopt.errors import ArgumentError

Markers: TypeAlias = tuple[str, str]
BRACES: Markers = ("{", "}")

_LINE_END = re.compile(r"\r\n|\r|\n")
# The first line of a template of PEST, the calibration tool, names the marker of its fields.
_PEST_HEADER = re.compile(r"[ \t]*[pj]tf[ \t]+([^\w\s])[ \t]*(?:\r\n|\r|\n)", re.IGNORECASE)


@dataclass(frozen=True)
class Placeholder:
    """``{name[index]:spec|separator}``, or ``{*name}`` for an argument per item."""

    name: str
    index: int | None
    spec: str
    separator: str | None
    spread: bool
    label: str
    #: The columns that a field of a PEST template takes up, and the most that a number may use.
    width: int = 0
    room: int = 0

    def items(self, value: Any) -> list[str]:
        """Spell a value, or each item of a list."""
        value = plain(value)
        try:
            if value is None and self.spread:
                return []
            if self.index is not None and value is not None:
                if not isinstance(value, list | tuple) or self.index >= len(value):
                    raise ValueError(f"has no item {self.index}")
                value = value[self.index]
            if isinstance(value, list | tuple) and self.spec != "json":
                return [self._spell(item) for item in value]
            return [self._spell(value)]
        except (ValueError, TypeError, OverflowError) as error:
            advice = "Change the format or the variable's values."
            if self.width:
                advice = "Widen the field by adding blanks between its markers."
            if self.name == "seed":
                advice = "Seeds have up to 10 digits: widen the field, or set max_seed."
            raise ArgumentError(
                f"{self.label}: {self.name} = {value!r} {error}. {advice}"
            ) from None

    def _spell(self, value: Any) -> str:
        if self.width:
            return fit(value, self.spec, self.room).rjust(self.width)
        return spell(value, self.spec)

    def fill(self, value: Any) -> str:
        """Spell a value as one text. Fixed-width items need nothing between them."""
        if (
            not (self.spec or self.width)
            and self.index is None
            and type(value) in (str, int, float)
        ):
            return str(value)
        items = self.items(value)
        if self.separator is not None:
            return self.separator.join(items)
        return ("" if len(items) < 2 or field_width(self.spec) else " ").join(items)


@dataclass(frozen=True)
class Form:
    """A template whose placeholders have been found."""

    template: "Template"
    pieces: tuple[str | Placeholder, ...]

    @property
    def placeholders(self) -> list[Placeholder]:
        """Every placeholder, in order."""
        return [piece for piece in self.pieces if isinstance(piece, Placeholder)]

    def fill(self, values: Mapping[str, Any]) -> str:
        """Give the text with ``values`` in it."""
        line_end = self.template.line_end
        parts = []
        for piece in self.pieces:
            if isinstance(piece, Placeholder):
                piece = piece.fill(values[piece.name])
                piece = _LINE_END.sub(line_end, piece) if line_end else piece
            parts.append(piece)
        return "".join(parts)

    def arguments(self, values: Mapping[str, Any]) -> list[str]:
        """Give one argument, whatever the values hold, unless the template is ``{*name}``."""
        if (
            len(self.pieces) == 1
            and isinstance(only := self.pieces[0], Placeholder)
            and only.spread
        ):
            return only.items(values[only.name])
        return [self.fill(values)]

    def encode(self, values: Mapping[str, Any]) -> bytes:
        """Give the filled-in text in the template's own encoding."""
        encoding = self.template.encoding
        try:
            return encoding.mark + self.fill(values).encode(encoding.codec, "surrogateescape")
        except UnicodeEncodeError as error:
            raise ArgumentError(
                f"{self.template.where} is in {encoding.codec}, which cannot spell the "
                f"{error.object[error.start]!r} in a value. Change the value or the encoding."
            ) from None


@dataclass(frozen=True, eq=False)
class Template:
    """Text as the user gave it. ``where`` names it in messages."""

    text: str
    where: str
    markers: tuple[Markers, ...] = (BRACES,)
    encoding: Encoding = Encoding("utf-8")  # noqa: RUF009
    line_end: str = ""

    @classmethod
    def from_bytes(cls, data: bytes, where: str, markers: Markers) -> "Template":
        """Read a deck so that every byte outside its placeholders is written back unchanged."""
        encoding = detect_encoding(data)
        if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) and not encoding.mark:
            raise ArgumentError(f"{where} starts as UTF-16 but is damaged. Save it again as text.")
        text = data.removeprefix(encoding.mark).decode(encoding.codec, "surrogateescape")
        line_end = _LINE_END.search(text)
        return cls(text, where, (markers,), encoding, line_end[0] if line_end else "\n")

    def bind(self, names: Collection[str]) -> Form:
        """Find the placeholders, given the names that have values. An unknown one is an error."""
        if (header := self._pest_header(names)) is not None:
            return self._bind_pest(header, names)
        pieces: list[str | Placeholder] = [self.text]
        for markers in self.markers:
            pieces = [
                part
                for piece in pieces
                for part in (self._split(piece, markers, names) if type(piece) is str else [piece])
                if part != ""
            ]
        form = Form(self, tuple(pieces))
        for placeholder in form.placeholders:
            if placeholder.spread and (len(pieces) > 1 or not self.where.startswith("argv")):
                raise ArgumentError(
                    f"{placeholder.label} makes an argument of each item, so it must be a whole "
                    f"argument. Leave out the * to join the items."
                )
        return form

    @property
    def marker_in_use(self) -> Markers:
        """The markers that a new placeholder should have."""
        header = _PEST_HEADER.match(self.text)
        return self.markers[0] if header is None else (header[1], header[1])

    def _pest_header(self, names: Collection[str]) -> re.Match[str] | None:
        """Give the first line of a PEST template, unless the file is meant for PEST itself."""
        header = _PEST_HEADER.match(self.text) if self.line_end else None
        if header is None or self.markers == ((header[1], header[1]),):
            return header
        usual = _finder(self.markers[0], names).finditer(self.text)
        if any(match["name"] in names for match in usual):
            return None
        fields = _pest_fields(header)
        return (
            header if any(_name_as_in(names, field["name"]) in names for field in fields) else None
        )

    def _bind_pest(self, header: re.Match[str], names: Collection[str]) -> Form:
        """Drop the first line, and make each field a placeholder that keeps its width."""
        pieces: list[str | Placeholder] = []
        rooms: dict[str, int] = {}
        done = header.end()
        line = 2
        for field in _pest_fields(header):
            pieces.append(before := self.text[done : field.start()])
            line += before.count(self.line_end[-1])
            done = field.end()
            name = _name_as_in(names, field["name"])
            found = self._placeholder(field, (header[1], header[1]), names, line, name)
            pieces.append(replace(found, width=len(field[0]), room=len(field[0])))
            if not found.spec:
                rooms[name] = min(len(field[0]), rooms.get(name, len(field[0])))
        pieces.append(self.text[done:])
        # A variable must have one value throughout, so its narrowest field sets the digits.
        fitted = (
            piece
            if isinstance(piece, str) or piece.spec
            else replace(piece, room=rooms[piece.name])
            for piece in pieces
        )
        return Form(self, tuple(fitted))

    def _split(
        self, text: str, markers: Markers, names: Collection[str]
    ) -> Iterator[str | Placeholder]:
        done = 0
        line = 1
        counted = 0
        for match in _finder(markers, names).finditer(text):
            name = match["name"]
            spec = match["spec"] or ""
            if name not in names and not (is_format(spec) and match["separator"] is None):
                continue
            yield text[done : match.start()]
            done = match.end()
            # As in Python's own formats, doubled braces stand for single ones.
            opened = len(match["open"])
            closed = len(match["close"])
            pairs = min(opened, closed) if markers == BRACES else 1
            if markers == BRACES:
                yield "{" * (opened - pairs + pairs // 2)
            if pairs % 2:
                line += text.count(self.line_end[-1:] or "\n", counted, match.start())
                counted = match.start()
                yield self._placeholder(match, markers, names, line, name)
            else:
                yield match["body"]
            if markers == BRACES:
                yield "}" * (closed - pairs + pairs // 2)
        yield text[done:]

    def _placeholder(
        self, match: re.Match[str], markers: Markers, names: Collection[str], line: int, name: str
    ) -> Placeholder:
        spec = match["spec"] or ""
        separator = match["separator"]
        place = f"{self.where}, line {line}" if self.line_end else self.where
        label = f"{place}: {match['body'].join(markers)}"
        if name not in names:
            advice = ""
            if markers == BRACES:
                advice = f" If the braces are the program's own, write {{{{{match['body']}}}}}"
                advice += ', or set markers, such as ["<<", ">>"].' if self.line_end else "."
            if any(part in names for part in name.split("-")):
                advice = " A placeholder does no arithmetic: name the formula under derived."
            raise ArgumentError(
                f"{label} is an unknown placeholder; the names are {', '.join(sorted(names))}."
                f"{suggest(name, names)}{advice}"
            )
        if not is_format(spec):
            raise ArgumentError(
                f"{label} has an unknown format. Use one like 8.3f, 5d, <10s, F8.3, I5 or json."
            )
        if separator is not None:
            separator = separator.replace("\\n", "\n").replace("\\t", "\t")
        index = None if match["index"] is None else int(match["index"])
        return Placeholder(name, index, spec, separator, bool(match["spread"]), label)


def _pest_fields(header: re.Match[str]) -> Iterator[re.Match[str]]:
    """Find the fields of a PEST template. Its marker may stand nowhere else."""
    marker = re.escape(header[1])
    letter = rf"[^\r\n{marker}]"
    field = re.compile(
        rf"{marker}(?P<body>[ \t]*+(?P<spread>)(?P<name>{letter}{{1,200}}?)"
        rf"(?:\[(?P<index>\d{{1,9}})\])?(?::(?P<spec>{letter}{{0,20}}?))?"
        rf"(?:\|(?P<separator>{letter}{{0,20}}?))?[ \t]*+){marker}"
    )
    return field.finditer(header.string, header.end())


def _name_as_in(names: Collection[str], name: str) -> str:
    """Give the variable that a PEST field names. PEST ignores the case of letters."""
    alike = [known for known in names if known.casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else name


def _finder(markers: Markers, names: Collection[str]) -> re.Pattern[str]:
    known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    if markers == BRACES:
        # ${name} belongs to a shell, and { name } to the deck's own language.
        opening = r"(?<![{$])\{+"
        closing = r"\}+"
        gap = ""
        word = r"\w*"
        letter = r"[^{}\r\n]"
    else:
        opening, closing = map(re.escape, markers)
        gap = " *"
        word = r"[\w.-]*"
        letter = r"[^\r\n]"
    return re.compile(
        rf"(?P<open>{opening})(?P<body>{gap}(?P<spread>\*)?(?P<name>{known}|[^\W\d]{word})"
        rf"(?:\[(?P<index>\d{{1,9}})\])?(?::(?P<spec>{letter}{{0,20}}?))?"
        rf"(?:\|(?P<separator>{letter}{{0,20}}?))?{gap})(?P<close>{closing})"
    )
