"""Showing an adaptive cluster the work that the pool has not yet submitted.

A cluster grows with the tasks that its scheduler holds. The pool submits only a few for each
worker, so that it can size them as it learns, and take turns among its callers. For the rest the
scheduler gets stand-ins: tasks of the same name, and so of the same expected duration, that ask
for a resource which no worker has.
"""

import math
from collections.abc import Callable
from typing import NoReturn

import anyio

from nestopt.backends.dask.link import Link
from nestopt.backends.queue import WorkQueue

# Well within the second after which Dask looks again.
_TICK_SECONDS = 0.1
# Until the first replications are timed a backlog looks larger than it is, so it is shown by steps.
_FIRST_STEP = 64
_MOST_STAND_INS = 4096


async def show_backlog(
    link: Link, queue: WorkQueue, most_in_task: int, threads_a_task: Callable[[], float]
) -> NoReturn:
    """Keep as many stand-ins on the scheduler as there are tasks to come, until cancelled."""
    shown = 0
    while True:
        await anyio.sleep(_TICK_SECONDS)
        to_come = queue.count_waiting() + sum(queue.foreseen.values())
        tasks = math.ceil(to_come / min(queue.pace.size, most_in_task))
        # Dask counts on every thread, and a plain function uses one of each worker.
        wanted = math.ceil((tasks + queue.running) * threads_a_task()) - queue.running
        wanted = min(wanted, max(_FIRST_STEP, 2 * shown), _MOST_STAND_INS)
        if wanted != shown:
            await link.keep_stand_ins(shown := wanted)
