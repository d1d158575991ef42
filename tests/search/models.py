"""Small simulators whose true means are known."""

import anyio.lowlevel
import numpy as np

from nestopt import Integer, Space
from nestopt.testing.noise import normal

LINE = Space({"x": Integer(0, 15)})
PLANE = Space({"x": Integer(0, 60), "y": Integer(0, 60)}, ["x + y <= 70"])


def height(theta):
    return ((theta["x"] - 11) ** 2 + (theta.get("y", 40) - 40) ** 2) / 10


class Recorded:
    """An async simulator that keeps its calls. ``noise`` is a deviation, or a function of theta."""

    def __init__(self, mean=height, noise=1.0):
        self.mean, self.calls = mean, []
        self.noise = noise if callable(noise) else lambda theta: noise

    async def __call__(self, theta, seed):
        key = tuple(map(str, theta.values()))
        value = self.mean(theta) + self.noise(theta) * normal("test", seed, *key)
        self.calls.append((theta, seed, value))
        return value

    @property
    def seeds(self):
        return [seed for _, seed, _ in self.calls]


def shuffled(simulator, seed):
    """Make replies come back in another order."""
    rng = np.random.default_rng(seed)

    async def simulate(theta, seed):
        for _ in range(rng.integers(4)):
            await anyio.lowlevel.checkpoint()
        return await simulator(theta, seed)

    return simulate
