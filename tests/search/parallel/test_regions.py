"""The workers that one descent cannot use, and the regions of the partition that get them."""

import math
from dataclasses import dataclass
from unittest.mock import Mock

import numpy as np
import pytest

from nestopt import Integer, Space
from nestopt.search.parallel import regional
from nestopt.search.parallel.survey import Survey
from nestopt.testing.noise import normal
from tests.search.parallel.night import MINUTE, Crew, night


@pytest.fixture
def starts(monkeypatch):
    """The label of each region from which a descent sets out, with its first design."""
    found = []
    begin = regional.RegionalDescents._begin

    def record(self, design, region, *others):
        [theta] = self._context.domain.decode(design.point[None])
        found.append((region.label, theta))
        begin(self, design, region, *others)

    monkeypatch.setattr(regional.RegionalDescents, "_begin", record)
    return found


def two_basins(theta, seed):
    """Have a wide basin with a floor of 2 at (20, 20), and a narrow one of 0 at (85, 80)."""
    x, y = theta["x"], theta["y"]
    wide = 2 + math.hypot(x - 20, y - 20) / 10
    narrow = math.hypot(x - 85, y - 80) / 2
    return min(wide, narrow) + 0.1 * normal(seed, x, y)


def test_a_design_is_isolated_by_its_distance_to_a_better_one():
    positions = np.array([[0.0], [10.0], [1.0], [12.0]])
    designs = [Mock(point=position.astype(np.int64)) for position in positions]
    survey = Survey(designs, positions)
    assert [survey.isolation(design) for design in designs] == [math.inf, 10, 1, 2]
    assert survey.isolation(designs[3], ignored={designs[1]}) == 11
    assert survey.slope_above(designs[1], 2) == [designs[1], designs[3]]


def test_few_workers_are_all_left_to_one_descent(starts):
    night(Crew(64), 3)
    assert not starts


def test_spare_workers_set_out_from_the_other_basin(starts):
    space = Space({"x": Integer(0, 100), "y": Integer(0, 100)})
    crew = Crew(160, two_basins, lambda theta, seed: MINUTE)
    result = night(crew, 5, space)
    assert len({label for label, _ in starts}) > 1
    assert math.hypot(result.best["x"] - 85, result.best["y"] - 80) <= 1
    near_the_wide_floor = [job for job in crew.jobs if max(job.theta.values()) < 30]
    near_the_narrow_floor = [job for job in crew.jobs if min(job.theta.values()) > 72]
    # Both basins are searched at once, right after the opening.
    for jobs in near_the_wide_floor, near_the_narrow_floor:
        assert sum(MINUTE <= job.began < 3 * MINUTE for job in jobs) >= 30


@dataclass(frozen=True)
class Band:
    """The whole numbers from `low` to below `high`, which split unevenly."""

    low: int
    high: int

    @property
    def size(self):
        return self.high - self.low

    def split(self, parts):
        cut = self.low + max(1, self.size // 3)
        return [Band(self.low, cut), Band(cut, self.high)]

    def sample(self, count, rng):
        return [{"x": int(x)} for x in rng.integers(self.low, self.high, count)]

    def __contains__(self, theta):
        return self.low <= theta["x"] < self.high

    def __str__(self):
        return f"{self.low} {self.high}"


def test_the_regions_are_those_of_a_users_own_partition(starts):
    def ripples(theta, seed):
        return math.sin(theta["x"] / 150) + theta["x"] / 1e4 + 0.05 * normal(seed, theta["x"])

    night(Crew(128, ripples), 4, Space.custom(Band(0, 5000)), indifference=0.05)
    assert len(starts) >= 2
    for label, theta in starts:
        region = Band(0, 5000)
        while str(region) != label:
            region = next(part for part in region.split(2) if theta in part)
        assert theta in region


def test_the_regions_that_do_well_get_more_workers():
    descents = regional.RegionalDescents.__new__(regional.RegionalDescents)
    prospects = {"poor": 9.0, "good": 1.0, "fair": 4.0}
    descents._records = dict.fromkeys(prospects)
    descents._prospect = prospects.get
    assert descents.shares("main", 250) == {"main": 120, "good": 60, "fair": 40, "poor": 30}
