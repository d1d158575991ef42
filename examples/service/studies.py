"""Searches that outlive the request that started them, and the process too.

A study is two files: `NAME.json` says what was asked, and the journal `NAME.db` has the work done.
"""

from pathlib import Path
from typing import Any, Literal

import anyio
from anyio.abc import TaskGroup
from pydantic import BaseModel, ConfigDict, Field

import nestopt
from nestopt.report import result_data

from models import MODELS

State = Literal["running", "paused", "stopping", "done", "stopped", "failed"]


class Order(BaseModel):
    """What a user asks for."""

    model_config = ConfigDict(extra="forbid")

    model: str
    budget: int = Field(default=1000, ge=50, le=100_000)
    seed: int = Field(default=1, ge=0)
    title: str = Field(default="", max_length=200)


class Record(BaseModel):
    """What is kept of a study beside its journal."""

    order: Order
    state: State = "running"
    result: dict[str, Any] | None = None
    error: str | None = None


class Study:
    """One search, with its record on disk."""

    def __init__(self, path: Path, record: Record, simulator: nestopt.Simulator) -> None:
        self.record = record
        self.journal = path.with_suffix(".db")
        self._path = path
        self._saving = anyio.Lock()
        self._ended = anyio.Event()
        model = MODELS[record.order.model]
        self.search = nestopt.Search(
            simulator,
            model.space,
            indifference=model.indifference,
            budget=record.order.budget,
            seed=record.order.seed,
            journal=self.journal,
        )
        if record.state == "paused":
            self.search.pause()
        elif record.state == "stopping":
            self.search.stop()

    @property
    def is_over(self) -> bool:
        return self.record.state not in ("running", "paused", "stopping")

    @property
    def replications(self) -> int:
        if self.record.result is None:
            return self.search.progress.replications
        return int(self.record.result["replications"])

    async def run(self) -> None:
        """Search to the end. A shutdown cancels this, and the next start goes on from there."""
        try:
            async with self.search:
                result = await self.search.result()
        except nestopt.NestoptError as error:
            self.record.state = "stopped" if self.record.state == "stopping" else "failed"
            self.record.error = str(error)
        else:
            self.record.state = "stopped" if result.stop_reason == "stopped" else "done"
            self.record.result = result_data(result)
        await self.save()
        self._ended.set()

    async def pause(self) -> None:
        self.search.pause()
        if self.search.paused:
            self.record.state = "paused"
            await self.save()

    async def resume(self) -> None:
        self.search.resume()
        if self.record.state == "paused":
            self.record.state = "running"
            await self.save()

    async def stop(self) -> None:
        """End the search with the best design so far. A restart meanwhile goes on stopping it."""
        if not self.is_over:
            self.record.state = "stopping"
            self.search.stop()
            await self.save()
            await self._ended.wait()

    async def save(self) -> None:
        """Replace the record in one step, so that a kill never leaves half of it."""
        async with self._saving:
            draft = anyio.Path(self._path.with_suffix(".draft"))
            await draft.write_text(self.record.model_dump_json(), encoding="utf-8")
            await draft.replace(self._path)


class Studies:
    """All the studies in a folder, each of which runs in a task of its own."""

    def __init__(self, folder: Path, simulators: dict[str, nestopt.Simulator]) -> None:
        self.by_name: dict[str, Study] = {}
        self._folder = folder
        self._simulators = simulators
        self._tasks: TaskGroup | None = None

    def open(self, tasks: TaskGroup) -> None:
        """Read the folder, and go on in `tasks` with every study that is not over."""
        self._tasks = tasks
        self._folder.mkdir(parents=True, exist_ok=True)
        for path in sorted(self._folder.glob("*.json")):
            self._add(path.stem, Record.model_validate_json(path.read_bytes()))

    async def start(self, name: str, order: Order) -> Study:
        """Start a new study, and return once it would survive a restart."""
        study = self._add(name, Record(order=order))
        await study.save()
        return study

    def _add(self, name: str, record: Record) -> Study:
        assert self._tasks is not None
        study = Study(self._folder / f"{name}.json", record, self._simulators[record.order.model])
        self.by_name[name] = study
        if not study.is_over:
            self._tasks.start_soon(study.run)
        return study
