"""Problems with several basins, on which the partition's part in a night is measured.

Each is drawn from a key, so that a comparison does not rest on one landscape.
"""

from functools import cache

import numpy as np

from benchmarks.night.problems import rotation, smooth_problem, whole_numbers
from nestopt import Integer
from nestopt.testing.noise import uniforms

_REACH = 20


@cache
def basins(variables, count, key):
    """Draw `count` rotated bowls with floors of 0, 3, 6 and so on. The deeper are the narrower."""
    name = f"basins-{variables}-{count}-{key}"
    centres = [whole_numbers(variables, -14, 14, f"{name} {n}") for n in range(count)]
    floors = 3.0 * np.arange(count)
    steepness = np.geomspace(1.2, 1.0, count) / np.sqrt(variables)
    axes = [
        steep * (0.5 + uniforms((variables, 1), f"{name} {n} scales")) * rotation(variables, name)
        for n, steep in enumerate(steepness)
    ]

    def mean(x):
        rises = [
            np.sum((own @ (x - centre)) ** 2) for own, centre in zip(axes, centres, strict=True)
        ]
        return np.min(floors + rises)

    variable = Integer(-_REACH, _REACH)
    return smooth_problem(name, variable, centres[0], mean, own=1, shared=1, indifference=0.5)
