"""A web service that runs many searches over one shared pool of simulators.

    python service.py [--port 8000] [--folder journals]

    curl -X PUT localhost:8000/searches/monday -d '{"budget": 2000, "seed": 1}'
    curl localhost:8000/searches/monday/iterations      # a line of JSON as each one ends
    curl localhost:8000/searches/monday                 # progress, then the result
    curl localhost:8000/searches/monday/report          # the HTML page, at any time
    curl -X POST localhost:8000/searches/monday/stop    # finish now, with a result
    curl -X DELETE localhost:8000/searches/monday       # cancel; the same PUT resumes it

It has no authentication, so it listens on loopback only.
"""

import argparse
import json
import re
import socket
import sys
from contextlib import asynccontextmanager, suppress
from dataclasses import asdict
from pathlib import Path

import anyio
import uvicorn
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.responses import FileResponse, JSONResponse, StreamingResponse
from starlette.routing import Route

import nestopt
from nestopt.report import result_data, write_report
from nestopt.testing import inventory

WORKER = [sys.executable, "-m", "nestopt", "worker", "nestopt.testing:inventory"]
OPTIONS = {"budget", "indifference", "seed"}


class Job:
    """A search with a task of its own, since it outlives the request that started it."""

    def __init__(self, search):
        self.search = search
        self.outcome = {"state": "running"}
        self._scope = anyio.CancelScope()
        self._ended = anyio.Event()

    async def run(self, task_status):
        entered = False
        try:
            with self._scope:
                async with self.search:
                    entered = True
                    task_status.started()
                    result = await self.search.result()
                    self.outcome = {"state": "done", "result": result_data(result)}
        except nestopt.NestoptError as error:
            if not entered:
                raise  # A refused journal goes to the request that is waiting for the start.
            self.outcome = {"state": "failed", "error": str(error)}
        finally:
            if self.outcome["state"] == "running":
                self.outcome = {"state": "cancelled"}
            self._ended.set()

    async def end(self, *, gracefully):
        if gracefully:
            self.search.stop()
        else:
            self._scope.cancel()
        await self._ended.wait()

    def response(self, status=200):
        return JSONResponse(self.outcome | {"progress": asdict(self.search.progress)}, status)


def name_of(request):
    # The name becomes a file's name.
    if not re.fullmatch(r"[a-z0-9-]{1,40}", name := request.path_params["name"]):
        raise HTTPException(400, "A name has up to 40 small letters, digits and hyphens.")
    return name


def job_of(request):
    if (job := request.state.jobs.get(name_of(request))) is None:
        raise HTTPException(404, "There is no such search.")
    return job


def journal_of(request):
    return request.state.folder / f"{name_of(request)}.db"


async def start(request):
    try:
        options = {"indifference": inventory.indifference} | await request.json()
    except (TypeError, ValueError):
        raise HTTPException(400, "The body must be a JSON object.") from None
    if not options.keys() <= OPTIONS:
        raise HTTPException(400, f"The options are {', '.join(sorted(OPTIONS))}.")
    state = request.state
    job = Job(nestopt.Search(state.pool, inventory.space, journal=journal_of(request), **options))
    await state.tasks.start(job.run)
    state.jobs[name_of(request)] = job
    return job.response(201)


async def show(request):
    return job_of(request).response()


async def follow(request):
    async def lines(search):
        # If the search fails or is cancelled the stream just ends, and `show` says why.
        with suppress(nestopt.NestoptError):
            async for iteration in search:
                fields = "index", "move", "best", "mean", "replications"
                yield json.dumps({name: getattr(iteration, name) for name in fields}) + "\n"

    return StreamingResponse(lines(job_of(request).search), media_type="application/x-ndjson")


async def end(request):
    job = job_of(request)
    await job.end(gracefully=request.method == "POST")
    return job.response()


async def report(request):
    job_of(request)
    # Reading a journal blocks, so it goes to a thread.
    return FileResponse(await anyio.to_thread.run_sync(write_report, journal_of(request)))


async def refuse(request, error):
    status = 400 if isinstance(error, nestopt.ArgumentError) else 409
    return JSONResponse({"error": str(error)}, status)


def make_app(folder, worker):
    @asynccontextmanager
    async def lifespan(app):
        async with (
            nestopt.SimulatorPool.launch(worker, workers=2) as pool,
            anyio.create_task_group() as tasks,
        ):
            yield {"pool": pool, "tasks": tasks, "folder": folder, "jobs": {}}
            # Searches that are still running keep their journals, and resume after a restart.
            tasks.cancel_scope.cancel()

    routes = [
        Route("/searches/{name}", start, methods=["PUT"]),
        Route("/searches/{name}", show),
        Route("/searches/{name}", end, methods=["DELETE"]),
        Route("/searches/{name}/stop", end, methods=["POST"]),
        Route("/searches/{name}/iterations", follow),
        Route("/searches/{name}/report", report),
    ]
    handlers = {nestopt.NestoptError: refuse}
    return Starlette(routes=routes, exception_handlers=handlers, lifespan=lifespan)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--port", type=int, default=8000, help="0 picks a free one")
    parser.add_argument("--folder", type=Path, default=Path("journals"))
    parser.add_argument("worker", nargs="*", default=WORKER, help="another simulator, after --")
    options = parser.parse_args()
    options.folder.mkdir(exist_ok=True)
    app = make_app(options.folder, options.worker)
    config = uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=1)
    with socket.create_server(("127.0.0.1", options.port)) as listener, suppress(KeyboardInterrupt):
        print(f"http://127.0.0.1:{listener.getsockname()[1]}", flush=True)
        uvicorn.Server(config).run([listener])


if __name__ == "__main__":
    main()
