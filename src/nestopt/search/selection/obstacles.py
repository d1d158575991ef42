"""What has kept a statistic other than a mean from being certified, in words."""

from nestopt.problem.theta import format_theta
from nestopt.search.context import Context
from nestopt.search.selection.final import FinalSelection
from nestopt.search.stats.tuning import FIRST_LOOK
from nestopt.search.sufficiency import least_count

_ON_A_STEP = (
    "a quantile lies so near to a step between two of its values that more replications are "
    "unlikely to tell its side. Use cvar or chance instead, which move smoothly."
)


def obstacle_of(context: Context, selection: FinalSelection | None) -> str | None:
    """Say why a statistic stands in the way of a certificate, if one does."""
    if context.confidence is None or (selection is not None and selection.is_certified):
        return None
    if selection is not None and selection.race.stuck.any():
        return _ON_A_STEP
    if selection is not None and (rival := selection.rival_without_value):
        [theta] = context.domain.decode(rival.point[None])
        return (
            f"the finalist {format_theta(theta)} has no value, so it can be neither chosen nor "
            f"ruled out. {context.goal.why_undetermined(rival.samples)}"
        )
    size = context.goal.round_size
    for number, measure in enumerate(context.goal.measures):
        least = least_count(context, measure)
        fewest = 0 if selection is None else _fewest_raced(selection, number)
        if least > FIRST_LOOK and fewest is not None and fewest < least:
            return (
                f"no bound on {measure.expression.text[:200]} can be trusted before a finalist has "
                f"had {least * size:,} replications in the final comparison, and one has had "
                f"{fewest * size:,}."
            )
    return None


def _fewest_raced(selection: FinalSelection, number: int) -> int | None:
    """Give the fewest replications of a finalist on whose bound in one measure a claim waits."""
    race = selection.race
    standings = race.standings
    limit = number - len(race.objectives)
    if limit < 0:
        waiting = standings.counts[~standings.excused].tolist()
    else:
        is_settled = standings.is_met[:, limit] | standings.excused
        waiting = [standings.counts[i] for i in selection.chosen if not is_settled[i]]
    return int(min(waiting)) if waiting else None
