"""A study with scenarios finds its answer through every kind of simulator, and keeps its work.

The model is (x − load)², so the best x is the scenarios' mean load by weight.
"""

import csv
import logging
import pickle
import random
import shutil

import anyio
import pytest

import nestopt
from nestopt import ArgumentError, Integer, JournalError, Scenario, Space
from nestopt.testing import MockSimulator
from tests.backends.programs.test_line_server import serving
from tests.support import require

SPACE = Space({"x": Integer(0, 9)})
# The mean load is 3. At x = 3 the scenarios give 1 and 9, which average 3.
SCENARIOS = {"low": Scenario({"load": 2}, weight=3), "high": {"load": 6}}
SETTINGS = {"indifference": 0.2, "budget": 160, "seed": 1, "scenarios": SCENARIOS}


def noise(seed):
    return random.Random(seed).gauss(0, 0.05)


class Model:
    def __init__(self, shift=0):
        self.calls = []
        self.shift = shift

    def __call__(self, theta, seed):
        self.calls.append((theta, seed))
        shift = self.shift if theta.get("scenario") == "high" else 0
        return (theta["x"] - theta.get("load", 0)) ** 2 + shift + noise(seed)


def by_name(x, load, seed):
    return (x - load) ** 2 + noise(seed)


def run(simulator, **changes):
    return nestopt.minimize_sync(simulator, SPACE, **SETTINGS | changes)


def assert_is_right(result):
    assert result.best == {"x": 3}
    assert result.weights == {"low": 0.75, "high": 0.25}
    assert result.mean == pytest.approx(3, abs=0.1)
    assert result.scenarios["low"]["value"].mean == pytest.approx(1, abs=0.1)
    assert result.scenarios["high"]["value"].mean == pytest.approx(9, abs=0.1)


@pytest.fixture(scope="module")
def plain():
    model = Model()
    return run(model), model.calls


def test_a_theta_holds_the_design_the_values_and_the_name(plain):
    result, calls = plain
    assert_is_right(result)
    assert {tuple(theta) for theta, _ in calls} == {("x", "load", "scenario")}
    assert {(theta["scenario"], theta["load"]) for theta, _ in calls} == {("low", 2), ("high", 6)}
    assert len(calls) == result.replications <= 160
    assert pickle.loads(pickle.dumps(result)).scenarios == result.scenarios


def test_a_function_that_takes_names_gives_the_same_result(plain):
    assert run(by_name) == plain[0]


@pytest.mark.slow
def test_an_experiment_gives_the_same_result(plain):
    with nestopt.Experiment(SPACE, **SETTINGS) as experiment:
        while requests := experiment.ask():
            for request in reversed(requests):
                experiment.tell(request, Model()(request.theta, request.seed))
        assert experiment.result() == plain[0]


@pytest.mark.slow
def test_worker_processes_give_the_same_result_and_are_checked_in_a_scenario(plain):
    result = run(by_name, workers=2)
    assert result == plain[0]
    assert result.replays > 0


@pytest.mark.slow
def test_the_mock_and_its_pool_get_the_scenario():
    mock = MockSimulator(lambda theta: (theta["x"] - theta["load"]) ** 2, noise=0.05)

    async def main():
        async with mock.pool(workers=2) as pool:
            return await nestopt.minimize(pool, SPACE, **SETTINGS)

    assert_is_right(anyio.run(main))


@pytest.mark.slow
def test_a_line_server_gets_the_scenario_in_its_request():
    names = set()

    def answer(line):
        name, x, load, seed = line.decode().split()
        names.add(name)
        return b"%r\n" % by_name(int(x), int(load), int(seed))

    with serving(answer) as address:
        assert_is_right(run(nestopt.LineServer(address, request="{scenario} {x} {load} {seed}")))
    assert names == {"low", "high"}


@pytest.mark.slow
def test_a_program_gets_the_scenario_in_its_arguments_and_templates(tmp_path):
    require(shutil.which("sh"), "a POSIX shell")
    template = tmp_path / "model.tpl"
    template.write_text("echo $(( ($1 - {load}) * ($1 - {load}) )) > {scenario}.out\n")
    program = nestopt.Command(
        ["sh", "model.sh", "{x}"],
        templates={"model.sh": template},
        result_file="{scenario}.out",
        keep_best=tmp_path / "best",
    )
    assert_is_right(run(program))
    assert (tmp_path / "best" / "low.out").read_text() == "1\n"


def test_select_best_averages_the_scenarios_by_weight():
    model = Model()
    designs = [{"x": x} for x in (2, 3, 4)]

    async def select(**settings):
        return await nestopt.select_best(
            model, designs, indifference=0.2, seed=1, scenarios=SCENARIOS, **settings
        )

    chosen = anyio.run(select)
    assert chosen.best == {"x": 3}
    assert chosen.means == pytest.approx((4, 3, 4), abs=0.1)
    assert sum(chosen.replications) == len(model.calls)
    with pytest.raises(ArgumentError, match="first stage, 60 replications"):
        anyio.run(lambda: select(budget=59))


