"""The frozen records that a search reports: its iterations, its progress and its answer.

Means have the user's sign, so they are not negated when the objective is maximized.

Journals and users' pickled results store these records by the names of their fields, and pickles
also name this module. So nothing here may be renamed, and a new field needs a plain default.
"""

import math
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from nestopt.problem.goals.limit import display_unit
from nestopt.problem.theta import Theta

Direction: TypeAlias = Literal["minimize", "maximize"]
Move: TypeAlias = Literal["descend", "backtrack", "stay"]
OnFailure: TypeAlias = Literal["raise", "infeasible", "skip"]
Phase: TypeAlias = Literal["search", "selection", "done"]


@dataclass(frozen=True)
class RegionRecord:
    """One region of the space, as an iteration saw it.

    Attributes:
        label: A description of the region.
        surrounding: Whether it is the surrounding region, which is all of the space that lies
            outside the most promising region.
        observations: Under `NPAdaptive`, the replications of the region's best design. Under
            `NPRinott`, the region's sample size, which is the paper's Nj.
        replications: The replications that this iteration spent in the region.
        mean: Under `NPAdaptive`, the model's estimate for the region's best design. Under
            `NPRinott`, the promising index, which is the paper's equation (8). It is `None` if
            there was nothing to compute it from.
        variance: Under `NPAdaptive`, the sample variance of that design. Under `NPRinott`, the
            first-stage variance, which is equation (6). It can be `None` too.

    Example:
        >>> space = Space({"x": Integer(3, 9)})
        >>> result = minimize_sync(lambda x: 2 * x, space, indifference=0.5, seed=1)
        >>> [region.surrounding for region in result.iterations[0].regions]
        [False, False]
    """

    label: str
    surrounding: bool
    observations: int
    replications: int
    mean: float | None
    variance: float | None


@dataclass(frozen=True)
class Iteration:
    """One iteration of a search: the regions that it compared, and where it moved.

    Attributes:
        index: Its number, from 0.
        region: The label of the most promising region before the move.
        path: Where that region lies in the partition tree, as the number of the subregion that was
            taken at each depth.
        regions: The regions that were compared.
        chosen: The index in `regions` of the one that won.
        move: `"descend"` into a subregion, `"backtrack"` to a larger region, or `"stay"`.
        best: The best design of the run so far, or `None` until a design has worked.
        mean: The search's estimate for `best`, or `None`.
        replications: The replications of the run so far.
        elapsed: The seconds of the run so far.

    Example:
        >>> space = Space({"x": Integer(3, 9)})
        >>> result = minimize_sync(lambda x: 2 * x, space, indifference=0.5, seed=1)
        >>> first = result.iterations[0]
        >>> first.index, first.depth, first.move
        (0, 0, 'descend')
    """

    index: int
    region: str
    path: tuple[int, ...]
    regions: tuple[RegionRecord, ...]
    chosen: int
    move: Move
    best: Theta | None
    mean: float | None
    replications: int
    elapsed: float = field(compare=False)

    @property
    def depth(self) -> int:
        """The depth of the most promising region before the move."""
        return len(self.path)


@dataclass(frozen=True)
class Progress:
    """Where a running search stands.

    Attributes:
        phase: `"search"`, then `"selection"` during the final selection, and then `"done"`.
        replications: The replications used so far.
        reused: How many of those came from the journal.
        budget: The most replications that the run may use, or `None`.
        best: The best design so far, or `None` until a design has worked.
        mean: The current estimate for `best`, or `None`.
        depth: The depth of the most promising region in the partition tree.
        set_aside: How many designs were infeasible, or were ruled out by failures.

    Example:
        >>> experiment = Experiment(Space({"x": Integer(0, 9)}), indifference=0.5, budget=100)
        >>> progress = experiment.progress
        >>> progress.phase, progress.replications, progress.budget, progress.best
        ('search', 0, 100, None)
    """

    phase: Phase
    replications: int
    reused: int
    budget: int | None
    best: Theta | None
    mean: float | None
    depth: int
    set_aside: int


