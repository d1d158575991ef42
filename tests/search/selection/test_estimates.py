"""The replications that a final selection buys, and the table of estimates that it gives."""

import math

import numpy as np
import pytest

from nestopt import Limit, NestoptError
from nestopt.problem.purposes import Purpose
from nestopt.search.finalists import race_cost
from nestopt.search.selection.estimates import table_of_selection
from nestopt.search.selection.final import FinalSelection
from nestopt.search.stats.race import FIRST_LOOK, Belief
from nestopt.testing.noise import normal, uniform
from tests.search.critical_values import at_most
from tests.search.selection.selections import candidates_at, context_for, select

RATIO = "mean(cost) / mean(served)"


def tied(theta, seed):
    """Every design in the space costs 30 and serves 3 on average. Today's costs 36."""
    x = theta["x"]
    served = 1 + 4 * uniform("served", seed, x)
    cost = (30 if x >= 0 else 36) + 1.5 * normal("cost", seed, x)
    return {"cost": cost, "served": served, "wait": -math.log(uniform("wait", seed, x))}


def misses(estimate, truth):
    return not estimate.interval[0] <= truth <= estimate.interval[1]


@pytest.mark.slow
@pytest.mark.parametrize(("objective", "truth", "gain"), [("cost", 30, 6), (RATIO, 10, 2)])
def test_every_interval_of_the_table_covers(check, objective, truth, gain):
    missed = []
    errors = []
    for seed in range(100):
        context = context_for(tied, objective, seed=seed, budget=150, today={"x": -1})
        table = table_of_selection(context, select(context))
        winner, runner_up, _ = table.finalists()
        missed.append(
            [
                misses(winner, truth),
                misses(runner_up, truth),
                misses(winner.outputs["wait"], 1),
                misses(table.baseline(), gain),
            ]
        )
        errors.append(winner.mean - truth)
    # The winner of a tie was lucky in the race, and its figure must not show that.
    assert abs(np.mean(errors)) < 3.3 * np.std(errors) / math.sqrt(len(errors))
    for share in np.mean(missed, axis=0):
        check(share, at_most(0.05, len(missed)))


@pytest.mark.parametrize("common_seeds", [True, False])
def test_the_winner_is_measured_on_seeds_that_the_race_has_not_used(common_seeds):
    context = context_for(tied, "cost")
    selection = select(context, common_seeds=common_seeds)
    raced = [design.places[design.purposes == Purpose.RACE] for design in selection.designs]
    winner = selection.designs[selection.winner]
    is_measurement = winner.purposes == Purpose.MEASUREMENT
    assert not np.isin(winner.places[is_measurement], np.concatenate(raced)).any()
    assert np.isin(raced[0][:FIRST_LOOK], raced[1]).all() == common_seeds
    best = table_of_selection(context, selection).finalists()[0]
    assert best.mean == pytest.approx(winner.samples[is_measurement, 0].mean())


def test_a_replication_counts_by_its_purpose_and_not_by_its_seed():
    context = context_for(tied, "cost")
    selection = select(context)
    assert selection.margin <= 1
    for design in selection.designs:
        design.purposes[:] = Purpose.COMPARISON
    selection.read()
    assert selection.margin == math.inf
    assert not len(selection.places.measured(selection.winner))


def test_a_selection_is_rebuilt_from_its_shortlist_and_the_evidence():
    context = context_for(tied, "cost", [Limit("wait <= 2", 0.5)])
    first = select(context)
    spent = context.budget.spent
    again = select(context)
    assert context.budget.spent == spent == again.replications
    assert table_of_selection(context, again) == table_of_selection(context, first)
    assert FinalSelection(context, first.shortlist, 0.95).needed(32) == 0


@pytest.mark.parametrize("sign", [1, -1])
def test_a_quantity_has_one_figure_wherever_it_appears(sign):
    context = context_for(tied, "mean(cost)", [Limit("served >= 2", 0.5)], sign)
    for finalist in table_of_selection(context, select(context)).finalists():
        cost = finalist.outputs["cost"]
        served = finalist.outputs["served"]
        [limit] = finalist.limits
        assert (cost.mean, cost.interval) == (finalist.mean, finalist.interval)
        assert (served.mean, served.interval) == (limit.mean, limit.interval)
        assert abs(cost.mean - 30) < 2


