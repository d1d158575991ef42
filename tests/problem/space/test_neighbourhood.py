"""The changes to a design that the test of local optimality tries."""

import itertools

import numpy as np
import pytest

from nestopt import Choice, Grid, Integer, Ordinal, Permutation, Real, Space, Vector
from nestopt.problem.space.neighbourhood import MOST_NEIGHBOURS


def changes(space, theta, finest=0.0):
    """Give the neighbours of a design, after checking that they are feasible and distinct."""
    domain = space._domain
    shares = np.full(domain.widths[0], finest)
    points = domain.changes(domain.encode(theta), shares, np.random.default_rng(0))
    thetas = domain.decode(points)
    assert all(other in space for other in thetas)
    assert theta not in thetas
    assert len(np.unique(points, axis=0)) == len(points)
    return thetas


def differences(theta, other):
    return {name: value for name, value in other.items() if value != theta[name]}


def values_of(name, theta, others):
    """List the values that a variable takes where nothing else has changed."""
    return sorted(other[name] for other in others if differences(theta, other).keys() == {name})


def test_each_variable_takes_steps_of_several_sizes_or_its_other_values():
    space = Space(
        {
            "n": Integer(0, 100),
            "g": Grid(0, 1, 0.25),
            "o": Ordinal([1, 10, 100]),
            "c": Choice(["a", "b", "c"]),
            "bit": Integer(0, 1),
            "fixed": Integer(3, 3),
        }
    )
    theta = {"n": 36, "g": 0.0, "o": 100, "c": "b", "bit": 1, "fixed": 3}
    others = changes(space, theta)
    assert all(len(differences(theta, other)) == 1 for other in others)
    assert values_of("n", theta, others) == [0, 25, 33, 35, 37, 40, 52, 100]
    assert values_of("g", theta, others) == [0.25, 1.0]
    assert values_of("o", theta, others) == [1, 10]
    assert values_of("c", theta, others) == ["a", "c"]
    assert values_of("bit", theta, others) == [0]


def test_a_real_steps_from_the_finest_share_and_keeps_few_digits():
    others = changes(Space({"x": Real(0, 10)}), {"x": 2.0}, finest=1 / 64)
    assert sorted(other["x"] for other in others) == [0, 1.44, 1.84, 2.16, 2.58, 4.2, 10]


def test_a_logarithmic_real_steps_by_ratios_and_keeps_few_digits():
    others = changes(Space({"x": Real(1e-4, 1e4, log=True)}), {"x": 1.0}, finest=1 / 16)
    values = sorted(other["x"] for other in others)
    assert values == pytest.approx([1e-4, 0.04, 0.3, 3, 30, 1e4], rel=1e-12)


