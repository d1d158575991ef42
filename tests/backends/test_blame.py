"""How losses of unknown cause add up to tries."""

import random

import pytest

from nestopt.backends.blame import Blame, Loss, Strike


def losses_until_guilty(blame, **facts):
    strikes = []
    for count in range(1, 100):
        strikes.append(Strike(Loss(), **facts))
        if blame.is_guilty(strikes):
            return count
    return None


@pytest.mark.parametrize(
    ("facts", "losses"),
    [
        ({"has_witnesses": True}, 4),
        ({"has_witnesses": False}, 7),
        ({"is_alone": False}, None),
        ({"was_answered": True}, None),
    ],
)
def test_a_loss_counts_as_far_as_the_evidence_goes(facts, losses):
    assert losses_until_guilty(Blame(tries=3), **facts) == losses


def test_a_fleet_that_loses_a_third_of_its_jobs_blames_only_a_real_crash():
    # At four losses each, about 250 of these would be blamed.
    rng, blame = random.Random(1), Blame(tries=3)
    for _ in range(20_000):
        strikes = []
        while rng.random() < 1 / 3:
            strikes.append(Strike(Loss(), has_witnesses=True))
            assert not blame.is_guilty(strikes)
        blame.answers += 1
        blame.acquit(strikes)
    assert losses_until_guilty(blame, has_witnesses=True) == 13