@dataclass(frozen=True)
class Estimate:
    """The estimated mean of an output.

    Attributes:
        mean: The estimate.
        interval: Its confidence interval, which is `(-inf, inf)` where nothing can be promised.
    """

    mean: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class LimitCheck:
    """How a design stands with one limit.

    Attributes:
        text: The limit as it was written.
        quantity: The expression that it limits.
        bound: The bound on that quantity.
        tolerance: The tolerance of the limit, which is 0 if the model is deterministic.
        mean: The estimate of the quantity.
        interval: The bounds on which the verdict rests, which are wider than an ordinary interval.
            A design with too few replications for a verdict has an ordinary interval.
        met: `True` if the design meets the limit, `False` if it does not meet it with the tolerance
            to spare, and `None` if that is not settled.
        miss: By how much `mean` lies beyond `bound`, or 0.
        replications: How many replications the figures rest on. With 0, `mean` is only what the
            search's model expects. It is `None` in a result from an earlier release.
        counts_failures: Whether each skipped failure counts against the limit, as it does for a
            chance. Otherwise the figures describe the replications that finished.
    """

    text: str
    quantity: str
    bound: float
    tolerance: float
    mean: float
    interval: tuple[float, float]
    met: bool | None
    miss: float
    replications: int | None = None
    counts_failures: bool = False

    @property
    def _unit(self) -> float:
        """The least difference in the quantity that is worth showing."""
        return self.tolerance or display_unit(self.bound or self.mean)


class _HasScenarios:
    """Lets a record that was pickled before there were scenarios be read, with none."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"scenarios": {}, **state})


@dataclass(frozen=True)
class Finalist(_HasScenarios):
    """A design in the final selection, with the figures from its fresh replications.

    Attributes:
        theta: The design.
        mean: The estimate of its objective.
        interval: The confidence interval of that estimate.
        replications: The replications that the final selection gave it.
        outputs: The `mean` and the `interval` of each numeric output, by name.
        limits: How it stands with each limit.
        ahead: A bound on how much better than the answer it may be, or `None` if there is none.
        failure_rate: The share of its replications that failed, or `None` if that is not known.
        scenarios: For each scenario by name, the estimates of `outputs` in that scenario alone,
            and those of each objective and limited quantity under its own text. Only the answer and
            the designs of a front have them.

    Example:
        >>> space = Space({"x": Integer(3, 9)})
        >>> result = minimize_sync(lambda x: 2 * x, space, indifference=0.5, seed=1)
        >>> winner = result.finalists[0]
        >>> winner.theta, winner.mean
        ({'x': 3}, 6.0)
    """

    theta: Theta
    mean: float
    interval: tuple[float, float]
    replications: int
    outputs: dict[str, Estimate] = field(default_factory=dict)
    limits: tuple[LimitCheck, ...] = ()
    ahead: float | None = None
    failure_rate: float | None = None
    scenarios: dict[str, dict[str, Estimate]] = field(
        default_factory=dict, repr=False, kw_only=True
    )


@dataclass(frozen=True)
class Baseline(_HasScenarios):
    """Today's design, compared with the answer on the same fresh seeds.

    If it is also a finalist, it has the same figures in both places. The gain is no part of the
    certificate.

    Attributes:
        theta: Today's design.
        in_space: Whether it lies in the space that was searched.
        mean: The estimate of its objective, or `None` if it failed or the run ended first.
        gain: By how much the answer is better. It is `None` if `mean` is, and for a trade-off.
        interval: The confidence interval of `gain`.
        replications: The pairs of replications on which the comparison rests.
        outputs: The `mean` and the `interval` of each numeric output, by name.
        limits: How it stands with each limit.
        failure: Why it could not be run, or `None`.
        failure_rate: The share of its replications that failed, or `None` if that is not known.
        scenarios: Its estimates in each scenario, in the form that a `Finalist` has them.
    """

    theta: Theta
    in_space: bool
    mean: float | None = None
    gain: float | None = None
    interval: tuple[float, float] = (-math.inf, math.inf)
    replications: int = 0
    outputs: dict[str, Estimate] = field(default_factory=dict)
    limits: tuple[LimitCheck, ...] = ()
    failure: str | None = None
    failure_rate: float | None = None
    scenarios: dict[str, dict[str, Estimate]] = field(
        default_factory=dict, repr=False, kw_only=True
    )

    @property
    def share(self) -> float | None:
        """The gain as a share of today's mean, or `None` if there is no gain or the mean is 0."""
        if self.gain is None or not self.mean:
            return None
        return self.gain / abs(self.mean)