def idle_at_zero(theta, seed):
    return {"cost": 10 * theta["x"] ** 2, "served": theta["x"]}


@pytest.mark.parametrize(("sign", "best"), [(1, 1), (-1, 2)])
def test_a_finalist_whose_denominator_is_zero_is_set_aside(sign, best):
    context = context_for(idle_at_zero, RATIO, sign=sign)
    selection = select(context)
    finalists = table_of_selection(context, selection).finalists()
    assert [finalist.theta["x"] for finalist in finalists] == [best, 3 - best]
    assert len(context.budget.failures.set_aside) == 1


def test_a_denominator_that_is_often_zero_does_not_rule_the_best_design_out():
    def seldom(theta, seed):
        served = 1.0 if theta["x"] else float(uniform(seed) < 0.06)
        return {"cost": served * (20 if theta["x"] else 5), "served": served}

    for seed in range(3):
        selection = select(context_for(seldom, RATIO, seed=seed), xs=[1, 0])
        assert (selection.chosen, selection.margin) == ([1], 0)


def test_a_noisy_denominator_whose_mean_is_zero_is_an_error():
    def centred(theta, seed):
        return {"cost": 5, "served": normal(seed, theta["x"])}

    with pytest.raises(NestoptError, match="denominator cannot be told from 0"):
        select(context_for(centred, RATIO))
    context = context_for(centred, RATIO, budget=200)
    selection = select(context)
    assert selection.margin == math.inf
    assert table_of_selection(context, selection).finalists()[0].interval == (-math.inf, math.inf)


def test_a_baseline_whose_denominator_is_zero_is_not_compared():
    context = context_for(idle_at_zero, RATIO, today={"x": 0})
    today = table_of_selection(context, select(context, xs=[1, 2])).baseline()
    assert (today.mean, today.gain) == (None, None)
    assert "denominator" in today.failure


@pytest.mark.parametrize("limits", [(), [Limit("wait <= 2", 1)]])
def test_the_cost_of_a_race_grows_with_its_field_and_its_noise(limits):
    context = context_for(tied, "cost", limits)

    def cost(size, spread):
        return race_cost(context, candidates_at(context, range(size), Belief(0, 0, (), spread, 0)))

    assert cost(4, 0) == 4 * FIRST_LOOK
    assert cost(8, 10) > 2 * cost(4, 10)
    assert cost(4, 20) == pytest.approx(4 * cost(4, 10), rel=0.01)


def gain_of(simulate):
    """Compare today's design, at x = -1, with the winner among x = 0, 1 and 2."""
    context = context_for(simulate, today={"x": -1})
    return table_of_selection(context, select(context)).baseline()


@pytest.mark.parametrize("gain", [-1, 0.5, 1, 2])
def test_a_gain_that_is_the_same_on_every_seed_is_exact(gain):
    def simulate(theta, seed):
        # Sums of such fractions are not rounded.
        noise = round(4096 * normal("cost", seed)) / 1024
        return 50 + noise + (gain if theta["x"] < 0 else 5 * theta["x"])

    assert gain_of(simulate).interval == (gain, gain)


@pytest.mark.parametrize("cost", [0, 1, 7])
def test_a_gain_without_noise_is_exact_even_if_the_answer_costs_0_or_1(cost):
    today = gain_of(lambda theta, seed: cost + (3 if theta["x"] < 0 else 5 * theta["x"]))
    assert today.interval == (3, 3)


def test_the_interval_of_a_tie_on_every_seed_is_in_the_unit_of_the_objective():
    def interval_in(unit):
        def simulate(theta, seed):
            return unit * (normal("cost", seed) + 5 * max(0, theta["x"]))

        today = gain_of(simulate)
        assert today.gain == 0
        # The unit also changes the number of pairs, and the width falls in proportion to that.
        return np.array(today.interval) * today.replications / unit

    low, high = interval_in(1000)
    assert low < -1 < 1 < high
    assert interval_in(10) == pytest.approx((low, high), rel=0.5)


def test_a_gain_of_1_in_outputs_of_0_and_1_allows_for_seeds_that_go_the_other_way():
    today = gain_of(lambda theta, seed: theta["x"] != 0)
    assert today.interval[0] < today.gain == 1
