"""The search methods that a user can choose, each a frozen record of its settings.

A run calls `_check` to refuse a space that the method cannot search, and `_begin` to make the
`Strategy` that does the work.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np

from nestopt._support.checks import check_integer, check_probability
from nestopt.errors import ArgumentError
from nestopt.problem.space import Real, Space
from nestopt.problem.space.domain import Domain
from nestopt.problem.space.nodes import Points
from nestopt.problem.space.values import ordered, plain_theta
from nestopt.problem.theta import Theta
from nestopt.search.adaptive.strategy import AdaptiveStrategy
from nestopt.search.contest import Terms
from nestopt.search.context import Context
from nestopt.search.exact.strategy import ExactStrategy
from nestopt.search.parallel.exact import ParallelExactStrategy
from nestopt.search.parallel.strategy import ParallelStrategy
from nestopt.search.rinott.strategy import RinottStrategy
from nestopt.search.stats.rules import Rinott, Rule, check_rule
from nestopt.search.stopping import MaxDepth, Stop, check_stop
from nestopt.search.strategy import Strategy


@dataclass(frozen=True)
class NPRinott:
    """Nested partitions with Rinott's selection rule, as Ólafsson published it.

    Each iteration splits the most promising region into subregions, and treats the rest of the
    space as one surrounding region. One observation of a region is the best of `points`
    replications at uniformly drawn designs. The rule decides how many observations each region
    needs. The search then descends into the best subregion, or backtracks if the surrounding
    region is best. Its answer is the single design that it has visited most often.

    No replication is used in more than one iteration, so a run takes tens of thousands to millions
    of them. Choose this method to study the algorithm, or when a replication takes microseconds.
    It does not support `Real` variables, variables with `when`, limits or trade-offs.

    The source is S. Ólafsson, *Iterative Ranking-and-Selection for Large-Scale Optimization*.

    Args:
        subregions: The number of parts into which a region is split, the paper's M. At least 2.
            With `subregions=space.size` and `points=1`, the method is Rinott's procedure alone.
        points: The number of replications in one observation, the paper's N.
        first_stage: The number of observations of each region in the first stage, the paper's n0.
            With 1 there is no second stage, and the method is pure nested partitions.
        probability: The probability of choosing the right region in one iteration, the paper's P*,
            from 0.5 to below 1. It is not the confidence of the result.
        stop: The stopping rule, by default `MaxDepth()`. The search also ends when the budget
            cannot pay for an iteration.
        rule: The selection rule that compares the regions, by default `Rinott()`.

    Raises:
        ArgumentError: If a setting has the wrong type or is out of range.

    Example:
        >>> space = Space({"x": Integer(0, 15)})
        >>> method = NPRinott(points=10, first_stage=3)
        >>> result = minimize_sync(
        ...     lambda x: abs(x - 11), space, indifference=1, method=method, seed=1
        ... )
        >>> [iteration.region for iteration in result.iterations]
        ['everything', 'x=8…15', 'x=8…11', 'x=10…11']
        >>> result.best
        {'x': 11}
    """

    subregions: int = 2
    points: int = 20
    first_stage: int = 10
    probability: float = 0.75
    stop: Stop = field(default_factory=MaxDepth)
    rule: Rule = field(default_factory=Rinott, kw_only=True)

    def __post_init__(self) -> None:
        check_integer("subregions", self.subregions, 2)
        check_integer("points", self.points, 1)
        check_integer("first_stage", self.first_stage, 1)
        check_probability("probability", self.probability)
        check_stop(self.stop)
        check_rule(self.rule)

    def _check(self, space: Space) -> None:
        """Refuse a space that cannot be partitioned down to single designs."""
        for name, variable in space.variables.items():
            if any(isinstance(part, Real) for part in variable._parts(name).values()):
                raise ArgumentError(
                    f"NPRinott partitions down to single designs, and the Real {name} has none. "
                    f"Make it a Grid with a step that matters, or use NPAdaptive."
                )
            if variable.when is not None:
                raise ArgumentError(
                    f"NPRinott needs each design to lie in one region, and the condition of {name} "
                    f"puts a design in many. List the designs with Space.of, or use NPAdaptive."
                )

    def _begin(self, context: Context) -> Strategy:
        """Make the strategy for one run."""
        terms = Terms(self.rule, int(self.first_stage), self.probability, context.indifference)
        return RinottStrategy(context, int(self.subregions), int(self.points), terms)


@dataclass(frozen=True, kw_only=True)
class NPAdaptive:
    """The default method: a search that is guided by a statistical model of the simulator.

    It fits a Gaussian process to the replications so far, simulates the designs that the model
    finds most useful, and repeats. It needs fifty to a few thousand replications, and supports
    every kind of variable, limits and trade-offs. It does best with up to about 20 variables.

    The regions in `Result.iterations` record where the leading design lies. The partition guides
    the search only with `width="auto"` and over 64 workers, of which other regions get a share.

    The search ends at the budget, or by itself when it finds nothing better. A larger budget makes
    it more thorough, and need not all be spent.

    Args:
        width: How many replications the search plans ahead of the results that it has seen. By
            default this is 64, or less on a small budget. Allow four for each worker to keep up to
            16 workers busy, and eight for each beyond that. A wider search learns less from each
            replication, and a different width gives a different run. A `deterministic` run has a
            width of 1 for each hundred of its budget, and needs only one for each worker.
            With `"auto"`, which is the default under a `time_limit`, the search keeps all the
            workers of a simulator busy, and uses results as they arrive. It is then not repeatable.
            A function in this process has no workers to follow, and gets the default width.
        common_seeds: Whether to simulate different designs on the same seeds. This sharpens
            comparisons if the simulator's random streams stay aligned between designs, and costs
            little if they do not.
        start: Designs that are known to be good, to be simulated first. Each must be a feasible
            design of the space.
        rule: A selection rule, such as `KimNelson()`, that chooses among the best designs of the
            regions in place of the model. It costs more replications, and cannot be used with
            limits or a trade-off.
        stop: A stopping rule, such as `MaxTime(3600)`, that may end the search sooner.

    Raises:
        ArgumentError: If a setting has the wrong type or is out of range.

    Example:
        >>> space = Space({"x": Integer(0, 30)})
        >>> method = NPAdaptive(start=[{"x": 10}])
        >>> result = minimize_sync(
        ...     lambda x: (x - 12) ** 2, space, indifference=0.5, method=method, budget=60, seed=1
        ... )
        >>> result.best
        {'x': 12}
    """

    width: int | Literal["auto"] | None = None
    common_seeds: bool = True
    start: Sequence[Mapping[str, Any]] = ()
    rule: Rule | None = None
    stop: Stop | None = None

    def __post_init__(self) -> None:
        if isinstance(self.width, str) and self.width != "auto":
            raise ArgumentError(f'width must be a whole number or "auto", not {self.width!r}.')
        if self.width is not None and self.width != "auto":
            check_integer("width", self.width, 1)
        if self.width == "auto" and self.rule is not None:
            raise ArgumentError(
                'A rule waits for each of its stages, so it cannot have width="auto". '
                "Leave out one of them."
            )
        if not isinstance(self.common_seeds, bool):
            raise ArgumentError(f"common_seeds must be True or False, not {self.common_seeds!r}.")
        object.__setattr__(self, "start", _copy_of_start(self.start))
        if self.rule is not None:
            check_rule(self.rule)
        if self.stop is not None:
            check_stop(self.stop)

    def _check(self, space: Space) -> None:
        """Refuse a space that does not contain every design of `start`."""
        self._start_points(space._domain)

    def _start_points(self, domain: Domain) -> list[Points]:
        """Encode the designs of `start`, whose inactive variables may have any value."""
        points = []
        for theta in self.start:
            point = domain.encode(domain.blanked(dict(theta)))
            if point is None:
                raise ArgumentError(f"A start must be a feasible design of the space, not {theta}.")
            points.append(point)
        return points

    def _begin(self, context: Context) -> Strategy:
        """Make the strategy for one run. A baseline that has not been simulated starts first."""
        start = self._start_points(context.domain)
        baseline = context.baseline
        is_new = baseline is not None and len(baseline.design.tried) == 0
        if baseline is not None and baseline.is_in_space and (is_new or context.deterministic):
            first = baseline.design.point
            others = [point for point in start if not np.array_equal(point, first)]
            start = [first, *others]
        width = None if self.width == "auto" else self.width
        if context.deterministic and context.workforce is not None:
            return ParallelExactStrategy(context, context.workforce, start)
        if context.deterministic:
            return ExactStrategy(context, width, start)
        if context.workforce is not None:
            return ParallelStrategy(context, context.workforce, self.common_seeds, start)
        return AdaptiveStrategy(context, width, self.common_seeds, start, self.rule)


def _copy_of_start(start: Sequence[Mapping[str, Any]]) -> tuple[Theta, ...]:
    """Check the user's starting designs, and copy them as plain values."""
    if isinstance(start, list | tuple) and not start:
        return ()
    return tuple(plain_theta("a start", theta) for theta in ordered("start", start))


Method: TypeAlias = NPRinott | NPAdaptive
