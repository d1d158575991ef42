"""Values that follow from the variables. They are in every theta, and in no point."""

import graphlib
import math
import reprlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from fractions import Fraction
from typing import Any

from nestopt._support.text import suggest
from nestopt.errors import ArgumentError
from nestopt.problem.expressions import Comparison, Expression, Names
from nestopt.problem.expressions.evaluation import NOTHING, evaluate
from nestopt.problem.expressions.syntax import MOST_CHARACTERS, Parser, Refusal
from nestopt.problem.space.flat import check_items_have_own_names, flat_names
from nestopt.problem.space.values import LARGEST, identity, is_number
from nestopt.problem.space.variables import Listed, Variable
from nestopt.problem.space.vectors import Vector
from nestopt.problem.theta import Theta, format_theta

MOST_DERIVED = 1000
# A derived value that comes back from a spreadsheet may have been rounded this much.
_ROUNDING = 1e-6
_MOST_EXAMPLES = 100
_MOST_BITS = 2000


class DerivedError(ArgumentError):
    """A derived value cannot be read, or cannot be worked out for some design."""


class Examples(dict[str, Sequence[Any]]):
    """Values of each name in a theta.

    ``rests_on`` gives the variables behind the derived names, and ``lengths`` those of the vectors.
    """

    def __init__(
        self,
        values: Mapping[str, Sequence[Any]],
        rests_on: Mapping[str, Sequence[str]],
        lengths: Mapping[str, int],
    ) -> None:
        super().__init__(values)
        self.rests_on = rests_on
        self.lengths = lengths


class _Formula(Expression):
    def exactly(self, values: Mapping[str, Any]) -> Any:
        """Give its value, with a number as an int or a Fraction."""
        given = {
            name: NOTHING if values[name] is None and name not in self._optional else values[name]
            for name in self.names
        }
        try:
            value = evaluate(self._tree, given)
            if isinstance(value, int | Fraction):
                float(value)
        except (Refusal, OverflowError) as error:
            why = error if isinstance(error, Refusal) else "a number in it is too large."
            own = format_theta({name: _plain(values[name]) for name in self.names})[:300]
            advice = " Narrow the ranges, or rule such designs out with a constraint." * bool(own)
            raise DerivedError(
                f"{self._role} {self.text[:200]!r} cannot be used{f' at {own}' * bool(own)}: "
                f"{why}{advice}"
            ) from None
        return None if value is NOTHING else value


class Derived:
    """The derived values of a space. ``rests_on`` gives the variables behind each.

    An expression in the space may use the ``known`` names. Of the ``optional`` ones, None means
    that the name is not active.
    """

    def __init__(self, given: object, variables: Mapping[str, Variable]) -> None:
        self.texts = _texts(given, variables)
        lengths = {name: len(v.items) for name, v in variables.items() if isinstance(v, Vector)}
        self.known = Names([*variables, *self.texts], lengths)
        self.optional = {name for name, variable in variables.items() if variable.when is not None}
        self._formulas: dict[str, _Formula] = {}
        self.rests_on: dict[str, list[str]] = {}
        self._needs: dict[str, set[str]] = {}
        self._linear: dict[str, Comparison | None] = {}
        # Whether a value is a list is known only once those that it uses have been read.
        with _blamed():
            uses = {name: _names_in(text, self.known) for name, text in self.texts.items()}
            for name in _in_order(uses):
                self._add(name, variables)
        check_items_have_own_names(self.known, self.known.lengths)

    def _add(self, name: str, variables: Mapping[str, Variable]) -> None:
        role = f"The derived value {name} ="
        formula = _Formula(self.texts[name], self.known, role, self.optional)
        check_texts(formula, variables)
        self._formulas[name] = formula
        if formula.length is not None:
            self.known.lengths[name] = formula.length
        self.rests_on[name] = self.variables_behind(formula.names)
        self._needs[name] = {name}.union(*(self._needs.get(n, ()) for n in formula.names))
        parts = flat_names([name], self.known.lengths)
        if self.optional.intersection(formula.names):
            self.optional.update([name, *parts])
        forms = self._linear_forms(formula) or [None] * len(parts)
        self._linear.update(zip(parts, forms, strict=True))

    def __bool__(self) -> bool:
        return bool(self.texts)

    def variables_behind(self, names: Iterable[str]) -> list[str]:
        """List the variables that some names are, or are derived from."""
        return list(dict.fromkeys(v for name in names for v in self.rests_on.get(name, [name])))

    def exactly(self, theta: Theta, names: Iterable[str]) -> Theta:
        """Give a design's variables, with the exact values of the derived ``names``."""
        if not self or not (wanted := set().union(*(self._needs.get(n, ()) for n in names))):
            return theta
        values = dict(theta)
        for name, formula in self._formulas.items():
            if name in wanted:
                values[name] = formula.exactly(values)
        return values

    def added_to(self, theta: Theta, names: Collection[str] | None = None) -> Theta:
        """Give a design's variables, and then its derived values as a simulator gets them."""
        values = self.exactly(theta, names := self.texts if names is None else names)
        return theta | {name: _plain(values[name]) for name in names}

    def shown_to(self, constraint: Callable[[Theta], object]) -> Callable[[Theta], object]:
        """Have a function see derived values. It may be what rules out a design that lacks one."""

        def allows(theta: Theta) -> object:
            with suppress(DerivedError):
                whole = self.added_to(theta)
                return constraint(whole)
            for name in self.texts:
                with suppress(DerivedError):
                    theta = self.added_to(theta, [name])
            try:
                return constraint(theta)
            except KeyError:
                return True  # Another constraint may rule it out. If none does, decoding says why.

        return allows

    def differing(self, given: Mapping[str, Any], today: Theta) -> list[str]:
        """Name the derived values that a design has, and that are not those of ``today``."""
        return [n for n in self.texts if n in given and not _agree(given[n], today[n])]

    def examples(self, thetas: Sequence[Theta]) -> dict[str, list[Any]]:
        """Work out each value for some designs, and keep a few, with the least and the greatest."""
        wholes, found = list(map(self.added_to, thetas)), {}
        for name in self.texts:
            values = list({identity(theta[name]): theta[name] for theta in wholes}.values())
            numbers = sorted(filter(is_number, values))
            kept = [*numbers[:2], *numbers[-2:], *values[:_MOST_EXAMPLES]]
            kept += {type(value): value for value in values}.values()
            found[name] = list({identity(value): value for value in kept}.values())
        return found

    def in_variables(self, comparisons: Sequence[Comparison]) -> list[Comparison]:
        """Write linear comparisons without derived names, or give none if that cannot be done."""
        found = [self._substituted(comparison) for comparison in comparisons]
        usable = [item for item in found if item is not None and item.coefficients]
        return usable if len(usable) == len(found) else []

    def _linear_forms(self, formula: Expression) -> list[Comparison | None]:
        """Give each item of a linear formula as ``Σ coefficient·variable − bound``."""
        # A name that no variable has makes a comparison even of a constant.
        spare = "_" * (1 + max(map(len, self.known)))
        names = Names([*formula.names, spare], self.known.lengths)
        forms = []
        with suppress(ArgumentError):
            text = f"({formula.text}) + {spare} <= 0"
            for form in Expression(text, names, "").comparisons() or ():
                del form.coefficients[spare]
                forms.append(self._substituted(form))
        return forms

    def _substituted(self, comparison: Comparison) -> Comparison | None:
        coefficients: dict[str, Fraction] = {}
        bound = comparison.bound
        for name, factor in comparison.coefficients.items():
            form = self._linear.get(name, Comparison({name: Fraction(1)}, "<=", Fraction(0)))
            if form is None:
                return None
            bound += factor * form.bound
            for variable, coefficient in form.coefficients.items():
                coefficients[variable] = coefficients.get(variable, 0) + factor * coefficient
        if self._linear.keys() & comparison.coefficients.keys():
            sizes = (abs(n.numerator) * n.denominator for n in (bound, *coefficients.values()))
            inactive = self.optional.intersection(comparison.coefficients)
            if inactive or max(sizes).bit_length() > _MOST_BITS:
                return None
        return Comparison({n: c for n, c in coefficients.items() if c}, comparison.operator, bound)


