"""The search's numerical parts on arrays, against exact answers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from nestopt import Limit
from nestopt.problem.goals import Goal
from nestopt.search.adaptive import quadratic
from nestopt.search.adaptive.acquisition.lookahead import Lookahead
from nestopt.search.adaptive.acquisition.rule import expected_improvement
from nestopt.search.adaptive.quadratic import Constraints, Curvature
from nestopt.search.adaptive.seeding import Seeding
from nestopt.search.adaptive.trust_region import TrustRegion
from nestopt.search.adaptive.tuning import TUNING
from nestopt.search.evidence.designs import Evidence
from nestopt.search.surrogate.gaussian_process import Beliefs
from nestopt.search.surrogate.observations import Observations
from tests.search.surrogate.support import (
    DOMAIN,
    PLAIN,
    bowl,
    fitted,
    observe,
    replications,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
HESSIAN = np.array([[4.0, 1, 0], [1, 3, -1], [0, -1, 2]])
SLOPE = np.array([2.0, -1, 3])


@pytest.mark.parametrize(("gap", "error"), [(0, 1), (1.5, 0.7), (-2, 3), (8, 1)])
def test_expected_improvement_is_its_integral(gap, error):
    exact, _ = integrate.quad(lambda d: -d * stats.norm.pdf(d, gap, error), -np.inf, 0)
    found = expected_improvement(np.array([gap]), np.array([error]))
    assert found == pytest.approx([exact], rel=1e-4, abs=1e-12)


def test_the_lookahead_is_the_posterior_after_two_blocks_of_replications():
    one, other = np.random.default_rng(0).normal(size=(2, 6, 6))
    covariance, noise = one @ one.T, other @ other.T
    exact = replace(TUNING, surrogate=replace(TUNING.surrogate, min_own_noise=0))
    lookahead = Lookahead(
        Beliefs(np.zeros(6), covariance, noise, np.zeros(6)), np.zeros(6), 3, exact
    )
    for block in [0, 2, 3], [2, 5]:
        lookahead.begin_block([])
        for row in block:
            lookahead.add(row)

    rows, blocks = [0, 2, 3, 2, 5], np.array([0, 0, 0, 1, 1])
    both = np.ix_(rows, rows)
    observed = covariance[both] + noise[both] * (blocks[:, None] == blocks) / 3
    expected = covariance - covariance[:, rows] @ np.linalg.solve(observed, covariance[rows])
    assert lookahead.covariance == pytest.approx(expected, abs=1e-6)


def curvature():
    steps = quadratic.stencil(3)
    values = 7 + steps @ SLOPE + np.einsum("ij,jk,ik->i", steps, HESSIAN, steps) / 2
    assert quadratic.gradient(values, 3) == pytest.approx(SLOPE)
    return Curvature(values, 3)


def test_a_quadratic_is_read_exactly_and_its_newton_step_is_its_minimum():
    assert curvature().hessian == pytest.approx(HESSIAN, abs=1e-9)
    [long, short] = curvature().newton_steps(np.array([SLOPE] * 2), np.array([1e9, 0.01]), None)
    assert long == pytest.approx(-np.linalg.solve(HESSIAN, SLOPE), abs=1e-8)
    assert 0.009 < np.sqrt(np.mean(short**2)) <= 0.01


@pytest.mark.parametrize(
    ("slack", "is_equality", "binds"), [(0.5, False, True), (9, False, False), (9, True, True)]
)
def test_a_constrained_step_solves_the_conditions_of_kuhn_and_tucker(slack, is_equality, binds):
    normal = np.array([-1.0, 0, -1])
    constraints = Constraints.normalized(normal[None], np.array([slack]), np.array([is_equality]))
    [step] = curvature().newton_steps(SLOPE[None], np.array([1e9]), constraints)
    expected = -np.linalg.solve(HESSIAN, SLOPE)
    if binds:
        system = np.block([[HESSIAN, normal[:, None]], [normal, 0]])
        expected = np.linalg.solve(system, np.append(-SLOPE, slack))[:3]
    assert step == pytest.approx(expected, abs=1e-4)


def descend(surrogate, start):
    rng, base = np.random.default_rng(1), np.array(start)
    for _ in range(8):
        region = TrustRegion(surrogate, base, TUNING)
        points = region.descents(rng)
        if (gains := region.gains(points)).max() > 0:
            base = points[gains.argmax()]
    return base / 1000


def test_the_trust_region_descends_to_the_bottom_of_a_bowl():
    rows = observe(lambda x, seeds, rng: bowl(x) + 0.05 * rng.normal(size=80), 80)
    assert descend(fitted(rows, 6), [700, 200, 600]) == pytest.approx([0.4] * 3, abs=0.02)


def test_under_a_limit_the_trust_region_descends_to_the_best_point_of_the_boundary():
    goal = Goal([("cost", 1, 1.0)], [Limit("load <= 6", tolerance=1)])

    def simulate(x, seeds, rng):
        load = 10 * (x[:, 0] + x[:, 1])
        return np.column_stack([bowl(x), load]) + 0.05 * rng.normal(size=(100, 2))

    surrogate = fitted(observe(simulate, 100, goal=goal), 6, goal)
    assert descend(surrogate, [50, 400, 700]) == pytest.approx([0.245, 0.245, 0.4], abs=0.03)


def test_a_seed_serves_one_block_and_no_design_twice():
    seeding = Seeding(common_seeds=True)
    orders = [seeding.order(design, 2, 3) for design in "abcdee"]
    firsts = [int(order.places[0] - orders[0].places[0]) for order in orders]
    assert firsts == [0, 0, 0, 2, 2, 4]
    assert len({order.block for order in orders}) == 3


def test_a_leader_on_a_lucky_seed_of_its_own_is_not_the_answer():
    """The best designs are well known, and one design far off has run once, with great luck."""
    rng = np.random.default_rng(0)
    evidence = Evidence(PLAIN, "raise")
    near = list(map(evidence.enter, rng.integers(350, 450, (10, 3))))
    for number, design in enumerate(near):
        values = 6 * number / 10 + rng.normal(size=20)
        evidence.add(design, replications(20 * number + np.arange(20), values))
    lucky = evidence.enter(np.array([900, 900, 900]))
    evidence.add(lucky, replications([999], [-1.5]))

    surrogate = fitted(Observations.from_evidence(DOMAIN, PLAIN, [*near, lucky]))
    assert surrogate.designs[surrogate.leader] is lucky
    assert surrogate.designs[surrogate.surest_of_the_best()] is near[0]

    evidence.add(lucky, replications(1000 + np.arange(20), rng.normal(-1.5, size=20)))
    surrogate = fitted(Observations.from_evidence(DOMAIN, PLAIN, [*near, lucky]))
    assert surrogate.designs[surrogate.surest_of_the_best()] is lucky
