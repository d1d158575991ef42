"""The benchmarks' models, and the worker processes that serve them: `python model.py KIND`."""

import os
import sys
import time
from pathlib import Path


def no_op(theta, seed):
    """Cost next to nothing, yet give a search both a slope and noise."""
    return theta["x"] + theta["y"] + seed * 1e-9


def command(kind, *arguments):
    return [sys.executable, str(Path(__file__)), kind, *map(str, arguments)]


def nestopt_worker():
    from nestopt import serve

    serve(no_op)


def steady_worker(seconds):
    from nestopt import serve

    def sleep(theta, seed):
        time.sleep(float(seconds))
        return no_op(theta, seed)

    serve(sleep)


def bare_worker(endpoint):
    import msgpack
    import zmq

    socket = zmq.Context().socket(zmq.DEALER)
    socket.connect(endpoint)
    while True:
        job = msgpack.unpackb(socket.recv())
        if "seeds" in job:
            reply = {"id": job["id"], "values": list(map(no_op, job["thetas"], job["seeds"]))}
        else:
            reply = {"id": job["id"], "value": no_op(job["theta"], job["seed"])}
        socket.send(msgpack.packb(reply))


def sleepy_worker():
    """Sleep 20-100 ms, and report for how long. It imports little, since 64 run at once."""
    import msgpack
    import zmq

    socket = zmq.Context().socket(zmq.DEALER)
    socket.connect(os.environ["NESTOPT_ENDPOINT"])
    while True:
        reply = {"nestopt": 1, "worker": os.environ["NESTOPT_WORKER"]}
        if message := socket.recv():
            job = msgpack.unpackb(message)
            seconds = 0.02 + 0.08 * (job["seed"] % 1000) / 999
            time.sleep(seconds)
            value = no_op(job["theta"], job["seed"])
            reply = {"id": job["id"], "value": value, "outputs": {"slept": seconds}}
        socket.send(msgpack.packb(reply))


def umbridge_worker(port):
    from functools import partial

    import umbridge
    from aiohttp import web

    class Model(umbridge.Model):
        def get_input_sizes(self, config):
            return [3]

        def get_output_sizes(self, config):
            return [1]

        def supports_evaluate(self):
            return True

        def __call__(self, parameters, config):
            x, y, seed = parameters[0]
            return [[no_op({"x": x, "y": y}, seed)]]

    # UM-Bridge has no setting for its host, and would listen on every interface.
    web.run_app = partial(web.run_app, host="127.0.0.1", print=None)
    umbridge.serve_models([Model("no_op")], int(port))


def keep_dask_local():
    """Stop Dask from finding its own address by a UDP connect to a public one."""
    from distributed.comm.inproc import global_manager

    global_manager._ip = "127.0.0.1"


def dask_worker(scheduler):
    import asyncio
    import logging

    from distributed import Worker

    async def work():
        options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
        async with Worker(scheduler, nthreads=1, death_timeout=60, **options) as worker:
            await worker.finished()

    keep_dask_local()
    logging.disable(logging.WARNING)
    asyncio.run(work())


if __name__ == "__main__":
    globals()[f"{sys.argv[1]}_worker"](*sys.argv[2:])
