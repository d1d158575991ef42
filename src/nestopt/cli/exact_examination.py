"""What ``nestopt check`` does for a study that is ``deterministic``.

Such a study runs no design twice, so it cannot itself find noise, or workers that disturb each
other. The check repeats a few runs to look for both.
"""

import math
from collections.abc import Sequence

import numpy as np

from nestopt.cli.examination import Examination
from nestopt.cli.trials import Trial
from nestopt.errors import ArgumentError
from nestopt.problem.goals import Measure
from nestopt.search.exact.values import ROUNDING, check_deviations

_RUNS = 3


class ExactExamination(Examination):
    """The tests of a simulator that is said to have no noise."""

    async def _examine(self, first: Trial, seeds: list[int]) -> None:
        others = await self._other_designs(first, [first.seed])
        later_seeds = seeds[1 : self._plan.replications or _RUNS] or seeds
        repeats = await self._try([(first.theta, seed) for seed in later_seeds])
        if self._has_no_noise(first, repeats):
            await self._beside_others([first], others)
        self._design_matters([first], others)
        await self._other_scenarios([first])
        await self._baseline(first.seed)
        self._exact_limits(first)
        self._outlook.cost(self._trials, self._simulator.status.workers)

    def _values(self, trial: Trial) -> dict[Measure, float]:
        """Give the value of each measure, or nothing if the design was infeasible."""
        assert self._plan.goal is not None
        goal = self._plan.goal.in_one_scenario()
        samples = np.array([trial.measures[: goal.term_count]])
        measures = goal.measures if trial.measures else ()
        return {item: float(item.sign * item.losses(samples)[0]) for item in measures}

    def _has_no_noise(self, first: Trial, repeats: Sequence[Trial]) -> bool:
        for repeat in repeats:
            again = self._values(repeat)
            for measure, value in self._values(first).items():
                if not math.isclose(value, again.get(measure, math.nan), rel_tol=ROUNDING):
                    self._report(
                        "FAILED",
                        "No noise",
                        f"One design gave {value!r} and then {again.get(measure, 'no value')} for "
                        f"{measure.expression.text}, so the model is not deterministic. Remove "
                        f"deterministic from the study file, or remove the noise from the model.",
                    )
                    return False
        self._report("ok", "No noise", f"The same values from {1 + len(repeats)} runs of a design.")
        return True

    def _exact_limits(self, first: Trial) -> None:
        assert self._plan.goal is not None
        goal = self._plan.goal.in_one_scenario()
        try:
            check_deviations(goal, np.array([first.measures[: goal.term_count]]))
        except ArgumentError as error:
            self._report("FAILED", "Goal", str(error))
            return
        values = self._values(first)
        for limit in goal.limits:
            verb = "meets" if limit.sign * values[limit] <= limit.threshold else "misses"
            text = f"{limit.text}: the first design {verb} it, at {values[limit]:.6g}."
            self._report("note", "Limit", text)
