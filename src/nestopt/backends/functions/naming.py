"""Giving a function the name of its model, in a way that type checkers accept."""

from collections.abc import Callable
from typing import TypeVar

from nestopt.errors import ArgumentError

_Function = TypeVar("_Function", bound=Callable[..., object])


def named(model: str) -> Callable[[_Function], _Function]:
    """Make a decorator that names a function's model, by setting its `model` attribute.

    A worker greets its pool with that name. A journal compares only the name, and never replays
    the model, so change the name whenever the results change.

    Args:
        model: The name.

    Returns:
        A decorator, which returns the very function that it is given.

    Raises:
        ArgumentError: The name is not text, or the function takes no attributes.

    Example:
        >>> @nestopt.named("depot v2")
        ... def simulate(theta, seed):
        ...     return theta["trucks"] ** 2
        >>> simulate.model
        'depot v2'
    """
    if not isinstance(model, str):
        raise ArgumentError(f'named needs a name in quotes, as in @named("v2"), not {model!r}.')

    def decorate(function: _Function) -> _Function:
        try:
            setattr(function, "model", model)  # noqa: B010 (its type has no such attribute)
        except AttributeError:
            raise ArgumentError(
                f"{function!r} cannot be given a name. Wrap it in functools.partial first."
            ) from None
        return function

    return decorate
