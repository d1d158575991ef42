"""Apply one selection rule to a short list of designs, with no search.

Each design is treated as a region of `NPRinott` that holds one design, and whose observations are
single replications.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from nestopt._support.checks import check_integer, check_option, check_probability
from nestopt.backends.backend import Backend
from nestopt.backends.functions.in_process import AnySimulator, as_backend
from nestopt.backends.queued import opened
from nestopt.backends.seeds import Seeds, fresh_seed
from nestopt.errors import ArgumentError
from nestopt.problem.goals import Goal
from nestopt.problem.purposes import Purpose
from nestopt.problem.scenarios import GivenScenarios, Scenarios
from nestopt.problem.space import Space
from nestopt.problem.theta import Theta
from nestopt.records import Direction
from nestopt.run.advice import warn_of_weight_as_a_value
from nestopt.run.goals import check_goal
from nestopt.run.settings import check_indifference
from nestopt.run.thetas import Thetas
from nestopt.search.budget import Budget, BudgetSpent
from nestopt.search.concurrency import off_loop
from nestopt.search.contest import Terms, contest, index_of_lowest_mean
from nestopt.search.context import Context
from nestopt.search.evidence.designs import Evidence
from nestopt.search.exact.strategy import PLACE
from nestopt.search.exact.values import runs_of
from nestopt.search.rinott.streams import RegionStream, SeedSlice, extend_within
from nestopt.search.selection.among import MOST_DESIGNS, race_among
from nestopt.search.stats import special
from nestopt.search.stats.rules import KimNelson, Rule, check_rule


@dataclass(frozen=True)
class Selection:
    """The outcome of `select_best`.

    Attributes:
        best: The design that was selected.
        means: The sample mean of each design, or the estimate of its `objective`, in the order in
            which the designs were given. It is `None` for a design that was infeasible.
        replications: The number of replications of each design, in the same order.
        complete: Whether the rule ran to its end. If the budget ended it early, `best` is only the
            design with the best sample mean so far, and the rule's guarantee does not apply.
        seed: The seed of the run. Pass it to `select_best` to repeat the run.
        indifference: As it was given. If none was, `best` is within this of the best design at the
            stated confidence. It is `None`, and `complete` is false, if the budget was too small to
            give any bound.

    Example:
        >>> import asyncio
        >>> designs = [{"x": 3}, {"x": 2}]
        >>> asyncio.run(select_best(lambda x: x**2, designs, indifference=1, seed=1))
        Selection(best={'x': 2}, means=(9.0, 4.0), replications=(10, 10), complete=True, seed=1)
    """

    best: Theta
    means: tuple[float | None, ...]
    replications: tuple[int, ...]
    complete: bool
    seed: int
    indifference: float | None = field(default=None, repr=False, kw_only=True)


async def select_best(
    simulator: AnySimulator,
    designs: Iterable[Mapping[str, Any]],
    *,
    indifference: float | None = None,
    objective: str = "value",
    rule: Rule | None = None,
    direction: Direction = "minimize",
    confidence: float = 0.95,
    first_stage: int = 10,
    scenarios: GivenScenarios | None = None,
    budget: int | None = None,
    seed: int | None = None,
    deterministic: bool = False,
) -> Selection:
    """Select the best of a short list of designs by a classical ranking-and-selection rule.

    For normal outputs, every rule but `OCBA` selects the best design with probability `confidence`
    if that design leads all others by at least `indifference`. For a certificate that also covers
    near ties, and for an interval, use `minimize` with `Space.of(designs)`.

    Args:
        simulator: A function, pool or command that runs one replication, as for `minimize`.
        designs: The designs to compare. All have the same names, and none may repeat.
        indifference: The smallest difference between means that matters. With a `budget`, no
            `rule` and at most 100 designs you may leave it out. The designs then race as the
            finalists of `minimize` do, and the result gives the smallest that could be certified.
        objective: An expression over outputs and variables, such as `"quantile(waits, 0.9)"`. By
            default it is the number that the simulator returns. Any other takes no `rule` and at
            most 100 designs, which race as the finalists of `minimize` do.
        rule: `KimNelson()`, which is the default, `Rinott()`, `SubsetRinott()` or `OCBA()`. Only
            `KimNelson` simulates the designs on common seeds.
        direction: `"minimize"` or `"maximize"`.
        confidence: The required probability of a correct selection, from 0.5 to below 1.
        first_stage: The number of replications of each design before any is judged, at least 2.
        scenarios: Named conditions that the decision does not control, as for `minimize`. A design
            then runs every scenario on each of its seeds, and is judged by their average by weight.
            `first_stage` counts those seeds, and `budget` the replications.
        budget: The most replications to run. It must cover the first stage of every design. With
            `None`, the rule takes as many as it needs.
        seed: A whole number from 0 that makes the run repeatable. With `None`, a random one.
        deterministic: Set it to `True` for a model without noise. Each design is then run once, in
            each scenario, and `means` has the exact values. It takes no `rule`, and does not use
            `indifference`, `confidence` or `first_stage`.

    Returns:
        The selected design, and the sample mean and the number of replications of each.

    Raises:
        ArgumentError: If an argument has the wrong type or is out of range.
        SimulationError: If a replication fails, or every design is infeasible.
        PoolError: If the simulator's workers do not start.

    Example:
        >>> import asyncio
        >>> from nestopt.testing import inventory
        >>> designs = [{"s": 20, "S": 53}, {"s": 30, "S": 60}, {"s": 45, "S": 90}]
        >>> chosen = asyncio.run(select_best(inventory, designs, indifference=1, seed=1))
        >>> chosen.best
        {'s': 20, 'S': 53}
    """
    backend = as_backend(simulator)
    space = Space.of(designs)
    check_option("direction", direction, ("minimize", "maximize"))
    if indifference is not None:
        indifference = check_indifference(indifference)
    sign = 1 if direction == "minimize" else -1
    goal = Goal([(objective, sign, indifference)], (), space._all_names, Scenarios.of(scenarios))
    check_goal(goal, budget=None)
    thetas = Thetas(space, goal.scenarios, goal.objectives[0].expression.names)
    warn_of_weight_as_a_value(scenarios)
    backend._note_derived(thetas.rests_on)
    backend._check(thetas.examples)
    _check_deterministic(deterministic, rule)
    if not goal.is_plain and not deterministic:
        _check_can_race(rule, space.size)
    if indifference is None and not deterministic:
        _check_indifference_can_be_chosen(rule, budget, space.size)
    if rule is None:
        rule = KimNelson()
    check_rule(rule)
    confidence = check_probability("confidence", confidence)
    first_stage = 1 if deterministic else check_integer("first_stage", first_stage, 2)
    seed = fresh_seed() if seed is None else check_integer("seed", seed, 0)

    _check_budget(budget, space.size * first_stage * goal.round_size)
    context = _make_context(backend, space, goal, confidence, budget, seed)
    if deterministic:
        async with opened(backend, goal):
            return await _select_exactly(context, space.size)
    if indifference is None or not goal.is_plain:
        async with opened(backend, goal):
            return await _select_by_a_race(context, space.size, first_stage)

    terms = Terms(rule, first_stage, confidence, indifference)
    streams = await off_loop(_make_streams, context, space.size, rule._allows_common_seeds)
    async with opened(backend):
        winner, complete = await _apply_rule(context, terms, streams)
    if streams[winner].tally.count == 0:
        raise context.budget.nothing_found()

    # In a space made from a list, the point of a design is its index in the list.
    [best] = space._domain.decode(np.array([[winner]]))
    means = tuple(sign * stream.tally.mean if stream.tally.count else None for stream in streams)
    replications = tuple(stream.replications * goal.round_size for stream in streams)
    return Selection(best, means, replications, complete, seed, indifference=indifference)


def _check_deterministic(deterministic: object, rule: Rule | None) -> None:
    if not isinstance(deterministic, bool):
        raise ArgumentError(f"deterministic must be True or False, not {deterministic!r}.")
    if deterministic and rule is not None:
        raise ArgumentError(
            "deterministic says that one run of a design is enough, but a rule compares designs by "
            "running them many times. Leave out one of the two."
        )


async def _select_exactly(context: Context, count: int) -> Selection:
    """Run each of the `count` designs once, and give the best."""
    designs = [context.evidence.enter(np.array([index])) for index in range(count)]
    await context.observe(designs, np.arange(count), np.full(count, PLACE), Purpose.SEARCH)
    runs = await off_loop(runs_of, context, designs)
    if not runs.worked.any():
        raise context.budget.nothing_found()

    [best] = context.domain.decode(runs.points[runs.ranking[:1]])
    values = (context.budget.sign * runs.objectives[:, 0]).tolist()
    means = tuple(None if math.isnan(value) else value for value in values)
    return Selection(best, means, (context.goal.round_size,) * count, True, context.seed)


def _check_can_race(rule: Rule | None, designs: int) -> None:
    if rule is not None:
        raise ArgumentError(
            "A rule compares the numbers that the simulator returns, and takes no objective. Leave "
            "out the rule."
        )
    if designs > MOST_DESIGNS:
        raise ArgumentError(
            f"An objective allows at most {MOST_DESIGNS} designs, not {designs:,}. Use minimize "
            f"with Space.of(designs)."
        )


def _check_indifference_can_be_chosen(rule: Rule | None, budget: int | None, designs: int) -> None:
    advice = "set indifference to the smallest difference between means that matters to you."
    if rule is not None:
        raise ArgumentError(
            f"indifference is missing, and a rule works out its sample sizes from it. Leave out "
            f"the rule, or {advice}"
        )
    if budget is None:
        raise ArgumentError(
            f"indifference is missing, and without a budget nothing else says when to stop. Give a "
            f"budget, or {advice}"
        )
    if designs > MOST_DESIGNS:
        raise ArgumentError(
            f"indifference is missing, which allows at most {MOST_DESIGNS} designs, not "
            f"{designs:,}. Use minimize with Space.of(designs), or {advice}"
        )


async def _select_by_a_race(context: Context, count: int, first_stage: int) -> Selection:
    """Race the `count` designs. Without an indifference, give the least that the budget shows."""
    await off_loop(special.load)
    designs = [context.evidence.enter(np.array([index])) for index in range(count)]
    selection = await race_among(context, designs, first_stage)
    if selection.winner is None:
        raise context.budget.nothing_found()

    objective = context.goal.objectives[0]
    [best] = context.domain.decode(designs[selection.winner].point[None])
    means = [
        objective.sign * own.tally_for(objective).mean
        if own.alive and objective.has_value(own.samples)
        else None
        for own in designs
    ]
    is_known = selection.is_certified or objective.unit_is_given
    return Selection(
        best=best,
        means=tuple(means),
        replications=tuple(len(own.tried) * context.goal.round_size for own in designs),
        complete=selection.is_certified,
        seed=context.seed,
        indifference=selection.indifferences[0] if is_known else None,
    )


def _check_budget(budget: int | None, first_stage_cost: int) -> None:
    """Refuse a budget that cannot pay for the first stage."""
    if budget is not None and check_integer("budget", budget) < first_stage_cost:
        raise ArgumentError(
            f"budget must cover the first stage, {first_stage_cost} replications, not {budget}."
        )


def _make_context(
    backend: Backend, space: Space, goal: Goal, confidence: float, budget: int | None, seed: int
) -> Context:
    """Make the context of a run that has one objective."""
    sign = goal.objectives[0].sign
    return Context(
        domain=space._domain,
        budget=Budget(backend, budget, sign, "raise", scenarios=goal.scenarios),
        evidence=Evidence(goal, "raise"),
        goal=goal,
        confidence=confidence,
        seed=seed,
        seeds=Seeds(seed),
    )


def _make_streams(context: Context, count: int, common_seeds: bool) -> list[RegionStream]:
    """Make a stream for each of the `count` designs. This is slow, so call it in a thread."""
    special.load()
    root = context.domain.root
    singletons = root.split(count) if count > 1 else [root]
    streams = []
    for index, singleton in enumerate(singletons):
        seeds = SeedSlice(start=0, step=1) if common_seeds else SeedSlice(start=index, step=count)
        rng = context.rng(index)
        stream = RegionStream(
            context, singleton, points=1, rng=rng, seeds=seeds, set_aside=frozenset()
        )
        streams.append(stream)
    return streams


async def _apply_rule(
    context: Context, terms: Terms, streams: Sequence[RegionStream]
) -> tuple[int, bool]:
    """Return the index of the winner, and whether the budget let the rule run to its end."""
    extend = partial(extend_within, lambda: context.budget.remaining)
    try:
        winner = await contest(terms, streams, extend)
    except BudgetSpent:
        return index_of_lowest_mean(streams), False
    return winner, True
