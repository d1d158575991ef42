"""NPAdaptive's tuned settings, each with its reason.

Rises, gains and regrets are in units of the indifference, and margins are in tolerances. A step is
in units of the good designs' spread. A pair of numbers is a range, from its least to its most.
"""

import math
from dataclasses import dataclass, field

from nestopt.search.stats.tuning import Tuning as SelectionTuning
from nestopt.search.surrogate.tuning import Tuning as SurrogateTuning


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """The settings of the search, and those of its ``surrogate`` and of the ``selection``."""

    surrogate: SurrogateTuning = field(default_factory=SurrogateTuning)
    selection: SelectionTuning = field(default_factory=SelectionTuning)

    # The size of a stage

    #: The replications under way at once: four for each of 16 workers.
    default_width: int = 64
    #: The default width is used from this budget on.
    wide_budget: int = 1200
    #: A smaller budget is cut into this many stages. More take time, and gain little.
    stages_per_budget: int = 36
    #: How many stages overlap. The most is for a very wide run, whose slowest replies are slower.
    stages_under_way: tuple[int, int] = (4, 6)
    #: An overlapping stage is this share of the width, so that those behind the oldest cover it.
    stage_share: float = 0.375
    #: A design's seeds double whenever a descent's length doubles from this, so rows stay few.
    seed_doubling_length: int = 500
    #: Under a budget, the fewest seeds quadruple whenever the run's length doubles from this.
    #: Shallow restarts have been tried by then, and would take most of the search's own time.
    late_run_length: int = 5000
    #: That rule gives a design at most this many seeds.
    max_late_seeds: int = 16
    #: The designs on one seed. More cancel shared noise, and fewer average it out.
    block_size: tuple[int, int] = (4, 12)

    # A run that follows its workers

    #: A regional descent has run into a known basin once its leader's distance to a better design
    #: has fallen to this share of what it was. With more, descents end on their way past one.
    merging_share: float = 0.25

    # Designs that are run without asking the surrogate

    #: An opening and a generation each have this many designs, besides those for each variable.
    base_designs: int = 6
    #: The first opening has at least this many, since it is the best chance to see every basin.
    first_opening_size: int = 30
    #: An opening takes at most this share of the budget, or twice that of a very small one.
    opening_share: float = 0.15
    #: With more numbers than this, an opening is drawn in towards the centre.
    full_opening_dimensions: float = 6
    #: This share of the replications repeats a new leader. In a wide run, as many are random moves.
    unguided_share: float = 0.04

    # Candidates

    #: Moves start from this many good designs.
    parents: int = 30
    #: The best point gets this share of the moves, and the best candidates this share of a pool.
    favoured_share: float = 0.375
    #: The later rounds of moves reach these shares of a variable's range.
    move_reaches: tuple[float, ...] = (0.5, 0.125)
    #: Each Newton step is tried with these radii. The probes that reveal slopes span them too.
    newton_radii: tuple[float, ...] = (0.03, 0.1, 0.3, 0.7, 1.5, 4.0)
    #: The radii of the wide probes, as shares of a variable's range.
    wide_probe_radii: tuple[float, float] = (0.03, 0.25)

    # Acquisition for one objective

    #: How readily a pick buys information instead of improvement, for each unknown to be learnt.
    information_rate: float = 0.37
    #: A variable is fine if its step is below this share of its range.
    fine_step: float = 0.15
    #: This share of a design's rise counts as model error, or slopes are read from too far away.
    distance_misfit: float = 0.25

    # Limits and fronts

    #: The finalists include the best designs with these margins, in case the surrogate is wrong.
    safety_margins: tuple[float, ...] = (0.6, 1.1, 1.8)
    #: A slope is tilted by a share of its length in this range, to spread steps along a boundary.
    slope_tilts: tuple[float, float] = (0.05, 0.5)
    #: This share of the picks runs the winner of a posterior draw, and the rest buy information.
    challenger_share: float = 0.4
    #: The concentration of the Dirichlet weight on an objective, where a design is worst and best.
    front_concentrations: tuple[float, float] = (0.2, 4.2)
    #: Draws are judged over this many times the front's span, so that the front can grow.
    front_reach: float = 1.3
    #: A front has at most this many designs for each objective.
    front_size: int = 12

    # Restarts and convergence. A stall is counted in generations without progress.

    #: A descent with a regret under 1 has settled after a stall this long.
    short_stall: float = 2
    #: Under a small budget, or on a later turn, it has settled after this one in any case.
    medium_stall: float = 3
    #: Otherwise it has settled after this one in any case.
    long_stall: float = 5
    #: Once every design has been tried, the search ends after this stall in any case.
    exhausted_stall: float = 60
    #: Under a small budget, a main descent with a regret over 1 goes on until this share of its
    #: replications has brought no progress, because progress slows as a descent goes on.
    persistence: float = 0.4
    #: Every other restart is kept out of a share of the space in this range.
    excluded_share: tuple[float, float] = (0.05, 0.7)
    #: A search may end after this many restarts in a row have found nothing better.
    fruitless_restarts: int = 2
    #: Under a budget it makes this many, since the user has said what they will spend.
    fruitless_restarts_with_budget: int = 13
    #: A search has converged only once its regret is below this, or it has long stalled.
    converged_regret: float = 0.35

    #: A working unit, which stands in for a missing indifference, is changed once it is off by this
    #: factor. Each change fits the surrogate anew.
    unit_drift: float = 3

    # Finalists

    #: A contender, and a bold step towards a limit, are allowed so many standard errors.
    slight_allowance: float = 0.5
    #: Two finalists differ if a variable does by this share of its range.
    distinct_share: float = 0.04
    #: The finalists are made up with designs that are expected to be worse by these rises.
    rival_rises: tuple[float, ...] = (1.0, 3.0)

    # What is left for the final selection

    #: The share of a wide budget with limits, where a level is harder to learn than a location.
    wide_limits_share: float = 0.4
    #: A race may take this share once the search has nothing more to find, and before that half.
    max_race_share: float = 0.6
    #: A race is left this many times its expected cost, since half of all races take more.
    race_reserve_factor: float = 2.5

    # What follows from the settings

    def designs_for_a_slope(self, dimensions: int) -> int:
        """Give the designs that show a slope: a pair for each variable, and some to spare."""
        return self.base_designs + 2 * dimensions

    @property
    def min_overlapped_width(self) -> int:
        """The width from which stages overlap. An iteration has at least so many replications."""
        usual_stages, _ = self.stages_under_way
        return self.default_width // usual_stages

    @property
    def min_progress(self) -> float:
        """The gain that counts as progress. The search cannot tell it from an indifference."""
        return 1 - self.selection.resolution

    @property
    def race_fit_factor(self) -> float:
        """How many times a race's expected cost must fit into what is left for it to go ahead.

        This lies halfway to the full reserve, on a logarithmic scale.
        """
        return math.sqrt(self.race_reserve_factor)


TUNING = Tuning()
