"""A run that follows its workers, on a simulated clock."""

import math
from collections import Counter

import anyio
import pytest

import nestopt
from nestopt import ArgumentError, Choice, KimNelson, Limit, NPAdaptive, Real, Space
from nestopt.search.context import Context
from nestopt.testing.noise import normal, uniform
from tests.search.parallel.night import MINUTE, SPACE, Crew, bowl, bowl_mean, lognormal, night
from tests.simulated_clock import run_simulated

NIGHT = 20 * MINUTE


def hard_to_certify(theta, seed):
    return bowl_mean(theta) + 3 * normal("noise", seed, theta["x"], theta["y"])


@pytest.mark.parametrize("workers", [1, 16, pytest.param(256, marks=pytest.mark.slow)])
def test_the_workers_stay_busy_and_the_run_ends_in_time(workers):
    crew = Crew(workers, hard_to_certify)
    result = night(crew)
    assert crew.mean_busy(0, NIGHT) >= 0.85 * workers
    assert max(job.ended for job in crew.jobs) <= NIGHT
    assert result.stop_reason == "time_limit"
    assert bowl_mean(result.best) <= {1: 20, 16: 2, 256: 0.5}[workers]


def test_a_width_that_is_given_is_kept():
    crew = Crew(64)
    night(crew, minutes=10, method=NPAdaptive(width=4))
    assert crew.mean_busy(0, 5 * MINUTE) <= 4


def test_it_follows_workers_that_join_and_leave():
    crew = Crew(0, hard_to_certify, shifts=[(4, MINUTE, math.inf), (28, 5 * MINUTE, 10 * MINUTE)])
    night(crew)
    assert crew.mean_busy(1.2 * MINUTE, 5 * MINUTE) >= 3.9
    assert crew.mean_busy(5.2 * MINUTE, 10 * MINUTE) >= 31
    assert crew.mean_busy(10 * MINUTE, 18 * MINUTE) >= 3.9


@pytest.mark.parametrize(("workers", "minutes"), [(16, 5.5), (16, 12), (64, 5.8), (48, 9.7)])
@pytest.mark.parametrize("confidence", [0.95, None])
def test_nothing_starts_that_cannot_finish(workers, minutes, confidence):
    def nearly_a_minute(theta, seed):
        return MINUTE * (0.98 + 0.04 * uniform("time", seed, *theta.values()))

    crew = Crew(workers, hard_to_certify, nearly_a_minute)
    # The few replays that check the workers are not planned with the rest.
    result = night(crew, minutes, confidence=confidence, repeatable=False)
    assert all(job.finished for job in crew.jobs)
    assert result.stop_reason == "time_limit"
    assert max(job.ended for job in crew.jobs) > (minutes - 2) * MINUTE


def test_one_replication_that_never_ends_holds_nothing_up():
    crew = Crew(16, run_time=lambda theta, seed: 1e9 if len(crew.jobs) == 3 else MINUTE)
    result = night(crew)
    assert not crew.jobs[2].finished
    assert crew.mean_busy(0, 12 * MINUTE) >= 15.9
    assert bowl_mean(result.best) <= 0.5


@pytest.mark.slow
def test_good_designs_are_found_although_they_are_slow():
    def slow_if_good(theta, seed):
        return lognormal(theta, seed) * (3 if bowl_mean(theta) < 3 else 1)

    answers = [night(Crew(16, run_time=slow_if_good), 30, seed=seed).best for seed in range(3)]
    assert sorted(map(bowl_mean, answers))[1] <= 0.5


@pytest.mark.slow
def test_a_long_night_certifies_its_answer_and_ends_by_itself():
    crew = Crew(8)
    result = night(crew, 100_000, indifference=2, baseline={"x": 50, "y": 8})
    assert result.certified
    assert result.locally_optimal
    assert result.stop_reason == "converged"
    assert bowl_mean(result.best) <= 2
    low, high = result.baseline.interval
    assert low <= bowl_mean({"x": 50, "y": 8}) - bowl_mean(result.best) <= high


@pytest.mark.parametrize("minutes", [None, 20, 1000])
@pytest.mark.slow
def test_a_budget_is_kept(minutes):
    crew = Crew(16)
    result = night(crew, minutes, budget=200, method=NPAdaptive(width="auto"))
    assert 150 <= sum(job.finished for job in crew.jobs) <= 200 + result.replays
    assert result.replications <= 200
    assert crew.mean_busy(0, 5 * MINUTE) >= 15


