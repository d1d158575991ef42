"""What the search reads of the posterior of one measure.

A ``GaussianProcess`` is one, and documents these members. A study with scenarios has another kind,
which is made from several (``scenarios/process.py``).
"""

from typing import Protocol

import numpy as np

from nestopt.problem.space.domain import Features
from nestopt.problem.space.nodes import Floats, Points
from nestopt.search.surrogate.gaussian_process import Beliefs
from nestopt.search.surrogate.inputs import InputTransform
from nestopt.search.surrogate.kernels import Embedding
from nestopt.search.surrogate.noise import Noise
from nestopt.search.surrogate.warps import Link, LogLink


class Process(Protocol):
    """A normal posterior over the latent values of designs."""

    transform: InputTransform
    warp: Link
    log_link: LogLink | None
    noise: Noise
    noiseless: bool
    fitted_means: Floats
    means: Floats
    errors: Floats
    relative_errors: Floats

    @property
    def embedding(self) -> Embedding:
        """The vectors of the inducing designs."""

    def embed(self, features: Features) -> Embedding:
        """Give the vectors of any designs."""

    def mean(self, new: Embedding) -> Floats:
        """Give the posterior means of designs that are not inducing ones."""

    def predict(self, new: Embedding, relative_to: int | None = None) -> tuple[Floats, Floats]:
        """Give such designs' posterior means and standard errors."""

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw the inducing designs' latent values from the posterior."""

    def beliefs(self, new: Embedding, known: Points = ...) -> Beliefs:
        """Give the posterior of the inducing designs numbered ``known``, then of some others."""
