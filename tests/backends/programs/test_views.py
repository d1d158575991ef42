"""Views, workers, counters and draining for programs, which are tasks of the work queue."""

import sys

import anyio
import pytest

from nestopt import ArgumentError, Command, SimulationError
from tests.backends.zeromq.support import background, until

pytestmark = [pytest.mark.anyio, pytest.mark.usefixtures("_quick_retries")]


def logging_command(folder, workers):
    """Make a command that notes its x and its worker, and ends once the file `go` is there."""
    script = (
        'echo "$2 $3" >> "$1/log"; until [ -e "$1/go" ]; do sleep 0.01; done; '
        '[ "$2" != 13 ] && echo "$2"'
    )
    argv = ["sh", "-c", script, "sh", str(folder), "{x}", "{worker}"]
    return Command(argv, workers=workers, retries=0, model="logger")


def logged(folder):
    log = folder / "log"
    return [tuple(line.split()) for line in log.read_text().splitlines()] if log.exists() else []


async def test_a_command_serves_the_higher_priority_first_and_counts(tmp_path):
    async with logging_command(tmp_path, 1) as command:
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(command.evaluate, [{"x": 1}] * 3, range(3))
            await until(lambda: logged(tmp_path))
            tasks.start_soon(command.view("logger", priority=1).evaluate, [{"x": 2}] * 2, range(2))
            await until(lambda: command.status.queued == 4)
            (tmp_path / "go").touch()
        assert [x for x, _ in logged(tmp_path)] == list("12211")
        with pytest.raises(SimulationError):
            await command({"x": 13}, 0)
        [worker], status = command.workers, command.status
        assert (worker.model, worker.running, worker.completed, worker.errors) == (
            "logger",
            0,
            5,
            1,
        )
        assert (status.queued, status.completed, status.errors) == (0, 5, 1)


async def test_a_drained_worker_of_a_command_finishes_and_is_not_used_again(tmp_path):
    async with (
        logging_command(tmp_path, 3) as command,
        background(command.evaluate, [{"x": 1}] * 2, range(2)),
    ):
        await until(lambda: len(logged(tmp_path)) == 2)
        [idle] = [worker.id for worker in command.workers if not worker.running]
        (_, busy), (_, kept) = logged(tmp_path)
        await command.drain(idle)
        async with background(command.drain, busy) as drained:
            await until(lambda: command.status.workers == 1)
            assert not drained
            (tmp_path / "go").touch()
            assert await until(lambda: drained) == [None]
        await command.evaluate([{"x": 2}] * 4, range(4))
        assert logged(tmp_path)[2:] == [("2", kept)] * 4
        await command.drain(kept)
        assert command.status.waiting_for == "a worker that has not been drained"


def test_a_command_has_no_other_model():
    with pytest.raises(ArgumentError, match="A Command runs only one model"):
        Command([sys.executable, "-c", "print({x})"]).view("other")
