"""What a run inherits and may spend, for histories that are written out by hand."""

import copy
import math
from dataclasses import replace

import pytest

from nestopt import Finalist, Iteration, Result
from nestopt.journal.history import Run
from nestopt.run.plan import Plan, is_worth_searching_again, plan_run
from nestopt.search.records import Entrant, Shortlist

TERMS = {
    "space": "narrow",
    "probe": None,
    "direction": "minimize",
    "objectives": None,
    "limits": None,
    "method": {"type": "NPAdaptive"},
    "indifference": 0.5,
    "confidence": 0.95,
    "budget": 300,
    "known": None,
    "on_failure": "raise",
}
WINNER = Entrant({"x": 1}, mean=2.0, error=0.1, values=(1.9, 2.1))
NEIGHBOUR = Entrant({"x": 2}, mean=3.5, error=1.5, values=())


def iterations(count):
    return [Iteration(n, "all", (), (), 0, "stay", None, None, n, 0.0) for n in range(count)]


def new_run(number=2, more=None, **changes):
    return Run(number, TERMS | changes, more)


def finished_run(number=1, reason="budget", needed=80, **changes):
    """A run that searched with 200 replications, and gave 95 to its final selection."""
    finalists = (Finalist({"x": 1}, 2.0, (1.0, 3.0), 60), Finalist({"x": 2}, 3.0, (1.0, 5.0), 35))
    result = Result(
        best={"x": 1},
        mean=2.0,
        interval=(1.0, 3.0),
        certified=not needed,
        finalists=finalists,
        replications=295,
        iterations=(),
        stop_reason=reason,
        seed=1,
        direction=changes.get("direction", "minimize"),
        indifference=0.5,
        confidence=0.95,
        margin=1.0,
        replications_needed=needed,
        set_aside=0,
    )
    return Run(
        number,
        TERMS | changes,
        iterations=iterations(4),
        shortlists=[Shortlist((WINNER, NEIGHBOUR), True, 0, 0, reason, spent=200)],
        result=result,
        bought=295,
        raced=95,
    )


def test_a_first_run_inherits_nothing():
    assert plan_run(new_run(1), [], reusable=0) == Plan(limit=300)
    assert plan_run(new_run(1, budget=None), [], reusable=None) == Plan(limit=None)


def test_a_run_with_only_faults_leaves_nothing_to_inherit():
    broken = Run(1, TERMS | {"space": "other"}, iterations=iterations(2), bought=9, faults=9)
    assert plan_run(new_run(), [broken], reusable=0) == Plan(limit=300)


def test_planning_changes_nothing_in_the_history():
    run, earlier = new_run(budget=500), [finished_run()]
    before = copy.deepcopy((run, earlier))
    assert plan_run(run, earlier, reusable=295) == plan_run(run, earlier, reusable=295)
    assert (run, earlier) == before


@pytest.mark.parametrize(
    ("run", "last", "limit"),
    [
        # The 5 replications that the last run could not use are not bought on top of the increase.
        (new_run(budget=400), finished_run(), 395),
        (new_run(budget=400), finished_run(needed=0), 400),
        (new_run(budget=400), replace(finished_run(), cut=True), 400),
        (new_run(budget=400), replace(finished_run(), more=50), 400),
        (new_run(budget=400), finished_run(reason="stopped"), 400),
        (new_run(budget=400), finished_run(budget=None), 400),
        (new_run(budget=400, confidence=0.9), finished_run(), 400),
        (new_run(budget=100), finished_run(), 100),
        (new_run(budget=None), finished_run(), None),
        (new_run(more=40), finished_run(), 335),
        (replace(new_run(more=40), limit=250), finished_run(), 250),
    ],
)
def test_the_limit(run, last, limit):
    plan = plan_run(run, [last], reusable=295)
    assert (plan.limit, plan.carried) == (limit, 295)


