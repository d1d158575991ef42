"""Fit the surrogate to the observations, again after every stage.

The processes share their inducing designs, and each is fitted most closely around the designs that
matter to the goal: the best, on either side of a limit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nestopt.problem.goals import Goal, Measure
from nestopt.problem.space.domain import Domain
from nestopt.problem.space.nodes import Floats, Mask, Points
from nestopt.search.evidence.designs import Design
from nestopt.search.surrogate import subsets
from nestopt.search.surrogate.fitting import Fit
from nestopt.search.surrogate.floors import with_room_on_the_bound
from nestopt.search.surrogate.gaussian_process import GaussianProcess, Prepared
from nestopt.search.surrogate.hyperparameters import FitState, Sample
from nestopt.search.surrogate.inputs import prior_bends
from nestopt.search.surrogate.linearization import row_losses
from nestopt.search.surrogate.model import Surrogate, limit_bounds
from nestopt.search.surrogate.observations import DesignIndex, Observations, Rows
from nestopt.search.surrogate.preparation import Preparer
from nestopt.search.surrogate.ranking import Outlook
from nestopt.search.surrogate.tuning import Tuning

# These bound the time of a stage, which is cubic in the first two.
_MAX_FITTED_ROWS = 150
_MAX_INDUCING_DESIGNS = 180
_MAX_ROWS = 1500
_MAX_ROWS_TIMES_FEATURES = 400_000
# A fit takes this number over its squared rows as its rounds, from 1 to the most.
_FITTING_WORK = 12_000
_MAX_FITTING_ROUNDS = 3


@dataclass(frozen=True)
class Focus:
    """Where the models must be good: at designs of low ``merits``.

    Each measure matters from its level up by its span.
    """

    merits: Floats
    levels: Floats
    spans: Floats


class Learner:
    """Holds some observations, and fits a new ``surrogate`` to them whenever it is asked."""

    def __init__(self, domain: Domain, goal: Goal, common_seeds: bool, tuning: Tuning) -> None:
        self.surrogate: Surrogate | None = None
        self.observations: Observations | None = None
        self.bends = prior_bends(domain, tuning)
        self._domain = domain
        self._goal = goal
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
        preparers = self._preparers(index)
        unprepared = self._rows(observations, index)
        levels = self._focus([index.average(rows.estimates) for rows in unprepared]).levels
        prepared = list(map(Preparer.prepare, preparers, unprepared, levels))

        focus = self._focus([index.average(own.rows.fitted_means) for own in prepared])
        noises = self._measured_noises(preparers, prepared)
        inducing = self._inducing(index, observations.is_new, focus, prepared, rng)
        processes = []
        for number, own in enumerate(prepared):
            sample = self._sample(
                own, index, observations.is_new, focus, number, noises[number], rng
            )
            previous = preparers[number].previous
            if previous is not None and previous.log_link != own.log_link:
                previous = None
            fit = self._fit(sample, previous.fit_state if previous else None)
            processes.append(GaussianProcess(fit, own, index, inducing, focus.merits, self._tuning))

        designs = [index.designs[number] for number in inducing]
        self.surrogate = Surrogate(self._domain, self._goal, processes, designs, self._tuning)
        self.observations = replace(
            observations,
            fitted_means=np.column_stack([process.fitted_means for process in processes]),
            noise_factors=np.column_stack([process.noise_factors for process in processes]),
        )

    def _preparers(self, index: DesignIndex) -> list[Preparer]:
        preparers = []
        for number, measure in enumerate(self._goal.measures):
            previous = self.surrogate.processes[number] if self.surrogate else None
            preparers.append(Preparer(measure, index, previous, self._tuning))
        return preparers

    def _rows(self, observations: Observations, index: DesignIndex) -> list[Rows]:
        """Give the rows of each measure."""
        last = self.surrogate
        best_first = [last.designs[row] for row in last.ranking] if last else []
        return [
            Rows(
                features=observations.features,
                values=_values(measure, observations, index, best_first),
                counts=observations.counts,
                blocks=observations.blocks,
                fitted_means=observations.fitted_means[:, number],
                noise_factors=observations.noise_factors[:, number],
            )
            for number, measure in enumerate(self._goal.measures)
        ]

    def _focus(self, columns: Sequence[Floats]) -> Focus:
        """Find the designs that matter, from a rough value of each measure for each design."""
        values = np.column_stack(columns)
        bounds = limit_bounds(self._goal)
        count = len(self._goal.objectives)
        outlook = Outlook.exact(values[:, :count], values[:, count:] - bounds)
        front, _ = outlook.front()
        levels = np.append(outlook.objectives[front].min(axis=0), bounds)
        spans = np.append(np.ptp(outlook.objectives[front], axis=0), np.zeros(len(bounds)))
        return Focus(outlook.merits(front), np.maximum(levels, values.min(axis=0)), spans)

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
        focus = self._focus(
            [index.average(rows.estimates) for rows in self._rows(observations, index)]
        )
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
        order = self._focus(values).merits.argsort(kind="stable")
        share = int(self._tuning.reserved_share * len(order))
        best = order[: max(self._tuning.elite_designs, share)]
        return [
            preparer.measured_noise(own, best, own_values)
            for preparer, own, own_values in zip(preparers, prepared, values, strict=True)
        ]

    def _inducing(
        self,
        index: DesignIndex,
        is_new: Mask,
        focus: Focus,
        prepared: list[Prepared],
        rng: np.random.Generator,
    ) -> Points:
        last = self.surrogate
        ranks = diverse_ranks = np.full(len(index.designs), np.inf)
        if last is not None and len(index.designs) > self._inducing_designs:
            ranks = last.ranks_of(index.designs, last.ranking)
            diverse_ranks = last.ranks_of(index.designs, last.diverse)
        return subsets.inducing_designs(
            merits=focus.merits,
            newest=index.numbers[is_new],
            last_ranks=ranks,
            last_diverse_ranks=diverse_ranks,
            size=self._inducing_designs,
            elite=self._elite,
            noiseless=all(own.noiseless for own in prepared),
            tuning=self._tuning,
            rng=rng,
        )

    def _sample(
        self,
        prepared: Prepared,
        index: DesignIndex,
        is_new: Mask,
        focus: Focus,
        measure_number: int,
        measured_noise: float,
        rng: np.random.Generator,
    ) -> Sample:
        """Choose the rows that one measure's hyperparameters are fitted to."""
        shares_noise = self._common_seeds and not prepared.noiseless
        blocks = prepared.rows.blocks if shares_noise else index.numbers
        merits = focus.merits[index.numbers]
        chosen = subsets.rows_to_fit(
            merits, blocks, is_new, self._fitted_rows, prepared.noiseless, self._tuning, rng
        )
        design_numbers = index.numbers[chosen]
        one_row_each = np.unique(design_numbers, return_index=True)[1]
        best_first = one_row_each[merits[chosen][one_row_each].argsort(kind="stable")]
        return Sample(
            rows=prepared.rows[chosen],
            design_numbers=design_numbers,
            good=best_first[: 2 + int(self._tuning.good_share * len(best_first))],
            merits=merits[chosen],
            level=float(focus.levels[measure_number]),
            span=float(focus.spans[measure_number]),
            measured_noise=measured_noise,
            noiseless=prepared.noiseless,
            common_seeds=self._common_seeds,
            log_link=prepared.log_link,
        )

    def _fit(self, sample: Sample, state: FitState | None) -> Fit:
        """Go on with the fitting, for more rounds while they are cheap."""
        rounds = _MAX_FITTING_ROUNDS
        if state is not None:
            rounds = min(rounds, _FITTING_WORK // len(sample.rows) ** 2)
        fit = Fit(sample, self.bends, state, self._tuning)
        for _ in range(rounds - 1):
            fit = Fit(sample, self.bends, fit.state, self._tuning)
        return fit


def _values(
    measure: Measure, observations: Observations, index: DesignIndex, best_first: Sequence[Design]
) -> Floats:
    """Give each row's loss in one measure, in that measure's unit."""
    losses = row_losses(measure, observations.samples, index, best_first)
    return with_room_on_the_bound(measure, index, losses / measure.unit)
