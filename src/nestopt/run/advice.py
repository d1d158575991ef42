"""Warnings about settings that are valid, but will not do what the user hopes."""

import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress

from nestopt._support.text import suggest
from nestopt.problem.goals import Goal
from nestopt.problem.scenarios import GivenScenarios
from nestopt.records import Findings
from nestopt.result.summary.scenarios import without_worst
from nestopt.search.adaptive.tuning import TUNING
from nestopt.search.budget import Budget
from nestopt.search.context import Context
from nestopt.search.exact.values import sign_of_noise
from nestopt.search.finalists import LEAST_FINALISTS
from nestopt.search.records import Shortlist
from nestopt.search.selection.entrants import narrowed_tolerances
from nestopt.search.stats.chances import clean_replications
from nestopt.search.stats.race import bound_error
from nestopt.search.stats.tails import replications_to_show

_log = logging.getLogger("nestopt.search")

# The advised budget, as a multiple of the least that could settle a chance. A real design has some
# events, and shares the budget with the search and with its rivals.
_ADVISED_MULTIPLE = 20


def warn_if_spent(budget: Budget) -> None:
    """Point out that earlier runs have left nothing of the budget."""
    if not budget.replications.remaining:
        _log.warning(
            "Earlier runs have used %s replications, which is the whole budget, so nothing new is "
            "simulated. To go on, raise the budget, or add --more N to the command.",
            f"{budget.replications.carried:,}",
        )


def warn_of_weight_as_a_value(scenarios: GivenScenarios | None) -> None:
    """Point out that a plain dict's "weight" is one of its values, which may not be meant."""
    for name, given in (scenarios or {}).items():
        if isinstance(given, Mapping) and "weight" in given:
            warn_visibly(
                f"The 'weight' of the scenario {name!r} is passed to the simulator, like any other "
                f"value, and the scenario counts with weight 1. To weigh it, write "
                f"Scenario({{...}}, weight={given['weight']!r}). To confirm that it is a value, "
                f"write Scenario({{'weight': ...}})."
            )
            return


def warn_of_small_budget(context: Context) -> None:
    """Point out, before it is spent, that a budget is too small for a verdict on rare events."""
    goal = context.goal
    budget = context.budget.replications.limit
    for text in rare_chances(goal, context.confidence, budget, goal.round_size):
        warn_visibly(f"{text} The run goes on, and its answer may well break that limit.")
    too_few = too_few_for_rare(goal, context.confidence, budget, context.rare, goal.round_size)
    if too_few:
        warn_visibly(f"{too_few} The run goes on, and its answer will not be certified.")


def too_few_for_rare(
    goal: Goal, confidence: float | None, budget: int | None, rare: float | None, round_size: int
) -> str | None:
    """Give a message if a budget cannot pay for a verdict on events of the chance ``rare``.

    Each seed takes ``round_size`` replications, one in each scenario.
    """
    if confidence is None or budget is None or all(item.is_exact for item in goal.measures):
        return None
    # The cheapest verdict is on the limits of one design, or on a pair.
    designs = 1 if all(item.is_exact for item in goal.objectives) else 2
    error = bound_error(confidence, designs, len(goal.objectives), len(goal.limits))
    if designs * replications_to_show(rare, error) * round_size <= budget:
        return None
    error = bound_error(confidence, LEAST_FINALISTS, len(goal.objectives), len(goal.limits))
    each = replications_to_show(rare, error) * round_size
    return (
        f"A budget of {budget:,} is too small for rare={rare:g}. To show such events takes about "
        f"{each:,} replications of each finalist, and there are usually {LEAST_FINALISTS} or more."
    )


def rare_chances(
    goal: Goal, confidence: float | None, budget: int | None, round_size: int
) -> Iterator[str]:
    """Give a message for each limit on a chance that a budget cannot settle."""
    if confidence is None or budget is None:
        return
    error = bound_error(confidence, LEAST_FINALISTS, len(goal.objectives), len(goal.limits))
    available = TUNING.max_race_share * budget
    for limit in goal.limits:
        if not limit.expression.is_a_chance:
            continue
        assert limit.bound is not None
        allowed_rate = limit.bound if limit.sign > 0 else 1 - limit.bound
        least = clean_replications(allowed_rate, error) * round_size
        if least > available:
            advised = _ADVISED_MULTIPLE * least
            yield (
                f"A budget of {budget:,} cannot settle the limit {limit.text!r}, unless it is "
                f"about the items of a list. Even a design that never breaks it takes {least:,} "
                f"replications to show that, beside the search. Raise the budget to {advised:,} or "
                f"more, or limit a mean instead."
            )


def warn_of_wide_tolerances(goal: Goal, shortlist: Shortlist) -> None:
    """Point out each tolerance that the search narrowed, because no design had it to spare."""
    narrowed = narrowed_tolerances(shortlist.entrants[0])[len(goal.objectives) :]
    for limit, tolerance in zip(goal.limits, narrowed, strict=True):
        if tolerance is not None:
            warn_visibly(
                f"The tolerance of the limit {limit.text!r} is too large: the search found no "
                f"design that meets it with {limit.unit:g} to spare. It went on with a tolerance "
                f"of {tolerance:g}. Set that, or the least room in the limit that matters to you."
            )


def hint_at_deterministic(context: Context) -> None:
    """Suggest ``deterministic`` for a model that takes no seed, unless it has shown noise."""
    if context.budget.failures.faults and context.budget.on_failure == "skip":
        return
    if sign_of_noise(context, rounding=0) is None:
        # A hint must not cost the answer, even where warnings are turned into errors.
        with suppress(UserWarning):
            warn_visibly(
                "The model takes no seed, and has shown no noise. If it has none, set "
                "deterministic=True, or in a study file deterministic = true. Then no design is "
                "run twice, and the result is exact."
            )


def warn_of_idle_labels(goal: Goal, result: Findings) -> None:
    """Point out a label or a unit that names nothing. Only a run shows which outputs there are."""
    quantities = {"objective", *result.best}
    for finalist in result.finalists:
        quantities.update(finalist.outputs)
    for measure in goal.measures:
        quantities.update([measure.expression.text, without_worst(measure.expression.text)])
        quantities.update(measure.outputs)

    for setting, given in ("labels", result.labels.labels), ("units", result.labels.units):
        for name in given:
            if name not in quantities:
                _log.warning(
                    "%s has %r, which is no objective or numeric output, and is not shown.%s",
                    setting,
                    name,
                    suggest(name, sorted(quantities)),
                )


def warn_visibly(text: str) -> None:
    """Log a warning, and also issue it as a Python warning unless someone reads nestopt's log."""
    _log.warning("%s", text)
    handlers = logging.getLogger("nestopt").handlers
    if all(isinstance(handler, logging.NullHandler) for handler in handlers):
        warnings.warn(text, stacklevel=1)
