"""An expression that a user wrote, with errors that say which one is meant."""

import copy
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from nestopt.errors import ArgumentError
from nestopt.problem.expressions import chances, formulas, lengths, linear
from nestopt.problem.expressions.evaluation import NOTHING, evaluate, truth
from nestopt.problem.expressions.items import LISTS, as_doubles
from nestopt.problem.expressions.syntax import (
    COMPARISONS,
    MOST_CHARACTERS,
    STATISTICS,
    Call,
    Chain,
    Constant,
    Name,
    Node,
    Parser,
    Refusal,
    Shape,
    calls,
    nodes_of,
)
from nestopt.problem.lists import Numbers
from nestopt.problem.theta import format_theta


class Expression:
    """``text`` over some ``names``, of which it uses ``self.names``. ``role`` begins its errors.

    Of the ``optional`` names, a value of None means that the variable is not active. One
    ``with_outputs`` may use any other name too. To say which names are lists, give ``Names``.
    """

    def __init__(
        self,
        text: str,
        names: Collection[str],
        role: str,
        optional: Collection[str] = (),
        with_outputs: bool = False,
    ) -> None:
        self.text, self._role, self._optional = text, role, optional
        if len(text) > MOST_CHARACTERS:
            raise ArgumentError(
                f"{role} may have {MOST_CHARACTERS:,} characters, not {len(text):,}."
            )
        with self._explained():
            parser = Parser(text, names, with_outputs)
            self._tree = parser.parse()
            length = lengths.length_of(self._tree)
        self.names = tuple(parser.used)
        if with_outputs and isinstance(length, int):
            raise self._is_a_list(length, {})

    @property
    def length(self) -> int | None:
        """The number of its items, if it is known to be a list."""
        length = lengths.length_of(self._tree)
        return length if isinstance(length, int) else None

    @property
    def may_be_a_list(self) -> bool:
        """Whether it is a list, or would be one if an output in it were."""
        return lengths.length_of(self._tree) is not Shape.SINGLE

    def refuse(self, why: str, advice: str = "") -> ArgumentError:
        """Make the error for an expression that is of no use."""
        return self._error(Refusal(why, advice), "")

    def _error(self, refusal: Refusal, where: str) -> ArgumentError:
        return ArgumentError(f"{self._role} {self.text[:200]!r} cannot be used{where}: {refusal}")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except Refusal as refusal:
            raise self._error(refusal, "") from None

    def check_is_a_test(self) -> None:
        """Refuse one that could not be true for some designs and false for others."""
        match self._tree:
            case Name() | Call("not"):
                pass
            case Chain(_, (sign, *_)) if sign in (*COMPARISONS, "and", "or"):
                pass
            case _:
                raise self.refuse("expected one of <=, <, >=, >, == and !=, but found the end")
        if not self.names:
            raise self.refuse("it does not depend on any variable")
        with self._explained():
            lengths.check_is_unambiguous(self._tree)

    def holds(self, values: Mapping[str, Any]) -> bool | None:
        """Tell whether it is true, or give None if that hangs on a variable that is not active."""
        given = {
            name: NOTHING if values[name] is None and name not in self._optional else values[name]
            for name in self.names
        }
        try:
            return truth(evaluate(self._tree, given))
        except Refusal as refusal:
            raise self._error_at(refusal, values) from None

    def number(self, values: Mapping[str, Any]) -> float | None:
        """Work it out, with 1 for true and 0 for false. Give None if it comes to no number."""
        value = self.numbers(values)
        if value is None or isinstance(value, float):
            return value
        raise self._is_a_list(len(value), values)

    def numbers(self, values: Mapping[str, Any]) -> float | Numbers | None:
        """Work it out as ``number`` does, but give a list as an array.

        In ``values``, a list output must be an array of finite doubles, as ``read_list`` gives.
        """
        if isinstance(self._tree, Name) and type(value := values[self._tree.name]) is float:
            return value
        try:
            value = evaluate(self._tree, values)
            if isinstance(value, LISTS):
                return as_doubles(value)
            return float(value) if isinstance(value, int | Fraction) else None
        except Refusal as refusal:
            raise self._error_at(refusal, values) from None
        except OverflowError:
            raise self._error_at(Refusal("it is too large"), values) from None

    def _is_a_list(self, length: int, values: Mapping[str, Any]) -> ArgumentError:
        refusal = Refusal(
            f"it is a list of {length:,} where one number is needed",
            " Make one number of it with sum(…), min(…), max(…) or an index such as [0].",
        )
        return self._error_at(refusal, values)

    def _error_at(self, refusal: Refusal, values: Mapping[str, Any]) -> ArgumentError:
        shown = {name: _shown(values[name]) for name in self.names if name in values}
        own = format_theta(shown)[:300]
        return self._error(refusal, f" at {own}" * bool(own))

    def as_statistic(self, outputs: Collection[str]) -> tuple[formulas.Formula, list["Leaf"]]:
        """Give it as a formula over statistics. A part with none in it stands for its mean."""
        with self._explained():
            formula, leaves = formulas.split(self._tree, outputs)
        return formula, [self._leaf(tree, outputs) for tree in leaves]

    def across_scenarios(
        self, outputs: Collection[str]
    ) -> tuple[formulas.Formula, list["Expression"]]:
        """Give it as a formula over parts: each ``worst(…)``, and each statistic outside any."""
        with self._explained():
            formula, leaves = formulas.split(self._tree, outputs, keeps_worst=True)
        return formula, [self._part(tree) for tree in leaves]

    def _leaf(self, tree: Node, outputs: Collection[str]) -> "Leaf":
        match tree:
            case Call(function, arguments) if function in STATISTICS and function != "chance":
                pass
            case _:
                # A chance is the mean of something that is 1 or 0.
                function = "mean"
                arguments = (tree,)
        for argument in arguments:
            if calls(argument, "worst"):
                raise self.refuse(
                    "worst(…) stands inside a statistic",
                    " It compares the scenarios' statistics, so write it around one, as in "
                    "worst(quantile(wait, 0.9)).",
                )
            is_averaged = function == "mean" and chances.averages_as_written(argument, outputs)
            if formulas.has_a_statistic(argument, apart_from={"chance"} if is_averaged else ()):
                raise self.refuse(
                    "one statistic stands inside another",
                    " Inside a statistic, write only what one replication gives. Statistics may "
                    "stand side by side, as in quantile(wait, 0.9) - mean(wait).",
                )
        return Leaf(function, tuple(map(self._part, arguments)))

    def _part(self, tree: Node) -> "Expression":
        """Give a part of it, whose errors still quote the whole text."""
        part = copy.copy(self)
        part._tree = tree
        used = {node.name for node in nodes_of(tree) if isinstance(node, Name)}
        part.names = tuple(name for name in self.names if name in used)
        return part

    @property
    def is_a_name(self) -> bool:
        """Whether the whole of it is one name."""
        return isinstance(self._tree, Name)

    @property
    def is_text(self) -> bool:
        """Whether the whole of it is text in quotes."""
        return isinstance(self._tree, Constant) and isinstance(self._tree.value, str)

    @property
    def is_a_chance(self) -> bool:
        """Whether the whole of it is ``chance(…)``, or the worst scenario's."""
        match self._tree:
            case Call("chance") | Call("worst", (Call("chance"),)):
                return True
        return False

    @property
    def has_worst(self) -> bool:
        """Whether any part of it is ``worst(…)``."""
        return calls(self._tree, "worst")

    @property
    def has_a_chance(self) -> bool:
        """Whether any part of it is ``chance(…)``."""
        return chances.has_a_chance(self._tree)

    def comparisons(self) -> list[linear.Comparison] | None:
        """Give it as linear comparisons, if it is made of nothing else."""
        with self._explained():
            return linear.comparisons(self._tree)

    def texts_compared(self) -> Iterator[tuple[str, str]]:
        """Give each name that is directly compared with a text, and that text."""
        waiting: list[Node] = [self._tree]
        while waiting:
            match waiting.pop():
                case Chain((Name(name), Constant(str(text))) | (Constant(str(text)), Name(name))):
                    yield name, text
                case Chain(parts) | Call(_, parts):
                    waiting += parts


class Leaf(NamedTuple):
    """One statistic in a formula: the name of its function, and the expressions inside it."""

    function: str
    arguments: tuple[Expression, ...]


def _shown(value: Any) -> Any:
    """Give a value for a message. A list output is too long to spell out."""
    return f"a list of {len(value):,}" if isinstance(value, np.ndarray) else value