def test_a_custom_space_gives_designs_from_its_own_regions():
    class Stretch:
        def __init__(self, values):
            self.values = values
            self.size = len(values)

        def split(self, parts):
            return [Stretch(self.values[: self.size // 2]), Stretch(self.values[self.size // 2 :])]

        def sample(self, count, rng):
            return [{"x": int(value)} for value in rng.choice(self.values, count)]

        def __contains__(self, theta):
            return theta["x"] in self.values

    others = changes(Space.custom(Stretch(range(256))), {"x": 100})
    distances = [abs(other["x"] - 100) for other in others]
    assert min(distances) == 1
    assert max(distances) > 10


def test_a_step_stops_at_an_inequality():
    space = Space({"x": Integer(0, 100), "y": Integer(0, 100)}, ["x + 2*y <= 60"])
    theta = {"x": 10, "y": 10}
    others = changes(space, theta)
    assert (values_of("x", theta, others)[-1], values_of("y", theta, others)[-1]) == (40, 25)


@pytest.mark.parametrize("constraint", ["a + b + c == 12", "a + b + c <= 12"])
def test_under_a_tight_sum_every_pair_trades_a_unit(constraint):
    space = Space(dict.fromkeys("abc", Integer(0, 12)), [constraint])
    theta = dict.fromkeys("abc", 4)
    others = changes(space, theta)
    for gains, loses in itertools.permutations("abc", 2):
        assert theta | {gains: 5, loses: 3} in others
    assert all(len(differences(theta, other)) <= 2 for other in others)
    assert any(0 in other.values() for other in others)


@pytest.mark.parametrize(
    ("variables", "constraint", "theta", "expected"),
    [
        (dict.fromkeys("ab", Integer(0, 20)), "3*a + 5*b == 45", (5, 6), (10, 3)),
        (dict.fromkeys("ab", Ordinal([1, 2, 4, 8])), "a + b == 10", (2, 8), (8, 2)),
        (dict.fromkeys("ab", Choice([0, 1])), "a + b == 1", (0, 1), (1, 0)),
        (dict.fromkeys("ab", Real(0, 1)), "a + b == 1", (0.25, 0.75), (1, 0)),
        (dict.fromkeys("ab", Integer(0, 9)), lambda t: t["a"] + t["b"] == 9, (4, 5), (5, 4)),
    ],
    ids=["unequal weights", "listed values", "choices", "reals", "a function"],
)
def test_an_equality_of_any_kind_moves_two_variables(variables, constraint, theta, expected):
    others = changes(Space(variables, [constraint]), dict(zip("ab", theta, strict=True)), 0.01)
    assert expected in [tuple(other.values()) for other in others]


def test_a_permutation_has_every_swap_and_every_move_of_one_item():
    order = [3, 0, 4, 1, 2]
    others = [other["p"] for other in changes(Space({"p": Permutation(range(5))}), {"p": order})]
    for first, second in itertools.permutations(range(5), 2):
        swapped = order.copy()
        swapped[first], swapped[second] = order[second], order[first]
        moved = order.copy()
        moved.insert(second, moved.pop(first))
        assert swapped in others
        assert moved in others


def test_an_inactive_variable_is_not_changed_until_a_change_activates_it():
    space = Space({"mode": Choice(["off", "on"]), "size": Integer(1, 9, when="mode == 'on'")})
    [other] = changes(space, {"mode": "off", "size": None})
    assert other["mode"] == "on"


def test_a_list_of_designs_gives_all_that_differ_in_one_value():
    designs = [{"x": x, "y": y} for x in range(20) for y in range(20)]
    theta = {"x": 3, "y": 7}
    others = changes(Space.of(designs), theta)
    assert all(design in others for design in designs if len(differences(theta, design)) == 1)


def test_a_huge_neighbourhood_is_cut_down_and_still_changes_every_variable():
    space = Space({f"x{n}": Integer(0, 99) for n in range(300)})
    theta = {f"x{n}": 50 for n in range(300)}
    domain = space._domain
    point = domain.encode(theta)
    points = domain.changes(point, np.zeros(300), np.random.default_rng(0))
    assert len(points) == MOST_NEIGHBOURS
    assert (points < point).any(axis=0).all()
    assert (points > point).any(axis=0).all()


@pytest.mark.parametrize("variable", [Integer(0, 1), Grid(0.5, 1, 0.5), Ordinal([2, 9])])
def test_a_model_sees_a_variable_with_two_values_as_a_choice(variable):
    points = np.array([[0], [1]])
    features = Space({"x": variable})._domain.features(points)
    of_a_choice = Space({"x": Choice([0, 1])})._domain.features(points)
    assert features.numbers.shape == of_a_choice.numbers.shape
    assert features.labels.tolist() == of_a_choice.labels.tolist()


def test_a_rota_trades_units_between_neighbours_and_blocks_and_is_shifted():
    rota = [2 + hour % 6 for hour in range(24)]
    space = Space({"v": Vector(Integer(1, 10), 24)}, [f"sum(v) == {sum(rota)}"])
    steps = [np.subtract(other["v"], rota).tolist() for other in changes(space, {"v": rota})]
    for hour in range(23):
        for sign in 1, -1:
            assert [0] * hour + [sign, -sign] + [0] * (22 - hour) in steps
    assert [0] * 4 + [1] * 4 + [-1] * 4 + [0] * 12 in steps
    assert (np.roll(rota, 1) - rota).tolist() in steps
    # With a variable for each hour, the unit trades alone would be 24 × 23.
    assert len(steps) < 300


def test_a_block_of_items_moves_by_itself_if_it_may():
    others = changes(Space({"v": Vector(Integer(1, 5), 4)}), {"v": [2, 2, 5, 2]})
    assert {"v": [3, 3, 5, 2]} in others
    assert {"v": [2, 2, 4, 1]} in others
