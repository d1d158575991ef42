"""Fit the surrogate to the observations, again after every stage.

The processes share their inducing designs, and each is fitted most closely around the designs that
matter to the goal: the best, on either side of a limit.

Notation: n rows, k distinct designs, m inducing designs.
    rows      (n,)  one measure's observations, in its unit
    merits    (k,)  how far each design lies from those that matter, so less is better
    inducing  (m,)  the numbers of the designs that carry the posterior
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nestopt.problem.goals import Goal
from nestopt.problem.space.domain import Domain
from nestopt.problem.space.nodes import Floats
from nestopt.search.surrogate import subsets
from nestopt.search.surrogate.distributions import StatisticModel
from nestopt.search.surrogate.fitter import Fitter
from nestopt.search.surrogate.floors import with_room_on_the_bound
from nestopt.search.surrogate.gaussian_process import GaussianProcess, Prepared
from nestopt.search.surrogate.inputs import prior_bends
from nestopt.search.surrogate.linearization import row_losses
from nestopt.search.surrogate.model import Surrogate, limit_bounds
from nestopt.search.surrogate.observations import DesignIndex, Observations, Replicated, Rows
from nestopt.search.surrogate.preparation import Preparer
from nestopt.search.surrogate.ranking import Outlook
from nestopt.search.surrogate.tuning import Tuning

# These bound the time of a stage, which is cubic in the first two.
_MAX_FITTED_ROWS = 150
_MAX_INDUCING_DESIGNS = 180
_MAX_ROWS = 1500
_MAX_ROWS_TIMES_FEATURES = 400_000


@dataclass(frozen=True)
class Focus:
    """Where the models must be good: at designs of low ``merits``.

    Each measure matters from its level up by its span.
    """

    merits: Floats
    levels: Floats
    spans: Floats


def focus_of(goal: Goal, columns: Sequence[Floats]) -> Focus:
    """Find the designs that matter, from a rough value of each measure for each design."""
    values = np.column_stack(columns)
    bounds = limit_bounds(goal)
    count = len(goal.objectives)
    outlook = Outlook.exact(values[:, :count], values[:, count:] - bounds)
    front, _ = outlook.front()
    levels = np.append(outlook.objectives[front].min(axis=0), bounds)
    spans = np.append(np.ptp(outlook.objectives[front], axis=0), np.zeros(len(bounds)))
    return Focus(outlook.merits(front), np.maximum(levels, values.min(axis=0)), spans)


class Learner:
    """Holds some observations, and fits a new ``surrogate`` to them whenever it is asked."""

    def __init__(self, domain: Domain, goal: Goal, common_seeds: bool, tuning: Tuning) -> None:
        self.surrogate: Surrogate | None = None
        self.observations: Observations | None = None
        self.bends = prior_bends(domain, tuning)
        #: The processes of the surrogate, while there is one.
        self._processes: list[GaussianProcess] = []
        self._domain = domain
        self._goal = goal
        self._statistics = _statistic_models(goal)
        self._common_seeds = common_seeds
        self._tuning = tuning
        size = tuning.base_size + tuning.size_per_variable * domain.dimensions
        self._elite = tuning.elite_designs
        if goal.is_front:
            # A front has many best designs, and needs a model of full size.
            size = _MAX_INDUCING_DESIGNS
            self._elite = int(tuning.reserved_share * size)
        self._fitted_rows = min(size, _MAX_FITTED_ROWS)
        self._inducing_designs = min(size, _MAX_INDUCING_DESIGNS)

    def add(self, observations: Observations) -> None:
        """Take in more rows, which the next ``refit`` reads."""
        if self.observations is not None:
            observations = self.observations + observations
        self.observations = observations

    def change_goal(self, goal: Goal) -> None:
        """Go on with the same measures in other units, and forget what was fitted in the old."""
        self._goal = goal
        self._statistics = _statistic_models(goal)
        self.surrogate = None
        if self.observations is not None:
            self.observations = self.observations.unseen()

    def drop_set_aside(self) -> None:
        """Forget the rows of designs that have been set aside."""
        if self.observations is not None:
            alive = np.array([design.alive for design in self.observations.designs], bool)
            self.observations = self.observations[alive]

    def refit(self, rng: np.random.Generator) -> None:
        """Fit the surrogate again, starting from the last one. Without rows there is none."""
        if not self.observations:
            self.surrogate = None
            return
        observations = self._affordable(self.observations, rng)
        index = DesignIndex(observations)
        replicated = self._pseudo_values(observations, index, rng)
        preparers = self._preparers(index, replicated)
        unprepared = self._rows(observations, index, replicated)
        levels = self._focus(index, [index.average(rows.estimates) for rows in unprepared]).levels
        prepared = list(map(Preparer.prepare, preparers, unprepared, levels))

        focus = self._focus(index, [index.average(own.rows.fitted_means) for own in prepared])
        noises = self._measured_noises(preparers, prepared)
        noiseless = all(own.noiseless for own in prepared)
        fitter = self._fitter(observations, index, focus, noiseless, rng)
        previous = [preparer.previous for preparer in preparers]
        levels_and_spans = focus.levels.tolist(), focus.spans.tolist()
        processes = list(map(fitter.process, prepared, previous, *levels_and_spans, noises))

        designs = [index.designs[number] for number in fitter.inducing]
        self._processes = processes
        self.surrogate = Surrogate(self._domain, self._goal, processes, designs, self._tuning)
        self.observations = replace(
            observations,
            fitted_means=np.column_stack([process.fitted_means for process in processes]),
            noise_factors=np.column_stack([process.noise_factors for process in processes]),
        )

    def _pseudo_values(
        self, observations: Observations, index: DesignIndex, rng: np.random.Generator
    ) -> dict[int, Replicated]:
        """Give each replication's loss in the measures that averages do not show, by number."""
        if not self._statistics:
            return {}
        fitter = self._fitter(
            observations, index, self._first_focus(observations, index), False, rng
        )
        return {
            number: Replicated(model.losses(observations, fitter), observations.counts, index)
            for number, model in self._statistics.items()
        }

    def _preparers(self, index: DesignIndex, replicated: dict[int, Replicated]) -> list[Preparer]:
        preparers = []
        for number, measure in enumerate(self._goal.measures):
            previous = self._processes[number] if self.surrogate else None
            own = replicated.get(number)
            preparers.append(Preparer(measure, index, previous, self._tuning, own))
        return preparers

    def _rows(
        self, observations: Observations, index: DesignIndex, replicated: dict[int, Replicated]
    ) -> list[Rows]:
        """Give the rows of each measure."""
        return [
            Rows(
                features=observations.features,
                values=self._values(number, observations, index, replicated.get(number)),
                counts=observations.counts,
                blocks=observations.blocks,
                fitted_means=observations.fitted_means[:, number],
                noise_factors=observations.noise_factors[:, number],
            )
            for number in range(len(self._goal.measures))
        ]

    def _values(
        self,
        number: int,
        observations: Observations,
        index: DesignIndex,
        replicated: Replicated | None,
    ) -> Floats:
        """Give each row's loss in one measure, in that measure's unit."""
        measure = self._goal.measures[number]
        if replicated is not None:
            losses = replicated.row_means
        elif number in self._statistics:
            return self._guesses(number, observations)
        else:
            last = self.surrogate
            best_first = [last.designs[row] for row in last.ranking] if last else []
            losses = row_losses(measure, observations.samples, index, best_first)
        return with_room_on_the_bound(measure, index, losses / measure.unit)

    def _guesses(self, number: int, observations: Observations) -> Floats:
        """Give values that serve until there are pseudo-values: the last model's, if any."""
        measure = self._goal.measures[number]
        if self.surrogate is None:
            own = [design.tally_for(measure).mean for design in observations.designs]
            return np.asarray(np.array(own) / measure.unit)
        process = self._processes[number]
        guesses = observations.fitted_means[:, number].copy()
        new = np.flatnonzero(observations.is_new)
        guesses[new] = process.warp.invert(process.mean(process.embed(observations.features[new])))
        return guesses

    def _first_focus(self, observations: Observations, index: DesignIndex) -> Focus:
        """Find the designs that matter before anything is fitted to the new rows."""
        return self._focus(
            index, [index.average(own.estimates) for own in self._rows(observations, index, {})]
        )

    def _focus(self, index: DesignIndex, columns: Sequence[Floats]) -> Focus:
        """Give the focus, from a rough value of each measure for each design of an index."""
        return focus_of(self._goal, columns)

    def _affordable(self, observations: Observations, rng: np.random.Generator) -> Observations:
        """Drop the rows that say least, once there are more than a stage has time for."""
        size = _MAX_ROWS
        if self.surrogate is not None:
            features = sum(part.shape[1] for part in self.surrogate.primary.embedding.features)
            affordable = _MAX_ROWS_TIMES_FEATURES // (features + 1)
            # Without noise, the rows beyond the inducing designs add little.
            size = 0 if self.surrogate.noiseless else min(size, affordable)
        size = max(size, 2 * self._inducing_designs)
        if len(observations) <= size:
            return observations
        index = DesignIndex(observations)
        focus = self._first_focus(observations, index)
        kept = subsets.rows_to_keep(
            focus.merits[index.numbers],
            observations.counts,
            observations.blocks,
            size,
            self._elite,
            self._tuning,
            rng,
        )
        return observations[kept]

    def _measured_noises(self, preparers: list[Preparer], prepared: list[Prepared]) -> list[float]:
        """Give each measure's noise, from the repeats of the best designs."""
        rows = [own.rows for own in prepared]
        values = list(map(Preparer.optimistic_values, preparers, rows))
        order = self._focus(preparers[0].index, values).merits.argsort(kind="stable")
        share = int(self._tuning.reserved_share * len(order))
        best = order[: max(self._tuning.elite_designs, share)]
        return [
            preparer.measured_noise(own, best, own_values)
            for preparer, own, own_values in zip(preparers, prepared, values, strict=True)
        ]

    def _fitter(
        self,
        observations: Observations,
        index: DesignIndex,
        focus: Focus,
        noiseless: bool,
        rng: np.random.Generator,
    ) -> Fitter:
        """Choose the inducing designs, and give what fits processes on them."""
        last = self.surrogate
        ranks = diverse_ranks = np.full(len(index.designs), np.inf)
        if last is not None and len(index.designs) > self._inducing_designs:
            ranks = last.ranks_of(index.designs, last.ranking)
            diverse_ranks = last.ranks_of(index.designs, last.diverse)
        inducing = subsets.inducing_designs(
            merits=focus.merits,
            newest=index.numbers[observations.is_new],
            last_ranks=ranks,
            last_diverse_ranks=diverse_ranks,
            size=self._inducing_designs,
            elite=self._elite,
            noiseless=noiseless,
            tuning=self._tuning,
            rng=rng,
        )
        return Fitter(
            index=index,
            is_new=observations.is_new,
            merits=focus.merits,
            inducing=inducing,
            fitted_rows=self._fitted_rows,
            bends=self.bends,
            common_seeds=self._common_seeds,
            tuning=self._tuning,
            rng=rng,
        )


def _statistic_models(goal: Goal) -> dict[int, StatisticModel]:
    """Give a model to each measure that averages do not show, by the measure's number."""
    numbered = enumerate(goal.measures)
    return {n: StatisticModel(measure) for n, measure in numbered if measure.statistic.needs_items}
