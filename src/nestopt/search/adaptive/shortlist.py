"""Choose the finalists: the favourite and the rivals that might beat it, or a front's designs."""

from collections.abc import Callable, Sequence
from itertools import compress

import numpy as np

from nestopt.problem.space.nodes import Points
from nestopt.search.adaptive.beliefs import as_candidates
from nestopt.search.adaptive.descent import Descent
from nestopt.search.adaptive.margin import races_for_a_margin
from nestopt.search.adaptive.proven import best_proven_rival, by_its_replications
from nestopt.search.adaptive.trust_region import TrustRegion
from nestopt.search.context import Candidate, Context
from nestopt.search.evidence.designs import Design
from nestopt.search.finalists import (
    LEAST_FINALISTS,
    MOST_FINALISTS,
    NEIGHBOURS,
    SMALLEST_MEASUREMENT,
    nearest_neighbours,
    race_cost,
)
from nestopt.search.stats.conventions import CLEARLY
from nestopt.search.stats.fronts import representatives
from nestopt.search.stats.likely_best import likely_best
from nestopt.search.stats.special import normal_tail
from nestopt.search.surrogate.algebra import TINY, rounded
from nestopt.search.surrogate.ranking import Outlook

#: Gives so many finalists, with the favourite first.
_Lineup = Callable[[int], list[Design]]

# These bound the work: the known designs that are considered, and the draws of a front.
_KNOWN_DESIGNS = 4 * MOST_FINALISTS
_FRONT_DRAWS = 16
# Under limits, a race has room for half as many safer designs as usual finalists.
_SAFER_FINALISTS = LEAST_FINALISTS // 2