@pytest.mark.parametrize(
    ("change", "keeps_iterations", "keeps_shortlist", "is_current", "is_final"),
    [
        ({"budget": 900}, True, True, True, True),
        ({"confidence": 0.99}, True, True, True, True),
        ({"indifference": 0.1}, True, True, True, False),
        ({"method": {"type": "NPAdaptive", "width": 4}}, False, True, True, False),
        ({"known": "digest"}, True, True, False, False),
        ({"on_failure": "skip"}, True, True, False, False),
        ({"space": "wide"}, False, True, False, False),
        ({"probe": "digest"}, False, True, False, False),
        ({"objectives": [["cost", 1]]}, False, False, False, False),
        ({"limits": [["wait <= 3", 0.1]]}, False, False, False, False),
    ],
)
def test_what_a_change_of_settings_keeps_of_a_converged_run(
    change, keeps_iterations, keeps_shortlist, is_current, is_final
):
    last = finished_run(reason="converged")
    plan = plan_run(new_run(**change), [last], reusable=120)
    assert plan.carried == 120
    assert list(plan.iterations) == (last.iterations if keeps_iterations else [])
    assert plan.standing == (last.shortlists[0] if keeps_shortlist else None)
    assert (plan.is_current, plan.is_final) == (is_current, is_final)
    assert plan.space_changed == ("space" in change or "probe" in change)


@pytest.mark.parametrize("reason", ["budget", "time_limit", "stopped"])
def test_a_search_that_was_cut_short_may_be_reopened(reason):
    plan = plan_run(new_run(budget=900), [finished_run(reason=reason)], reusable=295)
    assert (plan.is_current, plan.is_final) == (True, False)


def test_a_run_that_replaces_an_unfinished_one_does_not_search_again():
    killed = replace(finished_run(reason="time_limit"), result=None)
    assert plan_run(new_run(), [killed], reusable=295).is_final
    assert not plan_run(new_run(more=50), [killed], reusable=295).is_final


def test_replications_bought_after_the_shortlist_make_it_out_of_date():
    first = finished_run(reason="converged")
    second = Run(2, TERMS | {"budget": 600}, iterations=iterations(6), bought=30)
    plan = plan_run(new_run(3, budget=900), [first, second], reusable=325)
    assert plan.standing == first.shortlists[0]
    assert (plan.is_current, plan.is_final) == (False, False)
    assert len(plan.iterations) == 6


def test_the_longest_path_is_inherited_unless_another_method_came_between():
    first = finished_run()
    shorter = replace(finished_run(2), iterations=iterations(1))
    assert len(plan_run(new_run(3), [first, shorter], reusable=0).iterations) == 4
    other = finished_run(2, method={"type": "NPRinott"})
    assert plan_run(new_run(3), [first, other], reusable=0).iterations == ()


def test_without_reuse_a_run_goes_on_from_the_same_path():
    last = finished_run()
    plan = plan_run(new_run(budget=400), [last], reusable=None)
    assert (plan.limit, plan.carried) == (395, 295)
    assert (plan.standing, list(plan.iterations)) == (last.shortlists[0], last.iterations)
    assert plan.finalists == (WINNER,)

    killed_in_the_race = replace(last, result=None, raced=17)
    assert plan_run(new_run(budget=400), [killed_in_the_race], reusable=None).carried == 217


@pytest.mark.parametrize("change", [{"indifference": 0.1}, {"space": "wide"}])
def test_without_reuse_another_path_starts_afresh(change):
    assert plan_run(new_run(**change), [finished_run()], reusable=None) == Plan(limit=300)


def test_a_shortlist_is_rebuilt_from_a_result_of_format_1():
    old = replace(finished_run(direction="maximize"), shortlists=[], format=1)
    plan = plan_run(new_run(direction="maximize", budget=400), [old], reusable=295)
    entrants = (Entrant({"x": 1}, -2.0, 0.5, ()), Entrant({"x": 2}, -3.0, 0.5, ()))
    assert plan.standing == Shortlist(entrants, True, 0, 0, "budget", spent=200)


@pytest.mark.parametrize(
    ("remaining", "needed", "carried", "searches"),
    [
        (699, 200, 300, False),
        (700, 200, 300, True),
        (math.inf, 200, 300, True),
        # These are far too few for a certificate.
        (899, 2000, 300, False),
        (900, 2000, 300, True),
        # Half of what is needed may be enough.
        (1000, 2000, 300, False),
    ],
)
def test_where_an_added_budget_goes(remaining, needed, carried, searches):
    assert is_worth_searching_again(remaining, needed, carried) == searches
