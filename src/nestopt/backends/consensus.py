"""Making sure that the workers agree on the very designs that a study answers with.

A worker is admitted on a few replays, so a model that differs only at one design, or in a small
region, gets in. A search seeks out just such a design if it looks good there. But an answer's
certificate rests only on the replications of the final selection. So one of those is kept for each
design and worker, and at the end the answer's are run again, each on another worker:

    A ◄── B ◄── C      each worker that is there repeats the replication of the next one,
    ▲     ▲
    D     E            and those of the workers that have gone are shared out.

The comparisons join all the workers in a tree, so if each pair agrees, all do. For n workers that
takes n − 1 replications, which run at once. Workers that must be alike count as one.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import partial
from itertools import cycle
from typing import NamedTuple

import anyio

from nestopt.backends.backend import Backend
from nestopt.backends.batch import Batch, Origin, Outcomes, Part
from nestopt.backends.comparison import Difference, Witness
from nestopt.backends.pausing import current_pause
from nestopt.backends.reference import Reference
from nestopt.backends.replay import TRIES, Replayer, witness_of
from nestopt.backends.worker_check import Fails, WorkerCheck, cheap_replays
from nestopt.backends.wrapper import Wrapper
from nestopt.errors import PoolError, ungrouped
from nestopt.problem.goals import Goal
from nestopt.problem.purposes import Purpose
from nestopt.problem.space.values import identity
from nestopt.problem.theta import Theta


class Disagreement(PoolError):
    """Two workers give different outputs for a design that a study was about to answer with."""


class _Reply(NamedTuple):
    """A replication, and the worker that ran it."""

    origin: Origin
    witness: Witness


class Consensus(Wrapper):
    """A backend around another, which notes who ran what in a final selection or a comparison.

    Attributes:
        replays: How many replications it has run again.
        is_in_doubt: Whether a comparison was due, and has not been made.
        has_found_any: Whether it has raised `Disagreement`.
    """

    def __init__(self, backend: Backend, reference: Callable[[], Reference], goal: Goal) -> None:
        super().__init__(backend)
        self.replays = 0
        self.is_in_doubt = False
        self.has_found_any = False
        self._reference = reference
        self._goal = goal
        # By the text of each theta.
        self._witnesses: defaultdict[str, dict[Origin, Witness]] = defaultdict(dict)
        self._origins: dict[Origin, None] = {}

    async def _replicate(self, batch: Batch) -> None:
        def hear(positions: Sequence[int], outcomes: Outcomes) -> None:
            if outcomes.origin is not None:
                self._note(outcomes.origin, batch, positions, outcomes)
            batch.finish(positions, outcomes)

        is_evidence = batch.purpose in (Purpose.RACE, Purpose.MEASUREMENT, Purpose.COMPARISON)
        forwarded = Part(batch, range(len(batch)), hear) if is_evidence else batch
        await self._backend._replicate(forwarded)

    def _note(
        self, origin: Origin, batch: Batch, positions: Sequence[int], outcomes: Outcomes
    ) -> None:
        """Keep a worker's first replication of each theta, with the outputs that the goal needs."""
        self._origins[origin] = None
        previous = None
        for place, position in enumerate(positions):
            theta = batch.thetas[position]
            if theta is previous:
                continue
            previous = theta
            by_origin = self._witnesses[repr(theta)]
            if origin in by_origin:
                continue
            if witness := witness_of(theta, int(batch.seeds[position]), outcomes, place):
                outputs = witness.outputs
                needed = {name: outputs[name] for name in self._goal.outputs if name in outputs}
                by_origin[origin] = witness._replace(outputs=needed)

    async def confirm(self, designs: Iterable[Theta], seconds: float) -> None:
        """Compare the workers that ran some designs, in each scenario, for at most some seconds.

        Raises:
            Disagreement: Two of them give different outputs, and each keeps to its own.
        """
        if not self._reference().is_repeatable:
            return
        by_theta = map(self._one_of_each_kind, self._witnesses_of(list(designs)))
        groups = [replies for replies in by_theta if len(replies) > 1]
        if not groups:
            return
        self.is_in_doubt = True
        unsettled: list[_Reply] = []
        with anyio.move_on_after(seconds), ungrouped():
            await current_pause().wait_until_over()
            async with anyio.create_task_group() as tasks:
                for replies in groups:
                    tasks.start_soon(self._settle, replies, unsettled)
            self.is_in_doubt = bool(unsettled)

    def _witnesses_of(self, designs: Sequence[Theta]) -> Iterable[dict[Origin, Witness]]:
        """Give the witnesses of each theta that is one of the designs, in some scenario."""
        wanted = {identity(design) for design in designs}
        shapes = {tuple(design) for design in designs}
        for by_origin in filter(None, self._witnesses.values()):
            theta = next(iter(by_origin.values())).theta
            parts = ({name: theta.get(name) for name in names} for names in shapes)
            if any(identity(part) in wanted for part in parts):
                yield by_origin

    def _one_of_each_kind(self, by_origin: dict[Origin, Witness]) -> list[_Reply]:
        """Keep one witness of each kind of worker, and if possible of one that is still there."""
        by_kind: dict[Hashable, _Reply] = {}
        for origin in sorted(by_origin, key=lambda origin: not origin.is_there()):
            by_kind.setdefault(self._kind_of(origin), _Reply(origin, by_origin[origin]))
        return list(by_kind.values())

    def _kind_of(self, origin: Origin) -> Hashable:
        """Give a key that is equal for workers which count as one.

        A revision cannot see a model's data, so it is used only where replays are slow.
        """
        if origin.is_launched_at_opening:
            return None
        if origin.revision is not None and not cheap_replays(self._reference()):
            return origin.revision
        return origin

    async def _settle(self, replies: list[_Reply], unsettled: list[_Reply]) -> None:
        """Compare the workers that ran one theta. If one fails or leaves meanwhile, begin again."""
        for _ in range(TRIES):
            failed: list[_Reply] = []
            async with anyio.create_task_group() as tasks:
                for reply, repeater in self._pairs(replies):
                    tasks.start_soon(self._compare, reply, repeater, failed)
            if not failed:
                return
        unsettled += failed

    def _pairs(self, replies: list[_Reply]) -> list[tuple[_Reply, Origin | None]]:
        """Say which worker repeats each replication. None stands for whichever is free."""
        present = [one for one in replies if one.origin.is_there()]
        if not present:
            others = (origin for origin in self._origins if origin.is_there())
            repeater = next(others, None)
            return [(reply, repeater) for reply in replies]
        gone = [one for one in replies if not one.origin.is_there()]
        repeaters = cycle(one.origin for one in present)
        return list(zip(present[1:] + gone, repeaters, strict=False))

    async def _compare(self, reply: _Reply, repeater: Origin | None, failed: list[_Reply]) -> None:
        """Have a worker repeat a reply. If that cannot be done, add the reply to `failed`."""
        origin, witness = reply
        try:
            difference = await self._check_of(repeater).lasting_difference(witness)
            if difference is None:
                return
            # Noise that does not follow from the seed could repeat on one worker by chance.
            check = self._check_of(origin)
            if origin.is_there() and not await check.keeps_to(witness, difference.name):
                return
        except Fails:
            failed.append(reply)
            return
        self.has_found_any = True
        raise _disagreement(origin, repeater, difference)

    def _check_of(self, origin: Origin | None) -> WorkerCheck:
        return WorkerCheck(self._reference(), partial(self._replay, origin))

    async def _replay(self, origin: Origin | None, theta: Theta, seed: int) -> Outcomes:
        outcomes = None
        if origin is not None:
            outcomes = await origin.replay(theta, seed)
        elif self._backend.status.workers:
            outcomes = await Replayer(self._backend, self._goal).outcome_of(theta, seed)
        if outcomes is None:
            raise Fails("it has gone")
        self.replays += 1
        return outcomes


def _disagreement(origin: Origin, repeater: Origin | None, difference: Difference) -> Disagreement:
    other = "A worker that came later" if repeater is None else repeater.name
    return Disagreement(
        f"Two workers run different models for one design, so its figures are not certified: "
        f"{difference.describe('on the first, and on the second gives')}. "
        f"The first: {origin.name}. The second: {other}. Give all workers the same code and data, "
        f"or stop the ones that are wrong, and run the same again."
    )
