"""How many replications a time limit will buy, for ``nestopt check``."""

import statistics
from collections import defaultdict
from collections.abc import Sequence
from typing import Literal

from nestopt.cli.terminal import count
from nestopt.cli.trials import Trial
from nestopt.problem.scenarios import SCENARIO, Scenarios
from nestopt.run.panel.words import duration

# A run searches, selects and measures, and each of those waits for the results before it.
_PHASES = 3


def mean_seconds(trials: Sequence[Trial], scenarios: Scenarios) -> float:
    """Give the mean time of a replication. Scenarios count alike, however often each was tried."""
    times = defaultdict(list)
    for trial in trials:
        times[trial.theta[SCENARIO] if scenarios else None].append(trial.seconds)
    return statistics.mean(map(statistics.mean, times.values()))


def forecast(
    time_limit: float, seconds_each: float, workers: int, scenarios: int, budget: int | None
) -> tuple[Literal["note", "warning"], str]:
    """Say what some workers can run within a time limit, if the search keeps them all busy."""
    in_a_row = time_limit / seconds_each
    opening = f"In {duration(time_limit)}, {count(workers, 'worker')} can run"
    if in_a_row < _PHASES:
        return "warning", (
            f"{opening} fewer than {_PHASES} replications one after another, which is too few to "
            f"search and then select. Raise time_limit, or make the model quicker."
        )
    # Each worker's last replication would end too late, on average when it is half done.
    replications = workers * (in_a_row - 1 / 2)
    text = f"{opening} roughly {count(_roughly(replications), 'replication')}."
    if scenarios > 1:
        text += f" That is {_roughly(replications / scenarios):,} in each of {scenarios} scenarios."
    if budget is not None and budget < replications:
        text += f" The budget of {budget:,} allows fewer."
    return "note", text


def _roughly(number: float) -> int:
    """Round to two significant digits."""
    return round(float(f"{number:.2g}"))