def test_a_very_short_night_goes_to_the_search_and_says_that_nothing_is_confirmed():
    crew = Crew(64)
    result = night(crew, 5)
    assert bowl_mean(result.best) <= 0.5
    assert not result.certified
    assert "unconfirmed" in str(result)


def test_work_that_is_held_back_is_not_taken_for_a_long_run_time():
    class HeldAtFirst(Crew):
        async def _replicate(self, batch):
            await anyio.sleep_until(8 * MINUTE)
            await super()._replicate(batch)

    crew = HeldAtFirst(16, hard_to_certify)
    night(crew)
    assert crew.mean_busy(8 * MINUTE, 18 * MINUTE) >= 15


@pytest.mark.slow
def test_without_a_time_limit_the_workers_change_nothing():
    few, many = (night(Crew(workers), None, budget=150) for workers in (2, 40))
    assert (few.best, few.mean, few.replications) == (many.best, many.mean, many.replications)


def test_a_stop_gives_the_best_design_so_far():
    crew = Crew(16)

    async def stop_early():
        async with nestopt.Search(
            crew, SPACE, indifference=0.5, time_limit=NIGHT, seed=1
        ) as search:
            await anyio.sleep(8 * MINUTE)
            search.stop()
            return await search.result()

    result = run_simulated(stop_early)
    assert result.stop_reason == "stopped"
    assert max(job.ended for job in crew.jobs) <= 8.01 * MINUTE
    assert bowl_mean(result.best) <= 2


@pytest.mark.slow
def test_a_pause_starts_nothing_and_stops_the_clock():
    crew = Crew(16, hard_to_certify)

    async def pause_for_an_hour():
        async with nestopt.Search(
            crew, SPACE, indifference=0.5, time_limit=NIGHT, seed=1
        ) as search:
            await anyio.sleep(5 * MINUTE)
            search.pause()
            await anyio.sleep(60 * MINUTE)
            search.resume()
            return await search.result()

    run_simulated(pause_for_an_hour)
    assert not [job for job in crew.jobs if 5 * MINUTE < job.began < 65 * MINUTE]
    assert crew.mean_busy(65.2 * MINUTE, 78 * MINUTE) >= 15


# Every kind of question.


def with_outputs(theta, seed):
    return {"cost": bowl(theta, seed), "size": theta["x"] + normal("size", seed)}


@pytest.mark.slow
def test_a_limit_is_met():
    limits = [Limit("size <= 20", tolerance=1)]
    result = night(Crew(16, with_outputs), 40, objective="cost", limits=limits)
    assert result.feasible
    assert 17 <= result.best["x"] <= 20


@pytest.mark.slow
def test_a_trade_off_measures_its_front():
    front = night(Crew(32, with_outputs), ask=nestopt.trade_off, minimize={"cost": 2, "size": 2})
    sizes = [design.theta["x"] for design in front.designs]
    assert min(sizes) <= 5
    assert 25 <= max(sizes) <= 31
    assert all(design.replications for design in front.designs)


@pytest.mark.slow
def test_the_worst_scenario_is_minimized():
    def shifted(theta, seed):
        return {"cost": bowl({**theta, "x": theta["x"] + theta["shift"]}, seed)}

    scenarios = {"low": {"shift": 0}, "high": {"shift": 10}}
    crew = Crew(24, shifted)
    result = night(crew, objective="worst(cost)", scenarios=scenarios)
    assert 22 <= result.best["x"] <= 26
    assert crew.mean_busy(0, NIGHT) >= 0.85 * 24


@pytest.mark.slow
def test_an_indifference_may_be_left_out():
    results = [night(Crew(16), 40, indifference=None, seed=seed) for seed in range(3)]
    certified = [result for result in results if result.certified]
    assert len(certified) >= 2
    assert all(bowl_mean(result.best) <= result.indifference < 3 for result in certified)


@pytest.mark.slow
def test_a_space_smaller_than_the_crew_keeps_it_busy():
    def three_plans(theta, seed):
        return {"a": 0.0, "b": 0.1, "c": 3.0}[theta["plan"]] + 2 * normal(seed, theta["plan"])

    crew = Crew(32, three_plans)
    result = night(crew, space=Space({"plan": Choice(["a", "b", "c"])}), indifference=0.1)
    assert result.best["plan"] != "c"
    assert crew.mean_busy(0, NIGHT) >= 0.85 * 32


