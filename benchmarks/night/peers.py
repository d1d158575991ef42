"""Peers that never let a worker wait, driven by a heap of the times at which workers finish.

A peer's `ask` gives a ticket, a design and a seed, and its `tell` takes the ticket and the loss.
An infeasible proposal costs it no time.
"""

import heapq
import itertools

import numpy as np

from benchmarks.night.night import Usage
from benchmarks.night.ours import Answer
from benchmarks.search.encoding import Box
from benchmarks.search.peers import Optuna, seed_stream

#: CMA-ES's first step size, as a share of each range.
_CMA_STEP = 0.25


class AsyncCma:
    """CMA-ES with margin, which keeps integer variables from freezing, from the centre.

    Its population is the number of workers, and a generation is the next so many results, whenever
    they were asked for. Designs that are asked for in one generation share a seed. It draws again
    in place of an infeasible design, and it answers with its mean.
    """

    def __init__(self, night, seed):
        from cmaes import CMAwM

        self._box = Box(night.problem, seed)
        self._highs = np.array([axis.high for axis in self._box.axes], dtype=float)
        widest = self._highs.max()
        self._strategy = CMAwM(
            self._highs / 2,
            _CMA_STEP * widest,
            bounds=np.column_stack([np.zeros_like(self._highs), self._highs]),
            steps=np.array([float(axis.kind == "ordered") for axis in self._box.axes]),
            seed=seed,
            population_size=night.workers,
            cov=np.diag((self._highs / widest) ** 2),
        )
        self._seeds = seed_stream(seed)
        self._seed = next(self._seeds)
        self._generation = []

    def _design(self, point):
        return self._box.decode(np.clip(point, 0, self._highs).tolist())

    def ask(self):
        while True:
            point, unrounded = self._strategy.ask()
            if (theta := self._design(point)) is not None:
                return unrounded, theta, self._seed

    def tell(self, ticket, loss):
        self._generation.append((ticket, loss))
        if len(self._generation) == self._strategy.population_size:
            self._strategy.tell(self._generation)
            self._generation = []
            self._seed = next(self._seeds)

    def recommend(self):
        # Rounding may push the mean over a constraint. It is then rounded down.
        mean = self._strategy.mean
        return self._design(mean) or self._design(np.floor(mean)) or self.ask()[1]


class CappedCma(AsyncCma):
    """The same, with a step size that never exceeds its first one.

    With a large population and results that come late, the plain step size can grow all night.
    """

    def tell(self, ticket, loss):
        super().tell(ticket, loss)
        # The package has no setting for this.
        inner = self._strategy._cma
        inner._sigma = min(inner._sigma, _CMA_STEP * self._highs.max())


class LyingTpe(Optuna):
    """Optuna's TPE with `constant_liar`. All trials share a seed, and it answers with the best."""

    def __init__(self, night, seed):
        self._box = Box(night.problem, seed)
        self._seed = next(seed_stream(seed))
        super().__init__(self._box, "TPESampler", seed, constant_liar=True)

    def ask(self):
        while True:
            point = super().ask()
            if (theta := self._box.decode(point)) is not None:
                return self._trial, theta, self._seed
            self.tell(self._trial, self._box.penalty(point))

    def tell(self, ticket, loss):
        self._study.tell(ticket, loss)

    def recommend(self):
        return self._box.decode(super().recommend())


def solve(peer_class, night, seed):
    """Give each worker a new replication the moment that it is free, until the deadline."""
    peer = peer_class(night, seed)
    problem = night.problem
    sign = 1 if problem.direction == "minimize" else -1
    usage = Usage()
    running = []
    order = itertools.count()

    def start(now):
        ticket, theta, run_seed = peer.ask()
        # Peers repeat a design on one seed, and each repeat has a run time of its own.
        number = next(order)
        end = now + night.run_time(theta, run_seed + number)
        usage.add(min(end, night.seconds) - now, finished=end <= night.seconds)
        if end <= night.seconds:
            heapq.heappush(running, (end, number, ticket, sign * problem(theta, run_seed)))

    for _ in range(night.workers):
        start(0.0)
    while running:
        now, _, ticket, loss = heapq.heappop(running)
        peer.tell(ticket, loss)
        start(now)
    return Answer(peer.recommend(), usage, night.seconds)
