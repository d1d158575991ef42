"""Studies of models without noise, through every way of running one."""

import json
import logging
import math
import random
import re
import statistics
import sys
import warnings
from collections import Counter
from functools import partial
from itertools import product

import anyio
import numpy as np
import pytest

import nestopt
from nestopt import Choice, Integer, Limit, NPAdaptive, Real, Space, minimize_sync, report
from nestopt.errors import ArgumentError, JournalError
from tests.report.pages import Page

BEAM = Space({"width": Real(1, 10), "height": Real(2, 30)})
SMALL = Space({"x": Integer(0, 3), "finish": Choice(["raw", "painted"])})
LINE = Space({"x": Integer(0, 40)})
NOISY_WORDS = re.compile("confiden|certif|interval|seed|toleran|luck|flatter|seems", re.IGNORECASE)
# Exported fields keep these names, but no sentence uses them.
NOISY_TERMS = re.compile("replicat|indifferen", re.IGNORECASE)


def beam(width, height):
    return {"mass": width * height, "stress": 6000 / (width * height**2), "ratio": height / width}


def part(x, finish):
    return (x - 2) ** 2 + len(finish)


class Counted:
    """A model that counts its runs of each theta."""

    def __init__(self, model):
        self.model_function = model
        self.calls = Counter()

    async def __call__(self, theta, seed):
        self.calls[json.dumps(theta)] += 1
        return self.model_function(**theta)

    @property
    def repeats(self):
        return self.calls.total() - len(self.calls)


def exact(model, space, **settings):
    return minimize_sync(model, space, **{"deterministic": True, "seed": 1} | settings)


def lightest_beam(model, **settings):
    limits = ["stress <= 10", Limit("ratio <= 8", tolerance=3)]
    return exact(model, BEAM, objective="mass", limits=limits, **settings)


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2))])
def test_it_lands_on_the_limits_that_bind_whatever_their_tolerance(seed):
    model = Counted(beam)
    today = {"width": 5.0, "height": 20.0}
    method = NPAdaptive(start=[today, today])
    result = lightest_beam(model, budget=16, seed=seed, baseline=today, method=method)

    outputs = beam(**result.best)
    assert outputs["stress"] <= 10
    assert outputs["ratio"] <= 8
    assert result.mean == pytest.approx(8 * (600 / 64) ** (2 / 3), rel=0.001)
    assert {name: output.mean for name, output in result.outputs.items()} == outputs
    assert result.interval == (outputs["mass"], outputs["mass"])
    assert (result.feasible, result.certified, result.confidence) == (True, False, None)
    assert result.baseline.gain == 100 - outputs["mass"]
    assert (model.repeats, model.calls.total()) == (0, result.replications)


@pytest.mark.parametrize(("limit", "best"), [("load <= 1.5", 3), ("load < 1.5", 2)])
def test_a_limit_is_judged_exactly_on_its_bound(limit, best):
    result = exact(lambda x, finish: {"load": x / 2}, SMALL, objective="-x", limits=[limit])
    assert result.best["x"] == best


def test_a_limit_that_no_design_meets_gives_the_nearest():
    result = exact(part, SMALL, objective="x", limits=["value <= 2"])
    assert (result.best, result.feasible) == ({"x": 2, "finish": "raw"}, False)
    assert "missed by 1, at 3" in str(result)
    assert "No design in the space meets every limit" in str(result)


@pytest.mark.parametrize("width", [None, 3, 20])
def test_a_small_space_is_run_once_through(width):
    model = Counted(part)
    result = exact(model, SMALL, budget=100, method=NPAdaptive(width=width))
    assert (result.best, result.stop_reason) == ({"x": 2, "finish": "raw"}, "exhausted")
    assert (len(model.calls), model.repeats, result.covers_space) == (8, 0, True)


@pytest.mark.slow
def test_without_a_budget_it_ends_by_itself():
    result = exact(lambda x: (x - 0.3) ** 2 + 1, Space({"x": Real(0, 1)}))
    assert (result.stop_reason, result.search_converged) == ("converged", True)
    assert result.best["x"] == pytest.approx(0.3, abs=0.003)


@pytest.mark.parametrize("on_failure", ["infeasible", "skip"])
def test_it_closes_in_on_a_region_that_fails_without_a_second_try(on_failure):
    def fragile(x):
        if x < 13:
            raise RuntimeError("diverged")
        return x

    model = Counted(fragile)
    result = exact(model, LINE, budget=16, on_failure=on_failure)
    assert (result.best, model.repeats) == ({"x": 13}, 0)
    assert result.set_aside == sum(json.loads(theta)["x"] < 13 for theta in model.calls) > 0


