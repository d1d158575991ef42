"""What runs replications.

A search knows only the contract in `backend.py`: it hands over a `Batch` of designs and seeds, and
the backend fills in the outcomes. Each kind of simulator has a package of its own:

| package | runs |
|---|---|
| `functions` | Python functions in this process |
| `zeromq` | worker processes that speak the protocol: `SimulatorPool` and `serve` |
| `programs` | unchanged programs and line servers: `Command` and `LineServer` |
| `dask` | any of these on a Dask cluster: `DaskPool` |

The modules beside them are shared. `queue.py` and `orders.py` hand out work, with retries and
timeouts. `waiting.py` decides whose turn it is, `pace.py` how much goes out at once, and
`backoff.py` when a retry is due. `seats.py` makes a worker of a coroutine, and `tally.py` counts.
`blame.py` weighs whether a replication caused the loss of its workers.
`queued.py` opens and closes a backend that has workers, and makes views of it. `sharing.py` keeps
it open for several searches. `outages.py` waits while every replication fails, `seeds.py` makes
seeds, and `provenance.py` describes a model to a journal.
`replay.py` runs replications again, `comparison.py` compares their outputs, and `interference.py`
uses both to find workers that disturb each other. `fault_check.py` finds those that crash each
other, and `gate.py` lets either check run a replication alone. `consensus.py` finds workers that
disagree on a study's answer.

To add a backend:

1. Make a package here, such as `backends/http/`. Nothing in `search` or `run` has to change.
2. Subclass `QueuedBackend` and write `_operate`, as in the example below. It brings `async with`,
   retries, timeouts and `status`. With nothing to open or retry, subclass `Backend` instead.
3. Override `_identify`, so that a journal can tell your backend's models apart. It gives the
   model's name, never its address. Override `_provenance` too if the user can name the model.
4. Export the class from `nestopt/__init__.py`. To name it in a study file, add it to `KEYS` and
   `make_simulator` in `cli/study/simulators.py`.
5. Put its tests in `tests/backends/`. `programs/line_server.py` is a whole backend to read.

A backend can report three kinds of trouble. For an answer that gives no number, pass the exception
to `add_answer`, which makes it a failed replication. For a lost connection or a busy server, raise
`Lost` from `queue.py`, and the chunk is tried again. Raise `Interrupted` instead if the network may
be at fault. If nothing can work at all, raise `PoolError`.

Example:
    >>> import anyio
    >>> from nestopt.backends.batch import Outcomes
    >>> from nestopt.backends.functions.answers import add_answer
    >>> from nestopt.backends.queued import QueuedBackend
    >>> from nestopt.backends.seats import work
    >>> class Squares(QueuedBackend):
    ...     async def _operate(self, queue, ready):
    ...         # Open connections or start processes here, and close them when cancelled.
    ...         async with anyio.create_task_group() as tasks:
    ...             for _ in range(self._workers):
    ...                 tasks.start_soon(work, queue, self._attempt)
    ...             ready()
    ...
    ...     async def _attempt(self, chunk):
    ...         # `chunk.seeds` has the seed of each design, which this model does not need.
    ...         outcomes = Outcomes()
    ...         for theta in chunk.thetas:
    ...             add_answer(outcomes, theta["x"] ** 2)
    ...         return outcomes
    >>> async def main():
    ...     async with Squares(workers=2) as squares:
    ...         return await squares({"x": 3}, seed=1)
    >>> anyio.run(main)
    9.0
"""