@dataclass(frozen=True)
class Leeway:
    """What the search's model expects if one variable of the answer is moved by itself.

    Attributes:
        name: The name of the variable, or of one item of a vector, such as `"staff[3]"`. Where a
            constraint holds an item in place, the one before or after it makes up for its move.
        effect: The most that the objective then changes, or `None` if it cannot move alone.
        free: The values that cost less than the indifference and keep the limits, even at the
            model's upper bound. For an ordered variable, these are the two ends of their range.
        ordered: Whether the variable's values have an order.
    """

    name: str
    effect: float | None
    free: tuple[Any, ...]
    ordered: bool


@dataclass(frozen=True)
class Tails:
    """What a study has seen of rare, large outcomes, and what it may have missed.

    Attributes:
        largest: For each objective or limited quantity that has shown such an outcome, how far the
            largest lay above the usual level. It is negative for one that lay below.
        constant: The quantities that had the same value in all fresh replications of the answer.
        replications: The fresh replications of the answer, in each scenario if there are any. For a
            front, it is the fewest that one of its designs had.
        blind_spot: An event with a smaller chance than this could have been missed by all of them.
        rare: The `rare` that was given, or `None`.
        least_replications: The fewest replications of a design on which a verdict could rest.
    """

    largest: dict[str, float]
    constant: tuple[str, ...]
    replications: int
    blind_spot: float
    rare: float | None
    least_replications: int


@dataclass(frozen=True)
class Objective:
    """One objective of a trade-off.

    Attributes:
        text: Its expression.
        direction: `"minimize"` or `"maximize"`.
        indifference: The smallest difference in it that matters.
        indifference_chosen: Whether nestopt chose that, because none was given.
    """

    text: str
    direction: Direction
    indifference: float
    indifference_chosen: bool = field(default=False, repr=False, kw_only=True)


