"""How a Python function is called: with ``(theta, seed)``, or with its variables by name.

The signature decides. A function that can take two arguments gets the design and the seed, unless
its first two parameters are named after variables. Any other gets the variables by name.
"""

import inspect
import json
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from functools import partial
from inspect import Parameter
from typing import Any, TypeAlias

from nestopt._support.text import suggest
from nestopt.backends.functions.answers import model_name
from nestopt.backends.functions.deprecated import with_fallback
from nestopt.errors import ArgumentError
from nestopt.problem.theta import Theta

Call: TypeAlias = Callable[[Theta, int], Any]
#: The variables behind each derived name.
RestsOn: TypeAlias = Mapping[str, Sequence[str]]

#: Tells the workers of a study's function its ``RestsOn``, as JSON.
DERIVED_VARIABLE = "NESTOPT_DERIVED"
_VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
_MOST_NAMES_SHOWN = 20


class SoFar(dict[str, Sequence[str]]):
    """The derived names of the searches so far. The next call may come from no search at all."""


def adapted(function: Callable[..., Any], derived: RestsOn | None = None) -> Call:
    """Give a function of (theta, seed) that calls ``function`` as its parameters ask.

    If all that is ``derived`` is known, a function that is called by name must use every variable.
    """
    if (signature := _signature(function)) is None:
        return function
    calls: dict[tuple[str, ...], Call] = {}

    def call(theta: Theta, seed: int) -> Any:
        names = tuple(theta)
        chosen = calls.get(names)
        if chosen is None:
            chosen = _choose(function, signature, names, derived)
            calls[names] = chosen
        return chosen(theta, seed)

    return call


def check_call(function: Callable[..., Any], values: Callable[[], Collection[str]]) -> None:
    """Refuse a function that could not be called for designs with the names in ``values``."""
    if (signature := _signature(function)) is not None:
        names = values()
        _choose(function, signature, names, rests_on(names))


def takes_no_seed(function: Callable[..., Any], names: Collection[str]) -> bool:
    """Tell whether a function is called with its variables by name, and with nothing else."""
    signature = _signature(function)
    if signature is None or "seed" in signature.parameters:
        return False
    if _takes_two(signature):
        return _names_variables(signature, names)
    return not _names_no_variable(signature, names)


def rests_on(values: object) -> RestsOn | None:
    """Give what the values that a backend is checked against say of derived names, if anything."""
    return getattr(values, "rests_on", None)


def of_scenarios(values: object) -> Collection[str]:
    """Give the names that the values that a backend is checked against have from scenarios."""
    return getattr(values, "of_scenarios", ())


def derived_as_told() -> dict[str, Sequence[str]]:
    """Give what the study that launched this worker has said of its derived names."""
    told = os.environ.get(DERIVED_VARIABLE)
    return json.loads(told) if told else SoFar()


def _signature(function: Any) -> inspect.Signature | None:
    """Give the parameters, unless it gets (theta, seed) whatever the variables are called."""
    with suppress(TypeError, ValueError):
        signature = _own_signature(function)
        usual = _takes_two(signature) and _first_two(signature) in ([], ["theta", "seed"])
        return None if usual else signature
    return None


def _own_signature(function: Any) -> inspect.Signature:
    """Look through the decorators that pass on any arguments, but not those with their own."""
    core = function
    while isinstance(core, partial) or inspect.ismethod(core):
        core = core.func if isinstance(core, partial) else core.__func__
    while hasattr(core, "__wrapped__"):
        with suppress(ValueError):
            own = inspect.signature(core, follow_wrapped=False).parameters.values()
            kinds = tuple(item.kind for item in own if item.name != "self")
            if kinds != _VARIADIC:
                outermost = core if core is function or inspect.isfunction(function) else function
                return inspect.signature(outermost, follow_wrapped=False)
        core = core.__wrapped__
    return inspect.signature(function)


def _takes_two(signature: inspect.Signature) -> bool:
    try:
        signature.bind(None, None)
    except TypeError:
        return False
    return True


def _first_two(signature: inspect.Signature) -> list[str]:
    places = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
    return [name for name, item in signature.parameters.items() if item.kind in places][:2]


