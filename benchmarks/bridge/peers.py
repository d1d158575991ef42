"""Other ways to run the same model in one other process, each set up as its own users would.

Each yields functions of (thetas, seeds) that give the values.
"""

import logging
import multiprocessing
import socket as sockets
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager

import msgpack
import zmq
from model import command, keep_dask_local, no_op


@contextmanager
def running(argv):
    with subprocess.Popen(argv) as process:
        try:
            yield
        finally:
            process.kill()


@contextmanager
def executor():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:

        def mapped(thetas, seeds):
            return list(pool.map(no_op, thetas, seeds, chunksize=256))

        def submitted(thetas, seeds):
            futures = [pool.submit(no_op, *pair) for pair in zip(thetas, seeds, strict=True)]
            return [future.result() for future in futures]

        yield mapped, submitted


@contextmanager
def bare_zeromq(batch):
    with (
        tempfile.TemporaryDirectory(dir="/tmp") as folder,
        zmq.Context() as context,
        context.socket(zmq.DEALER) as socket,
    ):
        socket.linger = 0
        socket.bind(f"ipc://{folder}/bare")

        def exchange(job):
            socket.send(msgpack.packb(job))
            return msgpack.unpackb(socket.recv())

        def batched(thetas, seeds):
            values = []
            for start in range(0, len(seeds), batch):
                part = slice(start, start + batch)
                job = {"id": "1", "thetas": thetas[part], "seeds": seeds[part]}
                values += exchange(job)["values"]
            return values

        def singly(thetas, seeds):
            pairs = zip(thetas, seeds, strict=True)
            return [exchange({"id": "1", "theta": t, "seed": s})["value"] for t, s in pairs]

        with running(command("bare", f"ipc://{folder}/bare")):
            yield batched, singly


@contextmanager
def um_bridge():
    import umbridge

    with sockets.create_server(("127.0.0.1", 0)) as placeholder:
        port = placeholder.getsockname()[1]
    with running(command("umbridge", port)), ThreadPoolExecutor(8) as threads:
        for _ in range(600):
            with sockets.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.1)
        model = umbridge.HTTPModel(f"http://127.0.0.1:{port}", "no_op")

        def call(theta, seed):
            return model([[theta["x"], theta["y"], seed]])[0][0]

        yield lambda thetas, seeds: list(threads.map(call, thetas, seeds))


@contextmanager
def dask():
    from distributed import Client, LocalCluster

    keep_dask_local()
    with (
        LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster) as client,
        running(command("dask", cluster.scheduler_address)),
    ):
        client.wait_for_workers(1, timeout=60)

        def submitted(thetas, seeds):
            pairs = zip(thetas, seeds, strict=True)
            return client.gather([client.submit(no_op, *pair, pure=False) for pair in pairs])

        yield submitted
