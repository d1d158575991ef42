"""A web service that runs searches and what-ifs for two models, on one fleet of workers.

README.md says how to start and use it. It has no authentication, so it listens on loopback only.
"""

import argparse
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, Literal

import anyio
import fastapi
import uvicorn
from fastapi import FastAPI, HTTPException, Request, Response
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from pydantic import BaseModel, Field

import nestopt

from metrics import FleetCollector
from models import MODELS
from studies import Order, Studies, Study

# A study's name becomes a file's name.
Name = Annotated[str, fastapi.Path(pattern=r"^[a-z0-9-]{1,40}$")]
WHAT_IF_SECONDS = 60


class WhatIf(BaseModel):
    """One design, for a person who is waiting."""

    model: str
    design: dict[str, int]
    replications: int = Field(default=10, ge=1, le=100)


def make_app(fleet: nestopt.Simulator, folder: Path) -> FastAPI:
    """Make the service. It opens `fleet`, which is a pool, or a mock in a test."""
    # All views are made before any work begins, so that the urgent ones can overtake it.
    ordinary = {model: fleet.view(model=model) for model in MODELS}
    urgent = {model: fleet.view(model=model, priority=1) for model in MODELS}
    studies = Studies(folder, ordinary)
    registry = CollectorRegistry()
    registry.register(FleetCollector(ordinary, studies))

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        async with fleet, anyio.create_task_group() as tasks:
            studies.open(tasks)
            yield
            tasks.cancel_scope.cancel()

    app = FastAPI(title="Planning service", lifespan=lifespan)

    def find(name: str) -> Study:
        if name not in studies.by_name:
            raise HTTPException(404, "There is no such study.")
        return studies.by_name[name]

    # Every handler is async, since a pool and a search are used only from their own event loop.

    @app.put("/studies/{name}")
    async def start(name: Name, order: Order) -> dict[str, Any]:
        check_model(order.model)
        study = studies.by_name.get(name) or await studies.start(name, order)
        if study.record.order != order:
            raise HTTPException(409, "Another study has that name.")
        return describe(study)

    @app.get("/studies/{name}")
    async def show(name: Name) -> dict[str, Any]:
        return describe(find(name))

    @app.post("/studies/{name}/{action}")
    async def control(name: Name, action: Literal["pause", "resume", "stop"]) -> dict[str, Any]:
        study = find(name)
        actions = {"pause": study.pause, "resume": study.resume, "stop": study.stop}
        await actions[action]()
        return describe(study)

    @app.post("/what-if")
    async def what_if(question: WhatIf) -> dict[str, float]:
        check_model(question.model)
        if question.design not in MODELS[question.model].space:
            raise HTTPException(422, "The model has no such design.")
        # Every what-if has the same seeds, so two of them differ by their designs and not by luck.
        seeds = range(question.replications)
        with anyio.move_on_after(WHAT_IF_SECONDS):
            values = await urgent[question.model].evaluate([question.design] * len(seeds), seeds)
            return {"mean": float(values.mean())}
        raise HTTPException(503, "No worker has answered in time.")

    @app.get("/workers")
    async def workers() -> list[nestopt.WorkerStatus]:
        return fleet.workers

    @app.post("/workers/{worker_id}/drain", status_code=204)
    async def drain(worker_id: str) -> None:
        await fleet.drain(worker_id)

    @app.get("/metrics")
    async def metrics() -> Response:
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    @app.exception_handler(nestopt.NestoptError)
    async def explain(request: Request, error: nestopt.NestoptError) -> Response:
        status = 422 if isinstance(error, nestopt.ArgumentError) else 502
        return JSONResponse({"detail": str(error)}, status)

    return app


def check_model(model: str) -> None:
    if model not in MODELS:
        raise HTTPException(422, f"The models are {' and '.join(MODELS)}.")


def describe(study: Study) -> dict[str, Any]:
    progress = None if study.is_over else asdict(study.search.progress)
    return study.record.model_dump() | {"progress": progress}


def main() -> None:
    parser = argparse.ArgumentParser(description="Run the planning service.")
    parser.add_argument("--port", type=int, default=8000, help="0 picks a free one")
    parser.add_argument("--fleet", default="tcp://127.0.0.1:5555", help="where the workers dial")
    parser.add_argument("--folder", type=Path, default=Path("data"), help="where studies are kept")
    options = parser.parse_args()

    app = make_app(nestopt.SimulatorPool.listen(options.fleet, timeout=600), options.folder)
    server = uvicorn.Server(uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=5))
    with socket.create_server(("127.0.0.1", options.port)) as listener, suppress(KeyboardInterrupt):
        print(f"http://127.0.0.1:{listener.getsockname()[1]}", flush=True)
        server.run([listener])


if __name__ == "__main__":
    main()