class Shortlister:
    """Chooses finalists from a descent that has a surrogate, and a design that works."""

    def __init__(self, context: Context, descent: Descent) -> None:
        assert descent.surrogate is not None
        self._context = context
        self._goal = context.goal
        self._descent = descent
        self._surrogate = descent.surrogate
        self._tuning = descent.tuning
        self._resolution = descent.tuning.selection.resolution
        self._rng = context.rng(0, 3)

    def finalists(self, most: int, affordable: float) -> list[Candidate]:
        """Give up to ``most`` finalists, or fewer if their race would cost over ``affordable``.

        With ``most`` at 1, give just the answer. The size of a front follows from the budget.
        """
        has_one_measure = len(self._goal.measures) == 1
        takes_all = most > 1 and self._context.has_at_most(
            most if has_one_measure else MOST_FINALISTS
        )
        if self._goal.is_front and self._surrogate.feasible and not takes_all:
            front = self._front()
            return self._rated(front if most == 1 else self._with_baseline(front))

        known = self._favourite_first(self._descent.best_designs(_KNOWN_DESIGNS))
        if most == 1:
            return self._rated(known[:1])
        if takes_all:
            return self._rated(known)

        least = LEAST_FINALISTS
        if self._goal.limits:
            least += _SAFER_FINALISTS
            if not races_for_a_margin(self._context):
                most = max(most, least)
            lineup = self._rivals_under_limits(known, most)
        else:
            lineup = self._rivals_by_objective(known, most)
        proven = best_proven_rival(self._context, known[0])
        for count in range(most, min(most, least) - 1, -2):
            designs = lineup(count)
            if proven is not None and proven not in designs:
                designs = [*designs[: max(1, count - 1)], proven]
            designs = self._with_baseline(designs)
            candidates = self._rated(designs)
            if proven is not None:
                place = designs.index(proven)
                candidates[place] = by_its_replications(self._context, proven, candidates[place])
            if race_cost(self._context, candidates) <= affordable:
                break
        return candidates

    def _rated(self, designs: Sequence[Design]) -> list[Candidate]:
        return as_candidates(self._surrogate, self._context, designs)

    def _with_baseline(self, designs: list[Design]) -> list[Design]:
        today = self._context.baseline
        if today and today.can_win and today.design not in designs:
            return [*designs, today.design]
        return designs

    def _favourite_first(self, designs: list[Design]) -> list[Design]:
        """Under limits, the favourite is the design likeliest to meet them and be near the best."""
        if not self._goal.limits:
            return designs
        outlook = self._surrogate.outlook_of(designs)
        first = likely_best(
            outlook.objectives[:, 0],
            outlook.objective_errors[:, 0],
            outlook.excesses,
            outlook.excess_errors,
        )
        return [designs[first], *designs[:first], *designs[first + 1 :]]

    def _region_around(self, design: Design, margin: float | None = None) -> TrustRegion | None:
        if self._context.domain.scales is None:
            return None
        weights = 1 / self._surrogate.spans
        return TrustRegion(self._surrogate, design.point, self._tuning, weights, margin)

    def _nearby(self, favourite: Design, suggested: list[Points], most: int) -> list[Points]:
        """Give the favourite's nearest neighbours, then some suggested points."""
        neighbours = nearest_neighbours(self._context, favourite.point)[: 2 * most]
        return list(self._descent.admit(np.concatenate([neighbours, *suggested]), self._rng))

    def _rivals_by_objective(self, known: list[Design], most: int) -> _Lineup:
        """Take the best known designs that really differ, and make up with the neighbours."""
        favourite = known[0]
        region = self._region_around(favourite)
        suggested = []
        if region is not None:
            rises = np.array(self._tuning.rival_rises)
            suggested.append(region.rivals(rises, most // 2, self._rng))
        nearby = list(map(self._context.evidence.enter, self._nearby(favourite, suggested, most)))

        def lineup(count: int) -> list[Design]:
            chosen = [favourite]
            known_places = count - min(NEIGHBOURS, count // 2)
            for source, size in (known, known_places), (nearby, count), (known, count):
                for design in source:
                    if (
                        len(chosen) < size
                        and design.alive
                        and self._differs(design, chosen, region)
                    ):
                        chosen.append(design)
            # One finalist alone would be certified without a race.
            return chosen if len(chosen) > 1 else known[:2]

        return lineup

    def _rivals_under_limits(self, known: list[Design], most: int) -> _Lineup:
        """Take the designs that may beat the favourite, and some that meet the limits safely."""
        favourite = known[0]
        suggested = []
        for margin in self._tuning.safety_margins:
            safer = self._region_around(favourite, margin)
            if safer is not None:
                suggested.append(safer.descents(self._rng))
        nearby = map(self._context.evidence.enter, self._nearby(favourite, suggested, most))
        # Late in a search, neither the best designs nor a trust region may reach a wide margin.
        modelled = self._surrogate.designs
        safe = [modelled[row] for row in self._best_with_margins(self._surrogate.outlook)]
        designs = list(dict.fromkeys([*known, *nearby, *safe]))
        outlook = self._surrogate.outlook_of(designs)
        region = self._region_around(favourite)

        excesses = outlook.excesses.clip(-self._tuning.selection.ample_margin)
        values = np.hstack([outlook.objectives, excesses])
        rows = [0]
        for row in self._most_threatening(outlook):
            if len(rows) == most:
                break
            is_alike = np.abs(values[rows] - values[row]).max(axis=1) < self._resolution
            twins = [designs[other] for other in compress(rows, is_alike)]
            if designs[row].alive and (not twins or self._differs(designs[row], twins, region)):
                rows.append(row)
        return lambda count: [designs[row] for row in rows[:count]]

    def _most_threatening(self, outlook: Outlook) -> list[int]:
        """Order designs by their chance to beat the first, with the safer ones near the top."""
        violations = outlook.violations()
        if not self._surrogate.feasible:
            return list(violations.argsort(kind="stable"))
        losses = outlook.objectives[:, 0]
        errors = outlook.objective_errors[:, 0]
        gaps = losses - losses[0]
        margins = gaps + self._tuning.min_progress
        is_better = normal_tail(margins / (np.hypot(errors, errors[0]) + TINY))
        threats = (is_better * outlook.feasibility()).round(3)
        order = np.lexsort((rounded(np.abs(gaps) + violations), -threats)).tolist()

        safer = self._best_with_margins(outlook)
        first = [*safer[:_SAFER_FINALISTS], order[0], *safer[_SAFER_FINALISTS:]]
        return list(dict.fromkeys([*first, *order]))

    def _best_with_margins(self, outlook: Outlook) -> list[int]:
        """Give the row of the best design with each safety margin, for those that some have."""
        worst_losses = outlook.objectives[:, 0] + outlook.objective_errors[:, 0]
        worst_excesses = (outlook.excesses + outlook.excess_errors).max(axis=1)
        rows = []
        for margin in self._tuning.safety_margins:
            is_safe = worst_excesses <= -margin
            if is_safe.any():
                rows.append(int(np.where(is_safe, worst_losses, np.inf).argmin()))
        return rows

    def _differs(self, design: Design, others: list[Design], region: TrustRegion | None) -> bool:
        """Tell whether a design really differs from each of some others."""
        if region is None:
            return design not in others
        features = self._context.domain.features(np.array([d.point for d in (design, *others)]))
        own = features.numbers[:1]
        theirs = features.numbers[1:]
        in_a_choice = (features.unordered[1:] != features.unordered[0]).any(axis=1)
        in_a_number = np.abs(theirs - own).max(axis=1) >= self._tuning.distinct_share
        in_its_loss = rounded(region.separation(theirs, own)) >= self._resolution
        return bool((in_a_choice | in_a_number | in_its_loss).all())

    def _front(self) -> list[Design]:
        """Give as many designs of the front as the budget can measure, and as really differ."""
        tuning = self._tuning
        surrogate = self._surrogate
        most = tuning.front_size * len(self._goal.objectives)
        if self._context.confidence is not None:
            measurable = self._context.budget.remaining / SMALLEST_MEASUREMENT
            most = int(min(most, max(LEAST_FINALISTS, measurable)))
        outlook = surrogate.outlook
        # A design that clearly meets the limits may join a front, whatever it has to spare.
        is_clearly_feasible = outlook.feasibility(0) >= normal_tail(-CLEARLY)
        rows = np.flatnonzero(outlook.seems_feasible() | is_clearly_feasible)
        draws = surrogate.draw_objectives(_FRONT_DRAWS, self._rng)[:, rows]
        chosen = rows[representatives(draws, most, self._resolution)]
        return [surrogate.designs[row] for row in chosen]