def test_a_front_is_the_exact_one():
    def shop(x, finish):
        return {"cost": x + len(finish), "wait": 12 / (1 + x) - (finish == "painted")}

    front = nestopt.trade_off_sync(shop, SMALL, minimize=["cost", "wait"], deterministic=True)
    found = [tuple(design.theta.values()) for design in front.designs]
    assert found == [(0, "raw"), (1, "raw"), (2, "raw"), (3, "raw"), (3, "painted")]

    coarse = {"cost": 0.5, "wait": 1.5}
    front = nestopt.trade_off_sync(shop, SMALL, minimize=coarse, deterministic=True)
    assert [design.theta["x"] for design in front.designs] == [0, 1, 2, 3]


def test_a_front_is_spelt_in_even_columns_and_without_talk_of_noise(tmp_path):
    def shop(x):
        return {"cost": 12_000 + x / 4, "wait": 1 / (1 + x)}

    space = Space({"x": Integer(0, 2)})
    journal = tmp_path / "front.db"
    front = nestopt.trade_off_sync(
        shop, space, minimize=["cost", "wait"], deterministic=True, journal=journal
    )
    assert str(front).splitlines()[2:6] == [
        "  x=0     12,000.00  1.000000",
        "  x=1     12,000.25  0.500000",
        "  x=2     12,000.50  0.333333",
        "The figures are exact. No design in the space beats any of these in every objective.",
    ]
    assert NOISY_TERMS.findall(Page(report.write_report(journal)).text) == []


def test_statistics_of_a_list_are_taken_within_the_one_run():
    def rooms(x, finish):
        return {"heat": [0.1 * x * hour + 5 / hour for hour in range(1, 12)]}

    result = exact(rooms, SMALL, objective="sd(heat)", limits=["chance(heat > 5.25) <= 0"])
    spreads = {x: np.std(rooms(x, "")["heat"], ddof=1) for x in range(3)}
    assert result.best["x"] == min(spreads, key=spreads.get)
    assert result.mean == pytest.approx(min(spreads.values()))


def test_each_design_is_run_once_in_each_scenario():
    model = Counted(lambda x, load, scenario: (x - load) ** 2 * (1 + load))
    scenarios = {"low": {"load": 0}, "high": {"load": 3}}
    space = Space({"x": Real(0, 5)})
    known = [{"x": 4.0, "scenario": "low", "value": 16.0}]
    settings = {"scenarios": scenarios, "baseline": {"x": 4.0}, "known": known}
    result = exact(model, space, objective="worst(value)", budget=21, **settings)

    assert result.best["x"] == pytest.approx(2, abs=0.003)
    assert result.scenarios["low"]["value"].mean == result.best["x"] ** 2
    assert (result.baseline.mean, model.repeats) == (16, 0)
    assert sum(json.loads(theta)["x"] == 4 for theta in model.calls) == 1


def test_a_known_design_is_not_run_and_may_be_the_answer():
    model = Counted(part)
    result = exact(model, SMALL, known=[{"x": 2, "finish": "raw", "value": 3}])
    assert (result.best, result.replications) == ({"x": 2, "finish": "raw"}, 7)
    assert "this study has not run it" in str(result)


def test_known_results_that_disagree_are_pointed_out():
    known = [{"x": 2, "finish": "raw", "value": value} for value in (3, 3.5)]
    with pytest.warns(UserWarning, match="both 3 and 3.5"):
        result = exact(part, SMALL, known=known)
    assert "does not seem to be deterministic" in str(result)
    assert "exact" not in str(result)


def test_a_journal_with_noise_is_pointed_out(tmp_path):
    def noisy(*, x, seed):
        return x + random.Random(seed).random()

    journal = tmp_path / "study.db"
    minimize_sync(noisy, LINE, indifference=1, budget=30, seed=1, journal=journal)
    with pytest.warns(UserWarning, match="does not seem to be deterministic"):
        assert exact(noisy, LINE, budget=32, journal=journal).sign_of_noise


def test_a_journal_without_noise_serves_a_study_with_it(tmp_path):
    journal = tmp_path / "study.db"
    exact(part, SMALL, journal=journal)
    result = minimize_sync(part, SMALL, indifference=0.5, journal=journal)
    assert (result.reused, result.certified, result.deterministic) == (8, True, False)


