"""How much of a time limit the search leaves for the final selection."""

from nestopt.search.adaptive.beliefs import as_candidates
from nestopt.search.adaptive.restarts import Restarts
from nestopt.search.context import Context
from nestopt.search.finalists import MOST_FINALISTS, STEPS, race_cost
from nestopt.search.workforce import Workforce


def seconds_for_selection(
    context: Context, workforce: Workforce, restarts: Restarts, usual_share: float
) -> float:
    """Give the final selection its usual share, or more if the search has nothing more to find.

    It gets at least the time for each worker to come free and run one replication. If that would
    take over a third of the time limit, the search needs the time more, and gets it all.
    """
    main = restarts.main
    tuning = main.tuning
    seconds = workforce.seconds_in_all
    for_a_replication = (workforce.run_time or 0) + workforce.seconds_to_finish
    if for_a_replication > seconds / STEPS:
        return 0
    usual = max(usual_share * seconds, for_a_replication)
    has_converged = restarts.fruitless > 0 and main.regret < tuning.converged_regret
    if main.surrogate is None or not has_converged:
        return usual

    is_thorough = restarts.fruitless >= tuning.fruitless_restarts
    most = seconds * (tuning.max_race_share if is_thorough else tuning.max_race_share / 2)
    if workforce.seconds_left > most:
        # The cost is slow to work out, and matters only from then on.
        return usual
    finalists = as_candidates(main.surrogate, context, main.best_designs(MOST_FINALISTS))
    replications = tuning.race_reserve_factor * race_cost(context, finalists)
    for_the_race = workforce.seconds_for(replications * context.budget.round_size)
    return max(usual, min(most, for_the_race + workforce.seconds_for_stragglers))