def check_texts(expression: Expression, variables: Mapping[str, Variable]) -> None:
    """Refuse a comparison of a variable with a text that it never is."""
    for name, word in expression.texts_compared():
        if (variable := variables.get(name)) is None:
            continue
        listed = (part for part in set(variable._parts(name).values()) if isinstance(part, Listed))
        values = [value for part in listed for value in part.values]
        if word not in values:
            advice = suggest(word, [value for value in values if isinstance(value, str)])
            raise expression.refuse(f"{name} is never {word!r}", advice)


def uses_a_name(text: object, names: Collection[str]) -> bool:
    """Tell whether something is an expression over any of ``names``."""
    return isinstance(text, str) and bool(_names_in(text, names))


def _names_in(text: str, names: Collection[str]) -> list[str]:
    """List those of ``names`` that an expression uses, or none if it cannot be read."""
    if len(text) > MOST_CHARACTERS:
        return []
    parser = Parser(text, names)
    with suppress(Refusal):
        parser.parse()
        return list(parser.used)
    return []


@contextmanager
def _blamed() -> Iterator[None]:
    try:
        yield
    except ArgumentError as error:
        raise DerivedError(str(error)) from None


def _texts(given: object, variables: Collection[str]) -> dict[str, str]:
    if not isinstance(given, Mapping):
        raise DerivedError(
            f'derived must map names to expressions, as in {{"red": "90 - green"}}, '
            f"not be {reprlib.repr(given)}."
        )
    if len(given) > MOST_DERIVED:
        raise DerivedError(f"A space may have {MOST_DERIVED:,} derived values, not {len(given):,}.")
    for name, text in given.items():
        if not isinstance(name, str) or not name:
            raise DerivedError(f"The name of a derived value must be text, not {name!r}.")
        if name in variables:
            raise DerivedError(f"{name} is both a variable and a derived value. Keep one.")
        if not isinstance(text, str | bool) and not (is_number(text) and abs(text) < math.inf):
            raise DerivedError(
                f'The derived value {name} must be an expression in quotes, such as "90 - green", '
                f"or a number, not {reprlib.repr(text)}."
            )
    return {name: str(text) for name, text in given.items()}


def _in_order(uses: Mapping[str, Iterable[str]]) -> list[str]:
    graph = graphlib.TopologicalSorter(uses)
    try:
        return [name for name in graph.static_order() if name in uses]
    except graphlib.CycleError as error:
        circle = " → ".join(error.args[1])
        raise DerivedError(
            f"The derived values depend on each other in a circle: {circle}."
        ) from None


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_plain, value))
    inexact = isinstance(value, Fraction) or (isinstance(value, int) and abs(value) > LARGEST)
    return float(value) if inexact else value


def _agree(given: Any, today: Any) -> bool:
    if isinstance(given, list) and isinstance(today, list) and len(given) == len(today):
        return all(map(_agree, given, today))
    both_whole = isinstance(given, int) and isinstance(today, int)
    if is_number(given) and is_number(today) and not both_whole:
        room = abs(today) * _ROUNDING
        return bool(today - room <= given <= today + room)
    return identity(given) == identity(today)
