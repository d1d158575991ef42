"""An interpolant for each measure, all fitted to the same runs near one design.

Failures are one more limit, whose value is 1 where a run failed and 0 where it worked. So the
search closes in on the edge of a region that fails.

Notation: c candidates, D objectives, L limits with that on failures.
    means, deviations  (c, D + L)  of the latent values
"""

import copy
import math
from collections.abc import Callable, Mapping

import numpy as np

from nestopt.problem.space.domain import Domain, Features
from nestopt.problem.space.nodes import Floats, Points
from nestopt.search.exact.interpolant import Envelope, Interpolant
from nestopt.search.exact.likelihood import Frame, Inputs
from nestopt.search.exact.runs import Runs
from nestopt.search.surrogate.inputs import order_features

#: Works out a measure that needs no simulator, with NaN where it has no value.
Formula = Callable[[Points], Floats]

# A number in which the runs agree is given this share of the widest span.
_LEAST_SPAN = 0.1
# The standard deviation of a value that is known, and a latent value that is out of all reach.
_CERTAIN = 1e-12
_OUT_OF_REACH = 100.0


class Surrogate:
    """The interpolants of some ``rows`` of the runs, of which the first is the centre.

    Args:
        domain: The space.
        runs: All the runs.
        rows: Those to fit. The first has worked.
        formulas: The objectives that need no simulator, by their numbers.
        earlier: A surrogate from whose hyperparameters the fit starts.

    Attributes:
        interpolants: Those of the objectives, and then of the limits.
        thresholds: The most that each limit allows of its latent value.
    """

    def __init__(
        self,
        domain: Domain,
        runs: Runs,
        rows: Points,
        formulas: Mapping[int, Formula],
        earlier: "Surrogate | None",
    ) -> None:
        self._domain = domain
        self._formulas = formulas
        features = domain.features(runs.points[rows])
        self._choices = [np.unique(column) for column in features.labels.T]
        inputs = self.inputs(runs.points[rows])
        frame = self._frame(features, inputs)

        worked = runs.worked[rows]
        starts = dict(enumerate(one.scores for one in earlier.interpolants)) if earlier else {}
        self.interpolants: list[Interpolant | Envelope] = []
        for number, values in enumerate(runs.losses.T):
            kind = Envelope if number in runs.cases else Interpolant
            own = runs.cases.get(number, values)[rows[worked]]
            self.interpolants.append(kind(frame, inputs[worked], own, starts.get(number)))

        self.objectives = runs.objectives.shape[1]
        limited = runs.losses[rows[worked], self.objectives :].T
        limits = zip(self.interpolants[self.objectives :], limited, runs.thresholds, strict=True)
        thresholds = [_latent_threshold(*limit) for limit in limits]
        if not worked.all():
            failures = (~worked).astype(np.float64)
            of_failures = Interpolant(frame, inputs, failures, starts.get(len(self.interpolants)))
            self.interpolants.append(of_failures)
            thresholds.append(_latent_threshold(of_failures, failures, 0))
        self.thresholds = np.array(thresholds)

    def _frame(self, features: Features, inputs: Inputs) -> Frame:
        scales = self._domain.scales
        count = inputs.numbers.shape[1]
        spans = np.ptp(inputs.numbers, axis=0)
        spans = np.maximum(spans, _LEAST_SPAN * (spans.max(initial=0) or 1))
        sizes = [1] * count + [block.shape[1] for block in self._blocks(features)]
        groups = np.repeat(np.arange(len(sizes)), sizes)
        log_bends = np.zeros(count) if scales is None else scales.log_bends
        return Frame(inputs[np.zeros(1, np.int64)], spans, groups, log_bends)

    def _blocks(self, features: Features) -> list[Floats]:
        """Describe each choice as one-hot, and each permutation as the noisy surrogate does."""
        pairs = zip(features.labels.T, self._choices, strict=True)
        # Two values of a choice lie as far apart as the two ends of a number's span.
        blocks = [(labels[:, None] == choices) / math.sqrt(2) for labels, choices in pairs]
        for order in features.orders:
            blocks += order_features(order)
        return blocks

    def inputs(self, points: Points) -> Inputs:
        """Give some designs as the interpolants see them."""
        features = self._domain.features(points)
        others = np.hstack([np.empty((len(points), 0)), *self._blocks(features)])
        return Inputs(features.numbers, others)

    def believing(self, points: Points) -> "Surrogate":
        """Give a copy that is as sure of some designs as if they had given what it expects."""
        if not len(points):
            return self
        inputs = self.inputs(points)
        believer = copy.copy(self)
        believer.interpolants = [one.believing(inputs) for one in self.interpolants]
        return believer

    def predict(self, inputs: Inputs) -> tuple[Floats, Floats]:
        """Give the means and the standard deviations of the latent values."""
        means, deviations = zip(*(one.predict(inputs) for one in self.interpolants), strict=True)
        return np.column_stack(means), np.column_stack(deviations)

    def predict_points(self, points: Points) -> tuple[Floats, Floats]:
        """Predict for whole designs, whose formulas need no guess."""
        means, deviations = self.predict(self.inputs(points))
        for number, formula in self._formulas.items():
            latent = self.interpolants[number].latent(formula(points))
            means[:, number] = np.where(np.isnan(latent), 1, latent)
            deviations[:, number] = _CERTAIN
        return means, deviations

    def latent_objectives(self, objectives: Floats) -> Floats:
        """Warp some rows of objectives."""
        pairs = zip(self.interpolants, objectives.T, strict=False)
        return np.column_stack([one.latent(column) for one, column in pairs])


def _latent_threshold(interpolant: Interpolant | Envelope, values: Floats, most: float) -> float:
    """Give the latent value up to which a design is expected to meet a limit."""
    if np.ptp(values) == 0 and values[0] <= most:
        return _OUT_OF_REACH
    beyond = values[values > most]
    if len(beyond) and (values == most).any():
        # The values come in steps, or rest on a floor. The boundary lies between two steps.
        return float(interpolant.latent(np.array([most, beyond.min()])).mean())
    return float(interpolant.latent(np.array([most]))[0])
