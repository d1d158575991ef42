"""The answer of a search: `Result` for one objective, and `Front` for a trade-off.

Pickled results name this module, so these classes must stay importable from it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from typing import Any, NamedTuple, Self

from nestopt.errors import NestoptError
from nestopt.records import Finalist, Findings, FrontFindings, Iteration, Progress, RegionRecord
from nestopt.result import summary

__all__ = ["Finalist", "Front", "Iteration", "Progress", "RegionRecord", "Result"]

_Tables = Callable[["Result", str], list[dict[str, Any]]]


class Checks(NamedTuple):
    """The account of a run's checks on its simulator, which `Result` explains."""

    replays: int = 0
    caveats: tuple[str, ...] = ()
    model: str | None = None


@dataclass(frozen=True)
class Result(Findings):
    """The answer of a search. Print it for a summary in plain words.

    A result is a frozen record, and later releases may add fields. Means have the sign of your
    objective, whether it is minimized or maximized.

    **The certificate.** If `certified` is true, then with probability `confidence`, `best` meets
    every limit and its true mean is within `indifference` of the best finalist's. With limits, it
    is compared only with the finalists that meet them with their tolerances to spare. The
    certificate says nothing about designs that were not finalists. It is exact for normal outputs
    and approximate for others, and it allows for the rare, large outcomes that the study has seen.
    `tails` says how rare an outcome could be and still have been missed.

    Attributes:
        best: The design that was chosen.
        mean: The estimate of its objective, from replications that were not used to choose it.
            Without a final selection it is the search's own estimate, which tends to be too good.
        interval: A confidence interval for its true objective. Without a final selection it is
            `(-inf, inf)`.
        certified: Whether the certificate described above holds. If not, the budget or the time ran
            out, the run was stopped, no finalist met the limits, or there was no final selection.
        margin: How far behind the best finalist `best` may be, at the stated confidence. It is
            `None` if too little is known.
        replications_needed: For a result that is not certified, about how many more replications
            would certify it. It is `None` if too little is known.
        finalists: A `Finalist` for each design in the final selection, the winner first.
        feasible: `True` if `best` meets every limit at the stated confidence, or there is no limit.
            `False` if no finalist meets the limits with the tolerance to spare, and `best` is only
            the nearest. `None` if that is not settled.
        locally_optimal: `True` if, at the stated confidence, no tested change to one variable of
            `best` gains more than `indifference` and meets the limits with the tolerance to spare.
            `False` if one does. `None` if that is not settled or was not tested. Only a certified
            answer of `NPAdaptive` for one objective is tested, as far as the budget allows.
        neighbours_tested: The number of changed designs that `locally_optimal` is about.
        better_neighbour: If `locally_optimal` is `False`, the changed design that gains.
        deterministic: Whether the model was declared to have no noise. Every figure is then the
            value that a design gave, each interval is that one value, and limits are judged
            exactly. There is no final selection: `certified` is false, and `confidence` is `None`.
        sign_of_noise: If a design of a deterministic study has given two different results, in the
            journal or among the known results, a clause that says which. Otherwise `None`.
        covers_space: Whether every design was a finalist or was set aside, so that the certificate
            leaves none out.
        search_converged: `False` if the search ended before it had run out of improvements, so that
            more budget may find a better design. It is a judgement with no stated confidence, and
            is `None` if a stopping rule ended `NPRinott`.
        baseline: The comparison with today's design, or `None` if no baseline was given. Its `gain`
            is positive if `best` is better, and its `interval` is that of the gain.
        leeway: For each variable, the model's estimate of its `effect` on the objective, and of the
            values that are `free`: they cost less than the indifference and keep the limits. It is
            empty for `NPRinott` and for a trade-off.
        obstacle: Why a percentile, a deviation or a CVaR could not be certified, in words, such as
            too few replications for a bound on it. It is `None` if that was not the cause.
        tails: The `largest` rare outcome that was seen in each quantity, and the `blind_spot`: an
            event with a smaller chance could have been missed by the answer's fresh `replications`.
            It is `None` without a final selection, and if every figure is exact or a chance.
        weights: The weight of each scenario by name, as a share of all the weights. It is `None`
            for a study without scenarios.
        vectors: The length of each vector in `best` by name, or `None` if there is none. In
            `leeway` and `at_bounds`, each item counts as a variable, with a name like `"staff[3]"`.
        at_bounds: The names of the ordered variables whose value in `best` is an end of their
            range. A wider range might hold a better design. `Integer(0, 1)` is never listed.
        replications: The number of replications used in all, whether run now or read from the
            journal.
        reused: How many of `replications` came from earlier runs.
        known: How many results from outside the study, given as `known`, guided the search.
        busy_share: Under a `time_limit` or `width="auto"`, the share of their time for which the
            workers were busy, from 0 to 1. Each worker counts while it is there, with all its work,
            also for other searches. After a resume it covers the latest start. It is `None` for
            other runs, and for a function that runs in this process. `==` does not compare it.
        followed_workers: Whether the run planned from the results as they arrived, as it does under
            `width="auto"`. Another run with the same seed may then give another answer.
        iterations: An `Iteration` for each iteration of the search.
        stop_reason: Why the search ended: `"budget"`, `"converged"`, `"exhausted"`, `"failures"`,
            `"max_depth"`, `"max_iterations"`, `"max_time"`, `"max_visits"`, `"stopped"` or
            `"time_limit"`. The reasons of stopping rules that were combined by `&` are joined by
            `+`.
        set_aside: The number of designs that were infeasible, or that failures ruled out.
        failure_rate: With `on_failure="skip"`, the share of the replications of `best` that failed.
        skipped: With `on_failure="skip"`, the number of all replications that failed.
        lost_leader: With `on_failure="infeasible"`, a design that might have won but was set aside
            after a failure. Otherwise `None`.
        seed: The seed of the run. Pass it as `seed` to repeat the run.
        objective: The expression that was optimized.
        direction: `"minimize"` or `"maximize"`.
        indifference: The smallest difference in the objective that matters. If you gave none, it is
            the smallest that the run could certify, rounded up to two digits. If the answer is
            shown to be the best finalist, `margin` is 0 and this is the finest difference that the
            run looked for. Without a certificate it only sets the digits of the summary.
        indifference_chosen: Whether nestopt chose `indifference`, because you gave none.
        confidence: The confidence of the certificate and of the intervals, or `None` if the final
            selection was skipped.
        labels: The study's `name`, and the `labels` and `units` that the summary uses.

    Example:
        >>> space = Space({"x": Integer(0, 5)})
        >>> result = minimize_sync(lambda x: (x - 2) ** 2 + 7, space, indifference=0.5, seed=1)
        >>> result.best, result.mean, result.certified
        ({'x': 2}, 7.0, True)
    """

    # These are not fields, since they differ between calls that give the same answer. Slots hide
    # them from `vars` and `asdict`.
    __slots__ = ("_checks", "_tables")

    @property
    def replays(self) -> int:
        """How many replications this call ran again, to check the model and its workers.

        They are not part of `replications`, and do not count towards the budget.
        """
        return getattr(self, "_checks", Checks()).replays

    @property
    def caveats(self) -> tuple[str, ...]:
        """A sentence for each check that could not be made, such as that of a journal's model."""
        return getattr(self, "_checks", Checks()).caveats

    @property
    def model(self) -> str | None:
        """The name of the model that gave the replications, or `None` if it has no name."""
        return getattr(self, "_checks", Checks()).model

    def table(self, name: str = "replications") -> list[dict[str, Any]]:
        """Return one of the run's tables as flat records, ready for `pandas.DataFrame`.

        The tables and their columns are those of `nestopt.report.export`. They are still available
        after the result has been pickled.

        Args:
            name: `"replications"`, `"designs"`, `"finalists"`, `"iterations"`, `"failures"` or
                `"scenarios"`.

        Returns:
            A dict for each row, with `None` for a value that is unknown or not finite.

        Raises:
            ArgumentError: If there is no such table, or it needs a journal and the run had none.
                Only `NPRinott` needs one, for `"replications"`, `"designs"` and `"failures"`.
            JournalError: If the table is read from a journal that no longer holds the run.
            NestoptError: If this result was not returned by a run, but made by
                `dataclasses.replace`.

        Example:
            >>> space = Space({"x": Integer(0, 2)})
            >>> result = minimize_sync(lambda x: 10 * x, space, indifference=1, seed=1)
            >>> sorted((row["x"], row["mean"]) for row in result.table("designs"))
            [(0, 0.0), (1, 10.0), (2, 20.0)]
        """
        tables: _Tables | None = getattr(self, "_tables", None)
        if tables is None:
            raise NestoptError("Only a result as a run gave it has tables, and this is a copy.")
        return tables(self, name)

    def _with_tables(self, tables: _Tables | None) -> Self:
        object.__setattr__(self, "_tables", tables)
        return self

    def _with_checks(self, checks: Checks) -> Self:
        object.__setattr__(self, "_checks", checks)
        return self

    def __setstate__(self, state: dict[str, Any] | tuple[dict[str, Any], dict[str, Any]]) -> None:
        fields, slots = state if isinstance(state, tuple) else (state, {})
        vars(self).update(fields)
        self._with_tables(slots.get("_tables"))
        self._with_checks(slots.get("_checks", Checks()))

    def __str__(self) -> str:
        return "\n".join([summary.as_text(self), *self.caveats])

    def _repr_html_(self) -> str:
        caveats = (f"<p>{escape(caveat)}</p>" for caveat in self.caveats)
        return summary.as_html(self) + "".join(caveats)