def test_a_study_goes_on_with_one_run_to_check_the_model(tmp_path):
    journal = tmp_path / "study.db"
    model = Counted(beam)
    first = lightest_beam(model, budget=5, journal=journal, baseline={"width": 12, "height": 9})
    second = lightest_beam(model, budget=8, journal=journal, baseline={"width": 12, "height": 9})
    assert (second.reused, second.replications, second.replays) == (5, 8, 1)
    assert [theta for theta, runs in model.calls.items() if runs > 1] == [json.dumps(first.best)]

    model.model_function = lambda width, height: beam(width, 1.01 * height)
    with pytest.raises(JournalError, match="another model"):
        lightest_beam(model, budget=10, journal=journal)


def test_a_named_model_is_never_run_again_and_a_resume_gives_the_same_answer(tmp_path):
    def interrupted(width, height):
        if len(model.calls) == 6:
            raise RuntimeError("The power failed.")
        return beam(width, height)

    model = Counted(interrupted)
    model.model = "beam 1"
    with pytest.raises(nestopt.SimulationError):
        lightest_beam(model, budget=9, journal=tmp_path / "study.db")
    model.model_function = beam
    resumed = lightest_beam(model, budget=9, journal=tmp_path / "study.db")
    assert model.repeats == 1, "only the run that failed"
    assert resumed.finalists == lightest_beam(beam, budget=9).finalists


def test_a_wide_search_does_not_depend_on_the_order_of_its_results():
    def delayed(order):
        async def simulate(x):
            await anyio.sleep(0.005 * (order * x % 3))
            return abs(x - 29)

        return exact(simulate, LINE, budget=24, method=NPAdaptive(width=16))

    one, other = delayed(1), delayed(2)
    assert one.best == {"x": 29}
    assert (one.finalists, one.iterations) == (other.finalists, other.iterations)


def test_ask_and_tell_give_the_same_search():
    asked = []
    with nestopt.Experiment(LINE, deterministic=True, budget=8, seed=1) as experiment:
        while requests := experiment.ask():
            [request] = requests
            asked.append(request.theta["x"])
            experiment.tell(request, (request.theta["x"] - 29) ** 2)
    table = exact(lambda x: (x - 29) ** 2, LINE, budget=8).table()
    assert asked == [row["x"] for row in table]
    assert 29 in asked


def test_select_best_runs_each_design_once():
    model = Counted(lambda x: 10 - (x - 2) ** 2)
    designs = [{"x": x} for x in range(4)]
    chosen = anyio.run(
        partial(nestopt.select_best, model, designs, direction="maximize", deterministic=True)
    )
    assert (chosen.best, chosen.means, model.calls.total()) == ({"x": 2}, (6, 9, 10, 9), 4)


def test_a_simulator_that_stops_working_is_not_taken_for_convergence():
    def licensed(x):
        if len(model.calls) > 3:
            raise RuntimeError("No licence.")
        return (x - 7) ** 2

    model = Counted(licensed)
    result = exact(model, LINE, budget=22, on_failure="infeasible", method=NPAdaptive(width=3))
    assert (result.set_aside, result.search_converged) == (19, False)


def test_a_vector_keeps_its_sum_and_reaches_its_optimum():
    space = Space({"shares": nestopt.Vector(Real(0, 1), 3)}, constraints=["sum(shares) == 1"])
    result = exact(lambda shares: float(np.square(shares) @ [1, 2, 2]), space, budget=14)
    assert result.best["shares"] == pytest.approx([0.5, 0.25, 0.25], abs=0.01)


@pytest.mark.slow
def test_a_time_limit_gives_the_best_run_that_had_finished():
    async def hanging(x):
        if len(finished) == 2:
            await anyio.sleep_forever()
        finished.append(x)
        return x

    finished = []
    result = exact(hanging, LINE, time_limit=1.5, method=NPAdaptive(width=4))
    assert (result.stop_reason, result.mean) == ("time_limit", min(finished))


