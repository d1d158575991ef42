"""Workers that sleep on the simulated clock, and that keep their own account of what they did."""

import math
from dataclasses import dataclass

import anyio

import nestopt
from nestopt.backends.batch import Outcomes
from nestopt.backends.functions.answers import add_answer
from nestopt.backends.queued import QueuedBackend
from nestopt.backends.seats import work
from nestopt.testing.noise import normal
from tests.simulated_clock import run_simulated

MINUTE = 60.0
SPACE = nestopt.Space({"x": nestopt.Integer(0, 40), "y": nestopt.Integer(0, 40)})


def bowl_mean(theta):
    return ((theta["x"] - 29) ** 2 + (theta["y"] - 8) ** 2) / 20


def bowl(theta, seed):
    return bowl_mean(theta) + normal("noise", seed, theta["x"], theta["y"])


def lognormal(theta, seed):
    """Give a run time whose mean is a minute, and whose logarithm has a deviation of 0.8."""
    return MINUTE * math.exp(0.8 * normal("time", seed, *map(str, theta.values())) - 0.32)


@dataclass
class Job:
    theta: dict
    seed: int
    began: float
    ended: float = math.nan
    finished: bool = False


class Crew(QueuedBackend):
    """Workers that each sleep for `run_time`. A shift is (workers, first second, last second)."""

    def __init__(self, workers, simulate=bowl, run_time=lognormal, shifts=()):
        super().__init__()
        self.jobs = []
        self._shifts = [(workers, 0, math.inf), *shifts]
        self._simulate = simulate
        self._run_time = run_time

    async def _operate(self, queue, ready):
        async def take_a_shift(start, end):
            await anyio.sleep(start)
            queue.workers += 1
            with anyio.move_on_after(end - start):
                await work(queue, self._attempt)
            queue.workers -= 1

        queue.workers = 0
        async with anyio.create_task_group() as tasks:
            for workers, start, end in self._shifts:
                for _ in range(workers):
                    tasks.start_soon(take_a_shift, start, end)
            ready()

    async def _attempt(self, chunk):
        job = Job(chunk.thetas[0], int(chunk.seeds[0]), anyio.current_time())
        self.jobs.append(job)
        try:
            await anyio.sleep(self._run_time(job.theta, job.seed))
        finally:
            job.ended = anyio.current_time()
        job.finished = True
        outcomes = Outcomes()
        try:
            add_answer(outcomes, self._simulate(job.theta, job.seed))
        except RuntimeError as error:
            add_answer(outcomes, error)
        return outcomes

    def mean_busy(self, start, end):
        """Give how many workers were busy between two moments, on average."""
        overlaps = (min(job.ended, end) - max(job.began, start) for job in self.jobs)
        return sum(max(0, overlap) for overlap in overlaps) / (end - start)

    def most_at_once(self):
        return max(
            sum(job.began <= other.began < job.ended for job in self.jobs) for other in self.jobs
        )


def night(crew, minutes=20, space=SPACE, ask=nestopt.minimize, seed=1, **keywords):
    """Run a study on the simulated clock, and give its result."""
    if ask is nestopt.minimize:
        keywords.setdefault("indifference", 0.5)
    limit = None if minutes is None else minutes * MINUTE
    return run_simulated(lambda: ask(crew, space, time_limit=limit, seed=seed, **keywords))
