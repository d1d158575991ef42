"""Read an expression into a tree, within limits on its size and depth."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from fractions import Fraction
from typing import Any, NoReturn, TypeAlias

from nestopt._support.text import suggest

MOST_CHARACTERS = 100_000
_MOST_NESTING = 50
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]{1,40}\.?[0-9]{0,40}|\.[0-9]{1,40})(?:[eE][-+]?[0-9]{1,3})?)"
    r"""|(?P<text>'[^']*'|"[^"]*")|(?P<name>[^\W\d][\w.\u0300-\u036f]*|`[^`]+`)|(?P<sign>[<>=!]=|\*\*|\S)"""
)
_TYPOGRAPHY = {"≤": "<=", "≥": ">=", "≠": "!=", "−": "-", "×": "*"}
_CONSTANTS = {"True": True, "true": True, "False": False, "false": False, "None": None}
_TRUTHS = {"true": True, "false": False}
COMPARISONS = ("<=", "<", ">=", ">", "==", "!=")
#: The least and the most arguments of each function.
FUNCTIONS = {
    "abs": (1, 1),
    "min": (1, MOST_CHARACTERS),
    "max": (1, MOST_CHARACTERS),
    "sum": (1, 1),
    "len": (1, 1),
    "round": (1, 2),
    "sqrt": (1, 1),
    "log": (1, 1),
    "exp": (1, 1),
}
#: The functions of a ``Call`` that stand for ``[a, b]``, ``v[i]`` and ``v[start:stop]``.
LIST = "[,]"
INDEX = "[]"
SLICE = "[:]"
_REDUCTIONS = ("sum", "len", "min", "max")
_ADVICE = {
    "=": " Write == to compare.",
    "^": " Write ** for a power.",
    "&": " Write and.",
    "|": " Write or.",
    "!": " Write not.",
}

#: The functions that speak of many replications. Only an objective or a limit may use them.
STATISTICS = {
    "chance": (1, 1),
    "mean": (1, 1),
    "sd": (1, 1),
    "quantile": (2, 2),
    "cvar": (2, 2),
    "worst": (1, 1),
}
# Other words for the statistics, and what to write instead.
_OTHER_WORDS = {
    ("avg", "average", "e"): " An output is averaged anyway, so write it alone.",
    ("std", "stdev", "stddev"): " Write sd(x).",
    ("var", "variance"): " Write sd(x) ** 2.",
    ("median",): " Write quantile(x, 0.5).",
    ("percentile",): " For the 90th percentile, write quantile(x, 0.9).",
    ("p", "prob", "probability"): " Write chance(x > 20).",
}
# Slips that show only in the text as a whole. They are looked for once it has been refused.
_SLIPS = {
    r"=\s*>|=\s*<": " Write >= or <=.",
    r"\d\s*%\s*(?:$|[)<>=*/])": " For a percentage write the share, such as 0.9 for 90%.",
    r"^[^(\[]*\d,\d": " Write numbers with a decimal point, and no mark between thousands.",
}


class Refusal(Exception):
    """Why an expression cannot be read or worked out, as a clause, and any advice after it."""

    def __init__(self, why: str, advice: str = "") -> None:
        super().__init__(f"{why}.{advice}")


class Names(dict[str, None]):
    """The names that an expression may use, with the ``lengths`` of those that are lists."""

    def __init__(self, names: Iterable[str] = (), lengths: Mapping[str, int] | None = None) -> None:
        super().__init__(dict.fromkeys(names))
        self.lengths = dict(lengths or {})


def item_name(name: str, index: int) -> str:
    """Name one item of a list, as in ``staff[0]``."""
    return f"{name}[{index}]"


class Shape(Enum):
    """What is known of a value that is not a list of known length."""

    SINGLE = auto()
    #: It depends on an output, which may turn out to be a list.
    UNKNOWN = auto()


Length: TypeAlias = int | Shape


@dataclass(frozen=True)
class Constant:
    """A number exactly as it was written, a text, a truth or None."""

    value: Fraction | str | bool | None


@dataclass(frozen=True)
class Name:
    """A variable or an output."""

    name: str
    length: Length = field(default=Shape.SINGLE, compare=False)


@dataclass(frozen=True)
class Chain:
    """Operands with operators of one precedence between them. A long sum makes no deep tree."""

    operands: tuple["Node", ...]
    operators: tuple[str, ...]


@dataclass(frozen=True)
class Call:
    """A function, or one of ``not``, ``-``, ``**``, ``LIST``, ``INDEX`` and ``SLICE``."""

    function: str
    arguments: tuple["Node", ...]


Node: TypeAlias = Constant | Name | Chain | Call


def nodes_of(node: Node) -> Iterator[Node]:
    """Give a node and all the nodes below it."""
    yield node
    match node:
        case Chain(parts) | Call(_, parts):
            for part in parts:
                yield from nodes_of(part)


def calls(node: Node, function: str) -> bool:
    """Tell whether a function is called anywhere in an expression."""
    return any(isinstance(item, Call) and item.function == function for item in nodes_of(node))


def is_constant(node: Node) -> bool:
    """Tell whether an expression uses no name."""
    return not any(isinstance(item, Name) for item in nodes_of(node))


def is_reduction(call: Call) -> bool:
    """Tell whether a call makes one number of a list, as ``max(v)`` does and ``max(v, 0)`` not."""
    return call.function in _REDUCTIONS and len(call.arguments) == 1


def as_truth(value: Any) -> Any:
    """Give the texts "true" and "false" as truths, and all else as it is.

    A program or a table can only spell a truth. Left as text, it would never equal ``true``.
    """
    return _TRUTHS.get(value.casefold(), value) if isinstance(value, str) else value


