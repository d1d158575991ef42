"""What a run inherits from the earlier runs of its study, and what it may spend.

A *study* is all the runs that a journal holds for one seed. A run's *terms* are the settings on
which its result depends. The *standing* shortlist holds the finalists of the study's last final
selection, which a later run may continue without searching again.

Everything here is a pure function of the study's history. Nothing reads or writes the journal.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from nestopt.journal.history import Run
from nestopt.records import Iteration
from nestopt.run.tuning import TUNING
from nestopt.search.records import Entrant, Shortlist

# A search that ended for one of these reasons would have gone on if it could.
CUT_SHORT = {"budget", "time_limit", "stopped"}

# Groups of terms, by what a change in one of them makes out of date.
_SPACE_TERMS = {"space", "probe"}
_GOAL_TERMS = {"direction", "objectives", "limits", "scenarios"}
_PATH_TERMS = _SPACE_TERMS | _GOAL_TERMS | {"method", "deterministic"}
_RINOTT_PATH_TERMS = _PATH_TERMS | {"indifference"}
_EVIDENCE_TERMS = _SPACE_TERMS | {"known", "on_failure"}
_STOPPING_TERMS = {"method", "indifference", "indifferences"}


@dataclass(frozen=True)
class Plan:
    """What one run starts from. The defaults are those of a study's first run.

    Attributes:
        limit: The most replications that the study may have used when this run ends, or None.
        carried: The replications of earlier runs that count toward the limit.
        iterations: The iterations that the run takes over as its own first ones.
        standing: The shortlist of the study's last final selection for the same goal.
        is_current: Whether nothing that calls for more search has happened since ``standing``.
        is_final: Whether it is current, and a larger budget would not reopen the search either.
        space_changed: Whether the space differs from that of the last run that got results.
        finalists: The finalists that ``NPRinott`` takes over, together with their observations.
    """

    limit: int | None
    carried: int = 0
    iterations: tuple[Iteration, ...] = ()
    standing: Shortlist | None = None
    is_current: bool = False
    is_final: bool = False
    space_changed: bool = False
    finalists: tuple[Entrant, ...] = ()


def plan_run(run: Run, earlier: Sequence[Run], reusable: int | None) -> Plan:
    """Plan a run from the history of its study.

    Args:
        run: The journal's record of this run, which holds its terms.
        earlier: The earlier runs of the study, in the order in which they began.
        reusable: How many stored replications apply to this run's space and goal. It is None for
            ``NPRinott``, which needs independent observations and so reuses none.
    """
    if reusable is None:
        return _plan_without_reuse(run, earlier)
    return _plan_with_reuse(run, earlier, reusable)


def is_worth_searching_again(remaining: float, needed: int, carried: int) -> bool:
    """Tell whether an added budget goes to more search, or else to the standing final selection.

    Args:
        remaining: The replications that this run may buy.
        needed: About how many replications the standing selection needs for a certificate.
        carried: The replications that earlier runs paid for.
    """
    if remaining < needed / 2:
        # A certificate is out of reach, so search if that makes the study several times larger.
        return remaining >= TUNING.search_again_ratio * carried
    return remaining >= TUNING.search_again_ratio * needed + TUNING.min_budget_to_reopen


def _plan_with_reuse(run: Run, earlier: Sequence[Run], reusable: int) -> Plan:
    """Plan for ``NPAdaptive``, to which every replication that still applies is evidence."""
    plan = Plan(limit=_limit(run, earlier, reusable), carried=reusable)
    productive = [other for other in earlier if other.has_answers]
    if not productive:
        return plan

    since_first_result = [other for other in earlier if other.number >= productive[0].number]
    plan = replace(
        plan,
        iterations=_longest_path(run, since_first_result),
        space_changed=_differ(productive[-1], run, _SPACE_TERMS),
    )
    origin = _last_with_a_shortlist(run, earlier, _GOAL_TERMS)
    if origin is None:
        return plan

    plan = _with_standing(plan, run, origin)
    if productive[-1].number > origin.number:
        # Replications have been bought that the shortlist does not reflect.
        return replace(plan, is_current=False, is_final=False)
    return plan


def _plan_without_reuse(run: Run, earlier: Sequence[Run]) -> Plan:
    """Plan for ``NPRinott``, which goes on from where a run on the same path had got to.

    Without such a run it starts at the root, and the journal answers what it happens to hold.
    """
    origin = _last_with_a_shortlist(run, earlier, _RINOTT_PATH_TERMS)
    if origin is None:
        return Plan(limit=_limit(run, earlier, carried=0))

    shortlist = _shortlist_of(origin)
    assert shortlist is not None
    if origin.finished and origin.result is not None:
        carried = origin.result.replications
    else:
        carried = shortlist.spent + origin.raced
    # A finalist without observations was only a neighbour of the winner. Format 1 kept none at all.
    finalists = [entrant for entrant in shortlist.entrants if entrant.values or origin.in_format_1]
    plan = Plan(
        limit=_limit(run, earlier, carried),
        carried=carried,
        iterations=tuple(origin.iterations),
        finalists=tuple(finalists),
    )
    return _with_standing(plan, run, origin)


def _differ(other: Run, run: Run, names: set[str]) -> bool:
    """Tell whether two runs differ in any of the named terms."""
    return not names.isdisjoint(other.differs_in(run.terms))


def _longest_path(run: Run, earlier: Sequence[Run]) -> tuple[Iteration, ...]:
    """Give the most iterations that a run has made since the space, goal or method last changed."""
    longest: Sequence[Iteration] = ()
    for other in reversed(earlier):
        if _differ(other, run, _PATH_TERMS):
            break
        if len(other.iterations) > len(longest):
            longest = other.iterations
    return tuple(longest)


def _last_with_a_shortlist(run: Run, earlier: Sequence[Run], names: set[str]) -> Run | None:
    """Find the latest run that has a shortlist, and agrees with this one in the named terms."""
    for other in reversed(earlier):
        if not _differ(other, run, names) and _shortlist_of(other) is not None:
            return other
    return None


def _with_standing(plan: Plan, run: Run, origin: Run) -> Plan:
    """Add to a plan the shortlist of the run ``origin``, and say how far it still holds."""
    shortlist = _shortlist_of(origin)
    assert shortlist is not None
    if _differ(origin, run, _SPACE_TERMS):
        # In another space the answer has other neighbours.
        shortlist = replace(shortlist, neighbour_test=None)
    if None in _indifferences(run) and not shortlist.units:
        # Its search was given every indifference, and measured in those.
        shortlist = replace(shortlist, units=tuple(_indifferences(origin)))
    is_current = not _differ(origin, run, _EVIDENCE_TERMS)

    ended_by_itself = shortlist.reason not in CUT_SHORT
    would_end_again = ended_by_itself and not _differ(origin, run, _STOPPING_TERMS)
    # A run that takes the place of an unfinished one keeps its decision to stop searching.
    is_same_call = not origin.differs_in(run.terms) and origin.more == run.more
    replaces_origin = is_same_call and not origin.finished

    is_final = is_current and (would_end_again or replaces_origin)
    return replace(plan, standing=shortlist, is_current=is_current, is_final=is_final)


def _indifferences(run: Run) -> list[Any]:
    """Give the indifference of each objective of a run, with None for one that was left out."""
    return list(run.terms.get("indifferences") or [run.terms.get("indifference")])


def _shortlist_of(run: Run) -> Shortlist | None:
    """Give the last shortlist of a run, if it got as far as a final selection."""
    if run.shortlists:
        return run.shortlists[-1]
    return _shortlist_from_result(run) if run.in_format_1 else None


def _shortlist_from_result(run: Run) -> Shortlist | None:
    """Rebuild a shortlist from a result's finalists, since journals of format 1 kept none."""
    result = run.result
    if result is None or not result.finalists[0].replications:
        return None
    sign = 1 if result.direction == "minimize" else -1
    entrants = [
        Entrant(finalist.theta, sign * finalist.mean, error=result.indifference, values=())
        for finalist in result.finalists
    ]
    method = run.terms["method"]
    return Shortlist(
        entrants=tuple(entrants),
        common_seeds=method["type"] == "NPAdaptive" and method.get("common_seeds", True),
        first_place=0,
        measure_from=0,
        reason=result.stop_reason if run.finished else "budget",
        spent=result.replications - run.raced,
    )


def _limit(run: Run, earlier: Sequence[Run], carried: int) -> int | None:
    """Work out how many replications the study may have used when this run ends."""
    if run.limit is not None:
        # The run is being resumed, and keeps the limit that was worked out when it began.
        return run.limit
    if run.more is not None:
        return carried + run.more
    budget: int | None = run.terms["budget"]
    if budget is None or not earlier:
        return budget

    last = earlier[-1]
    last_budget: int | None = last.terms["budget"]
    only_budget_changed = last.differs_in(run.terms) == {"budget"} and last.more is None
    was_raised = last_budget is not None and budget > last_budget
    if only_budget_changed and was_raised and _ran_out_of_budget(last):
        assert last_budget is not None
        # A final selection leaves a few replications unused. Buy only the increase, not those too.
        return min(budget, carried + budget - last_budget)
    return budget


def _ran_out_of_budget(run: Run) -> bool:
    """Tell whether a run finished without a certificate, and its time limit was not the cause."""
    if run.result is None or not run.finished or run.cut:
        return False
    return bool(run.result.replications_needed)
