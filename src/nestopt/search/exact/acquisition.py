"""What a run of a design is worth: its expected improvement, times its chance to meet the limits.

The sources are Jones, Schonlau and Welch, "Efficient Global Optimization of Expensive Black-Box
Functions" (1998), and for limits Schonlau, Welch and Jones (1998). A score is a logarithm, since
the value itself underflows for most designs. While no design meets the limits, it is that of the
chance alone.

On a front, the improvement is the volume that a design adds to what the front dominates. Its
expectation is the integral, over all places that are not yet dominated, of the chance to dominate
that place. The integral is taken at random places.

Notation: c candidates, D objectives, f designs on the front, p places.
    front   (f, D)  in latent values
    places  (p, D)
"""

import math

import numpy as np

from nestopt.problem.space.nodes import Floats, Points
from nestopt.search.exact.surrogate import Surrogate
from nestopt.search.stats import special

# This bounds the work of the integral.
_PLACES = 500
# Below this, a series replaces a difference that has lost all its digits.
_FAR_TAIL = -1e3


class Acquisition:
    """Scores designs against ``best``: the objectives of the feasible design or front to beat.

    The ``pending`` designs are under way, and are taken to give what the surrogate expects.
    """

    def __init__(
        self, surrogate: Surrogate, best: Floats, pending: Points, rng: np.random.Generator
    ) -> None:
        self.surrogate = surrogate.believing(pending)
        count = surrogate.objectives
        self._front = surrogate.latent_objectives(best)
        if len(pending):
            means, _ = surrogate.predict_points(pending)
            is_feasible = (means[:, count:] <= surrogate.thresholds).all(axis=1)
            self._front = np.concatenate([self._front, means[is_feasible, :count]])
        self._places = _open_places(self._front, rng) if count > 1 and len(self._front) else None

    def __call__(self, points: Points) -> Floats:
        """Give the score of each design."""
        count = self.surrogate.objectives
        means, deviations = self.surrogate.predict_points(points)
        room = (self.surrogate.thresholds - means[:, count:]) / deviations[:, count:]
        scores: Floats = special.load().log_ndtr(room).sum(axis=1)
        if self._places is not None:
            return scores + _log_volume(self._places, means[:, :count], deviations[:, :count])
        if len(self._front):
            return scores + _log_improvement(self._front.min() - means[:, 0], deviations[:, 0])
        return scores


def _log_improvement(gains: Floats, deviations: Floats) -> Floats:
    """Give log E[max(0, G)], for a normal G with the means ``gains``."""
    functions = special.load()
    ratios = gains / deviations
    log_density = -(ratios**2) / 2 - math.log(2 * math.pi) / 2
    above = ratios.clip(0)
    for_a_gain = np.log(above * functions.ndtr(above) + np.exp(log_density.clip(-700)))
    below = ratios.clip(_FAR_TAIL, 0)
    mills_ratio = math.sqrt(math.pi / 2) * functions.erfcx(-below / math.sqrt(2))
    for_a_loss = log_density + np.log1p(below * mills_ratio)
    return np.asarray(np.log(deviations) + np.where(ratios > 0, for_a_gain, for_a_loss))


def _open_places(front: Floats, rng: np.random.Generator) -> Floats:
    """Draw places around the front that it does not dominate."""
    low = front.min(axis=0)
    high = front.max(axis=0)
    # A front may grow by a random share of the latent range, which is 1, or of its own span.
    room = np.maximum(high - low, rng.random()) * rng.random() / 2
    places = rng.uniform(low - room, high + room, (_PLACES, len(low)))
    is_dominated = (front[:, None] <= places).all(axis=2).any(axis=0)
    return np.concatenate([places[~is_dominated], [low - room]])


def _log_volume(places: Floats, means: Floats, deviations: Floats) -> Floats:
    """Give the logarithm of the expected share of all places that each design would add."""
    functions = special.load()
    log_chances = functions.log_ndtr((places - means[:, None]) / deviations[:, None]).sum(axis=2)
    return np.asarray(functions.logsumexp(log_chances, axis=1) - math.log(_PLACES))
