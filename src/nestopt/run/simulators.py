"""Fitting the simulator that a run is given to its space and its settings."""

import logging
from collections.abc import Sequence
from contextlib import suppress

from nestopt.backends.backend import Backend
from nestopt.backends.batch import Batch
from nestopt.backends.comparison import Witness
from nestopt.backends.functions.in_process import AT_ONCE, AnySimulator, as_backend, is_async
from nestopt.backends.outages import OutageGuard
from nestopt.backends.wrapper import Wrapper
from nestopt.backends.zeromq.function_pool import FunctionPool
from nestopt.errors import ArgumentError, PoolError
from nestopt.problem.scenarios import SCENARIO, Scenarios
from nestopt.problem.space import Space
from nestopt.problem.theta import Theta
from nestopt.run.question import Question
from nestopt.run.settings import Settings
from nestopt.run.thetas import Thetas

_log = logging.getLogger("nestopt.journal")

_MAX_NAMES_SHOWN = 6
_ABSENT = object()


def backend_for(simulator: AnySimulator, space: Space, settings: Settings) -> Backend:
    """Check that a simulator fits a space, and give the backend that runs it. Nothing starts."""
    workers = settings.workers
    backend = as_backend(simulator)
    if workers is not None:
        _check_takes_workers(simulator, workers)
    thetas = Thetas.of(settings, space)
    derived = thetas.rests_on
    backend._note_derived(derived)
    backend._check(thetas.examples)
    if workers is None:
        return backend
    return FunctionPool(simulator, workers, derived, settings.worker_folders)


def _check_takes_workers(simulator: AnySimulator, workers: int) -> None:
    """Refuse ``workers`` for any simulator but a plain function."""
    if not isinstance(simulator, Backend):
        if not is_async(simulator):
            return
        advice = f"{AT_ONCE}."
    elif simulator._by_hand:
        advice = (
            "Here you run the replications yourself, as many at once as you like. Leave it out."
        )
    else:
        advice = (
            f"A {type(simulator).__name__} has its own workers. Leave it out here. The place to "
            f"say how many is Command(..., workers=4) or SimulatorPool.launch(..., workers=4)."
        )
    raise ArgumentError(f"workers={workers} is for a plain function. {advice}")


class Unavailable(Wrapper):
    """Stands for a simulator that could not be opened, and raises its error when it is used."""

    def __init__(self, backend: Backend, error: PoolError) -> None:
        super().__init__(backend)
        self._error = error

    async def _identify(self) -> str | None:
        raise self._error

    async def _replicate(self, batch: Batch) -> None:
        raise self._error


def remember_what_worked(
    guard: OutageGuard | None, stored: Sequence[Witness], question: Question
) -> None:
    """Give an outage guard some stored replications that worked, to test the simulator with.

    Only those that still apply will do. If others do not because a derived value or a scenario
    has changed, the user is told.
    """
    scenarios = question.scenarios
    space = question.space
    has_own_name = SCENARIO in (*space.names, *space._derived.texts)
    located = question.split_stored([witness.theta for witness in stored])
    applying = []
    outside_the_space = []
    of_other_scenarios = []
    for witness, (point, index) in zip(stored, located, strict=True):
        theta = witness.theta
        if index is None:
            of_other_scenarios.append(theta)
        elif point is not None:
            applying.append((theta, witness.seed))
        elif scenarios or has_own_name or SCENARIO not in theta:
            outside_the_space.append(scenarios.design_of(theta))
    _warn_of_changed_scenarios(of_other_scenarios, scenarios)
    _warn_of_changed_derived_values(outside_the_space, space)
    if guard is not None:
        guard.remember(reversed(applying))


def _warn_of_changed_scenarios(stored: Sequence[Theta], scenarios: Scenarios) -> None:
    stored_names = [theta.get(SCENARIO) for theta in stored]
    changed = [name for name in scenarios.names if name in stored_names]
    if changed:
        _log.warning(
            "The values of a scenario have changed (%s). Replications that were run with other "
            "values stay in the journal, and are not used.",
            ", ".join(changed[:_MAX_NAMES_SHOWN]),
        )


def _warn_of_changed_derived_values(stored: Sequence[Theta], space: Space) -> None:
    for theta in stored:
        names = _changed_derived_values(theta, space)
        if names:
            _log.warning(
                "The derived values have changed (%s). Replications that were run with other "
                "values stay in the journal, and are not used.",
                ", ".join(names[:_MAX_NAMES_SHOWN]),
            )
            return


def _changed_derived_values(stored: Theta, space: Space) -> list[str]:
    """Name the derived values in which a stored design differs from the same design now."""
    variables = {name: stored.get(name) for name in space.names}
    point = space._domain.encode(variables)
    if point is None:
        return []
    [current] = space._domain.decode(point[None])
    derived = [name for name in current | stored if name not in space.names]
    return [name for name in derived if current.get(name, _ABSENT) != stored.get(name, _ABSENT)]


def completing(backend: Backend, space: Space) -> Backend:
    """Let a journal rerun designs that were stored before a derived value was added."""
    return _Completing(backend, space) if space._derived else backend


class _Completing(Wrapper):
    """A backend around another, which adds to each design the derived values that it lacks."""

    def __init__(self, backend: Backend, space: Space) -> None:
        super().__init__(backend)
        self._space = space

    async def _replicate(self, batch: Batch) -> None:
        needed = self._space._derived.texts.keys()
        if not all(needed <= theta.keys() for theta in batch.thetas):
            batch.thetas = [completed(theta, self._space) for theta in batch.thetas]
        await self._backend._replicate(batch)


def completed(theta: Theta, space: Space) -> Theta:
    """Add to a stored design the derived values that it lacks."""
    with suppress(ArgumentError):
        return space._derived.added_to(theta) | theta
    return theta