@dataclass(frozen=True)
class Labels:
    """What the summary and the report call a study and its quantities.

    Attributes:
        name: The title of the report, or `None`.
        labels: The words for `"objective"` and for outputs, by name.
        units: Their units, with the same keys.
    """

    name: str | None = None
    labels: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Findings:
    """The figures of a `Result`.

    Attributes:
        best: The answer, as a dict from the names of variables to their values.
        mean: An unbiased estimate of the answer's objective. If the run ended before the answer
            was measured, it comes from the replications that picked it, and may flatter it.
        interval: The confidence interval of `mean`, or `(-inf, inf)` if nothing can be promised.
        certified: Whether, with probability `confidence`, the answer meets every limit and is
            within `indifference` of the best finalist that meets them with the tolerances to spare.
        finalists: The designs of the final selection, with the winner first.
        replications: The replications used in all, whether run now or read from the journal.
        iterations: The iterations of the search.
        stop_reason: Why the search ended: `"budget"`, `"converged"`, `"exhausted"`, `"failures"`,
            `"max_depth"`, `"max_iterations"`, `"max_time"`, `"max_visits"`, `"stopped"` or
            `"time_limit"`. Stopping rules that were combined with `&` join their reasons with `+`.
        seed: The seed of the run. Pass it again to repeat the run.
        direction: `"minimize"` or `"maximize"`.
        indifference: The smallest difference that matters, as it was given. If none was, it is the
            least that the run could certify, or without a certificate the unit of its search.
        indifference_chosen: Whether nestopt chose `indifference`, because none was given.
        confidence: The confidence that was given, or `None` if there was no final selection.
        margin: How far the answer may fall short of the best finalist, at that confidence. It is
            `None` where too little is known.
        replications_needed: About how many more replications would certify the answer. It is
            `None` where too little is known.
        set_aside: How many designs were infeasible, or were ruled out by failures.
        at_bounds: The names of the ordered variables whose best value is an end of their range.
        failure_rate: Under `on_failure="skip"`, the share of the answer's replications that failed.
        skipped: Under `on_failure="skip"`, how many replications failed in all.
        lost_leader: Under `on_failure="infeasible"`, a design that a fault set aside and that
            might have won, or `None`.
        reused: How many of `replications` came from earlier runs.
        known: How many known results steered the search.
        objective: The expression that was optimized.
        feasible: `True` if the answer meets every limit at the stated confidence or there is no
            limit, `False` if no finalist meets them with the tolerances to spare, and `None` if
            that is not settled.
        baseline: The comparison with today's design, if one was given.
        leeway: For each variable, what the model expects if it is moved by itself. It is empty
            under `NPRinott`.
        labels: The name, the labels and the units that were given.
        search_converged: Whether the search had run out of improvements when it ended, or `None`
            if that is not known.
        locally_optimal: `True` if no tested change to one variable gains more than `indifference`,
            `False` if one does, and `None` if that was not tested or is not settled.
        neighbours_tested: How many changed designs that verdict is about.
        better_neighbour: If `locally_optimal` is `False`, the changed design that shows it.
        deterministic: Whether the model was declared to have no noise, so that figures are exact.
        sign_of_noise: If the study's results contradict that, a clause that says how.
        covers_space: Whether every design was a finalist, or was set aside.
        tails: What the final selection has seen of rare, large outcomes, or `None`.
        obstacle: Why a statistic other than a mean could not be certified, in words, or `None`.
        weights: The weight of each scenario by name, as a share of all, or `None` without any.
        vectors: The length of each vector in `best` by name, or `None` without any.
        busy_share: The share of their time for which the workers were busy, or `None`.
        followed_workers: Whether the run followed its workers, so that it cannot be repeated.
    """

    best: Theta
    mean: float
    interval: tuple[float, float]
    certified: bool
    finalists: tuple[Finalist, ...]
    replications: int
    iterations: tuple[Iteration, ...] = field(repr=False)
    stop_reason: str
    seed: int
    direction: Direction
    indifference: float
    confidence: float | None
    margin: float | None
    replications_needed: int | None
    set_aside: int
    at_bounds: tuple[str, ...] = ()
    failure_rate: float = 0.0
    skipped: int = 0
    lost_leader: Theta | None = None
    reused: int = 0
    known: int = 0
    objective: str = "value"
    feasible: bool | None = True
    baseline: Baseline | None = None
    leeway: tuple[Leeway, ...] = field(default=(), compare=False, repr=False)
    labels: Labels = field(default_factory=Labels, compare=False, repr=False)
    indifference_chosen: bool = field(default=False, repr=False, kw_only=True)
    tails: Tails | None = field(default=None, repr=False, kw_only=True)
    obstacle: str | None = field(default=None, repr=False, kw_only=True)
    deterministic: bool = field(default=False, repr=False, kw_only=True)
    sign_of_noise: str | None = field(default=None, repr=False, kw_only=True)
    covers_space: bool = field(default=False, repr=False, kw_only=True)
    search_converged: bool | None = field(default=None, kw_only=True)
    locally_optimal: bool | None = field(default=None, kw_only=True)
    neighbours_tested: int = field(default=0, repr=False, kw_only=True)
    better_neighbour: Theta | None = field(default=None, repr=False, kw_only=True)
    weights: dict[str, float] | None = field(default=None, repr=False, kw_only=True)
    vectors: dict[str, int] | None = field(default=None, repr=False, kw_only=True)
    busy_share: float | None = field(default=None, compare=False, repr=False, kw_only=True)
    followed_workers: bool = field(default=False, repr=False, kw_only=True)

    @property
    def outputs(self) -> dict[str, Estimate]:
        """The `mean` and the `interval` of each numeric output of the answer, by name."""
        return self.finalists[0].outputs if self.finalists else {}

    @property
    def scenarios(self) -> dict[str, dict[str, Estimate]]:
        """The answer's `outputs` in each scenario, as in `result.scenarios["flu"]["wait"].mean`.

        Each scenario also has its own value of each objective and limited quantity, under the
        text of that expression. It is empty for a study without scenarios.
        """
        return self.finalists[0].scenarios if self.finalists else {}

    @property
    def limits(self) -> tuple[LimitCheck, ...]:
        """How the answer stands with each limit."""
        return self.finalists[0].limits if self.finalists else ()


@dataclass(frozen=True)
class FrontFindings(Findings):
    """The figures of a `Front`.

    Attributes:
        objectives: The objectives, each with its `text`, `direction` and `indifference`.
        size: How many designs the front has. They are the first of the finalists.
    """

    objectives: tuple[Objective, ...] = ()
    size: int = 0

    @property
    def designs(self) -> tuple[Finalist, ...]:
        """The designs to choose among, from the best in the first objective to the worst."""
        return self.finalists[: self.size]
