"""What the check of the model costs a slow simulator on many workers, which run in this process."""

import os
import time

import anyio

import nestopt
from nestopt.backends.backend import Backend
from nestopt.backends.batch import Outcomes
from nestopt.backends.zeromq.worker import Station, serve_backend

WORKERS = 200
REPLICATIONS = 1000


class Slow(Backend):
    """Takes a second for a replication. Its workers have a revision only if they are given one."""

    calls = 0

    async def _replicate(self, batch):
        self.calls += 1
        await anyio.sleep(1)
        batch.finish([0], Outcomes([batch.thetas[0]["x"] + batch.seeds[0] / 7]))


async def measure(revision):
    os.environ["NESTOPT_REVISION"] = revision
    model = Slow()
    async with nestopt.SimulatorPool.listen() as pool, anyio.create_task_group() as workers:
        for _ in range(WORKERS):
            workers.start_soon(serve_backend, model, Station.of(pool.endpoint))
        with anyio.fail_after(120):
            while pool.status.workers < WORKERS:  # noqa: ASYNC110
                await anyio.sleep(0.05)
            began = time.perf_counter()
            await pool.evaluate([{"x": x} for x in range(REPLICATIONS)], range(REPLICATIONS))
        seconds = time.perf_counter() - began
        workers.cancel_scope.cancel()
    print(f"| {revision or 'no revision'} | {model.calls - REPLICATIONS} | {seconds:.1f} s |")


if __name__ == "__main__":
    print("| the workers have | replays | time |\n|---|--:|--:|")
    anyio.run(measure, "one revision")
    anyio.run(measure, "")
