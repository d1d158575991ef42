"""The numerical parts of the search without noise, against exact answers."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from nestopt.search.exact.acquisition import _log_improvement
from nestopt.search.exact.interpolant import Envelope, Interpolant
from nestopt.search.exact.likelihood import Frame, Inputs, Likelihood
from nestopt.search.exact.runs import Runs


def inputs_of(numbers):
    return Inputs(numbers, np.empty((len(numbers), 0)))


def frame_of(inputs, log_bend=0.0):
    count = inputs.numbers.shape[1]
    return Frame(inputs[np.array([0])], np.ones(count), np.arange(count), np.full(count, log_bend))


def test_the_gradient_of_the_likelihood_is_that_of_its_value():
    rng = np.random.default_rng(0)
    inputs = Inputs(rng.random((14, 3)), rng.random((14, 2)))
    frame = Frame(inputs[np.array([0])], np.ones(3), np.array([0, 1, 2, 3, 3]), np.full(3, 1.5))
    likelihood = Likelihood(frame, inputs, np.array([0, 1, *rng.random(12)]))
    scores = rng.normal(0, 0.5, likelihood.most_probable(None).shape[1])
    differences = optimize.approx_fprime(scores, lambda some: likelihood.cost(some)[0], 1e-6)
    assert likelihood.cost(scores)[1] == pytest.approx(differences, rel=0.01, abs=0.01)


def test_an_interpolant_passes_through_its_data_and_finds_a_power_law():
    def stress(numbers):
        width, height = (1 + 9 * numbers).T
        return 6000 / (width * height**2)

    known, unseen = np.random.default_rng(1).random((2, 16, 2))
    inputs = inputs_of(known)
    interpolant = Interpolant(frame_of(inputs, np.log(10)), inputs, stress(known), None)
    means, deviations = interpolant.predict(inputs)
    assert interpolant.loss(means) == pytest.approx(stress(known), rel=1e-3)
    assert deviations.max() < 1e-3
    means, _ = interpolant.predict(inputs_of(unseen))
    assert interpolant.loss(means) == pytest.approx(stress(unseen), rel=0.03)


def test_an_envelope_has_the_kink_between_its_data():
    known = np.array([[0.0], [0.15], [0.3], [0.7], [0.85], [1.0]])
    inputs = inputs_of(known)
    envelope = Envelope(frame_of(inputs), inputs, np.hstack([known, 1 - known]), None)
    means, _ = envelope.predict(inputs_of(np.array([[0.5]])))
    assert means == pytest.approx(envelope.latent(np.array([0.5])), abs=0.01)


@pytest.mark.parametrize("gain", [-12.0, -2.0, 0.0, 0.7, 9.0])
def test_the_expected_improvement_is_its_integral(gain):
    density = stats.norm(gain, 2).pdf
    expected, _ = integrate.quad(lambda x: x * density(x), 0, 40, epsabs=0)
    [found] = _log_improvement(np.array([gain]), np.array([2.0]))
    assert found == pytest.approx(np.log(expected))


def test_a_front_holds_the_feasible_designs_that_none_dominates():
    nan = np.nan
    losses = np.array([[1, 5, 0], [2, 2, -1], [3, 3, -1], [0, 0, 1e-9], [nan] * 3, [4, 1, -2]])
    runs = Runs(np.arange(6)[:, None], losses, thresholds=np.zeros(1))
    assert runs.front.tolist() == [0, 1, 5]
    assert runs.ranking.tolist() == [0, 1, 2, 5, 3]
