"""Making sure that a simulator is the model whose replications a journal holds.

The check has two steps:

1. The model's name, and the inputs of a `Command`, must be the stored ones.
2. A few stored replications are run again, and must give the stored outputs. A run that is about to
   buy a replication waits for this, however long it takes. A run that buys nothing waits only a
   moment, and otherwise says that the model was not checked.

A model that the user has named with `model` has only the first step.
"""

import logging
import math
import os
from collections.abc import Callable, Sequence

import anyio

from nestopt._support.text import as_clause
from nestopt._support.threads import in_thread
from nestopt.backends.backend import Backend
from nestopt.backends.comparison import Witness
from nestopt.backends.interference import Interference
from nestopt.backends.provenance import Provenance
from nestopt.backends.replay import QUICK_SECONDS, Replayer, Verdict
from nestopt.errors import JournalError, PoolError, SimulationError
from nestopt.journal import codec
from nestopt.journal.averages import FIRST_REPLAYS, confirmed_change
from nestopt.journal.models import Fingerprint, check_model
from nestopt.journal.session import Session
from nestopt.journal.store import Entry

_logger = logging.getLogger("nestopt.journal")

_NO_QUICK_ANSWER = f"the simulator gave no answer within {QUICK_SECONDS:g} s"


class _CannotTell(Exception):
    """The check has no verdict. The message is a clause that says why."""


