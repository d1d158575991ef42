"""Whether one worker runs the model of a `Reference`, judged by replaying on that worker alone.

A worker that gives what the reference holds, apart from rounding, runs the same model. One that
gives something else repeats that replication. If it keeps to its answer, it runs another model.

Otherwise the model is not repeatable, and a test of ranks decides, which holds for noise of any
distribution. The worker runs a witness up to m times. If it runs the same model, the stored output
is one of m + 1 exchangeable draws, and so lies outside the range of the others with a chance of at
most p = 2 / (m + 1). The *evidence* starts at 1. Each witness multiplies it by 1 − b + b / p if it
lies outside, and by 1 − b if not, where b is the stake. That has an expectation of at most 1, so
by Ville's inequality the evidence against an unchanged model ever reaches E with a chance of at
most 1 / E.
"""

import math
from collections.abc import Awaitable, Callable, Sequence
from enum import Enum, auto
from typing import NamedTuple, TypeAlias

import anyio

from nestopt._support.text import as_clause
from nestopt.backends.batch import Outcomes
from nestopt.backends.comparison import Difference, Witness, as_one_number, is_rounding
from nestopt.backends.queue import WorkQueue, logger
from nestopt.backends.reference import Reference
from nestopt.backends.replay import REPLAYS, TRIES, witness_of
from nestopt.problem.goals.measures import VALUE
from nestopt.problem.theta import Theta, format_theta

#: Runs one replication on the worker in question.
Run: TypeAlias = Callable[[Theta, int], Awaitable[Outcomes]]

#: A check that takes no longer than this is too cheap to be worth saving.
CHEAP_SECONDS = 0.25
#: A worker that is left out is checked again after pauses that double between these.
FIRST_PAUSE_SECONDS = 1.0
LONGEST_PAUSE_SECONDS = 10.0
ROLL_BACK = "It rejoins when it runs the same model again. A new model needs a name of its own."

_STARTS_AFRESH = (
    "A worker gives other outputs than the model gave earlier, and no worker from then is left. No "
    "running study has used those outputs, so this worker stands for the model from now on."
)
_POLL_SECONDS = 0.002
_POLL_GROWTH = 1.25
_FEW_REPLAYS = 3
# How often a replication that differs is repeated. Whole numbers can repeat by chance.
_LEAST_REPEATS = 2
_LEAST_REPEATS_OF_COUNTS = 10
_MOST_REPEATS = 40
# The m, b and E of the test of ranks, and the evidence below which it ends in the worker's favour.
_DRAWS = 19
_STAKE = 0.8
_CONVINCING = 1e5
_NEGLIGIBLE = 1e-3


class Outcome(Enum):
    """What the check of a worker shows."""

    SAME = auto()
    #: It gives other outputs than the reference holds.
    CHANGED = auto()
    #: It is not repeatable, and its outputs tend to be others.
    SHIFTED = auto()
    #: It may have shifted, but the reference is too small to tell.
    UNDECIDED = auto()
    #: It fails a replication that has worked before.
    FAILS = auto()


class Judgement(NamedTuple):
    """An outcome, and unless that is `SAME` or `UNDECIDED`, a clause that explains it."""

    outcome: Outcome
    why: str = ""


class Fails(Exception):
    """The worker failed every try of a witness. The message is a clause that says how."""


def cheap_replays(reference: Reference) -> int:
    """Say how many replays a check can have without costing time that matters."""
    return min(REPLAYS, int(CHEAP_SECONDS / reference.seconds_each))


async def until(condition: Callable[[], bool]) -> None:
    """Wait for a condition, and look ever less often, since a replication may take hours."""
    pause = _POLL_SECONDS
    while not condition():
        await anyio.sleep(pause)
        pause = min(pause * _POLL_GROWTH, CHEAP_SECONDS)


