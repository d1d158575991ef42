import io
import math

import matplotlib
import pytest

from nestopt import report
from nestopt.errors import ArgumentError
from tests.journal import toy
from tests.report.pages import dots


def test_progress(finished, ax):
    assert report.plot_progress(finished, ax=ax) is ax
    steps = ax.lines[0].get_xydata().tolist()
    assert (steps[:3], steps[-1]) == ([[40, 9], [80, 9], [80, 8]], [240, 4])
    assert dots(ax, "the answer") == [[500, 1.25]]
    assert ax.lines[1].get_xydata().tolist() == [[500, 1.0], [500, 1.5]]


def test_a_long_line_keeps_its_extremes(ax):
    means = {1234: -5.0, 4321: 8.0}
    records = [toy.iteration(index, mean=means.get(index, 1.0)) for index in range(9000)]
    heights = report.plot_progress(toy.result(records), ax=ax).lines[0].get_ydata()
    assert (min(heights), max(heights)) == (-5, 8)
    assert len(heights) < 3000


@pytest.mark.parametrize(("direction", "lead"), [("minimize", -0.75), ("maximize", 0.75)])
def test_finalists_without_bounds_of_their_own_get_the_margin(ax, direction, lead):
    report.plot_finalists(toy.result(direction=direction, certified=False, margin=0.9), ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["1. x=3", "2. x=4"]
    assert dots(ax, "a rival, and the most that it may be better") == [[lead, 1]]
    assert list(ax.lines[-1].get_xdata()[:2]) == [lead, 0.9]


def test_path(finished, ax):
    report.plot_path(finished, ax=ax)
    assert list(ax.lines[0].get_ydata()) == [0, 1, 2, 0, 1, 2]
    assert dots(ax, "backtrack") == [[2, 2], [5, 2]]


def test_tree(ax):
    moves = [((), "descend"), ((0,), "backtrack"), ((), "descend"), ((1,), "descend")]
    records = [toy.iteration(i, path=path, move=move) for i, (path, move) in enumerate(moves)]
    report.plot_tree(toy.result(records), ax=ax)
    assert dots(ax, "backtrack") == [[0, 1]]
    assert dots(ax, "visited") == [[0.5, 0], [1, 1], [1, 2]]
    assert ax.lines[1].get_xydata().tolist() == [[0.5, 0], [1, 1], [1, 2]]
    assert sum(not math.isnan(x) for x in ax.lines[0].get_xdata()) == 2 * 3


def test_effort(keep, ax):
    report.plot_effort(keep([({"x": x}, seed) for x in (2, 9, 4) for seed in range(x)]), ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["x=9", "x=4", "x=2"]
    assert [bar.get_width() for bar in ax.patches] == [9, 4, 2]


def test_a_number_against_the_objective(keep, ax):
    journal = keep([({"x": x}, seed) for x in (1, 2, 3) for seed in (x, 3 * x)], lambda _, s: s)
    report.plot_variable(journal, "x", ax=ax)
    assert dots(ax, "a design") == [[1, 2], [2, 4], [3, 6]]


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_a_dreadful_design_does_not_flatten_the_rest(keep, ax, direction, sign):
    asked = [*(({"x": 2 * x}, x) for x in range(20)), ({"x": 7}, 10**6), ({"x": 10**6}, 10**6)]
    asked += [({"x": 2 * x + 1}, x) for x in range(4, 12)]
    report.plot_variable(keep(asked, lambda _, s: sign * s, direction=direction), "x", ax=ax)
    assert max(ax.get_xlim()) < 42
    [y] = [y for x, y in dots(ax, "off the scale") if x == 7]
    assert 11 < sign * y < max(map(abs, ax.get_ylim())) < 21


def test_categories_keep_their_declared_order(keep, ax):
    asked = [({"size": size}, 1) for size in ("mid", "high", "low")]
    space = {"variables": {"size": "Ordinal(['low', 'mid', 'high'])"}}
    report.plot_variable(keep(asked, lambda *_: 1, space=space), "size", ax=ax)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["low", "mid", "high"]


def test_a_permutation_is_placed_by_its_distance_from_the_best(keep, ax):
    asked = [({"order": list(order)}, seed) for seed, order in enumerate(("bca", "cba", "acb"))]
    journal = keep(asked, lambda _, seed: seed, result=toy.result(best=asked[0][0]))
    report.plot_variable(journal, "order", ax=ax)
    assert dots(ax, "a design") == [[0, 0], [1, 1], [3, 2]]


def test_dollar_signs_are_not_mathematics(with_text):
    matplotlib.use("agg")
    ax = report.plot_variable(with_text(r"$\nothing$"), r"$\nothing$")
    ax.figure.savefig(picture := io.BytesIO(), format="png")
    matplotlib.pyplot.close(ax.figure)
    assert picture.getvalue().startswith(b"\x89PNG")


def test_what_cannot_be_plotted_is_said(keep, ax):
    journal = keep(toy.pairs(3))
    with pytest.raises(ArgumentError, match="name must be 'x', not 'y'"):
        report.plot_variable(journal, "y", ax=ax)
    with pytest.raises(ArgumentError, match="has not got that far"):
        report.plot_finalists(journal, ax=ax)
    with pytest.raises(ArgumentError, match="must be the path of a file, not Result"):
        report.plot_effort(toy.result(), ax=ax)