def test_nothing_that_it_shows_speaks_of_noise(tmp_path):
    def fragile(width, height, load):
        if height > 25:
            raise nestopt.Infeasible("too tall")
        return {"mass": width * height, "stress": load / (width * height**2)}

    journal = tmp_path / "study.db"
    settings = {
        "limits": ["worst(stress) <= 10"],
        "scenarios": {"calm": {"load": 3000}, "storm": {"load": 6000}},
        "baseline": {"width": 2, "height": 9},
        "method": NPAdaptive(start=[{"width": 2, "height": 28}]),
    }
    result = exact(fragile, BEAM, objective="mass", budget=16, journal=journal, **settings)
    page = report.write_report(journal).read_text(encoding="utf-8").partition("</style>")[2]
    data = report.result_data(result)
    assert data.pop("seed") == 1
    tables = [result.table(name) for name in report.tables.TABLES]
    for shown in str(result), result._repr_html_(), page, str(data), str(tables):
        assert NOISY_WORDS.findall(shown) == []
    assert NOISY_TERMS.findall(str(result) + page) == []
    assert "Exact values" in page


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"method": nestopt.NPRinott()}, "NPRinott runs each design many times"),
        ({"method": NPAdaptive(rule=nestopt.KimNelson())}, "a rule compares designs"),
        ({"rare": 0.01}, "rare is the chance of a random event"),
        ({"repeatable": False}, "says that the model has noise"),
        ({"deterministic": "yes"}, "must be true or false"),
        ({"deterministic": False, "limits": [Limit("value <= 4")]}, "needs a tolerance"),
    ],
)
def test_what_needs_noise_is_refused_before_anything_runs(settings, cause):
    model = Counted(part)
    with pytest.raises(ArgumentError, match=cause):
        exact(model, SMALL, **settings)
    assert not model.calls


def test_the_deviation_of_one_number_is_refused_after_the_run_that_shows_it():
    model = Counted(beam)
    with pytest.raises(ArgumentError, match="one number has no standard deviation"):
        exact(model, BEAM, objective="mass + sd(stress)")
    assert model.calls.total() == 1


def hints(simulator, **settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        minimize_sync(simulator, Space({"x": Integer(0, 1)}), indifference=1, seed=1, **settings)
    return sum("deterministic=True" in str(warning.message) for warning in caught)


def test_only_a_model_with_no_seed_and_no_noise_gets_the_hint(monkeypatch):
    monkeypatch.setattr(logging.getLogger("nestopt"), "handlers", [])
    own = random.Random(0)
    assert hints(lambda x: x) == 1
    assert hints(lambda x: x, deterministic=True) == 0
    assert hints(lambda *, x, seed: x) == 0
    assert hints(lambda theta, seed: theta["x"]) == 0
    assert hints(lambda x: 1e7 + x + own.random()) == 0
    with warnings.catch_warnings(action="error"):
        assert minimize_sync(lambda x: x, LINE, indifference=1, budget=20).best == {"x": 0}


@pytest.mark.parametrize(("code", "count"), [("print({x})", 1), ("print({x} + 0 * {seed})", 0)])
def test_a_program_gets_the_hint_if_its_inputs_hold_no_seed(code, count):
    assert hints(nestopt.Command([sys.executable, "-ISc", code]), budget=3) == count


@pytest.mark.slow
def test_worker_processes_run_no_design_twice_even_after_faults(tmp_path):
    log = tmp_path / "runs.txt"

    def fragile(x):
        with log.open("a") as file:
            file.write(f"{x}\n")
        return math.sqrt(x - 13)

    method = NPAdaptive(width=2)
    result = exact(fragile, LINE, budget=24, workers=2, method=method, on_failure="infeasible")
    runs = log.read_text().split()
    assert result.best == {"x": 13}
    assert len(runs) == len(set(runs)) == result.replications
    assert "not tested for disturbing each other" in str(result)


@pytest.mark.slow
def test_a_mixed_space_is_searched_to_its_optimum():
    strength = {"steel": 3.0, "alloy": 5.0, "wood": 1.0}
    price = {"steel": 1.0, "alloy": 2.2, "wood": 0.6}

    def column(material, ribs, wall):
        cost = price[material] * (wall + 0.3 * ribs)
        return {"cost": cost, "load": strength[material] * wall**2 * math.sqrt(ribs)}

    def least_cost(material, ribs):
        wall = math.sqrt(60 / strength[material] / math.sqrt(ribs))
        return column(material, ribs, wall)["cost"]

    space = Space({"material": Choice(list(price)), "ribs": Integer(1, 9), "wall": Real(1, 8)})
    settings = {"objective": "cost", "limits": ["load >= 60"], "budget": 35}
    found = [exact(column, space, seed=seed, **settings).mean for seed in range(3)]
    best = min(least_cost(*design) for design in product(price, range(1, 10)))
    assert statistics.median(found) == pytest.approx(best, rel=0.001)
