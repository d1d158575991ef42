"""Problems with several basins, on which the partition's part in a night is measured.

Each is drawn from a key, so that a comparison does not rest on one landscape. From the
repository's root:

    python -m benchmarks.night.basins
"""

import argparse
from functools import cache

import numpy as np

from benchmarks.night.night import Night
from benchmarks.night.problems import rotation, smooth_problem, whole_numbers
from benchmarks.night.solvers import OURS, WITHOUT_REGIONS, measure
from nestopt import Integer
from nestopt.testing.noise import uniforms

_REACH = 20
_STEP = 3.0
_INDIFFERENCE = 0.5
#: The variables and the basins of each kind of landscape.
_SHAPES = ((4, 8), (6, 6), (10, 4))


@cache
def basins(variables, count, key):
    """Draw `count` rotated bowls with floors of 0, 3, 6 and so on. The deeper are the narrower."""
    name = f"basins-{variables}-{count}-{key}"
    centres = [whole_numbers(variables, -14, 14, f"{name} {n}") for n in range(count)]
    floors = _STEP * np.arange(count)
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
    return smooth_problem(
        name, variable, centres[0], mean, own=1, shared=1, indifference=_INDIFFERENCE
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--workers", type=int, default=256)
    parser.add_argument("--first-key", type=int, default=100)
    parser.add_argument("--landscapes", type=int, default=30)
    options = parser.parse_args()
    keys = range(options.first_key, options.first_key + options.landscapes)
    nights = [Night(basins(*_SHAPES[key % len(_SHAPES)], key), options.workers) for key in keys]
    print("| | deepest basin found | mean gap |\n|---|--:|--:|")
    found = {}
    for solver in OURS, WITHOUT_REGIONS:
        gaps = [measure(night, key, solver).gap for night, key in zip(nights, keys, strict=True)]
        found[solver] = np.array(gaps) * _INDIFFERENCE < _STEP
        print(f"| {solver} | {found[solver].sum()} of {len(gaps)} | {np.mean(gaps):.2f} |")
    gains = found[OURS].astype(int) - found[WITHOUT_REGIONS]
    error = gains.std(ddof=1) / np.sqrt(len(gains))
    print(f"\nThe regions raise the share that is found by {gains.mean():.2f} ± {error:.2f}.")


if __name__ == "__main__":
    main()