class WorkerCheck:
    """Compares the worker behind `run` with a reference that holds at least one replication.

    Attributes:
        looks_alike: Whether it has answered, and nothing so far speaks against it.
        count: How many replications it has run.
        latest: The last of them that it has answered.
    """

    def __init__(self, reference: Reference, run: Run) -> None:
        self.looks_alike = False
        self.count = 0
        self.latest: Witness | None = None
        self._reference = reference
        self._run = run
        self._cheap_until = math.inf

    async def judge(self, replays: int) -> Judgement:
        """Replay so many witnesses, and as many more as it takes to explain a difference."""
        try:
            for witness in self._reference.choose(replays):
                reply = await self._replay(witness)
                difference = self._reference.difference(witness, reply)
                self.looks_alike = difference is None or not self._reference.is_repeatable
                if difference is not None:
                    return await self._explain(difference)
        except Fails as failure:
            return Judgement(Outcome.FAILS, str(failure))
        return Judgement(Outcome.SAME)

    async def lasting_difference(self, witness: Witness) -> Difference | None:
        """Replay one witness, and give a difference that the worker keeps to. Raises `Fails`."""
        difference = self._reference.difference(witness, await self._replay(witness))
        if difference is None or not await self.keeps_to(difference.after, difference.name):
            return None
        return difference

    async def _replay(self, witness: Witness) -> Witness:
        for _ in range(TRIES):
            self.count += 1
            outcomes = await self._run(witness.theta, witness.seed)
            if reply := witness_of(witness.theta, witness.seed, outcomes, 0):
                self.latest = reply
                return reply
        failure = outcomes.failures[0]
        words = failure.output.strip().rpartition("\n")[2] or failure.reason
        raise Fails(f"it fails a replication that worked before ({as_clause(words)})")

    @property
    def _is_cheap(self) -> bool:
        return anyio.current_time() < self._cheap_until

    def _begin_cheap_time(self) -> None:
        self._cheap_until = anyio.current_time() + REPLAYS * CHEAP_SECONDS

    async def _explain(self, difference: Difference) -> Judgement:
        self._begin_cheap_time()
        if self._reference.is_repeatable and await self.keeps_to(difference.after, difference.name):
            change = difference.describe("on the other workers, and on this one gives")
            return Judgement(Outcome.CHANGED, f"it runs another model, since {change}")
        judgement = await self._test_ranks()
        if judgement.outcome is Outcome.SAME:
            self._reference.is_noisy = True
        return judgement

    async def keeps_to(self, answer: Witness, name: str) -> bool:
        """Tell whether the worker gives its answer every time. `name` is the output in doubt."""
        self._begin_cheap_time()
        number = as_one_number(answer.all_outputs.get(name))
        is_count = number is None or number.is_integer()
        least = _LEAST_REPEATS_OF_COUNTS if is_count else _LEAST_REPEATS
        for repeat in range(_MOST_REPEATS):
            if repeat >= least and not self._is_cheap:
                break
            again = await self._replay(answer)
            if self._reference.difference(answer, again):
                return False
        return True

    async def _test_ranks(self) -> Judgement:
        evidence: dict[str, float] = {}
        chance = 2 / (_DRAWS + 1)
        for witness in self._reference.witnesses():
            names = self._reference.compared(witness)
            ranges = await self._ranges_that_miss(witness, names)
            for name in names:
                winnings = _STAKE / chance if name in ranges else 0
                evidence[name] = evidence.get(name, 1) * (1 - _STAKE + winnings)
            for name, draws in ranges.items():
                if evidence[name] >= _CONVINCING * len(evidence):
                    return Judgement(Outcome.SHIFTED, _describe_shift(witness, name, draws))
            if evidence and max(evidence.values()) < (_NEGLIGIBLE if self._is_cheap else 1):
                return Judgement(Outcome.SAME)
        is_suspect = max(evidence.values(), default=0) > 1
        return Judgement(Outcome.UNDECIDED if is_suspect else Outcome.SAME)

    async def _ranges_that_miss(
        self, witness: Witness, names: Sequence[str]
    ) -> dict[str, list[float]]:
        """Give the draws of each output whose stored number lies outside their range."""
        numbers = {name: as_one_number(witness.all_outputs[name]) for name in names}
        stored = {name: number for name, number in numbers.items() if number is not None}
        draws: dict[str, list[float]] = {name: [] for name in stored}
        for _ in range(_DRAWS):
            if not draws:
                break
            outputs = (await self._replay(witness)).all_outputs
            for name in list(draws):
                number = as_one_number(outputs.get(name))
                if number is not None:
                    draws[name].append(number)
                if number is None or _covers(draws[name], stored[name]):
                    del draws[name]
        return draws


def _covers(draws: Sequence[float], stored: float) -> bool:
    return min(draws) <= stored <= max(draws) or is_rounding(stored, draws[-1])


def _describe_shift(witness: Witness, name: str, draws: Sequence[float]) -> str:
    which = "" if name == VALUE else f" for {name!r}"
    return (
        f"it runs another model, since its outputs differ by more than their noise: "
        f"{format_theta(witness.theta)} gave {witness.show(name)}{which} on the other workers, and "
        f"on this one gives {min(draws):.6g} to {max(draws):.6g}"
    )


