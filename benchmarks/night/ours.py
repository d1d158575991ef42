"""nestopt's night: the public search, on a queued backend whose workers sleep."""

from dataclasses import dataclass

import anyio

import nestopt
from benchmarks.night.night import Usage
from nestopt.backends.batch import Outcomes
from nestopt.backends.functions.answers import add_answer
from nestopt.backends.queued import QueuedBackend
from nestopt.backends.seats import work
from tests.simulated_clock import run_simulated


class SleepingWorkers(QueuedBackend):
    """Workers that each take one replication at a time, and keep their own account of the time.

    A worker is free at once when its replication is withdrawn, as that of a `Command` is.
    """

    def __init__(self, simulate, run_time, workers):
        super().__init__(workers=workers)
        self._simulate = simulate
        self._run_time = run_time
        self.usage = Usage()

    async def _operate(self, queue, ready):
        async with anyio.create_task_group() as tasks:
            for _ in range(self._workers):
                tasks.start_soon(work, queue, self._attempt)
            ready()

    async def _attempt(self, chunk):
        [theta] = chunk.thetas
        seed = int(chunk.seeds[0])
        began = anyio.current_time()
        finished = False
        try:
            await anyio.sleep(self._run_time(theta, seed))
            finished = True
        finally:
            self.usage.add(anyio.current_time() - began, finished)
        outcomes = Outcomes()
        add_answer(outcomes, self._simulate(theta, seed))
        return outcomes


@dataclass(frozen=True)
class Answer:
    """What a solver gives, after so many simulated `seconds`. Only nestopt has a `result`."""

    best: dict
    usage: Usage
    seconds: float
    result: nestopt.Result | None = None


async def search(night, seed, **keywords):
    """Search for a night, on whichever clock the event loop has."""
    problem = night.problem
    optimize = nestopt.minimize if problem.direction == "minimize" else nestopt.maximize
    workers = SleepingWorkers(problem.simulate, night.run_time, night.workers)
    keywords = {"indifference": problem.indifference, "time_limit": night.seconds} | keywords
    began = anyio.current_time()
    result = await optimize(workers, problem.space, seed=seed, **keywords)
    return Answer(result.best, workers.usage, anyio.current_time() - began, result)


def solve(night, seed, **keywords):
    """Search for a night on the simulated clock. The keywords are those of `nestopt.minimize`."""
    return run_simulated(lambda: search(night, seed, **keywords))


def is_right(problem, result):
    """Tell whether the answer is what a certificate would say: nearly the best finalist."""
    gaps = [problem.gap(finalist.theta) for finalist in result.finalists]
    behind = problem.gap(result.best) - min(gaps, default=0)
    return behind <= problem.indifference * (1 + 1e-9)


def is_covered(problem, result):
    """Tell whether the answer's interval holds its true mean."""
    low, high = result.interval
    return low <= problem.mean(result.best) <= high
