"""Narrow a tolerance that no design has to spare.

The search aims at the designs that meet every limit with its tolerance to spare. If there are none,
it would only move away from the limits, and would never look at the objective. A claim that holds
with a narrower tolerance also holds with the user's, so the run goes on with a narrower one.
"""

import math
from collections.abc import Sequence

from nestopt.problem.goals import Goal
from nestopt.search.surrogate.model import Surrogate, limit_bounds
from nestopt.search.surrogate.ranking import TARGET_EXCESS
from nestopt.search.surrogate.tuning import TUNING


def within_the_floors(surrogate: Surrogate) -> Goal | None:
    """Give a goal in which no tolerance reaches an output's floor, or None if none does now."""
    rooms = [
        process.log_link.room if process.log_link and process.log_link.room <= 1 else None
        for process in surrogate.limit_processes
    ]
    return _narrowed(surrogate, rooms) if any(rooms) else None


def within_the_room_found(surrogate: Surrogate, standard_errors: float) -> Goal | None:
    """Give a goal whose tolerances the leader has to spare, or None if there is no call for one.

    There is if the leader lacks them now, but meets every limit by so many ``standard_errors``.
    """
    leader = surrogate.leader
    excesses = surrogate.outlook.excesses[leader]
    errors = surrogate.outlook.excess_errors[leader]
    if (excesses <= TARGET_EXCESS).all() or (excesses + standard_errors * errors >= 0).any():
        return None
    rooms: list[float | None] = []
    bounds = limit_bounds(surrogate.goal)
    for process, bound, excess in zip(surrogate.limit_processes, bounds, excesses, strict=True):
        mean = float(process.warp.invert(process.means[leader]))
        rooms.append(bound - mean if excess > TARGET_EXCESS else None)
    return _narrowed(surrogate, rooms)


def _narrowed(surrogate: Surrogate, rooms: Sequence[float | None]) -> Goal:
    """Narrow each limit for which the most room is given, in its present tolerances."""
    goal = surrogate.goal
    least_share, most_share = TUNING.narrowed_share
    tolerances = []
    for limit, process, room in zip(goal.limits, surrogate.limit_processes, rooms, strict=True):
        tolerance = limit.unit
        if room is not None:
            # Some tens of replications can resolve half of a standard deviation.
            resolvable = math.sqrt(process.noise.total) / 2
            share = min(max(resolvable, least_share * room), most_share * room)
            # It is rounded for the user, who is told of it.
            tolerance = float(f"{share * limit.unit:.2g}")
        tolerances.append(tolerance)
    return goal.with_tolerances(tolerances)
