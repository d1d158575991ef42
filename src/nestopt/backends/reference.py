"""What a model has given so far, kept so that a new worker can be compared with it."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from itertools import islice
from time import perf_counter
from weakref import WeakKeyDictionary

from nestopt.backends.batch import Outcomes
from nestopt.backends.comparison import Difference, Witness, find_difference, find_plain_difference
from nestopt.backends.diversity import farthest_first, spans_of
from nestopt.backends.orders import Chunk
from nestopt.backends.replay import witness_of
from nestopt.problem.goals import Goal
from nestopt.problem.goals.measures import VALUE

# These bound the memory that the sample takes, and the time that goes into keeping it.
_MOST_WITNESSES = 32
_MOST_LOOKS = 256
_SAMPLING_SECONDS = 0.02


class _Sample:
    """One witness of each of the first designs, every so many of all, and the newest."""

    def __init__(self) -> None:
        self.count = 0
        self.first: dict[str, Witness] = {}
        self._spread: list[Witness] = []
        self._stride = 1
        self._newest: Witness | None = None

    @property
    def is_filling(self) -> bool:
        return len(self.first) < _MOST_WITNESSES and self.count < _MOST_LOOKS

    def add(self, witness: Witness) -> None:
        if len(self.first) < _MOST_WITNESSES:
            self.first.setdefault(repr(witness.theta), witness)
        if self.count % self._stride == 0:
            self._spread.append(witness)
        if len(self._spread) > _MOST_WITNESSES:
            del self._spread[1::2]
            self._stride *= 2
        self._newest = witness
        self.count += 1

    def witnesses(self) -> list[Witness]:
        if self._newest is None:
            return []
        sample = [self._newest, *self.first.values(), *self._spread]
        return list({id(witness): witness for witness in sample}.values())


class Reference:
    """A sample of one model's replications, spread over its life, and the goals that use it.

    A model's data may change between studies. So a *period* ends whenever the first of some studies
    begins or the last ends. A second, *recent* sample holds only the last period with any replies.

    Attributes:
        count: How many replications have been sampled so far.
        is_dated: Whether all the witnesses are from periods that have ended.
        takeovers: How often a worker that may run other code has come to stand for the model.
        renewals: How often witnesses have been dropped.
        replies: How many replies have counted from the workers of each revision.
        seconds_each: How long the latest of them took.
        is_noisy: Whether a worker of the model has given two outputs for one design and seed.
        stored: What journals hold of the model, for choosing the first worker to stand for it.
        on_new_outputs: Is called when a study needs an output that none has needed before.
    """

    def __init__(self) -> None:
        self.count = 0
        self.is_dated = False
        self.takeovers = 0
        self.renewals = 0
        self.replies: Counter[str | None] = Counter()
        self.seconds_each = math.inf
        self.is_noisy = False
        self.stored: list[Witness] = []
        self.on_new_outputs: Callable[[], None] = lambda: None
        # Each goal, and whether its study says that the model is repeatable.
        self._goals: WeakKeyDictionary[Goal, bool] = WeakKeyDictionary()
        self._needed: set[str] = set()
        self._sample = _Sample()
        self._recent = self._sample
        self._running_studies = 0
        self._studying_since = 0.0
        self._due = 0.0
        self._chosen: list[Witness] | None = None

    @property
    def has_studies(self) -> bool:
        """Whether a study has used the model, as opposed to single calls."""
        return bool(self._needed)

    @property
    def is_repeatable(self) -> bool:
        """Whether a design and a seed always give the same outputs, as far as is known."""
        return not self.is_noisy and all(self._goals.values())

    @property
    def designs(self) -> int:
        """How many different designs it holds, at least."""
        return len(self._sample.first)

    @property
    def recent_designs(self) -> int:
        """How many different designs the recent sample holds, at least."""
        return len(self._recent.first)

    @property
    def has_old_witnesses(self) -> bool:
        """Whether it holds witnesses that are not recent."""
        return self._recent is not self._sample

    @property
    def seconds_unanswered(self) -> float:
        """For how long studies have been running, if all the witnesses are from before them."""
        is_waiting = self.is_dated and self._running_studies
        return perf_counter() - self._studying_since if is_waiting else 0.0

    def begin_study(self) -> None:
        """Count one more study as running."""
        self._end_period()
        if not self._running_studies:
            self._studying_since = perf_counter()
        self._running_studies += 1

    def end_study(self) -> None:
        """Count one study fewer as running."""
        self._running_studies -= 1
        self._end_period()

    def _end_period(self) -> None:
        if self.count and not self._running_studies:
            self.is_dated = True

    def drop_old_witnesses(self) -> None:
        """Keep only the recent sample."""
        self._sample = self._recent
        self._chosen = None
        self.renewals += 1

    def start_from(self, *witnesses: Witness) -> None:
        """Drop all witnesses for those of a worker that now stands for the model."""
        self._recent = _Sample()
        self.is_dated = False
        self.drop_old_witnesses()
        for witness in witnesses:
            self._add(witness)

    def serve(self, goal: Goal, repeatable: bool = True) -> None:
        """Compare the outputs that a study needs from now on."""
        self._goals[goal] = repeatable
        if not self._needed.issuperset(goal.outputs):
            self._needed.update(goal.outputs)
            self.on_new_outputs()

    def take_over(self, other: "Reference") -> None:
        """Serve the studies of another reference too."""
        for goal, repeatable in other._goals.items():
            self.serve(goal, repeatable)
        for _ in range(other._running_studies):
            self.begin_study()

    def expect(self, witnesses: Sequence[Witness]) -> None:
        """Note replications of a journal that are about to be run again."""
        if not self.count:
            self.stored.extend(witnesses)

    def note(self, chunk: Chunk, outcomes: Outcomes, seconds: float) -> None:
        """Sample what a worker of the model gave: all of it at first, and then now and then."""
        is_filling = self.is_dated or self._recent.is_filling
        now = perf_counter()
        if not is_filling and now < self._due:
            return
        self._due = now + _SAMPLING_SECONDS
        size = len(outcomes.values)
        step = math.ceil(size / _MOST_WITNESSES) if is_filling else size
        for place in range(0, size, step):
            position = chunk.positions[place]
            theta = deepcopy(dict(chunk.order.thetas[position]))
            if witness := witness_of(theta, int(chunk.order.seeds[position]), outcomes, place):
                self._add(witness)
                # A refusal may be instant, and says little of the time that a replication takes.
                if not witness.infeasible or self.seconds_each == math.inf:
                    self.seconds_each = max(seconds / size, 1e-9)

    def _add(self, witness: Witness) -> None:
        if self.is_dated:
            self._recent = _Sample()
            self.is_dated = False
        self._sample.add(witness)
        if self.has_old_witnesses:
            self._recent.add(witness)
        self._chosen = None
        self.count += 1

    def knows(self, chunk: Chunk, designs: int) -> bool:
        """Tell whether all the designs of a chunk are among the first so many that were sampled."""
        known = list(islice(self._sample.first, designs))
        return all(repr(dict(theta)) in known for theta in chunk.thetas)

    def witnesses(self) -> Sequence[Witness]:
        """List the sample without repeats, the newest first."""
        return self._sample.witnesses()

    def choose(self, count: int) -> list[Witness]:
        """Choose the witnesses that are most likely to show an edit.

        The newest is near the designs that a search now compares. An edit may touch only a part
        of the space, so each further design is as far as possible from those before it.
        """
        if self._chosen is None or len(self._chosen) < count:
            sample = self.witnesses()
            worked = [witness for witness in sample if not witness.infeasible]
            spans = spans_of(witness.theta for witness in sample)
            self._chosen = farthest_first((worked or sample)[:1], sample, count, spans)
        return self._chosen[:count]

    def compared(self, witness: Witness) -> list[str]:
        """Name the outputs of a witness that are compared. Another may be a running time."""
        given = witness.all_outputs
        needed = [name for name in given if name in self._needed]
        if needed:
            return needed
        return [VALUE] if VALUE in given else list(given)

    def difference(self, before: Witness, after: Witness) -> Difference | None:
        """Give an output in which two runs of one replication differ by more than rounding."""
        return next(filter(None, self._differences(before, after)), None)

    def _differences(self, before: Witness, after: Witness) -> Iterator[Difference | None]:
        names = set(self.compared(before))
        for goal in list(self._goals):
            # A goal says how small a difference still matters, but only on its own designs.
            if goal.can_judge(before.theta, before.all_outputs):
                names -= set(goal.outputs)
                yield find_difference(before, after, goal)
        yield find_plain_difference(before, after, sorted(names))
