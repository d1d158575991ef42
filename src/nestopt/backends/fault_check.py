"""Keeping designs from being blamed for failures that workers cause each other.

Two workers that share a lock file or a scratch folder may crash each other, and never give a wrong
number. So a few failed replications are run again alone, before the search or a journal hears of
them. If one then works, that outcome counts, and later failures are run again too.
"""

import math
from collections.abc import Sequence

import anyio

from nestopt.backends.backend import Backend
from nestopt.backends.batch import Batch, Outcomes, Part
from nestopt.backends.gate import Gate
from nestopt.backends.interference import SEPARATE_THE_WORKERS
from nestopt.backends.queue import logger
from nestopt.backends.replay import QUICK_SECONDS, Replayer
from nestopt.backends.wrapper import Wrapper
from nestopt.problem.replies import Failure
from nestopt.problem.theta import Theta

# Until a failure has worked alone, only those with these numbers are run again.
_SAMPLED = (1, 2, 4, 16, 64)
# A design that hangs is slow to fail again, so the sample may take only this share of the run.
_SHARE_OF_TIME = 0.05
# A skipped failure costs less than holding up all workers, so the check ends once so many worked.
_ENOUGH_WHEN_SKIPPING = 4


class FaultCheck(Wrapper):
    """A backend around an outage guard, which passes on only failures that it believes.

    `replayer` runs on the simulator itself, and all other work passes through `gate`. With
    `sets_aside`, a single failure sets its design aside. Otherwise it is skipped. In a run that
    `is_timed`, the wait for the other workers to finish counts as a part of the sample's time.
    """

    def __init__(
        self, backend: Backend, replayer: Replayer, gate: Gate, sets_aside: bool, is_timed: bool
    ) -> None:
        super().__init__(backend)
        self._replayer = replayer
        self._gate = gate
        self._sets_aside = sets_aside
        self._is_timed = is_timed
        self._is_checking = False
        self._began = anyio.current_time()
        self._seconds_spent = 0.0
        self._faults = 0
        self._worked_alone = 0
        self._believed_unchecked = 0

    @property
    def caveat(self) -> str | None:
        """What a result must say, if the check has decided which designs were set aside."""
        if not (self._sets_aside and self._worked_alone):
            return None
        sentences = [
            f"{self._worked_alone} of the failed replications worked when run again alone, and "
            f"set no design aside. Either the simulator fails at random, or the workers disturb "
            f"each other."
        ]
        if self._believed_unchecked:
            sentences.append(
                f"{self._believed_unchecked} of the earlier ones were not run again, and may have "
                f"set sound designs aside."
            )
        return " ".join(sentences)

    async def _replicate(self, batch: Batch) -> None:
        held: dict[int, Failure] = {}

        def hold_faults(positions: Sequence[int], outcomes: Outcomes) -> None:
            faults = outcomes.faults()
            if not faults or not self._gate.has_had_several_workers():
                batch.finish(positions, outcomes)
                return
            held.update((positions[place], outcomes.failures[place]) for place in faults)
            answers = [place for place, position in enumerate(positions) if position not in held]
            if answers:
                batch.finish([positions[place] for place in answers], outcomes.pick(answers))

        await self._backend._replicate(Part(batch, range(len(batch)), hold_faults))
        for position, failure in held.items():
            outcome = await self._second_opinion(batch.thetas[position], int(batch.seeds[position]))
            batch.finish([position], outcome or Outcomes([math.nan], {}, {0: failure}))

    async def _second_opinion(self, theta: Theta, seed: int) -> Outcomes | None:
        """Give the outcome of a failed replication, if it is due to run alone and then works."""
        self._faults += 1
        if not self._is_due():
            self._believed_unchecked += 1
            return None
        outcome = await self._run_alone(theta, seed)
        if outcome.faults():
            return None
        self._worked_alone += 1
        if self._worked_alone == (1 if self._sets_aside else _ENOUGH_WHEN_SKIPPING):
            logger.warning(
                "Replications that failed beside others work when they are run alone. The workers "
                "may disturb each other. %s If the simulator simply fails at random, set "
                "repeatable = false, and every failure counts as it comes.",
                SEPARATE_THE_WORKERS,
            )
        return outcome

    async def _run_alone(self, theta: Theta, seed: int) -> Outcomes:
        asked = anyio.current_time()
        self._is_checking = True
        try:
            async with self._gate.alone():
                began = asked if self._is_timed else anyio.current_time()
                outcome = await self._replayer.outcome_of(theta, seed)
                self._seconds_spent += anyio.current_time() - began
        finally:
            self._is_checking = False
        return outcome

    def _is_due(self) -> bool:
        if self._worked_alone:
            return self._sets_aside or self._worked_alone < _ENOUGH_WHEN_SKIPPING
        if self._is_timed and self._is_checking:
            return False
        seconds_allowed = max(QUICK_SECONDS, _SHARE_OF_TIME * (anyio.current_time() - self._began))
        return self._faults in _SAMPLED and self._seconds_spent <= seconds_allowed
