"""Arithmetic on statistics, such as ``cost + 2 * sd(cost)``, and its derivatives.

``split`` cuts an expression into its *leaves* and a *formula* over them. A leaf is a call of one of
the ``STATISTICS``, or a largest part that has none in it, which stands for its mean.

Notation: L leaves. The formula is worked out for any array of cases at once.
    values    (L, ...)  the value of each leaf
    gradient  (L, ...)  the derivative of the formula in each leaf
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nestopt.problem.expressions.syntax import (
    STATISTICS,
    Call,
    Chain,
    Constant,
    Name,
    Node,
    Refusal,
    calls,
    nodes_of,
)

Floats: TypeAlias = NDArray[np.float64]

_SUMS = {"+", "-"}
_PRODUCTS = {"*", "/"}
#: Each function of one number that a statistic may stand in, with its derivative.
_UNARY: dict[str, tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]]] = {
    "-": (np.negative, lambda x: np.full_like(x, -1)),
    "abs": (np.abs, lambda x: np.where(x < 0, -1.0, 1.0)),
    "sqrt": (np.sqrt, lambda x: 0.5 / np.sqrt(x)),
    "log": (np.log, np.reciprocal),
    "exp": (np.exp, np.exp),
}
_FUNCTIONS = {*_UNARY, "**", "min", "max"}


class Dual(NamedTuple):
    """A value with its gradient, for forward-mode differentiation."""

    value: Floats
    gradient: Floats


@dataclass(frozen=True)
class Formula:
    """A tree of arithmetic, in which the name of a leaf is its number."""

    tree: Node

    def at(self, values: Floats) -> Dual:
        """Work it out. Where it has no value, as after a division by 0, the value is not finite."""
        with np.errstate(all="ignore"):
            return _differentiate(self.tree, values)

    @property
    def is_a_leaf(self) -> bool:
        """Whether there is no arithmetic at all."""
        return isinstance(self.tree, Name)

    @property
    def is_a_quotient(self) -> bool:
        """Whether it is just the first leaf divided by the second."""
        return self.tree == Chain((Name("0"), Name("1")), ("/",))

    @property
    def is_never_negative(self) -> bool:
        """Whether its last step can only give 0 or more."""
        return isinstance(self.tree, Call) and self.tree.function in ("abs", "sqrt", "exp")

    @property
    def bends(self) -> bool:
        """Whether it has a power or a function, which may have a kink or be flat."""
        return any(isinstance(node, Call) and node.function != "-" for node in nodes_of(self.tree))

    def denominators(self) -> Iterator["Formula"]:
        """Give each part that it divides by."""
        for node in nodes_of(self.tree):
            if isinstance(node, Chain):
                for sign, operand in zip(node.operators, node.operands[1:], strict=True):
                    if sign == "/":
                        yield Formula(operand)

    def is_linear(self, noisy: Collection[int]) -> bool:
        """Tell whether the ``noisy`` leaves are only added up, and multiplied by the others."""
        return _is_linear(self.tree, {str(number) for number in noisy})


def has_a_statistic(node: Node, apart_from: Collection[str] = ()) -> bool:
    """Tell whether one of the ``STATISTICS`` is called anywhere in an expression."""
    called = {item.function for item in nodes_of(node) if isinstance(item, Call)}
    return any(function in called for function in STATISTICS if function not in apart_from)


def split(
    tree: Node, outputs: Collection[str], keeps_worst: bool = False
) -> tuple[Formula, list[Node]]:
    """Give the formula of an expression, and its distinct leaves. Raises ``Refusal``.

    Within one scenario ``worst(x)`` is just x. It is a leaf of its own only if ``keeps_worst``.
    """
    leaves: dict[Node, Name] = {}

    def replace_leaves(node: Node) -> Node:
        match node:
            case Constant(Fraction()):
                return node
            case Call("worst", (argument,)) if calls(argument, "worst"):
                raise Refusal("one worst(…) stands inside another", " Keep only the outer one.")
            case Call("worst", (argument,)) if not keeps_worst:
                return replace_leaves(argument)
            case Call(function, arguments) if function in _FUNCTIONS and has_a_statistic(node):
                return Call(function, tuple(map(replace_leaves, arguments)))
            case Chain(operands, signs) if has_a_statistic(node):
                _check_chain(node, outputs)
                return Chain(tuple(map(replace_leaves, operands)), signs)
            case Call(function) if function in STATISTICS:
                pass
            case _ if has_a_statistic(node):
                raise _not_arithmetic()
        return leaves.setdefault(node, Name(str(len(leaves))))

    return Formula(replace_leaves(tree)), list(leaves)


def _not_arithmetic() -> Refusal:
    return Refusal(
        "statistics combine only by +, -, *, /, **, abs, min, max, sqrt, log and exp",
        " To keep one within a bound, make it a limit.",
    )


def _check_chain(chain: Chain, outputs: Collection[str]) -> None:
    signs = set(chain.operators)
    if signs <= _SUMS:
        return
    if not signs <= _PRODUCTS:
        raise _not_arithmetic()
    bare = [part for part in chain.operands if not has_a_statistic(part)]
    if sum(_uses(part, outputs) for part in bare) > 1:
        raise Refusal(
            "beside a statistic, a product or a quotient of two outputs can be read in two ways",
            " Write either mean(a * b) or mean(a) * mean(b).",
        )


def _uses(node: Node, names: Collection[str]) -> bool:
    return any(isinstance(item, Name) and item.name in names for item in nodes_of(node))


def _is_linear(node: Node, noisy: Collection[str]) -> bool:
    match node:
        case _ if isinstance(node, Name) or not _uses(node, noisy):
            return True
        case Call("-", parts) | Chain(parts, ("+" | "-", *_)):
            return all(_is_linear(part, noisy) for part in parts)
        case Chain(parts, signs):
            factors = zip(("*", *signs), parts, strict=True)
            [(sign, factor), *others] = [pair for pair in factors if _uses(pair[1], noisy)]
            return sign == "*" and not others and _is_linear(factor, noisy)
    return False


def _differentiate(node: Node, values: Floats) -> Dual:
    match node:
        case Name(number):
            gradient = np.zeros(values.shape)
            gradient[int(number)] = 1
            return Dual(values[int(number)], gradient)
        case Constant(constant):
            return Dual(np.full(values.shape[1:], constant, float), np.zeros(values.shape))
        case Call(function, (argument,)):
            inner = _differentiate(argument, values)
            apply, derivative = _UNARY[function]
            return Dual(apply(inner.value), _scaled(inner.gradient, derivative(inner.value)))
        case Call(function, operands):
            signs = (function,) * (len(operands) - 1)
        case Chain(operands, signs):
            pass
    total = _differentiate(operands[0], values)
    for sign, operand in zip(signs, operands[1:], strict=True):
        total = _combine(sign, total, _differentiate(operand, values))
    return total


def _combine(sign: str, left: Dual, right: Dual) -> Dual:
    a, da = left
    b, db = right
    match sign:
        case "+":
            return Dual(a + b, da + db)
        case "-":
            return Dual(a - b, da - db)
        case "*":
            return Dual(a * b, da * b + db * a)
        case "/":
            return Dual(a / b, (da - db * (a / b)) / b)
        case "**":
            return Dual(a**b, _scaled(da, b * a ** (b - 1)) + _scaled(db, a**b * np.log(a)))
        case "min":
            return Dual(np.minimum(a, b), np.where(a <= b, da, db))
    return Dual(np.maximum(a, b), np.where(a >= b, da, db))


def _scaled(gradient: Floats, slope: Floats) -> Floats:
    """Apply the chain rule. An infinite slope, as that of sqrt at 0, counts as none."""
    return gradient * np.where(np.isfinite(slope), slope, 0)
