"""A search whose caller runs the simulator."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from types import TracebackType
from typing import Any, Self

import anyio
import anyio.from_thread

from nestopt._support.paths import PathLike
from nestopt._support.threads import thread_limiter
from nestopt.backends.batch import Outcomes
from nestopt.backends.functions.answers import add_answer
from nestopt.backends.zeromq.worker_folders import WorkerFolders
from nestopt.errors import ArgumentError, NestoptError
from nestopt.problem.goals import Limit
from nestopt.problem.scenarios import GivenScenarios
from nestopt.problem.space import Space
from nestopt.records import Direction, OnFailure, Progress
from nestopt.result import Result
from nestopt.run.by_hand import ByHand, Request
from nestopt.run.session import Search
from nestopt.run.settings import IterationListener, Known, Objectives, settings_among
from nestopt.search.methods import Method

# Programs that pickled their requests name `Request` in this module.
__all__ = ["Experiment", "Request"]

_POLL_SECONDS = 0.001
# The search has asked for all that it can once this many polls in a row have found it idle.
_IDLE_POLLS = 3


class Experiment:
    """A search that asks for replications, and is told what they gave.

    Use it for a simulator that nestopt cannot call, such as one behind a window or a batch queue.
    It runs inside a `with` block, its methods block, and it ends with the result that `minimize`
    would give.

    For one objective, give `indifference`, `objective` and `direction` as need be. For a trade-off,
    give `minimize` and `maximize` instead of those three.

    Args:
        space: The designs to choose among.
        indifference: The smallest difference in the objective that matters to you, from 1e-50 to
            1e50. Halving it takes about four times the replications to certify. With a `budget` or
            a `time_limit` you may leave it out. The result then gives the smallest that the run
            could certify.
        objective: An expression over outputs and variables, such as `"cost + 2 * delay"`. By
            default it is the number that the simulator returns.
        direction: `"minimize"` or `"maximize"`.
        minimize: The objectives of a trade-off that are to be small, each with its indifference,
            such as `{"cost": 100}`. With a `budget` or a `time_limit`, a list such as `["cost"]`
            or an indifference of `None` leaves that to nestopt.
        maximize: The objectives of a trade-off that are to be large, each with its indifference. A
            trade-off has two or three objectives in all.
        limits: Bounds that the answer must meet, such as
            `[Limit("service >= 0.9", tolerance=0.01)]`.
        scenarios: Named conditions that the decision does not control, such as
            `{"normal": Scenario({"demand": 1.0}, weight=3), "peak": {"demand": 1.2}}`. Each
            replication runs one, and objectives and limits are averaged by weight, except within
            `worst(...)`.
        baseline: The design that is in use today, to compare the answer with. It gives a value for
            each variable, and need not lie in the space.
        budget: The most replications to use, including the final selection and what earlier runs in
            the journal used. Retries and checks of the simulator are not counted. With `None` the
            run goes on until it ends by itself.
        time_limit: The most time for the whole run, in seconds or as text such as `"8h"`.
        confidence: The confidence of the certificate and the intervals, from 0.5 to below 1. `None`
            skips the final selection, so nothing is certified.
        rare: The chance, such as `0.01`, of an event that may matter even if the study has not yet
            seen it. No verdict is then given on fewer replications than would show such events.
        method: `NPAdaptive(...)` or `NPRinott(...)`. The default is `NPAdaptive()`.
        seed: A whole number from 0. The same seed gives the same result, unless there is a time
            limit or `width="auto"`. With `None` it is the journal's seed, or a random one.
        journal: The path of a file that stores every replication. A later call with the same file
            goes on from all that it holds.
        known: Results from outside the study, as the path of a table, a data frame or a
            list of dicts. They steer `NPAdaptive`, cost no budget, and never enter a certificate.
        on_failure: What to do when a replication fails. `"raise"` ends the run, `"infeasible"` sets
            the design aside, and `"skip"` runs another seed, which suits a simulator that fails at
            random.
        outage_wait: It has no effect, since you run the replications yourself.
        deterministic: Set it to `True` for a model without noise. No design is then run twice, the
            result has exact values, and `indifference` and the limits' tolerances may be left out.
        repeatable: Set it to `False` for a model whose noise does not follow from the seed.
        workers: Leave it out, since you run the replications yourself.
        worker_folders: Gives each of the `workers` a working folder of its own, for a model that
            writes files with fixed names. With `True` it holds a copy of the working folder, and
            with a list of relative paths, copies of just those.
        on_iteration: A plain or async function that is called on the event loop with each
            `Iteration`.
        progress: Whether to show a live panel in the terminal or the notebook.
        name: The title of the report.
        labels: What the summary and the report call the quantities. The keys are `"objective"` and
            the names of outputs.
        units: The units of the quantities, with the same keys as `labels`.

    Raises:
        ArgumentError: An argument breaks a rule, or does not fit the space.
        JournalError: On entering the block, if the journal cannot be used.

    Example:
        >>> with Experiment(Space({"x": Integer(0, 9)}), indifference=0.5) as experiment:
        ...     while requests := experiment.ask():
        ...         for request in requests:
        ...             experiment.tell(request, abs(request.theta["x"] - 7))
        ...     experiment.result().best
        {'x': 7}
    """

    def __init__(
        self,
        space: Space,
        *,
        indifference: float | None = None,
        objective: str = "value",
        direction: Direction = "minimize",
        minimize: Objectives | None = None,
        maximize: Objectives | None = None,
        limits: Sequence[Limit] = (),
        scenarios: GivenScenarios | None = None,
        baseline: Mapping[str, Any] | None = None,
        budget: int | None = None,
        time_limit: float | str | None = None,
        confidence: float | None = 0.95,
        rare: float | None = None,
        method: Method | None = None,
        seed: int | None = None,
        journal: PathLike | None = None,
        known: Known | None = None,
        on_failure: OnFailure = "raise",
        outage_wait: float | str | None = None,
        deterministic: bool = False,
        repeatable: bool = True,
        workers: int | None = None,
        worker_folders: WorkerFolders = False,
        on_iteration: IterationListener | None = None,
        progress: bool = False,
        name: str | None = None,
        labels: Mapping[str, str] | None = None,
        units: Mapping[str, str] | None = None,
    ) -> None:
        settings = settings_among(locals())
        self._backend = ByHand()
        self._search: Search = Search(self._backend, space, **settings)
        self._backend.goal = self._search._goal
        # The search runs in an event loop in another thread, and the portal leads there.
        self._portal: anyio.from_thread.BlockingPortal | None = None
        self._resources = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            portal = stack.enter_context(anyio.from_thread.start_blocking_portal())
            stack.enter_context(portal.wrap_async_context_manager(self._search))
            self._portal = portal
            self._resources = stack.pop_all()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        try:
            self._open_portal().call(self._backend.pass_on_faults)
            if error is not None:
                # An error of the search must not replace the caller's own.
                self._search._error_was_seen = True
        finally:
            self._portal = None
            self._resources.close()

    def ask(self) -> list[Request]:
        """Give the replications to run next.

        Returns:
            Every request that has not been told yet, including those that were given before. Each
                has a `theta` and a `seed`. The list is empty once the run is done.

        Raises:
            SimulationError: A failure that was told has ended the run.
            NestoptError: The experiment is used outside its `with` block.

        Example:
            >>> with Experiment(Space({"x": Integer(0, 9)}), indifference=0.5) as experiment:
            ...     requests = experiment.ask()
            >>> list(requests[0].theta)
            ['x']
        """
        return self._open_portal().call(self._ask)

    def tell(self, request: Request, answer: object) -> None:
        """Take the result of one replication. Requests may be told in any order.

        Args:
            request: One of the requests that `ask` gave, unchanged.
            answer: What a simulator function would have returned, which is a number or a dict of
                named outputs. For a failure, it is the exception that the function would have
                raised, such as `Infeasible()`.

        Raises:
            ArgumentError: The request was never asked for or was told another answer before, or
                the answer lacks an output that is needed. Nothing is stored then.
            NestoptError: The experiment is used outside its `with` block.

        Example:
            >>> with Experiment(Space({"x": Integer(0, 9)}), indifference=0.5) as experiment:
            ...     request = experiment.ask()[0]
            ...     experiment.tell(request, {"value": 12.5, "wait": 3.0})
            ...     request in experiment.ask()
            False
        """
        has_theta = isinstance(getattr(request, "theta", None), dict)
        if not has_theta or not hasattr(request, "seed"):
            raise ArgumentError(f"tell takes a request that ask() gave, not {request!r}.")
        outcomes = Outcomes()
        add_answer(outcomes, answer)
        self._open_portal().call(self._backend.tell, request, outcomes)

    def result(self) -> Result:
        """Give the answer. If the run is not done, this stops it at the best design so far.

        Returns:
            The result, which is a `Front` for a trade-off. Once there is one, it can be read after
                the `with` block too.

        Raises:
            NestoptError: No design has a result yet, the run has failed, or the `with` block is
                not open and there is no result.

        Example:
            >>> with Experiment(Space({"x": Integer(0, 9)}), indifference=0.5) as experiment:
            ...     for request in experiment.ask():
            ...         experiment.tell(request, request.theta["x"])
            ...     experiment.result().stop_reason
            'stopped'
        """
        answer = self._search._execution.last_answer
        if self._portal is None and answer is not None:
            return answer
        return self._open_portal().call(self._result)

    @property
    def progress(self) -> Progress:
        """Where the search stands, with the best design so far."""
        return self._search.progress

    def _open_portal(self) -> anyio.from_thread.BlockingPortal:
        if self._portal is None:
            raise NestoptError("An Experiment runs only inside `with experiment:`.")
        return self._portal

    async def _ask(self) -> list[Request]:
        self._backend.pass_on_faults()
        await self._wait_until_idle()
        if self._search._outcome is None:
            return self._backend.requests()
        # This raises the error that ended the run, if there was one.
        await self._search.result()
        return []

    async def _wait_until_idle(self) -> None:
        """Wait until the search has ended, or can do nothing more until it is told results."""
        threads = thread_limiter()
        idle_polls = 0
        previous_count = 0
        while self._search._outcome is None and idle_polls < _IDLE_POLLS:
            await anyio.sleep(_POLL_SECONDS)
            count = self._backend.open_count
            is_computing = threads.borrowed_tokens > 0
            is_idle = count > 0 and count == previous_count and not is_computing
            idle_polls = idle_polls + 1 if is_idle else 0
            previous_count = count

    async def _result(self) -> Result:
        if await self._ask():
            self._search._execution.stop_now()
        return await self._search.result()

    def _hand_out(self, requests: Sequence[Request]) -> None:
        """Have the journal remember requests, which are told after this experiment has ended."""
        journal = self._search._execution.journal
        assert journal is not None
        thetas = [request.theta for request in requests]
        seeds = [request.seed for request in requests]
        purposes = [self._backend.purpose_of(request) for request in requests]
        journal.record_requests(thetas, seeds, purposes)