@pytest.mark.parametrize("on_failure", ["skip", "infeasible"])
@pytest.mark.slow
def test_failures_leave_the_others_busy(on_failure):
    def fails_at_an_edge(theta, seed):
        if theta["y"] > 32:
            raise RuntimeError("No convergence")
        return hard_to_certify(theta, seed)

    crew = Crew(16, fails_at_an_edge)
    result = night(crew, 30, on_failure=on_failure)
    assert bowl_mean(result.best) <= 2
    # The first failure is run again alone, for which all the workers must finish what they have.
    assert crew.mean_busy(10 * MINUTE, 28 * MINUTE) >= 0.95 * 16

    crew = Crew(16, fails_at_an_edge)
    night(crew, on_failure=on_failure, repeatable=False)
    assert crew.mean_busy(0, NIGHT) >= 0.85 * 16


def test_a_failure_that_ends_the_run_is_raised():
    def fails_late(theta, seed):
        if bowl_mean(theta) < 1:
            raise RuntimeError("No convergence")
        return bowl(theta, seed)

    with pytest.raises(nestopt.SimulationError, match="No convergence"):
        night(Crew(16, fails_late))


@pytest.mark.slow
def test_a_model_without_noise_keeps_the_workers_busy_and_repeats_nothing():
    def exact(theta, seed):
        return sum((value - 0.3) ** 2 + 0.1 * math.sin(9 * value) for value in theta.values())

    crew = Crew(8, exact)
    space = Space({name: Real(-2, 2) for name in "abcde"})
    result = night(crew, 12, space, indifference=1e-6, deterministic=True)
    assert crew.mean_busy(0, 12 * MINUTE) >= 0.8 * 8
    assert set(Counter(str(job.theta) for job in crew.jobs).values()) == {1}
    assert result.stop_reason == "time_limit"
    assert result.mean == min(exact(job.theta, 0) for job in crew.jobs if job.finished)


def exact_bowl(theta, seed):
    return bowl_mean(theta) + theta.get("shift", 0)


def test_a_stopping_rule_ends_a_search_without_noise():
    crew = Crew(4, exact_bowl)
    method = NPAdaptive(stop=nestopt.MaxIterations(3))
    result = night(crew, deterministic=True, method=method)
    assert result.stop_reason == "max_iterations"
    assert len(crew.jobs) <= 12


def test_a_search_without_noise_waits_while_todays_design_has_all_the_workers():
    scenarios = {f"s{shift}": {"shift": shift} for shift in range(5)}
    today = {"x": 50, "y": 8}
    result = night(Crew(2, exact_bowl), deterministic=True, scenarios=scenarios, baseline=today)
    assert result.baseline.mean == pytest.approx(bowl_mean(today) + 2)
    assert result.mean == pytest.approx(bowl_mean(result.best) + 2)


@pytest.mark.slow
def test_a_budget_is_kept_where_a_stream_takes_several_batches(monkeypatch):
    monkeypatch.setattr(Context, "batch_size", lambda self, width: 2)
    result = night(Crew(64, hard_to_certify), budget=900)
    assert 800 <= result.replications <= 900


@pytest.mark.slow
def test_a_test_of_the_neighbours_that_has_no_time_says_so():
    def dish(theta, seed):
        return 0.6 * sum((x - 3) ** 2 for x in theta.values()) + normal("n", seed, *theta.values())

    space = Space({f"x{number}": nestopt.Integer(0, 6) for number in range(4)})
    settings = {"indifference": 0.7, "method": NPAdaptive(stop=nestopt.MaxIterations(5))}
    results = [
        night(Crew(16, dish, lambda theta, seed: MINUTE), minutes, space, **settings)
        for minutes in (40, 45, 50, 60)
    ]
    unsettled = [own for own in results if own.certified and own.locally_optimal is None]
    assert unsettled
    assert {result.stop_reason for result in unsettled} == {"time_limit"}


def test_settings_that_cannot_work_are_refused():
    with pytest.raises(ArgumentError, match='whole number or "auto"'):
        NPAdaptive(width="automatic")
    with pytest.raises(ArgumentError, match="Leave out one of them"):
        NPAdaptive(width="auto", rule=KimNelson())


def test_a_baseline_that_wins_under_limits_is_not_called_the_best_of_all():
    def plans(theta, seed):
        cost, wait = {"today": (9, 1), "cheap": (1, 9)}[theta["plan"]]
        return {"cost": cost + normal("cost", seed), "wait": wait + normal("wait", seed)}

    goal = {"objective": "cost", "limits": [Limit("wait <= 5", tolerance=1)]}
    space = Space({"plan": Choice(["today", "cheap"])})
    result = night(Crew(8, plans), 30, space, baseline={"plan": "today"}, **goal)
    assert "no other finalist was shown both to be better and to meet the limits" in str(result)
