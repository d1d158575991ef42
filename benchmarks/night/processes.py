"""A night on real processes over ZeroMQ, in which first workers and then the optimizer are killed.

python -m benchmarks.night.processes --workers 256 --seconds 5

The workers are `nestopt.serve` around a model that sleeps. They write their own log, and every
figure but `reported` comes from that. All processes are forks of this one, so they start at once.
"""

import argparse
import io
import json
import logging
import multiprocessing
import os
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import nestopt
import nestopt.report
from benchmarks.night.night import Night
from benchmarks.night.problems import PROBLEMS

_FORK = multiprocessing.get_context("fork")
#: The share of the night after which the workers, or the optimizer, are killed.
_KILL_AT = 0.5
_START_SECONDS = 60


@dataclass
class Job:
    """A replication as a worker logged it. One that never finished has no `ended`."""

    worker: int
    key: tuple
    began: float
    ended: float | None = None


def _sleep_and_log(night, log, theta, seed):
    def note():
        with log.open("ab", buffering=0) as file:
            file.write(json.dumps([os.getpid(), time.time(), seed, theta]).encode() + b"\n")

    note()
    time.sleep(night.run_time(theta, seed))
    note()
    return night.problem(theta, seed)


def _optimize(night, endpoint, journal, reports):
    """Search for the night, and report when it began and then its result."""
    logging.getLogger("nestopt").setLevel(logging.ERROR)
    reports.send(time.time())
    result = nestopt.minimize_sync(
        nestopt.SimulatorPool.listen(endpoint),
        night.problem.space,
        indifference=night.problem.indifference,
        time_limit=night.seconds,
        journal=journal,
        seed=1,
    )
    reports.send(result)


class Site:
    """The processes of one night, and the files that they share."""

    def __init__(self, night, folder):
        self._night = night
        self._endpoint = f"ipc://{folder}/pool"
        self._log = folder / "workers.log"
        self._log.touch()
        self._journal = folder / "night.db"
        self._processes = []

    def _start(self, function, *arguments):
        process = _FORK.Process(target=function, args=arguments)
        process.start()
        self._processes.append(process)
        return process

    def start_workers(self, count):
        model = partial(_sleep_and_log, self._night, self._log)
        model.model = "sleeper"
        return [self._start(nestopt.serve, model, self._endpoint) for _ in range(count)]

    def start_optimizer(self):
        """Give its process, the time at which it began, and a function that awaits its result."""
        reader, writer = _FORK.Pipe(duplex=False)
        process = self._start(_optimize, self._night, self._endpoint, self._journal, writer)
        writer.close()

        def receive():
            if not reader.poll(self._night.seconds + _START_SECONDS):
                raise TimeoutError("The optimizer has not answered, long after its deadline.")
            return reader.recv()

        return process, receive(), receive

    def close(self):
        for process in self._processes:
            process.kill()
        for process in self._processes:
            process.join()

    def _key(self, theta, seed):
        return seed, *(theta[name] for name in self._night.problem.space.names)

    def jobs(self):
        """Read the workers' log, in which each worker's lines are starts and ends by turns."""
        jobs = []
        running = {}
        for line in self._log.read_text().splitlines():
            worker, moment, seed, theta = json.loads(line)
            if worker in running:
                running.pop(worker).ended = moment
            else:
                running[worker] = Job(worker, self._key(theta, seed), moment)
                jobs.append(running[worker])
        return jobs

    def stored(self):
        """Give the keys of the replications in the journal."""
        table = io.StringIO()
        nestopt.report.export(self._journal, table, format="json")
        return {self._key(row, row["seed"]) for row in json.loads(table.getvalue())}


@contextmanager
def _site(night):
    with tempfile.TemporaryDirectory() as folder:
        site = Site(night, Path(folder))
        try:
            yield site
        finally:
            site.close()


def _sleep_until(moment):
    time.sleep(max(0, moment - time.time()))


def replace_workers(night):
    """Kill a quarter of the workers at once, start as many new ones, and measure the busy share.

    The shares are of all the workers' whole night, so the wait for a new worker counts as idle.
    """
    with _site(night) as site:
        doomed = site.start_workers(night.workers)[: night.workers // 4]
        _, began, result_of = site.start_optimizer()
        _sleep_until(began + _KILL_AT * night.seconds)
        killed_at = {}
        for worker in doomed:
            worker.kill()
            killed_at[worker.pid] = time.time()
        site.start_workers(len(doomed))
        result = result_of()
        ended = time.time()
        jobs = site.jobs()
        stored = site.stored()

    deadline = began + night.seconds
    busy = sum(
        max(0, min(job.ended or killed_at.get(job.worker, deadline), deadline) - job.began)
        for job in jobs
    )
    # A replication that was run twice counts once.
    kept = {job.key: job.ended - job.began for job in jobs if job.ended and job.key in stored}
    available = night.workers * night.seconds
    return {
        "busy": busy / available,
        "busy with replications that were stored": sum(kept.values()) / available,
        "reported": result.busy_share,
        "workers that ran something": len({job.worker for job in jobs}),
        "replications": result.replications,
        "set aside": result.set_aside,
        "gap": night.problem.gap(result.best) / night.problem.indifference,
        "seconds past the deadline": ended - deadline,
    }


def kill_optimizer(night):
    """Kill the optimizer in the middle, start it again, and hold its journal against the log."""
    with _site(night) as site:
        site.start_workers(night.workers)
        optimizer, began, _ = site.start_optimizer()
        _sleep_until(began + _KILL_AT * night.seconds)
        killed = time.time()
        optimizer.kill()
        optimizer.join()
        stored_at_kill = site.stored()
        _, restarted, result_of = site.start_optimizer()
        result = result_of()
        ended = time.time()
        jobs = site.jobs()
        stored = site.stored()

    finished = {job.key: job.ended for job in jobs if job.ended and job.ended < killed}
    lost = [killed - moment for key, moment in finished.items() if key not in stored_at_kill]
    later = {job.key for job in jobs if job.began > restarted}
    busy = sum(min(job.ended or ended, ended) - job.began for job in jobs if job.began > restarted)
    return {
        "finished before the kill": len(finished),
        "of those, not in the journal": len(lost),
        "seconds from the oldest of those to the kill": max(lost, default=0.0),
        "in the journal at the kill": len(stored_at_kill),
        "of those, gone at the end": len(stored_at_kill - stored),
        "of those, run again": len(later & stored_at_kill),
        "replays, to check the model": result.replays,
        "busy after the restart": busy / (night.workers * (ended - restarted)),
        "reused": result.reused,
        "replications": result.replications,
        "gap": night.problem.gap(result.best) / night.problem.indifference,
        "seconds past the time limit, in both starts": (
            (killed - began) + (ended - restarted) - night.seconds
        ),
    }


def main():
    events = {"workers": replace_workers, "optimizer": kill_optimizer}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=256)
    parser.add_argument("--seconds", type=float, default=5, help="the mean run time")
    parser.add_argument("--length", type=int, default=20, help="of the night, in mean run times")
    parser.add_argument("--kill", choices=events, help="by default, one and then the other")
    given = parser.parse_args()
    night = Night(PROBLEMS["bowl"], given.workers, given.length, mean_seconds=given.seconds)
    for victim in [given.kill] if given.kill else events:
        print(f"| killing the {victim} | |\n|---|--:|")
        for title, figure in events[victim](night).items():
            print(f"| {title} | {round(figure, 3):,} |")
        print(flush=True)


if __name__ == "__main__":
    main()
