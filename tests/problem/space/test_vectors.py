import itertools
import math
import pickle
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from nestopt import ArgumentError, Choice, Grid, Integer, Ordinal, Permutation, Real, Space, Vector
from nestopt.problem.space.chains import Chain

STAFF = Vector(Integer(1, 4), 4)
ROTAS = [list(rota) for rota in itertools.product(range(1, 5), repeat=4)]


@pytest.mark.parametrize(
    ("text", "rule"),
    [
        ("sum(v) == 9", lambda v: sum(v) == 9),
        ("sum(v * [30, 45, 45, 60]) <= 400", lambda v: np.dot(v, [30, 45, 45, 60]) <= 400),
        ("v >= [1, 2, 3, 2]", lambda v: v[1] >= 2 and v[2] >= 3 and v[3] >= 2),
        ("v[0] + 2 * v[-1] < 7", lambda v: v[0] + 2 * v[3] < 7),
        ("-1 <= v[1:] - v[:-1] <= 1", lambda v: max(abs(np.diff(v))) <= 1),
        ("max(v) - min(v) <= 1", lambda v: max(v) - min(v) <= 1),
        ("sum(cost) <= 400", lambda v: np.dot(v, [30, 45, 45, 60]) <= 400),
        ("cost[3] <= hours * 15", lambda v: 60 * v[3] <= 15 * sum(v)),
    ],
)
def test_a_constraint_on_a_vector_allows_just_what_python_does(text, rule):
    derived = {"hours": "sum(v)", "cost": "v * prices", "prices": "[30, 45, 45, 60]"}
    space = Space({"v": STAFF}, [text], derived)
    allowed = [rota for rota in ROTAS if rule(rota)]
    assert [rota for rota in ROTAS if {"v": rota} in space] == allowed
    assert (space.size, space.size_is_exact) == (len(allowed), True)
    assert all(rule(theta["v"]) for theta in space.sample(50, seed=1))


@pytest.mark.parametrize("text", ["sum(staff) == 108", "sum(halves) == 54", "hours == 108"])
def test_a_fixed_sum_is_counted_and_not_tried(text):
    derived = {"halves": "staff / 2", "hours": "sum(2 * halves)"}
    space = Space({"staff": Vector(Integer(1, 10), 24)}, [text], derived)
    # Inclusion and exclusion over the items that pass 10.
    ways = sum((-1) ** k * math.comb(24, k) * math.comb(107 - 10 * k, 23) for k in range(9))
    assert (space.size, space.size_is_exact) == (ways, True)


def test_a_week_of_reals_under_a_tight_total_is_sampled():
    space = Space({"v": Vector(Real(0, 1), 168)}, ["sum(v) <= 65"])
    assert all(58 < sum(theta["v"]) <= 65 for theta in space.sample(5, seed=1))


def test_items_of_different_kinds_keep_their_types():
    items = [Integer(1, 3), Grid(0.5, 1.5, 0.5), Choice(["a", "b"]), Real(0, 1)]
    space = Space({"v": Vector(items)})
    for theta in space.sample(10, seed=1):
        assert list(map(type, theta["v"])) == [int, float, str, float]
        assert theta in space
    assert {"v": (1, 0.5, "a", 0.25)} in space
    assert {"v": [1, 0.5, "a"]} not in space
    assert {"v": [1, 0.6, "a", 0.25]} not in space
    assert {"v": 1} not in space
    assert repr(pickle.loads(pickle.dumps(space))) == repr(space)


def test_a_derived_list_reaches_the_simulator_as_plain_numbers():
    space = Space({"v": Vector(Integer(3, 3), 2)}, derived={"half": "v / [2, 3]"})
    [theta] = space.sample(1)
    assert theta == {"v": [3, 3], "half": [1.5, 1]}
    assert type(theta["half"]) is list
    assert type(theta["half"][0]) is float
    assert {"v": [3, 3], "half": [1.5, 2]} not in space


@pytest.mark.parametrize(
    ("vector", "key"),
    [
        (Vector(Integer(1, 4), 3, ordered=True), None),
        (Vector(Ordinal([5, 1, 3]), 3, ordered=True), None),
        (Vector(Ordinal(["low", "mid", "high"]), 3, ordered=True), ["low", "mid", "high"].index),
        (Vector([Integer(2, 6), Grid(0.5, 4.5, 1), Ordinal([1, 3, 9])], ordered=True), None),
    ],
)
def test_an_ordered_vector_never_decreases(vector, key):
    space = Space({"v": vector})
    lists = list(map(list, itertools.product(*(item.values for item in vector.items))))
    rising = [own for own in lists if own == sorted(own, key=key)]
    assert [own for own in lists if {"v": own} in space] == rising
    assert space.size == len(rising)


def test_ordered_reals_are_the_order_statistics_of_uniform_ones():
    space = Space({"v": Vector(Real(0, 1), 30, ordered=True)})
    values = np.array([theta["v"] for theta in space.sample(500, seed=1)])
    assert (np.diff(values) >= 0).all()
    for index in 0, 14, 29:
        assert stats.kstest(values[:, index], stats.beta(index + 1, 30 - index).cdf).pvalue > 0.001


def test_many_times_of_day_are_counted_with_the_least_gap_between_them():
    space = Space({"v": Vector(Integer(0, 86_399), 20, ordered=True)}, ["v[1:] - v[:-1] >= 3600"])
    assert (space.size, space.size_is_exact) == (math.comb(86_400 - 19 * 3600 + 19, 20), True)
    assert min(np.diff(theta["v"]).min() for theta in space.sample(200, seed=1)) >= 3600


