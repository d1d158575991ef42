"""Running replications again, to see whether a simulator still gives what it gave.

A replay that differs has one of three causes. Running it by itself a few times tells them apart:

| alone, it gives | cause |
|---|---|
| other outputs each time | the model is not repeatable |
| the same each time, but not what it gave beside others | the workers disturb each other |
| the same as it gave beside others | the model has changed |

This needs only a backend, a goal and some replications that were answered before.

Example:
    >>> import anyio
    >>> from nestopt.backends.functions.in_process import as_backend
    >>> replayer = Replayer(as_backend(lambda x: 2 * x), Goal([("value", 1, 0.5)]))
    >>> finding = anyio.run(replayer.check, [Witness({"x": 3}, seed=1, value=9.0, outputs={})])
    >>> finding.verdict.name, finding.difference.describe("and now gives")
    ('CHANGED', 'x=3 with seed 1 gave 9.0 and now gives 6.0')
"""

import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import anyio
import anyio.lowlevel

from nestopt._support.plain import plain
from nestopt.backends.backend import Backend
from nestopt.backends.batch import Batch, Outcomes
from nestopt.backends.comparison import Difference, Witness, find_differences
from nestopt.errors import SimulationError, ungrouped
from nestopt.problem.goals import Goal
from nestopt.problem.lists import compacted, is_long_array
from nestopt.problem.purposes import Purpose
from nestopt.problem.theta import Theta

#: A check that the user has no need to wait for is given this long.
QUICK_SECONDS = 5.0
#: How many replications a check of the model runs again.
REPLAYS = 5
#: A simulator may fail now and then, so a replay that fails is tried once more.
TRIES = 2

# So many of the replications that differ are run alone, and then repeated at least so often.
_SUSPECTS = 2
_LEAST_REPEATS = 2
# Unseeded noise with few outcomes can repeat by chance. If only some replications differ, that may
# be the cause, so they are repeated more often while there is time.
_MOST_REPEATS = 40
_REPEATING_SECONDS = 2.0


class Verdict(Enum):
    """What a replay shows."""

    SAME = auto()
    CHANGED = auto()
    NOT_REPEATABLE = auto()
    DISTURBED = auto()


class Finding(NamedTuple):
    """A verdict, and unless that is `SAME`, the difference that shows it.

    The difference is between the old and the new outputs for `CHANGED`, between two runs for
    `NOT_REPEATABLE`, and between a run beside others and one alone for `DISTURBED`.
    """

    verdict: Verdict
    difference: Difference | None = None


class Replayer:
    """Replays replications on a backend. They count towards no budget, and are not stored.

    Attributes:
        count: How many replications it has run.
        last_fault: The error of the last one that failed.
    """

    def __init__(self, backend: Backend, goal: Goal) -> None:
        self.count = 0
        self.last_fault: SimulationError | None = None
        self._backend = backend
        self._goal = goal
        self._has_several_workers = False

    async def check(self, witnesses: Sequence[Witness]) -> Finding:
        """Replay some replications on an idle backend. One that fails shows no difference."""
        return await self.diagnose(witnesses, await self.together(witnesses))

    async def together(
        self, witnesses: Sequence[Witness], seconds: float = math.inf
    ) -> list[Witness | None]:
        """Run replications at once. Give None for each that fails, or does not finish in time."""
        replies: list[Witness | None] = [None] * len(witnesses)

        async def replay(index: int) -> None:
            replies[index] = await self._with_retry(witnesses[index])

        # Each is a batch of its own, so that they go to different workers.
        with anyio.move_on_after(seconds), ungrouped():
            async with anyio.create_task_group() as tasks:
                for index in range(len(witnesses)):
                    tasks.start_soon(replay, index)
                    await anyio.lowlevel.checkpoint()
        return replies

    async def diagnose(
        self, witnesses: Sequence[Witness], replies: Sequence[Witness | None]
    ) -> Finding:
        """Say why replies differ from their witnesses, if they do. The backend must be idle."""
        differences = find_differences(witnesses, replies, self._goal)
        if not differences:
            return Finding(Verdict.SAME)

        suspects = [difference.after for difference in differences[:_SUSPECTS]]
        alone = await self._one_by_one(suspects)
        deadline = anyio.current_time() + _REPEATING_SECONDS
        all_differ = len(differences) == len(witnesses)
        for repeat in range(_MOST_REPEATS):
            if repeat >= _LEAST_REPEATS and (all_differ or anyio.current_time() > deadline):
                break
            again = await self._one_by_one(suspects)
            if unsteady := find_differences(alone, again, self._goal):
                return Finding(Verdict.NOT_REPEATABLE, unsteady[0])
            alone = [new or old for new, old in zip(again, alone, strict=True)]

        if crowded := find_differences(suspects, alone, self._goal):
            verdict = Verdict.DISTURBED if self._has_several_workers else Verdict.NOT_REPEATABLE
            return Finding(verdict, crowded[0])
        return Finding(Verdict.CHANGED, differences[0])

    async def once(self, theta: Theta, seed: int) -> Witness | None:
        """Run one replication, and give None if it fails."""
        return witness_of(theta, seed, await self.outcome_of(theta, seed), 0)

    async def outcome_of(self, theta: Theta, seed: int) -> Outcomes:
        """Run one replication, and give what came of it."""

        def take_note(positions: Sequence[int], outcomes: Outcomes) -> None:
            self.count += 1
            self._has_several_workers |= self._backend.status.workers > 1

        batch = Batch([theta], [seed], take_note, purpose=Purpose.CHECK)
        await self._backend._replicate(batch)
        outcome = Outcomes([float(batch.values[0])], batch.outputs, batch.failures)
        if outcome.faults():
            self.last_fault = batch.error(0)
        return outcome

    async def _with_retry(self, witness: Witness) -> Witness | None:
        for _ in range(TRIES):
            if reply := await self.once(witness.theta, witness.seed):
                return reply
        return None

    async def _one_by_one(self, witnesses: Sequence[Witness]) -> list[Witness | None]:
        return [await self._with_retry(witness) for witness in witnesses]


def witness_of(theta: Theta, seed: int, outcomes: Outcomes, place: int) -> Witness | None:
    """Make a witness of the outcome at some place, or give None if that is a fault."""
    given = compacted(outcomes.outputs.get(place, {}))
    outputs = {name: item if is_long_array(item) else plain(item) for name, item in given.items()}
    failure = outcomes.failures.get(place)
    if failure is None:
        return Witness(theta, seed, float(outcomes.values[place]), outputs)
    return Witness(theta, seed, None, outputs, failure.infeasible) if failure.is_answer else None
