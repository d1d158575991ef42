"""Single replications, timed, for ``nestopt check``."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from time import perf_counter

import anyio

from nestopt.errors import ungrouped
from nestopt.simulation.backend import Backend
from nestopt.simulation.batch import Batch, Outputs
from nestopt.theta import Theta


@dataclass(frozen=True)
class Trial:
    """One replication. It has no value if the simulator found the design infeasible."""

    theta: Theta
    seed: int
    value: float | None
    outputs: Outputs
    seconds: float
    words: str = ""


async def run_trial(simulator: Backend, theta: Theta, seed: int) -> Trial:
    """Run one replication. Raises ``SimulationError`` if it fails."""
    batch = Batch([theta], [seed])
    start = perf_counter()
    await simulator._replicate(batch)
    seconds = perf_counter() - start
    if (failure := batch.failures.get(0)) is None:
        return Trial(theta, seed, float(batch.values[0]), batch.outputs.get(0, {}), seconds)
    if not failure.infeasible:
        raise batch.error(0)
    return Trial(theta, seed, None, {}, seconds, failure.output)


async def run_trials(simulator: Backend, wanted: Iterable[tuple[Theta, int]]) -> Sequence[Trial]:
    """Run replications, one for each worker at a time, so that none is timed while it waits."""
    waiting = enumerate(wanted)
    done: dict[int, Trial] = {}

    async def work() -> None:
        for place, (theta, seed) in waiting:
            done[place] = await run_trial(simulator, theta, seed)

    with ungrouped():
        async with anyio.create_task_group() as tasks:
            for _ in range(max(1, simulator.status.workers)):
                tasks.start_soon(work)
    return [done[place] for place in sorted(done)]