def test_a_chain_is_uniform_within_any_bounds():
    low = np.array([0, 0, 4, 3])
    high = np.array([5, 7, 8, 7])
    chain = Chain([0, 1, 2, 3], [0, 1, -1], low, high)
    every = itertools.product(*map(range, low, high + 1))
    allowed = [own for own in every if (np.diff(own) >= [0, 1, -1]).all()]
    assert math.exp(chain.log_weight) == pytest.approx(len(allowed))
    counts = Counter(map(tuple, chain.draw(20_000, np.random.default_rng(0)).tolist()))
    assert sorted(counts) == allowed
    assert stats.chisquare(list(counts.values())).pvalue > 0.001


def test_a_vector_can_have_a_condition_and_decide_one():
    space = Space(
        {
            "on": Choice([False, True]),
            "v": Vector(Integer(1, 3), 2, ordered=True, when="on"),
            "extra": Integer(1, 2, when="sum(v) >= 6"),
        },
        ["sum(v) >= 4"],
    )
    thetas = space.sample(1200, seed=1)
    designs = [(None, None), ([1, 3], None), ([2, 2], None), ([2, 3], None)]
    designs += [([3, 3], 1), ([3, 3], 2)]
    found = [(theta["v"], theta["extra"]) for theta in thetas]
    assert space.size == len(designs)
    assert sum(map(found.count, designs)) == 1200
    for design in designs:
        assert abs(found.count(design) - 200) < 4 * math.sqrt(1200 * 5 / 36)


def test_shares_that_add_up_to_one_survive_rounding():
    space = Space({"mix": Vector(Real(0, 1), 3)}, ["sum(mix) == 1"])
    assert {"mix": [1 / 3] * 3} in space
    assert {"mix": [0.3] * 3} not in space


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Vector(Integer(1, 3)), "length is missing"),
        (lambda: Vector(Integer(1, 3), 0), "length must"),
        (lambda: Vector(Integer(1, 3), 10**12), "may have 50,000 items"),
        (lambda: Vector([]), "at least one item"),
        (lambda: Vector([Integer(1, 3)], 2), "length is 2, but 1 items"),
        (lambda: Vector([1, 2]), "must be an Integer, .* not 1"),
        (lambda: Vector(STAFF, 2), "must be an Integer, .* not Vector"),
        (lambda: Vector(Permutation([1, 2]), 2), "must be an Integer"),
        (lambda: Vector(Choice([[1], [2]]), 2), "must be a single value"),
        (lambda: Vector(Integer(1, 3, when="x"), 2), "Give when to the whole"),
        (lambda: Vector(Choice(["a", "b"]), 2, ordered=True), "item 0 is a Choice"),
        (lambda: Vector(Integer(1, 3), 2, ordered="yes"), "true or false"),
        (lambda: Space({"v": Vector(Integer(1, 3), 3000, True)}), "too long to be ordered"),
        (lambda: Space({"v": Vector(Integer(1, 3), 7000)}, ["v >= 2"]), "7,000 comparisons"),
        (lambda: Space({"v": STAFF}, ["v >= 2", "sum(v) <= 7"]), "together with 'v >= 2'"),
        (lambda: Space({"v": STAFF, "v[0]": Integer(1, 2)}), "both a name and an item of v"),
        (lambda: Space({"v": STAFF}, ["v <= [1, 2]"]), "different lengths, 4 and 2"),
        (lambda: Space({"v": STAFF}, ["w[4] <= 2"], {"w": "2 * v"}), "4"),
        (lambda: Space({"v": STAFF}, derived={"w": "v + [1, 2]"}), "different lengths"),
        (lambda: Space({"v": STAFF}, ["sum(v) <= 3"]), "space is empty"),
        (lambda: Space({"v": Vector(Choice(["a", "b"]), 2)}, ["sum(v) <= 1"]), "not all numbers"),
        (lambda: Space({"v": Vector(Choice(["a", "b"]), 2)}, ["sum(v == 'c') < 1"]), "never 'c'"),
        (
            lambda: Space({"v": Vector([Integer(5, 6), Integer(1, 2)], ordered=True)}),
            "constraint ordered=True on v",
        ),
    ],
)
def test_what_cannot_work_is_refused_with_its_cause(make, cause):
    with pytest.raises(ArgumentError, match=cause):
        make()


def test_moves_keep_a_fixed_sum_and_change_whole_runs():
    domain = Space({"v": Vector(Integer(1, 10), 24)}, ["sum(v) == 120"])._domain
    start = domain.encode({"v": [5] * 24})
    moved = domain.neighbours(np.tile(start, (300, 1)), np.random.default_rng(0), 0.0)
    assert len(moved) == 300
    spelt = ["".join("-0+"[step + 1] for step in np.sign(point - start)) for point in moved]
    assert sum("+++" in own and "---" in own for own in spelt) >= 15


def test_a_missed_sum_is_shared_among_the_items_and_not_put_on_one():
    domain = Space({"v": Vector(Integer(0, 10), 20)}, ["sum(v) == 70"])._domain
    rng = np.random.default_rng(0)
    points = domain.with_numbers(domain.sample(20, rng), np.full((20, 20), 0.5), rng)
    assert len(points) == 20
    assert np.unique(points).tolist() == [3, 4]
    assert (points[:, 1:] + points[:, :-1] == 7).all()