@dataclass(frozen=True)
class Front(FrontFindings, Result):
    """The answer of `trade_off`: a set of `designs` to choose among.

    Each of the designs is a `Finalist`, whose `outputs` hold an estimate of every objective and
    every numeric output. A front is also a `Result`. The fields that it inherits, such as `best`,
    `mean` and `margin`, describe its first design and its first objective. Its `baseline` has no
    gain.

    **The certificate.** If `certified` is true, these statements hold together with probability
    `confidence`. They cover the finalists that meet the limits with their tolerances to spare.

    - Every one of the designs meets every limit.
    - For each such finalist, one of the designs is no worse by more than the indifference in any
      objective.
    - No such finalist beats one of the designs by more than the indifference in every objective.

    Attributes:
        objectives: The `text`, `direction` and `indifference` of each objective.
        size: The number of `designs`. They are the first `size` of the `finalists`.

    Example:
        >>> def shop(staff):
        ...     return {"wait": 12 / staff}
        >>> space = Space({"staff": Integer(1, 3)})
        >>> front = trade_off_sync(shop, space, minimize={"staff": 0.5, "wait": 0.5}, seed=1)
        >>> [(design.theta["staff"], design.outputs["wait"].mean) for design in front.designs]
        [(1, 12.0), (2, 6.0), (3, 4.0)]
    """
