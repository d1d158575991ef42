"""The goal and the baseline that a run's settings ask for, checked against its space."""

import reprlib
from collections.abc import Collection, Mapping
from typing import Any

from nestopt._support.text import suggest
from nestopt.errors import ArgumentError
from nestopt.problem.goals import Goal
from nestopt.problem.goals.goal import PooledList, why_not_pooled
from nestopt.problem.space import Space, Vector
from nestopt.problem.space.values import is_number, plain_theta
from nestopt.problem.space.variables import Listed, Ranged, Variable
from nestopt.problem.theta import Theta
from nestopt.run.settings import Settings
from nestopt.search.methods import NPRinott

_BASELINE = "baseline"


def goal_of(settings: Settings, space: Space) -> Goal:
    """Read the objectives and the limits."""
    goal = Goal(settings.objectives, settings.limits, space._all_names, settings.conditions)
    check_goal(goal, settings.budget)
    return _for_the_method(goal, settings)


def check_goal(goal: Goal, budget: int | None) -> None:
    """Refuse a goal that no method could pursue."""
    texts = [measure.text for measure in goal.objectives]
    for text in texts:
        if texts.count(text) > 1:
            raise ArgumentError(f"{text!r} is given twice as an objective. Keep one.")
    if not goal.outputs:
        raise ArgumentError(
            f"The objective {texts[0]!r} names no output, and there is no limit, so the simulator "
            f"would play no part. Name one of its outputs, or add limits."
        )
    _check_the_scenarios(goal, budget)


def check_lists(goal: Goal, space: Space, lists: Collection[str]) -> None:
    """Refuse a goal that must not pool lists, if it would pool some outputs that are lists."""
    if goal.may_pool or not lists:
        return
    [design] = space.sample(1, seed=0)
    outputs = {name: [1.0, 2.0] if name in lists else 1.0 for name in goal.outputs}
    if isinstance(goal.work_out(goal.scenarios.theta(design, 0), None, outputs), PooledList):
        raise ArgumentError(why_not_pooled(goal.objectives[0]))


def _check_the_scenarios(goal: Goal, budget: int | None) -> None:
    """Refuse ``worst`` without scenarios, and a budget that could not try them all."""
    if not goal.scenarios:
        for measure in goal.measures:
            if measure.expression.has_worst:
                raise measure.expression.refuse(
                    "worst(…) takes the worst of the study's scenarios, and it has none",
                    " Give it scenarios. For the bad outcomes among the replications, write "
                    "quantile(x, 0.9) or cvar(x, 0.9). For the largest of a list, write max(x).",
                )
        return
    # The search must try each scenario, and the answer must be measured in each.
    least = 2 * goal.round_size
    if budget is not None and budget < least:
        raise ArgumentError(
            f"A budget of {budget:,} is too small for {goal.round_size:,} scenarios, since a "
            f"replication runs only one of them. Raise it to at least {least:,}."
        )


def _for_the_method(goal: Goal, settings: Settings) -> Goal:
    """Refuse a method that compares single replications, for a statistic that they do not show."""
    method = settings.method
    objective = goal.objectives[0]
    if method is None or not (isinstance(method, NPRinott) or method.rule is not None):
        return goal
    if objective.statistic.is_linear and not objective.cases:
        # Whether an output is a list may show only in a reply.
        return goal.without_pooling()
    why = f"The objective {objective.text!r} cannot be worked out from single replications, which"
    if isinstance(method, NPRinott):
        raise ArgumentError(f"{why} NPRinott compares. Leave out the method.")
    raise ArgumentError(f"{why} a rule compares. Leave out the rule.")


def baseline_of(given: Mapping[str, Any] | None, space: Space) -> Theta | None:
    """Give today's design as a simulator is to get it. It need not lie in the space."""
    return None if given is None else whole_design(given, space, _BASELINE)


def whole_design(given: Mapping[str, Any], space: Space, what: str) -> Theta:
    """Check a design that need not lie in the space, and add its derived values.

    ``what`` is what an error calls it.
    """
    theta = plain_theta(what, given)
    for name in theta:
        if name not in space.names and name not in space._derived.texts:
            raise ArgumentError(
                f"{what} has {name!r}, which is not a variable.{suggest(name, space.names)}"
            )
    variables = {name: _value_of(name, theta, space, what) for name in space.names}
    complete = _with_derived_values(variables, space, what)
    for name in space._derived.differing(theta | variables, complete):
        raise ArgumentError(
            f"{what} has {name}={theta[name]}, but its variables make that {complete[name]}. "
            f"Leave it out."
        )
    return complete


def _whose(what: str) -> str:
    return "today's" if what == _BASELINE else "its"


def _value_of(name: str, theta: Theta, space: Space, what: str) -> object:
    """Give a design's value of one variable, or None if a conditional one is left out."""
    variable = space.variables.get(name)
    is_conditional = variable is not None and variable.when is not None
    if name not in theta and not is_conditional:
        raise ArgumentError(
            f"{what} lacks the variable {name!r}. Give {_whose(what)} value of each."
        )
    value = theta.get(name)
    is_left_out = is_conditional and value is None
    if not is_left_out:
        _check_kind(name, value, variable, what)
    return value


def _check_kind(name: str, value: object, variable: Variable | None, what: str) -> None:
    """Refuse a value that is not even of the variable's kind. It may lie outside its range."""
    if isinstance(variable, Ranged) and not is_number(value):
        raise ArgumentError(f"{what}'s {name} must be a number, not {reprlib.repr(value)}.")
    if isinstance(variable, Listed):
        _check_spelling(name, value, variable, what)
    if isinstance(variable, Vector):
        length = len(variable.items)
        if not isinstance(value, list) or len(value) != length:
            given = f"of {len(value):,}" if isinstance(value, list) else reprlib.repr(value)
            raise ArgumentError(f"{what}'s {name} must be a list of {length:,}, not {given}.")
        for (part, item), own in zip(variable._parts(name).items(), value, strict=True):
            _check_kind(part, own, item, what)


def _check_spelling(name: str, value: object, variable: Listed, what: str) -> None:
    """Refuse a misspelt choice, which would otherwise pass for a design outside the space."""
    if value in variable.values:
        return
    for listed in variable.values:
        if str(listed).strip().casefold() == str(value).strip().casefold():
            raise ArgumentError(
                f"{what} has {name}={value!r}, which the variable spells {listed!r}. Write that."
            )


def _with_derived_values(variables: Theta, space: Space, what: str) -> Theta:
    domain = space._domain
    point = domain.encode(domain.blanked(variables))
    if point is None:
        _check_no_active_variable_is_missing(variables, space, what)
        return space._derived.added_to(variables)
    [complete] = domain.decode(point[None])
    return complete


def _check_no_active_variable_is_missing(theta: Theta, space: Space, what: str) -> None:
    """Refuse a design that lies outside the space only because it lacks an active variable."""
    stand_ins = {}
    for name, variable in space.variables.items():
        if theta[name] is None and variable.when is not None:
            stand_ins[name] = next(value for value in space._values()[name] if value is not None)
    # Blanking removes the stand-ins of inactive variables, so those that remain are active.
    filled = space._domain.blanked(theta | stand_ins)
    if space._domain.encode(filled) is None:
        return
    for name in stand_ins:
        if filled[name] is not None:
            raise ArgumentError(
                f"{what} lacks the variable {name!r}, which is active when "
                f"{space.variables[name].when}. Give {_whose(what)} value of it."
            )
