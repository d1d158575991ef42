"""A real pool whose workers are tasks in this process."""

from collections.abc import Callable, Coroutine, Sequence
from typing import Any, TypeAlias

import anyio

from nestopt.backends.queue import WorkQueue
from nestopt.backends.zeromq import SimulatorPool
from nestopt.backends.zeromq.worker import Station

Worker: TypeAlias = Callable[[Station], Coroutine[Any, Any, None]]

_POLL_SECONDS = 0.002


class PoolOfTasks(SimulatorPool):
    """A listening pool that starts its `tasks` as workers, and is open once all have greeted."""

    # These workers share nothing, and a check of them would show in a mock's `calls`.
    _workers_can_interfere = False
    tasks: Sequence[Worker] = ()

    async def _operate(self, queue: WorkQueue, ready: Callable[[], None]) -> None:
        async def start_workers() -> None:
            for task in self.tasks:
                group.start_soon(task, Station.of(self.endpoint))
            while len(self.workers) < len(self.tasks):  # noqa: ASYNC110 (no event tells of this)
                await anyio.sleep(_POLL_SECONDS)
            ready()

        def on_listening() -> None:
            group.start_soon(start_workers)

        async with anyio.create_task_group() as group:
            await super()._operate(queue, on_listening)
