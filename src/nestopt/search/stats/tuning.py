"""The tuned settings of the final selection, some of which the search uses too.

Those on rare outcomes decide what a bound allows for. The others change only what a claim costs.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """Each setting, with the reason for its value."""

    #: No bound is taken from fewer replications, since they say too little about the noise.
    first_look: int = 10
    #: A stage multiplies a finalist's replications by this, which wastes a tenth on average.
    stage_growth: float = 1.2
    #: The precision of the normal mixture over effect sizes. The bounds are tightest near n = 50.
    mixture_precision: float = 4.0
    #: The search is not trusted to know a mean more finely than this share of an indifference or a
    #: tolerance. No plan counts on resolving less, and finalists that differ by less are alike.
    resolution: float = 0.25
    #: A gain of this share of an indifference is not worth a step, or a further digit of a real.
    negligible_gain: float = 0.01
    #: So many tolerances to spare, or indifferences behind, are as good or as bad as any more.
    ample_margin: float = 4
    #: The search's model understates its error in the level of a limit by about this factor.
    limit_error_inflation: float = 1.5
    #: This share of the variance of that error is taken to be common to all finalists.
    common_error_share: float = 0.5
    #: The first bounds are far wider than later ones, so a shortfall may be this much too large.
    shortfall_overstatement: float = 2
    #: A certificate among fewer finalists would say little. They are the best and its neighbours.
    least_finalists: int = 4
    #: The share of a run that measures the winner and today's design, which improves neither.
    measurement_share: float = 0.05
    #: The share of a budget or a time limit that is held back for the next step: for the final
    #: selection by the search, and at most for the measurement by a race.
    reserved_share: float = 0.25
    #: With this many replications under way, a run is very wide. Its slowest replies are slower,
    #: so more of its stages overlap, and the first stage of its race is filled up too.
    very_wide_width: int = 256
    #: A replication starts only if so many mean run times are left, which most are done in.
    run_time_margin: float = 1.5
    #: The slowest of some dozens of replications takes so many mean run times, and holds up a race.
    straggler_run_times: float = 5

    # Rare outcomes

    #: An outlier lies so many scales from the centre. That is 20 standard deviations of normal
    #: noise, and 13 means of exponential noise. Smaller jumps either show in ten replications, or
    #: move a mean by less than a bound's width.
    outlier_fence: float = 45
    #: Values other than the usual one are ordinary noise if this share of all pairs is unequal,
    #: which takes about one such value in four.
    ordinary_share_of_pairs: float = 0.4
    #: Spare budget tests a claim on so many seeds. They show an event that strikes one seed in 50,
    #: with a probability of 98%.
    seeds_behind_a_claim: int = 200


TUNING = Tuning()
FIRST_LOOK = TUNING.first_look