def _choose(
    function: Any, signature: inspect.Signature, names: Collection[str], derived: RestsOn | None
) -> Call:
    """Choose the call for designs with these ``names``."""
    by_name = partial(_by_name, function, signature, names, derived)
    is_decorated = _is_decorated(function)
    if _takes_two(signature):
        if not _names_variables(signature, names):
            return _with_whole_design(function, signature, names)
    elif not is_decorated:
        return by_name()
    elif _names_no_variable(signature, names):
        # The decorator may add the arguments that are missing.
        return lambda theta, seed: function(theta, seed)
    return with_fallback(function, names, by_name, is_decorated=is_decorated)


def _with_whole_design(
    function: Call, signature: inspect.Signature, names: Collection[str]
) -> Call:
    first = _first_two(signature)
    if any(name in names for name in first):
        return partial(_call_whole, function, first)
    return function


def _is_decorated(function: Any) -> bool:
    while isinstance(function, partial):
        function = function.func
    return hasattr(function, "__wrapped__")


def _names_no_variable(signature: inspect.Signature, names: Collection[str]) -> bool:
    """Tell whether a function has parameters other than ``seed``, and none is a variable."""
    named = {name for name, item in signature.parameters.items() if item.kind not in _VARIADIC}
    return named.isdisjoint(names) and not named <= {"seed"}


def _names_variables(signature: inspect.Signature, names: Collection[str]) -> bool:
    """Tell whether the first two parameters are not meant for a design and a seed."""
    if len(first := _first_two(signature)) < 2 or first[1] == "seed":
        return False
    if first[1] in names:
        return first[0] in (*names, "seed")
    takes_the_seed_later = "seed" in signature.parameters and first[0] != "seed"
    return takes_the_seed_later and first[0] in names


def _call_whole(function: Any, first: Sequence[str], theta: Theta, seed: int) -> Any:
    """Call one that has a variable's name for its theta or seed, and may have meant that."""
    try:
        return function(theta, seed)
    except (TypeError, AttributeError) as error:
        error.add_note(_whole_design(function, first))
        raise


def _whole_design(function: Any, first: Sequence[str]) -> str:
    return (
        f"{model_name(function)} was called as a function of (theta, seed), so {first[0]} is the "
        f"whole design. To get the variables by name, put a * before its parameters: "
        f"(*, {', '.join(first)})."
    )


def _by_name(
    function: Any, signature: inspect.Signature, names: Collection[str], derived: RestsOn | None
) -> Call:
    parameters = {n: p for n, p in signature.parameters.items() if p.kind not in _VARIADIC}
    takes_any = any(item.kind is item.VAR_KEYWORD for item in signature.parameters.values())
    taken = [name for name in names if takes_any or name in parameters]
    _check_fit(model_name(function), parameters, names, taken, derived)
    seeded = "seed" in parameters and "seed" not in names
    in_place = [item for item in parameters.values() if item.kind is item.POSITIONAL_ONLY]

    def call(theta: Theta, seed: int) -> Any:
        arguments = {name: theta[name] for name in taken}
        if seeded:
            arguments["seed"] = seed
        return function(*[arguments.pop(p.name, p.default) for p in in_place], **arguments)

    return call


def _check_fit(
    model: str,
    parameters: Mapping[str, Parameter],
    names: Collection[str],
    taken: Sequence[str],
    derived: RestsOn | None,
) -> None:
    left = [name for name in names if name not in taken]
    unfilled = [name for name in parameters if name not in names and name != "seed"]
    listed = ", ".join(list(names)[:_MOST_NAMES_SHOWN])
    if len(names) > _MOST_NAMES_SHOWN:
        listed += ", …"
    rule = (
        f"A simulator takes (theta, seed), or the variables by name "
        f"({listed}) and seed if it wants one."
    )
    for name in unfilled:
        if parameters[name].default is Parameter.empty:
            raise ArgumentError(
                f"{model} has the parameter {name!r}, which is no variable."
                f"{suggest(name, left)} {rule}"
            )
    used = {variable for name in taken for variable in (derived or {}).get(name, ())}
    is_sure = derived is not None and not isinstance(derived, SoFar)
    for name in left:
        if name in used or name in (derived or ()):
            continue
        if name in of_scenarios(names):
            raise ArgumentError(
                f"{model} has no parameter for the scenarios' value {name!r}, so it would never "
                f"see it.{suggest(name, unfilled)} Add that parameter, or remove the value."
            )
        # Where it is not known what is derived, only a slip of the pen shows a variable.
        if (hint := suggest(name, unfilled)) or is_sure or not taken:
            raise ArgumentError(
                f"{model} has no parameter for {name!r}.{hint} {rule} "
                f"If it has no use for some, end its parameters with **rest."
            )
