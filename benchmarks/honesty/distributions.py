"""Three kinds of noise, and their statistics by numerical integration, which share no code with
nestopt. Each kind is a function of a normal and a uniform random number.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import integrate, optimize, stats

LOG_SIGMA = 0.8
JUMP_CHANCE = 0.04
JUMP = 8.0
# No kind has any weight that matters outside this range.
LOWEST = -12.0
HIGHEST = 2000.0


@dataclass(frozen=True)
class Noise:
    """A distribution, with a way to draw from it and the chance of lying above a value."""

    draw: Callable[[float, float], float]
    chance_above: Callable[[float], float]
    mean: float
    deviation: float

    def quantile(self, level):
        return optimize.brentq(lambda x: self.chance_above(x) - (1 - level), LOWEST, HIGHEST)

    def cvar(self, level):
        edge = self.quantile(level)
        beyond, _ = integrate.quad(self.chance_above, edge, np.inf)
        return edge + beyond / (1 - level)

    def plus_normal(self):
        """Give the distribution of an item that adds its own standard normal noise to this."""

        def chance_above(x):
            def given(z):
                return stats.norm.pdf(z) * self.chance_above(x - z)

            return integrate.quad(given, -10, 10, limit=200)[0]

        return Noise(self.draw, chance_above, self.mean, math.hypot(self.deviation, 1))


_LOGNORMAL = stats.lognorm(LOG_SIGMA)
NOISES = {
    "normal": Noise(lambda z, u: z, stats.norm.sf, 0.0, 1.0),
    "lognormal": Noise(
        lambda z, u: math.exp(LOG_SIGMA * z), _LOGNORMAL.sf, _LOGNORMAL.mean(), _LOGNORMAL.std()
    ),
    "jump": Noise(
        lambda z, u: z + JUMP * (u < JUMP_CHANCE),
        lambda x: (1 - JUMP_CHANCE) * stats.norm.sf(x) + JUMP_CHANCE * stats.norm.sf(x - JUMP),
        JUMP * JUMP_CHANCE,
        math.sqrt(1 + JUMP**2 * JUMP_CHANCE * (1 - JUMP_CHANCE)),
    ),
}
