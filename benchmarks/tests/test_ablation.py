"""Each switch of the ablation really changes the search, and only while it is on."""

import math
from functools import cache, partial

import pytest

from benchmarks.suite import ablation

#: The problem and budget on which a part acts, where it does not on the usual ones.
CASES = {
    "persistence": ("peaks", 300),
    "local noise factors": ("shelf", 200),
    "restarts": ("shelf", 200),
}


def designs_run(part, name, budget, seed=1):
    return ablation.run(part, name, budget, seed).table("designs")


usual_designs = cache(partial(designs_run, None))


@pytest.mark.parametrize("part", ablation.PARTS)
def test_turning_a_part_off_changes_the_designs_that_are_run(part):
    case = CASES.get(part, ("valley", 120))
    # A part that acts only when the search stalls has nothing to do on some seeds.
    assert any(designs_run(part, *case, seed) != usual_designs(*case, seed) for seed in range(1, 9))


def test_the_usual_search_is_repeatable_after_every_switch_has_been_used():
    before = designs_run(None, "valley", 40)
    for part in ablation.PARTS.values():
        with part.turned_off():
            pass
    assert designs_run(None, "valley", 40) == before


def test_the_factor_is_a_geometric_mean_of_paired_ratios():
    mean, error = ablation.factor([math.log(2), math.log(24)], [math.log(1), math.log(3)])
    assert mean == pytest.approx(4)
    assert error == pytest.approx(4 * math.log(2))
