"""The fitted surrogate, against the functions that made its data."""

import numpy as np
import pytest

from nestopt import Limit
from nestopt.problem.goals import Goal
from nestopt.search.evidence.designs import Evidence
from nestopt.search.stats.tally import Tally
from nestopt.search.surrogate.noise import seems_noiseless
from nestopt.search.surrogate.observations import Observations
from tests.search.surrogate.support import (
    DOMAIN,
    PLAIN,
    bowl,
    fitted,
    observe,
    predictions,
    replications,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
TRIED = np.random.default_rng(3).uniform(0.15, 0.65, (200, 3))


def error(surrogate, truth):
    """Leave out the level, which decides nothing."""
    return float(np.std(predictions(surrogate, TRIED) - truth(TRIED)))


def test_noise_that_a_seed_shares_is_found_and_cancelled():
    def simulate(numbers, seeds, rng):
        return bowl(numbers) + 20 * rng.normal(size=len(seeds))[seeds] + 0.1 * rng.normal(size=150)

    surrogate = fitted(observe(simulate, 150), base_size=150)
    assert surrogate.primary.noise.unshared < 0.05
    assert 10 < surrogate.primary.noise.total**0.5 < 30
    # If the noise did not cancel, the 30 seeds would leave an error of about 20 / √30.
    assert error(surrogate, bowl) < 1


@pytest.mark.slow
def test_rows_beyond_the_inducing_designs_still_count():
    rows = observe(lambda numbers, seeds, rng: bowl(numbers) + 4 * rng.normal(size=1500), 1500)
    small = {"base_size": 60, "size_per_variable": 0}
    parts = [error(fitted(rows[n : n + 60], **small), bowl) for n in range(0, 240, 60)]
    assert error(fitted(rows, **small), bowl) < np.mean(parts) / 1.8


def test_errors_are_about_as_large_as_the_surrogate_says():
    scores = []
    for seed in range(6):
        rows = observe(lambda x, seeds, rng: bowl(x) + rng.normal(size=100), 100, seed=seed)
        surrogate = fitted(rows, 8)
        process, leader = surrogate.primary, surrogate.leader
        means, errors = process.predict(surrogate.embed(TRIED * 1000)[0], relative_to=leader)
        truth = process.warp(bowl(TRIED)) - process.warp(bowl(surrogate.points[[leader]] / 1000))
        scores.append((means - process.means[leader] - truth) / errors)
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.2


def test_the_warp_does_not_flatter_designs_whose_costs_are_rare():
    """The mean rises with x, and the median falls."""

    def simulate(numbers, seeds, rng):
        x = numbers[:, 0]
        return -10 * x + 100 * (rng.random(len(x)) < 0.3 * x)

    surrogate = fitted(observe(simulate, 1500, repeats=3))
    left, right = predictions(surrogate, np.array([[0.1, 0.5, 0.5], [0.9, 0.5, 0.5]]))
    assert right - left == pytest.approx(16, abs=7)


def test_it_learns_a_logarithm_and_which_variables_matter():
    def truth(numbers):
        return 10 * np.sin(2 * np.log(0.02 + numbers[:, 0])) * np.cos(3 * numbers[:, 1])

    rows = observe(lambda numbers, seeds, rng: truth(numbers) + 0.05 * rng.normal(size=120), 120)
    surrogate = fitted(rows, 25)
    fixed = fitted(rows, 25, shape_prior_sd=0)
    transform = surrogate.primary.transform
    assert transform.bends[0] > 2
    assert transform.relevance[2] < transform.relevance[:2].min() / 2
    assert error(surrogate, truth) < error(fixed, truth) / 2


def test_under_a_limit_the_leader_is_the_best_design_with_the_tolerance_to_spare():
    goal = Goal([("cost", 1, 1.0)], [Limit("wait <= 3", tolerance=1)])

    def simulate(numbers, seeds, rng):
        x = numbers[:, 0]
        return np.column_stack([50 * x, 10 * (1 - x)]) + 0.2 * rng.normal(size=(100, 2))

    surrogate = fitted(observe(simulate, 100, goal=goal), 6, goal)
    assert surrogate.feasible
    assert surrogate.points[surrogate.leader, 0] / 1000 == pytest.approx(0.81, abs=0.025)
    true_excesses = 7 - surrogate.points[:, 0] / 100
    near = np.abs(true_excesses) < 2
    assert surrogate.outlook.excesses[near, 0] == pytest.approx(true_excesses[near], abs=0.3)


def test_a_front_holds_the_designs_that_trade_one_objective_for_the_other():
    goal = Goal([("a", 1, 1.0), ("b", 1, 1.0)])

    def simulate(numbers, seeds, rng):
        x, y, _ = numbers.T
        return np.column_stack([x + y, 1 - x + y]) * 20 + 0.1 * rng.normal(size=(100, 2))

    surrogate = fitted(observe(simulate, 100, goal=goal), 6, goal)
    x, y, _ = surrogate.points[surrogate.front].T / 1000
    assert y.max() < 0.2
    assert np.ptp(x) > 0.7


def test_stored_replications_fall_into_the_blocks_that_share_their_seeds():
    evidence = Evidence(PLAIN, "raise")
    designs = [evidence.enter(np.full(3, n)) for n in range(3)]
    for design, places in zip(designs, ([1, 2, 3], [1, 2], [3, 9]), strict=True):
        evidence.add(design, replications(places, 10 * np.array(places)))
    rows = Observations.from_evidence(DOMAIN, PLAIN, designs)
    blocks = {}
    for n, design in enumerate(rows.designs):
        row = designs.index(design), rows.samples[n, 0], rows.counts[n]
        blocks.setdefault(rows.blocks[n], []).append(row)
    assert sorted(blocks.values()) == [
        [(0, 15, 2), (1, 15, 2)],
        [(0, 30, 1), (2, 30, 1)],
        [(2, 90, 1)],
    ]


@pytest.mark.parametrize(("values", "expected"), [([0.3, 1.7, 2.9], True), ([0, 1, 3], False)])
def test_one_equal_repeat_rules_out_noise_but_not_for_counts(values, expected):
    losses = np.array([*values, 5, 8, 8]) / 0.2
    assert seems_noiseless([Tally.of(np.array([8.0, 8.0]))], losses, 0.2) is expected