class ModelCheck:
    """Checks the model beside a run. Nothing is written to the journal until the check is over.

    Attributes:
        replayer: What runs and counts the replays.
        identified: Set once the model's name has been compared, or cannot be.
        has_failed: Whether the check has refused the model, or has ended in another error.
        on_replays: Is told of the stored replications that must repeat, before they are run.
    """

    def __init__(self, session: Session, backend: Backend, provenance: Provenance) -> None:
        self.replayer = Replayer(backend, session.study.goal)
        self.identified = anyio.Event()
        self.has_failed = False
        self.on_replays: Callable[[Sequence[Witness]], None] = lambda witnesses: None
        self._session = session
        self._backend = backend
        self._provenance = provenance
        self._model = Fingerprint(None)
        self._is_stored = True
        self._needs_replay = session.history.has_answers and not (
            provenance.is_named or backend._by_hand
        )
        # How long the first replays may take. It is infinite once a run wants to buy.
        self._seconds = QUICK_SECONDS
        self._is_wanted = anyio.Event()
        self._is_over = anyio.Event()
        self._why_unchecked = _NO_QUICK_ANSWER if self._needs_replay else None

    @property
    def name(self) -> str | None:
        """The model's name, which is the stored one if the simulator has not given its own."""
        stored = self._session.history.model
        return self._model.name or (stored.name if stored else None)

    @property
    def caveat(self) -> str | None:
        """A sentence that says why the model was not checked, unless it was or need not be."""
        if self._why_unchecked is None:
            return None
        return (
            f"The model was not checked against {self._session.path}: {self._why_unchecked}. "
            f"The answer holds only if the model has not changed."
        )

    async def run(self) -> None:
        """Carry out the check, and then let the journal be written.

        Raises:
            JournalError: The simulator is another model.
            PoolError: A run wants to buy, and the simulator cannot run or disturbs itself.
        """
        try:
            await self._check()
        except Exception:
            self.has_failed = True
            raise
        self._session.writer.start()
        self.identified.set()
        self._is_over.set()

    async def before_buying(self) -> None:
        """Wait for the whole check."""
        if not self._is_over.is_set():
            self._seconds = math.inf
            self._is_wanted.set()
            await self._is_over.wait()

    async def before_answering(self) -> None:
        """Wait for as much of the check as is quick, unless a purchase has begun it already."""
        if self.identified.is_set() and not self._is_wanted.is_set():
            self._is_wanted.set()
            await self._is_over.wait()
        if self.caveat is not None and self._seconds != math.inf:
            _logger.warning("%s", self.caveat)

    def store_fingerprint(self) -> None:
        """Have the journal know the model from now on, unless it does already."""
        if not self._is_stored:
            self._is_stored = True
            body = codec.encode(vars(self._model))
            self._session.writer.put(Entry(codec.WHOLE_STUDY, "model", body))

    async def _check(self) -> None:
        if self._backend._by_hand:
            return
        try:
            await self._compare_names()
            if self._needs_replay:
                self._why_unchecked = "the run ended before the check did"
                self.identified.set()
                await self._is_wanted.wait()
                _logger.info("Checking the model on a few stored replications.")
                await self._compare_outputs()
                self._why_unchecked = None
        except _CannotTell as reason:
            self._why_unchecked = str(reason)
            if self._seconds == math.inf:
                # The run may go on for hours, and the user should not hear of this only at its end.
                _logger.warning("%s", self.caveat)
        except (PoolError, SimulationError) as error:
            if self._may_buy or isinstance(error, Interference):
                raise
            if self._needs_replay:
                self._why_unchecked = f"the simulator cannot run ({_first_line(error)})"

    @property
    def _may_buy(self) -> bool:
        if self._is_wanted.is_set():
            return self._seconds == math.inf
        return not self._session.run.finished

    async def _compare_names(self) -> None:
        history = self._session.history
        self._model = Fingerprint(await self._backend._identify(), self._provenance.inputs)
        if history.has_answers and history.model is not None:
            check_model(self._session.path, history.model, self._model)
            self._is_stored = self._model.inputs is None or self._model == history.model
        else:
            self._is_stored = False

    async def _compare_outputs(self) -> None:
        if not self._session.study.repeatable:
            await self._compare_averages()
            return
        stored = await in_thread(self._session.witnesses_to_replay)
        if not stored:
            return
        stored = stored[: self._affordable(len(stored))]
        self.on_replays(stored)
        replies = await self.replayer.together(stored, self._seconds)
        verdict, difference = await self.replayer.diagnose(stored, replies)
        if difference is None:
            # The first is the answer's, which matters most.
            if replies[0] is None:
                raise _CannotTell(self._why_no_reply())
        elif verdict is Verdict.CHANGED:
            raise self._refusal(difference.describe("and now gives"))
        elif verdict is Verdict.DISTURBED:
            raise Interference.of(difference)
        elif self._session.study.deterministic:
            raise JournalError(
                f"The model is not deterministic: {difference.describe('and then')}. So the values "
                f"in {self._session.path} are not exact. Leave out deterministic, and set "
                f"repeatable = false."
            )
        else:
            _logger.warning(
                "The model is not repeatable: %s. So only its averages can be checked against %s. "
                "If its noise does not follow from the seed, set repeatable = false.",
                difference.describe("and then"),
                self._session.path,
            )
            await self._compare_averages()

    async def _compare_averages(self) -> None:
        groups = await in_thread(self._session.most_replicated)
        if not groups:
            raise _CannotTell("it is not repeatable, and no design has enough stored replications")
        affordable = self._affordable(len(groups) * FIRST_REPLAYS)
        groups = groups[: math.ceil(affordable / FIRST_REPLAYS)]
        chosen = [witness for group in groups for witness in group[:FIRST_REPLAYS]]
        replies = await self.replayer.together(chosen[:affordable], self._seconds)
        if not any(replies):
            raise _CannotTell(self._why_no_reply())
        for group in groups:
            own = [reply for reply in replies if reply and reply.theta == group[0].theta]
            goal = self._session.study.goal
            if change := await confirmed_change(self.replayer, group, own, goal):
                raise self._refusal(change, is_repeatable=False)

    def _affordable(self, wanted: int) -> int:
        """Say how many replays there is time for, at the pace that the study has had.

        A slow one is not even begun, since a function in this process cannot be interrupted.
        """
        seconds_each = self._session.history.seconds_per_replication
        if seconds_each > self._seconds:
            raise _CannotTell(f"the study took more than {self._seconds:g} s for each replication")
        if seconds_each * wanted <= self._seconds:
            return wanted
        return int(self._seconds / seconds_each)

    def _why_no_reply(self) -> str:
        fault = self.replayer.last_fault
        if fault is None:
            return _NO_QUICK_ANSWER
        return f"a replication that once worked now fails ({_first_line(fault)})"

    def _refusal(self, change: str, is_repeatable: bool = True) -> JournalError:
        naming = self._provenance.naming
        sentences = [
            f"{self._session.path} is the journal of another model: {change}.",
            "The simulator has changed, or a constant, a data file or a package that it uses.",
            "Undo the change, or give it a journal of its own.",
        ]
        if is_repeatable and naming == "attribute" and not os.environ.get("PYTHONHASHSEED"):
            sentences.append(
                "If nothing has changed, a likely cause is a loop over a set of strings, whose "
                "order differs each time Python starts: sort the set, or start Python with "
                "PYTHONHASHSEED=0, and begin a new journal."
            )
        if is_repeatable and not self._session.study.deterministic:
            sentences.append("If its noise does not follow from the seed, set repeatable = false.")
        if naming is not None:
            where = ", as an attribute of the function" if naming == "attribute" else ""
            name = self._model.name or ""
            sentences.append(f"To go on all the same, set model = {name!r}{where}.")
        return JournalError(" ".join(sentences))


def _first_line(error: Exception) -> str:
    return as_clause(str(error).partition("\n")[0])
