"""Where ``chance(…)`` may stand inside a mean, in which it is 1 or 0 in each replication."""

from collections.abc import Collection

from nestopt.problem.expressions.syntax import Call, Chain, Name, Node, calls, nodes_of


def has_a_chance(node: Node) -> bool:
    """Tell whether there is one anywhere in an expression."""
    return calls(node, "chance")


def averages_as_written(node: Node, outputs: Collection[str]) -> bool:
    """Tell whether an expression's mean is what it would be with the true chances put in.

    It is if they are only added up, and multiplied by what has no noise.
    """
    match node:
        case _ if not has_a_chance(node):
            return True
        case Call("chance", (event,)):
            return not has_a_chance(event)
        case Call("-", parts) | Chain(parts, ("+" | "-", *_)):
            return all(averages_as_written(part, outputs) for part in parts)
        case Chain(parts, signs) if set(signs) <= {"*", "/"}:
            noisy = [
                (sign, part)
                for sign, part in zip(("*", *signs), parts, strict=True)
                if has_a_chance(part) or any(Name(name) in nodes_of(part) for name in outputs)
            ]
            return [sign for sign, _ in noisy] == ["*"] and averages_as_written(
                noisy[0][1], outputs
            )
    return False
