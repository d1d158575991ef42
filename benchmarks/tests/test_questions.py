"""The benchmarks about ratios, percentiles and risk state their problems truly, and run."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import emergency
from benchmarks.questions import department, risk
from benchmarks.questions.risk_problems import PROBLEMS


def test_a_rota_by_the_hour_waits_as_its_periods_do():
    hourly = {"staff": np.repeat(department.BEST_ON_THE_MEAN, 3).tolist()}
    outputs = emergency.simulate_each_patient(hourly, 3)
    assert outputs == emergency.simulate_each_patient(emergency.BEST_KNOWN, 3)
    assert outputs["wait"] == pytest.approx(np.mean(outputs["waits"]))


def test_a_short_search_for_the_percentile_beats_today():
    row = replace(department.ROWS["quantile"], budget=150)
    today = emergency.rota_of(emergency.TODAY)
    assert department.gap(row, department.answer(row, seed=0)) < department.gap(row, today)


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_exact_truth_is_that_of_the_simulator(name):
    problem = PROBLEMS[name]
    theta = {f"x{number}": 0.4 + number / 20 for number in range(problem.dimensions)}

    def costs(seeds, **scenario):
        return [problem.simulate(theta | scenario, seed)["cost"] for seed in range(seeds)]

    if problem.level is None:
        cases = range(len(problem.environments))
        simulated = max(np.mean(costs(400, case=case)) for case in cases)
    else:
        simulated = np.sort(costs(6000))[-600:].mean()
    truth = problem.truth(problem.design_of(theta))
    assert simulated == pytest.approx(truth, abs=3 * problem.indifference)


def test_botorch_has_results_for_every_problem():
    assert all(len(risk.saved_gaps(name)) >= 5 for name in PROBLEMS)
