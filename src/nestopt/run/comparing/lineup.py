"""The designs of a comparison: the user's own, and the answer and the baseline of a study."""

import reprlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from nestopt.errors import ArgumentError
from nestopt.journal.history import History
from nestopt.problem.space import Permutation, Space
from nestopt.problem.space.catalogue import Catalogue
from nestopt.problem.space.flat import item_names
from nestopt.problem.space.values import copy_theta, identity, ordered, plain_theta
from nestopt.problem.theta import Theta, format_theta
from nestopt.result import Front
from nestopt.result.comparison.records import ANSWER, BASELINE, Compared
from nestopt.run.goals import whole_design

GivenDesigns: TypeAlias = Mapping[str, Mapping[str, Any]] | Iterable[Mapping[str, Any]]

#: Every pair is worked out and stored, so the designs are bounded.
MOST_DESIGNS = 100
#: The name of the leading design of a run that has not finished.
BEST_SO_FAR = "best so far"

_EXAMPLE = '{"today": {"staff": 4}, "my plan": {"staff": 5}}'


def named_designs(designs: object) -> list[tuple[str, Theta]]:
    """Give the name and the values of each of a user's designs. A list has no names of its own."""
    if not isinstance(designs, Mapping):
        listed = [] if designs in ((), []) else ordered("designs", designs)
        thetas = [plain_theta("A design", theta) for theta in listed]
        return [(format_theta(theta), theta) for theta in thetas]
    if not all(isinstance(theta, Mapping) for theta in designs.values()):
        raise ArgumentError(
            f"designs must map a name to each design, as in {_EXAMPLE}, or be a list of designs, "
            f"not {reprlib.repr(designs)}."
        )
    return [(str(name), plain_theta(f"The design {name!r}", designs[name])) for name in designs]


def answers_of(history: History) -> list[Compared]:
    """Give the answer of a study, the designs of its front, or its best design so far."""
    run = history.latest
    if run is not None and run.finished and isinstance(run.result, Front):
        designs = enumerate(run.result.designs, 1)
        return [Compared(f"front {rank}", item.theta, is_answer=True) for rank, item in designs]
    best = history.best_design
    if run is None or best is None:
        return []
    return [Compared(ANSWER if run.finished else BEST_SO_FAR, best, is_answer=run.finished)]