class Revisions:
    """Decides how many replays a worker's check has, by the revision that it greets with.

    | the worker's revision | if replays are cheap | if they are not |
    |---|---|---|
    | has passed a check | a few, once a study uses the model | none |
    | is new | several | a few, while others of that revision wait |
    | is not given | several | one |

    ``is_deserted`` tells whether no worker is left that runs the model.
    """

    def __init__(self, queue: WorkQueue, is_deserted: Callable[[], bool]) -> None:
        self._queue = queue
        self._reference = queue.reference
        self._is_deserted = is_deserted
        self._ever_trusted: set[str] = set()
        self._trusted: set[str] = set()
        # For each revision that has been seen, whether its first check is over.
        self._first_checks: dict[str, anyio.Event] = {}
        self._slow_and_noisy = 0

    def trust(self, revision: str | None) -> None:
        """Note that a worker of some revision runs the model."""
        if revision is not None:
            self._trusted.add(revision)
            self._ever_trusted.add(revision)

    def forget(self) -> None:
        """Treat every revision as new."""
        self._trusted.clear()
        self._first_checks.clear()

    def needs_no_check(self, revision: str | None) -> bool:
        """Tell whether a worker can be taken on for its revision alone."""
        return revision in self._trusted and not self._replays_for(revision)

    async def judge(self, revision: str | None, check: WorkerCheck) -> Judgement:
        """Judge a worker, after the first check of its revision if another worker has that."""
        first_check = None
        if revision is not None and revision not in self._trusted:
            if revision in self._first_checks:
                await self._first_checks[revision].wait()
            else:
                first_check = anyio.Event()
                self._first_checks[revision] = first_check
        try:
            if revision is None and self._is_spared():
                return Judgement(Outcome.SAME)
            designs = self._reference.designs
            judgement = await self._judge_by_valid_witnesses(revision, check)
            designs = min(designs, self._reference.designs)
            if judgement.outcome is Outcome.SAME and designs >= cheap_replays(self._reference):
                self.trust(revision)
            return judgement
        finally:
            if first_check is not None:
                first_check.set()

    async def _judge_by_valid_witnesses(
        self, revision: str | None, check: WorkerCheck
    ) -> Judgement:
        reference = self._reference
        while True:
            renewals = reference.renewals
            judgement = await check.judge(self._replays_for(revision))
            if reference.renewals != renewals:
                continue
            differs = judgement.outcome in (Outcome.CHANGED, Outcome.SHIFTED)
            if not (differs and self.doubts_old_witnesses(revision)):
                return judgement
            if reference.has_old_witnesses:
                reference.drop_old_witnesses()
            else:
                assert check.latest is not None
                reference.start_from(check.latest)
                if revision is None:
                    reference.takeovers += 1
                logger.warning("%s", _STARTS_AFRESH)

    def doubts_old_witnesses(self, revision: str | None) -> bool:
        """Tell whether a worker may differ only because the model's data have changed since.

        One with the model's code is judged by the recent witnesses alone, once there are enough.
        With no other worker left, so is one without a revision, and one with the model's code is
        not judged by witnesses that no running study has used. Nor is one without a revision, once
        a study has waited for the other workers as long as it would for the end of an outage.
        """
        reference = self._reference
        has_the_code = revision in self._ever_trusted
        if not self._is_deserted():
            has_enough = reference.recent_designs >= cheap_replays(reference)
            return has_the_code and reference.has_old_witnesses and has_enough
        if reference.has_old_witnesses:
            return has_the_code or revision is None
        if revision is None:
            return reference.seconds_unanswered > self._queue.patience()
        return has_the_code and reference.is_dated

    def _replays_for(self, revision: str | None) -> int:
        cheap = cheap_replays(self._reference)
        if revision in self._trusted:
            # A revision cannot see a data file or a setting that the model reads as it runs.
            return min(cheap, _FEW_REPLAYS) if self._reference.has_studies else 0
        return max(cheap, 1 if revision is None else _FEW_REPLAYS)

    def _is_spared(self) -> bool:
        """A slow model that is not repeatable is dear to check, so only a sample is checked."""
        if self._reference.is_repeatable or cheap_replays(self._reference):
            return False
        self._slow_and_noisy += 1
        return self._slow_and_noisy.bit_count() > 1
