"""A space in words, from the way in which a journal spells it."""

import re
from collections.abc import Collection
from typing import NamedTuple

_DECLARATION = re.compile(
    r"(?P<kind>\w+)\((?:\[(?P<listed>.*?)\]|(?P<numbers>[^\[\]]*?))"
    r"(?P<log>, log=True)?(?:, when=['\"](?P<when>.*)['\"])?\)",
    re.DOTALL,
)
_LISTED = {"Choice": "one of", "Ordinal": "one of", "Permutation": "any order of"}
_TOKEN = re.compile(
    r"""`[^`]*`|'[^']*'|"[^"]*"|(?:[\d.]e[-+]\d|[\w.])+|[<>=!]=|\*\*|.""", re.DOTALL
)
_OPERATORS = {"<", ">", "<=", ">=", "==", "!=", "+", "-", "*", "/", "%", "**"}
_KEYWORDS = ("and", "or", "not")
_OPERAND = re.compile(r"[\d.]*(?:e[-+]?\d+)?|abs|min|max|round|sqrt|log|exp|[Tt]rue|[Ff]alse|None")


class Declaration(NamedTuple):
    """The ``values`` that a variable may take, and ``when`` it is active, if not always."""

    values: str
    when: str | None = None
    is_ranged: bool = False
    is_log: bool = False


def read_declaration(text: str) -> Declaration:
    """Put a variable's ``repr`` into words. What is not understood is left as it is."""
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
        follows_an_operand = bool(text) and text[-1] not in " (-"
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