def split_at_comparisons(text: str) -> tuple[list[str], list[str]]:
    """Cut a text at each comparison, ``and`` and ``or`` outside brackets. Give those too."""
    parts, operators, start, depth = [], [], 0, 0
    for token in _TOKEN.finditer(text):
        word = _TYPOGRAPHY.get(token[0], token[0])
        depth += (word in ("(", "[")) - (word in (")", "]"))
        if not depth and word in (*COMPARISONS, "and", "or"):
            parts.append(text[start : token.start()].strip())
            operators.append(word)
            start = token.end()
    return [*parts, text[start:].strip()], operators


class Parser:
    """Reads one text. ``used`` lists the names in it, in order.

    ``with_outputs``, any other name is a simulator's output, and the ``STATISTICS`` are functions.
    """

    def __init__(self, text: str, names: Collection[str], with_outputs: bool = False) -> None:
        self.used: dict[str, None] = {}
        self._text = text
        self._names, self._depth, self._with_outputs = names, 0, with_outputs
        self._functions = FUNCTIONS | (STATISTICS if with_outputs else {})
        tokens = [(m.lastgroup, _TYPOGRAPHY.get(m[0], m[0])) for m in _TOKEN.finditer(text)]
        self._tokens = [("end", ""), *reversed(tokens)]

    def parse(self) -> Node:
        """Give the tree of the whole text. Raises ``Refusal``."""
        tree = self._either()
        return tree if len(self._tokens) == 1 else self._expected("an operator")

    def _chain(self, operand: Callable[[], Node], *signs: str) -> Node:
        operands, operators = [operand()], []
        while operator := self._take(*signs):
            operators.append(operator)
            operands.append(operand())
        return Chain(tuple(operands), tuple(operators)) if operators else operands[0]

    def _either(self) -> Node:
        return self._chain(lambda: self._chain(self._negation, "and"), "or")

    def _negation(self) -> Node:
        if "not" not in self._names and self._take("not"):
            return Call("not", (self._nested(self._negation),))
        return self._chain(self._sum, *COMPARISONS)

    def _sum(self) -> Node:
        return self._chain(lambda: self._chain(self._signed, "*", "/", "%"), "+", "-")

    def _signed(self) -> Node:
        if sign := self._take("+", "-"):
            inner = self._nested(self._signed)
            return inner if sign == "+" else Call("-", (inner,))
        base = self._subscripts(self._atom())
        return Call("**", (base, self._nested(self._signed))) if self._take("**") else base

    def _subscripts(self, whole: Node) -> Node:
        if not self._take("["):
            return whole
        start = Constant(None) if self._tokens[-1][1] == ":" else self._nested(self._either)
        if self._take(":"):
            stop = Constant(None) if self._tokens[-1][1] == "]" else self._nested(self._either)
            part = Call(SLICE, (whole, start, stop))
        else:
            part = Call(INDEX, (whole, start))
        if not self._take("]"):
            self._expected("']'")
        return self._nested(lambda: self._subscripts(part))

    def _atom(self) -> Node:
        if self._take("["):
            return Call(LIST, self._listed("]"))
        if self._take("("):
            inner = self._nested(self._either)
            return inner if self._take(")") else self._expected("')'")
        kind, word = self._tokens[-1]
        if kind not in ("number", "text", "name"):
            self._expected("a number or a variable")
        self._tokens.pop()
        if kind == "number":
            return Constant(Fraction(word))
        if kind == "text":
            return Constant(as_truth(word[1:-1]) if self._with_outputs else word[1:-1])
        if word in self._functions and self._take("("):
            return self._call(word)
        name, called = word.strip("`"), self._tokens[-1][1] == "("
        if name in self._names or (self._with_outputs and not (called or word in _CONSTANTS)):
            self.used[name] = None
            return Name(name, self._length_of(name))
        if word in _CONSTANTS:
            return Constant(_CONSTANTS[word])
        if called:
            advice = f" They are {', '.join(self._functions)}."
            for words, instead in _OTHER_WORDS.items() if self._with_outputs else ():
                advice = instead if name.casefold() in words else advice
            raise Refusal(f"{name!r} is not a function", advice)
        advice = suggest(name, self._names) or " If it is text, put it in quotes."
        raise Refusal(f"{name!r} is not a variable", advice)

    def _length_of(self, name: str) -> Length:
        if name not in self._names:
            return Shape.UNKNOWN
        lengths = self._names.lengths if isinstance(self._names, Names) else {}
        return lengths.get(name, Shape.SINGLE)

    def _listed(self, closing: str) -> tuple[Node, ...]:
        """Read expressions with commas between them, and the bracket after them."""
        items = [self._nested(self._either)]
        while self._take(","):
            items.append(self._nested(self._either))
        return tuple(items) if self._take(closing) else self._expected(repr(closing))

    def _call(self, function: str) -> Node:
        arguments = self._listed(")")
        least, most = self._functions[function]
        if not least <= len(arguments) <= most:
            raise Refusal(f"{function} does not take {len(arguments)} argument(s)")
        return Call(function, arguments)

    def _nested(self, read: Callable[[], Node]) -> Node:
        if self._depth >= _MOST_NESTING:
            raise Refusal(f"it is nested more than {_MOST_NESTING} deep")
        self._depth += 1
        inner = read()
        self._depth -= 1
        return inner

    def _take(self, *words: str) -> str:
        return self._tokens.pop()[1] if self._tokens[-1][1] in words else ""

    def _expected(self, what: str) -> NoReturn:
        word = self._tokens[-1][1]
        found = repr(word) if word else "the end"
        slips = (advice for slip, advice in _SLIPS.items() if re.search(slip, self._text))
        raise Refusal(f"expected {what}, but found {found}", next(slips, _ADVICE.get(word, "")))
