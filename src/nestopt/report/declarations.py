"""A space in words, from the way in which a journal spells it."""

import ast
import re
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from nestopt.problem.space.vectors import MOST_ITEMS

_DECLARATION = re.compile(
    r"(?P<kind>\w+)\((?:\[(?P<listed>.*?)\]|(?P<numbers>[^\[\]]*?))"
    r"(?P<log>, log=True)?(?:, when=['\"](?P<when>.*)['\"])?\)",
    re.DOTALL,
)
_ITEM = re.compile(r"(?P<vector>.+)\[(?P<index>\d{1,9})\]", re.DOTALL)
_LISTED = {"Choice": "one of", "Ordinal": "one of", "Permutation": "any order of"}
_TOKEN = re.compile(
    r"""`[^`]*`|'[^']*'|"[^"]*"|(?:[\d.]e[-+]\d|[\w.])+|[<>=!]=|\*\*|.""", re.DOTALL
)
_OPERATORS = {"<", ">", "<=", ">=", "==", "!=", "+", "-", "*", "/", "%", "**"}
_KEYWORDS = ("and", "or", "not")
_OPERAND = re.compile(
    r"[\d.]*(?:e[-+]?\d+)?|abs|min|max|sum|len|round|sqrt|log|exp|[Tt]rue|[Ff]alse|None"
)


class Declaration(NamedTuple):
    """The ``values`` that a variable may take, and ``when`` it is active, if not always."""

    values: str
    when: str | None = None
    is_ranged: bool = False
    is_log: bool = False


class _Vector(NamedTuple):
    """The declaration of each of a vector's ``items``, and its own options."""

    items: list[str]
    is_ordered: bool
    when: str | None


@lru_cache(maxsize=16)
def _read_vector(text: str) -> _Vector | None:
    """Take a vector's ``repr`` apart. The text is only parsed, and never run."""
    if not text.startswith("Vector("):
        return None
    try:
        call = ast.parse(text, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None
    match call:
        case ast.Call(args=[item, ast.Constant(int(length))]) if 0 < length <= MOST_ITEMS:
            items = [ast.unparse(item)] * length
        case ast.Call(args=[ast.List([_, *_] as listed)]):
            items = list(map(ast.unparse, listed))
        case _:
            return None
    options = {word.arg: getattr(word.value, "value", None) for word in call.keywords}
    return _Vector(items, bool(options.get("ordered")), options.get("when"))


def _in_words(vector: _Vector) -> Declaration:
    ranges = [read_declaration(item).values for item in vector.items]
    words = f"a list of {len(ranges):,}" + " that never falls" * vector.is_ordered
    if len(set(ranges)) == 1:
        return Declaration(f"{words}, each {ranges[0]}", vector.when)
    return Declaration(f"{words}: {'; '.join(ranges)}", vector.when)


def declaration_of(space: Mapping[str, Any], name: str) -> str:
    """Give the ``repr`` of a variable, or of an item such as ``staff[3]``, or else nothing."""
    variables = space.get("variables", {})
    item = _ITEM.fullmatch(name)
    if name in variables or item is None:
        return str(variables.get(name, ""))
    vector = _read_vector(str(variables.get(item["vector"], "")))
    index = int(item["index"])
    if vector is None or index >= len(vector.items):
        return ""
    if vector.when is None:
        return vector.items[index]
    return f"{vector.items[index].removesuffix(')')}, when={vector.when!r})"


def read_declaration(text: str) -> Declaration:
    """Put a variable's ``repr`` into words. What is not understood is left as it is."""
    if vector := _read_vector(text):
        return _in_words(vector)
    found = _DECLARATION.fullmatch(text)
    if found and found["listed"] is not None and found["kind"] in _LISTED:
        return Declaration(f"{_LISTED[found['kind']]} {found['listed']}", found["when"])
    if not found or len(numbers := (found["numbers"] or "").split(", ")) not in (2, 3):
        return Declaration(text)
    low, high, *step = (number.removesuffix(".0") for number in numbers)
    words = f"{low} to {high}" + (f" in steps of {step[0]}" if step not in ([], ["1"]) else "")
    words += ", any number" * (not step) + ", on a log scale" * bool(found["log"])
    return Declaration(words, found["when"], True, bool(found["log"]))


def respaced(expression: str, names: Collection[str]) -> str:
    """Put back the spaces that a journal leaves out of an expression over some variables."""
    tokens = [
        word for token in _TOKEN.findall(expression) for word in _words(token, names) or [token]
    ]
    text = ""
    for token in filter(None, tokens):
        follows_an_operand = bool(text) and text[-1] not in " (-[:"
        if token in _KEYWORDS or (token in _OPERATORS and follows_an_operand):
            text += " " * follows_an_operand + f"{token} "
        else:
            text += ", " if token == "," else token
    return text


def _words(run: str, names: Collection[str]) -> list[str] | None:
    """Part ``aandb`` into operands and keywords, if it is made of those."""
    if run in names or _OPERAND.fullmatch(run):
        return [run]
    for found in re.finditer(f"(?=({'|'.join(_KEYWORDS)}))", run):
        head, tail = run[: found.start()], run[found.end(1) :]
        if (head in names or _OPERAND.fullmatch(head)) and (rest := _words(tail, names)):
            return [head, found[1], *rest]
    return None
