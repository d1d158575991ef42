"""Check the lists in an expression before it is worked out, as far as their lengths are known."""

from nestopt.problem.expressions.evaluation import evaluate
from nestopt.problem.expressions.items import common_length, position, whole_number
from nestopt.problem.expressions.syntax import (
    INDEX,
    LIST,
    SLICE,
    STATISTICS,
    Call,
    Chain,
    Constant,
    Length,
    Name,
    Node,
    Refusal,
    Shape,
    is_constant,
    is_reduction,
)


def length_of(node: Node) -> Length:
    """Give the number of items in a node's value. Raises ``Refusal`` if its lists do not fit."""
    match node:
        case Constant():
            return Shape.SINGLE
        case Name():
            return node.length
        case Call(function, arguments) if function in STATISTICS:
            for argument in arguments:
                length_of(argument)
            return Shape.SINGLE
        case Call(function, items) if function == LIST:
            for item in items:
                _check_is_single(item, "an item of a list")
            return len(items)
        case Call(function, (whole, index)) if function == INDEX:
            _check_index(_length_of_list(whole, "[…]"), index)
            return Shape.SINGLE
        case Call(function, (whole, start, stop)) if function == SLICE:
            return _length_of_slice(_length_of_list(whole, "[…]"), start, stop)
        case Call(function, (whole,)) if is_reduction(node):
            _length_of_list(whole, f"{function}(…) with one argument")
            return Shape.SINGLE
        case Chain((_, Constant(None)) | (Constant(None), _) as sides):
            for side in sides:
                length_of(side)
            return Shape.SINGLE
    parts = node.operands if isinstance(node, Chain) else node.arguments
    return _item_by_item([length_of(part) for part in parts])


def check_is_unambiguous(test: Node, negated: bool = False) -> None:
    """Refuse a test that two lists differ, which could mean in some item or in every item."""
    match test:
        case Call("not", (inner,)):
            check_is_unambiguous(inner, not negated)
        case Chain(parts, ("and" | "or", *_)):
            for part in parts:
                check_is_unambiguous(part, negated)
        case Chain(parts, signs) if ("==" if negated else "!=") in signs:
            if sum(isinstance(length_of(part), int) for part in parts) > 1:
                raise Refusal(
                    "two lists may differ in some item or in every item",
                    " Write sum(a != b) > 0 for the first, or sum(a == b) == 0 for the second.",
                )


def _item_by_item(lengths: list[Length]) -> Length:
    known = [length for length in lengths if isinstance(length, int)]
    if known:
        return common_length(known)
    return Shape.UNKNOWN if Shape.UNKNOWN in lengths else Shape.SINGLE


def _check_is_single(node: Node, role: str) -> None:
    length = length_of(node)
    if isinstance(length, int):
        raise Refusal(f"{role} must be one number, not a list of {length:,}")


def _length_of_list(node: Node, user: str) -> Length:
    length = length_of(node)
    if length is Shape.SINGLE:
        given = node.name if isinstance(node, Name) else "what it is given"
        raise Refusal(
            f"{user} needs a list, and {given} is not a Vector, a list output or a list in brackets"
        )
    return length


def _check_index(length: Length, index: Node) -> None:
    _check_is_single(index, "an index")
    if is_constant(index):
        place = whole_number(evaluate(index, {}))
        if isinstance(length, int):
            position(place, length)


def _length_of_slice(length: Length, start: Node, stop: Node) -> Length:
    ends = []
    for end in start, stop:
        _check_is_single(end, "an end of a slice")
        if not is_constant(end):
            raise Refusal("the ends of a slice must be numbers, as in v[8:16]")
        ends.append(None if end == Constant(None) else whole_number(evaluate(end, {})))
    if not isinstance(length, int):
        return length
    spelt = ":".join("" if end is None else str(end) for end in ends)
    if any(end is not None and abs(end) > length for end in ends):
        raise Refusal(f"the slice [{spelt}] reaches outside a list of {length:,}")
    count = len(range(length)[slice(*ends)])
    if not count:
        raise Refusal(f"the slice [{spelt}] has no items", " It stops before its second number.")
    return count
