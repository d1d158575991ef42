"""All the templates of one simulator, checked against the variables of a design."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

from nestopt.backends.functions.calls import of_scenarios, rests_on
from nestopt.backends.programs.inputs.formulas import formulas_in
from nestopt.backends.programs.inputs.templates import BRACES, Form, Placeholder, Template
from nestopt.backends.seeds import MAX_SEED
from nestopt.errors import ArgumentError
from nestopt.problem.expressions import item_name
from nestopt.problem.theta import Theta

# A variable may have more values than can be tried. The widest and the closest lie at its ends.
_VALUES_AT_EACH_END = 500


class Inputs:
    """Binds templates to a design's names, once, and refuses a name that is unknown or unused."""

    def __init__(
        self, templates: Iterable[Template], max_seed: int | None, has_workers: bool = False
    ) -> None:
        self.templates = tuple(templates)
        self.max_seed = max_seed
        self._own = {"seed", "worker"} if has_workers else {"seed"}
        self._rests_on: Mapping[str, Sequence[str]] = {}
        self._bound: dict[frozenset[str], dict[Template, Form]] = {}

    @property
    def may_name_the_worker(self) -> bool:
        """Whether what is filled in may depend on which worker runs it."""
        return any("worker" in template.text for template in self.templates)

    def hold_a_seed(self, names: Collection[str]) -> bool:
        """Tell whether a template has a placeholder for the seed, beside those for some names."""
        forms = {template: template.bind({*names, *self._own}) for template in self.templates}
        return any(placeholder.name == "seed" for placeholder in _placeholders(forms))

    def values(self, theta: Theta, seed: int) -> dict[str, Any]:
        """Give what the placeholders stand for."""
        if self.max_seed is not None:
            seed = (seed - 1) % self.max_seed + 1
        return {**theta, "seed": seed}

    def forms(self, names: Collection[str], passed: Collection[str] = ()) -> dict[Template, Form]:
        """Bind each template. ``passed`` are the names that reach the program in another way."""
        key = frozenset(names)
        if (forms := self._bound.get(key)) is None:
            if "seed" in key:
                raise ArgumentError(
                    "A variable must not be named 'seed', which stands for a replication's own "
                    "seed. Rename the variable."
                )
            forms = {template: template.bind(key | self._own) for template in self.templates}
            used = {placeholder.name for placeholder in _placeholders(forms)}.union(passed)
            # A variable may reach the program as a derived value, which itself need not.
            used.update(*(self._rests_on.get(name, ()) for name in list(used)), self._rests_on)
            for name in names:
                if name not in used:
                    raise self._unused(name, names)
            self._bound[key] = forms
        return forms

    def check(
        self,
        examples: Callable[[], Mapping[str, Sequence[Any]]],
        passes: Callable[[Collection[str]], Collection[str]] = lambda _: (),
    ) -> None:
        """Refuse, before any run, a value that would not fit or would be taken for another."""
        values = examples()
        passed = passes(values)
        self._rests_on = rests_on(values) or {}
        self._bound = {}
        placeholders = _placeholders(self.forms(values, passed))
        self._check_items_are_used(values, placeholders, passed)
        for name, all_values in {**values, "seed": [self.max_seed or MAX_SEED]}.items():
            distinct = {
                (p.index, p.spec, p.separator, p.room): p for p in placeholders if p.name == name
            }
            own = list(distinct.values())
            may_round = name in passed or name in self._rests_on
            tried = ends(all_values) if own else []
            _check_spellings(own, tried, may_round)
            for index in range(getattr(values, "lengths", {}).get(name, 0)):
                of_item = [replace(p, index=None) for p in own if p.index in (None, index)]
                items = [value[index] for value in tried if value is not None]
                _check_spellings(of_item, items if of_item else [], may_round)

    def _check_items_are_used(
        self,
        names: Collection[str],
        placeholders: Sequence[Placeholder],
        passed: Collection[str],
    ) -> None:
        """Refuse a vector of which only some items reach the program."""
        used = {placeholder.name for placeholder in placeholders}.union(passed)
        whole = {*passed, *self._rests_on}.union(*(self._rests_on.get(name, ()) for name in used))
        for name, length in getattr(names, "lengths", {}).items():
            indices = {each.index for each in placeholders if each.name == name}
            unused = [index for index in range(length) if index not in indices]
            if unused and None not in indices and name not in whole:
                raise self._unused(item_name(name, unused[0]), names)

    def note_derived(self, derived: Mapping[str, Sequence[str]]) -> None:
        """Learn the variables behind each derived name, where no space is at hand to check."""
        self._rests_on = {**self._rests_on, **derived}

    def formulas(self, names: Collection[str], using: str | None = None) -> list[str]:
        """Describe what would be taken for arithmetic on ``names``, or on the one ``using``."""
        known = {*names, *self._own}
        found = (item for t in self.templates for item in formulas_in(t.bind(known), known))
        return [sentence for sentence, used in found if using is None or using in used]

    def _unused(self, name: str, names: Collection[str]) -> ArgumentError:
        markers = next((t.marker_in_use for t in self.templates if t.line_end), BRACES)
        kind = "scenarios' value" if name in of_scenarios(names) else "variable"
        advice = f"Write {name.join(markers)} where its value belongs, or remove the {kind}."
        for template in self.templates:
            for near in (f"{{{{{name}}}}}", f"${{{name}}}", f"{{ {name} }}", f"{{{name}}}"):
                if near in template.text:
                    advice = f"The {near} in {template.where} is not a placeholder. {advice}"
                    break
        advice = next(iter(self.formulas(names, name)), advice)
        return ArgumentError(
            f"The {kind} {name!r} is used nowhere, so the simulator would never see it. {advice}"
        )


def _check_spellings(own: Sequence[Placeholder], values: Sequence[Any], may_round: bool) -> None:
    """Refuse a value that does not fit, and two reals that all their placeholders spell alike."""
    spelled: dict[tuple[str, ...], Any] = {}
    for value in values:
        other = spelled.setdefault(tuple(each.fill(value) for each in own), value)
        if other not in (value, None) and isinstance(value, float) and not may_round:
            raise ArgumentError(
                f"{own[0].label} spells both {other!r} and {value!r} as "
                f"{own[0].fill(value).strip()!r}. Give the format more digits."
            )


def _placeholders(forms: Mapping[Template, Form]) -> list[Placeholder]:
    return [placeholder for form in forms.values() for placeholder in form.placeholders]


def ends(values: Sequence[Any]) -> list[Any]:
    """Give a variable's values, or of very many the first and the last."""
    some = list(islice(values, _VALUES_AT_EACH_END))
    with suppress(IndexError):
        for back in range(1, _VALUES_AT_EACH_END + 1):
            some.append(values[-back])
    return some