class Lineup:
    """Collects the designs of a comparison, as records that have no figures yet.

    Args:
        space: The space against which designs are read and marked, if there is one.
        answers: The answer of the study, or the designs of its front, or none.

    Attributes:
        designs: The designs so far.
        has_own_designs: Whether the user has given any of them.
    """

    def __init__(self, space: Space | None, answers: Sequence[Compared]) -> None:
        self.designs: list[Compared] = []
        self.has_own_designs = False
        self.space = space
        self._answers = [self._with_current_derived_values(answer) for answer in answers]

    @property
    def answer(self) -> Theta | None:
        """The study's answer or best design so far, if it has just one."""
        return self._answers[0].theta if len(self._answers) == 1 else None

    def add(self, name: str, values: Theta, base: Theta | None = None) -> Compared:
        """Add a design. The variables that it leaves out are those of ``base``, or the answer."""
        if not name.strip() or self._is_taken(name):
            problem = "is given twice" if name.strip() else "is empty"
            raise ArgumentError(f"Each design needs a name of its own, and {name!r} {problem}.")
        theta = self.completed(name, values, base)
        self.has_own_designs = True
        return self._enter(Compared(name, theta))

    def add_those_of_the_study(self, baseline: Theta | None) -> None:
        """Add the answer and the baseline. Where the user has given one, mark that instead."""
        given = len(self.designs)
        of_the_study = list(self._answers)
        if baseline:
            today = Compared(BASELINE, baseline, is_baseline=True)
            of_the_study.append(self._with_current_derived_values(today))
        for own in of_the_study:
            same = self.find(own.theta)
            if same is not None and same.position < given:
                self.designs[same.position] = replace(
                    same,
                    is_answer=same.is_answer or own.is_answer,
                    is_baseline=same.is_baseline or own.is_baseline,
                )
            else:
                name = f"the study's {own.name}" if self._is_taken(own.name) else own.name
                self._enter(replace(own, name=name))

    def find(self, theta: Theta) -> Compared | None:
        """Give the first design that has just these values."""
        key = identity(theta)
        return next((design for design in self.designs if identity(design.theta) == key), None)

    def completed(self, name: str, values: Theta, base: Theta | None = None) -> Theta:
        """Give a design as the simulator is to get it."""
        base = base or self.answer
        what = f"The design {name!r}"
        if self.space is None:
            self._check_has_the_same_names(what, values, base)
            return values
        whole = _only_match(self.space, values) or _filled(self.space, values, base or {})
        for variable_name, variable in self.space.variables.items():
            value = whole.get(variable_name)
            if isinstance(variable, Permutation) and not isinstance(value, list | None):
                example = reprlib.repr(list(variable.items))
                raise ArgumentError(
                    f"{what}'s {variable_name} must be a list such as {example}, not {value!r}."
                )
        return whole_design(whole, self.space, what)

    def _with_current_derived_values(self, design: Compared) -> Compared:
        """Give a design of the study the derived values that its space has now."""
        if self.space is None:
            return design
        variables = {name: design.theta[name] for name in self.space.names if name in design.theta}
        theta = whole_design(variables, self.space, f"The study's {design.name}")
        return replace(design, theta=theta)

    def _check_has_the_same_names(self, what: str, values: Theta, base: Theta | None) -> None:
        others = (design.theta for design in (*self._answers, *self.designs))
        model = next(others, values)
        if values.keys() != model.keys():
            advice = " To leave some at the answer's values, give the space." if base else ""
            raise ArgumentError(
                f"{what} has the names {list(values)}, and must have {list(model)}.{advice}"
            )

    def _is_taken(self, name: str) -> bool:
        return any(design.name == name for design in self.designs)

    def _enter(self, design: Compared) -> Compared:
        if len(self.designs) == MOST_DESIGNS:
            raise ArgumentError(
                f"At most {MOST_DESIGNS} designs can be compared. To find the best of more, use "
                f"minimize with Space.of(designs)."
            )
        in_space = None if self.space is None else design.theta in self.space
        self.designs.append(replace(design, in_space=in_space, position=len(self.designs)))
        return self.designs[-1]


def _only_match(space: Space, values: Theta) -> Theta | None:
    """Give the one design of a list that has some values, if there is just one."""
    if not isinstance(space._domain, Catalogue):
        return None
    wanted = identity(values)
    matches = [
        theta
        for theta in space._domain.thetas
        if identity({name: theta[name] for name in values if name in theta}) == wanted
    ]
    return matches[0] if len(matches) == 1 else None


def _filled(space: Space, values: Theta, base: Theta) -> Theta:
    """Lay some values, of variables or of single items, over the variables of another design."""
    variables = copy_theta({name: base[name] for name in space.names if name in base})
    return with_values(variables, values, space._lengths)


def with_values(theta: Theta, values: Theta, lengths: Mapping[str, int]) -> Theta:
    """Give a copy of a design with other values, which may be of items such as ``staff[3]``."""
    changed = copy_theta(theta | values)
    for name, length in lengths.items():
        if isinstance(changed.get(name), list) and len(changed[name]) == length:
            for index, item in enumerate(item_names(name, length)):
                changed[name][index] = changed.pop(item, changed[name][index])
    return changed


def vectors_in(theta: Theta, others: Iterable[Theta] = ()) -> dict[str, int]:
    """Give the length of each value that is a flat list, and as long in all the other designs."""
    thetas = [theta, *others]
    return {
        name: len(value)
        for name, value in theta.items()
        if isinstance(value, list) and all(_is_a_vector(each[name], len(value)) for each in thetas)
    }


def _is_a_vector(value: object, length: int) -> bool:
    return isinstance(value, list) and 0 < len(value) == length and list not in map(type, value)