@pytest.mark.slow
def test_each_design_of_a_trade_off_has_its_own_scenarios():
    def model(x, load):
        return {"miss": (x - load) ** 2}

    front = nestopt.trade_off_sync(
        model, SPACE, minimize={"x": 0.5, "worst(miss)": 0.5}, scenarios=SCENARIOS, seed=1
    )
    assert [design.theta["x"] for design in front.designs] == [0, 1, 2, 3, 4]
    for design in front.designs:
        assert design.scenarios["high"]["miss"].mean == (design.theta["x"] - 6) ** 2


# The journal.


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("finished") / "run.db"
    run(Model(), journal=path)
    return path


@pytest.fixture
def journal(finished, tmp_path):
    return shutil.copy(finished, tmp_path / "run.db")


def stored(journal):
    path = journal.with_suffix(".csv")
    nestopt.report.export(journal, path)
    with path.open(encoding="utf-8-sig") as stream:
        return list(csv.DictReader(stream))


def test_a_finished_study_buys_nothing_and_replays_both_scenarios(journal, plain):
    model = Model()
    result = run(model, journal=journal)
    assert result == plain[0]
    assert result.scenarios == plain[0].scenarios
    assert len(model.calls) == result.replays
    assert model.calls[0][0]["x"] == 3
    assert {theta["scenario"] for theta, _ in model.calls} == {"low", "high"}


def test_an_edit_that_touches_one_scenario_is_noticed(journal):
    with pytest.raises(JournalError, match=r"another model.*scenario=high"):
        run(Model(shift=1), journal=journal)


@pytest.mark.slow
def test_an_interrupted_study_goes_on_to_the_same_result(tmp_path, plain):
    model = Model()

    def dying(theta, seed):
        if len(model.calls) == 50 and not died:
            died.append(True)
            raise KeyboardInterrupt
        return model(theta, seed)

    died = []
    with pytest.raises(KeyboardInterrupt):
        run(dying, journal=tmp_path / "run.db")
    assert run(dying, journal=tmp_path / "run.db") == plain[0]
    assert len(stored(tmp_path / "run.db")) == plain[0].replications


@pytest.mark.parametrize(
    ("scenarios", "kept", "best"),
    [
        ({"low": {"load": 2}, "high": {"load": 6}}, {"low", "high"}, 4),
        ({"high": Scenario({"load": 6}, 3), "low": {"load": 2}}, {"low", "high"}, 5),
        ({**SCENARIOS, "top": Scenario({"load": 9}, 4)}, {"low", "high"}, 6),
        ({"high": {"load": 6}}, {"high"}, 6),
        ({"low": SCENARIOS["low"], "high": {"load": 10}}, {"low"}, 4),
        ({"low": {"load": 2, "day": 1}}, set(), 2),
        (None, set(), 0),
    ],
    ids=["weights", "order", "added", "dropped", "other values", "another name", "none"],
)
@pytest.mark.slow
def test_a_changed_study_keeps_just_the_replications_that_apply(journal, scenarios, kept, best):
    applying = sum(row["scenario"] in kept for row in stored(journal))
    result = run(Model(), journal=journal, scenarios=scenarios, budget=400)
    assert (result.reused, result.best) == (applying, {"x": best})
    for name, figures in result.scenarios.items():
        given = scenarios[name]
        load = (given.values if isinstance(given, Scenario) else given)["load"]
        assert figures["value"].mean == pytest.approx((best - load) ** 2, abs=0.1)
    nestopt.report.write_report(journal)


def test_changed_values_are_pointed_out_and_count_again_when_changed_back(journal, caplog):
    with caplog.at_level(logging.WARNING, "nestopt"):
        run(Model(), journal=journal, scenarios=SCENARIOS | {"high": {"load": 10}}, budget=400)
    assert caplog.messages == [
        "The values of a scenario have changed (high). Replications that were run with other "
        "values stay in the journal, and are not used."
    ]
    before = len(stored(journal))
    assert_is_right(run(Model(), journal=journal))
    assert len(stored(journal)) == before


@pytest.mark.slow
def test_replications_of_no_scenario_are_not_taken_for_any(tmp_path):
    run(Model(), journal=tmp_path / "run.db", scenarios=None)
    result = run(Model(), journal=tmp_path / "run.db")
    assert result.reused == 0
    assert_is_right(result)


# Known results.


def known(**loads):
    return [
        {"x": x, "scenario": name, "value": (x - load) ** 2}
        for x in range(10)
        for name, load in loads.items()
    ]


def test_known_results_steer_in_the_scenario_that_they_name():
    result = run(Model(), known=known(low=2, high=6), budget=4, confidence=None)
    assert (result.known, result.best) == (20, {"x": 3})


@pytest.mark.slow
def test_an_export_serves_as_known_results_where_its_scenarios_still_apply(journal):
    rows = stored(journal)
    scenarios = SCENARIOS | {"high": {"load": 10}}
    with pytest.warns(UserWarning, match="has other values than the study's scenario 'high'"):
        result = run(Model(), known=journal.with_suffix(".csv"), scenarios=scenarios, seed=2)
    assert result.known == sum(row["scenario"] == "low" for row in rows)


@pytest.mark.parametrize(
    ("records", "cause"),
    [
        ([{"x": 1, "value": 1}], "has no key 'scenario'.*such as 'low'"),
        (known(hihg=6), "'hihg', which is none of its scenarios. Did you mean 'high'"),
    ],
)
def test_known_results_of_no_scenario_are_refused(records, cause):
    with pytest.raises(ArgumentError, match=cause):
        run(Model(), known=records)
