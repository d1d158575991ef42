"""Choosing the stored replications on which a model is tried again."""

from collections.abc import Callable, Collection, Iterable
from itertools import islice

from nestopt.backends.comparison import Witness
from nestopt.backends.diversity import distance_to, farthest_first, is_among, spans_of
from nestopt.backends.replay import REPLAYS
from nestopt.journal import codec
from nestopt.journal.blocks import Block, Row, design_hash
from nestopt.problem.theta import Theta

# If the model is not repeatable, the averages of so many designs are compared.
_DESIGNS_TO_AVERAGE = 3
# With fewer replications than this, a design's noise is too uncertain to judge an average by.
_LEAST_FOR_AN_AVERAGE = 4
# These bound the memory that the sample takes.
_MOST_WITNESSES = 200
_MOST_OF_A_DESIGN = 500
_MOST_DESIGNS = 5000


def stored_witness(designs: list[Theta], row: Row) -> Witness:
    """Make a witness from a row of a stored block that is not a fault."""
    return Witness(designs[row[0]], row[1], row[2], codec.outputs_in(row), codec.has_failed(row))


class Audit:
    """A sample of the replications that were answered, collected while a journal is read.

    Attributes:
        witnesses: Some that worked, spread over the whole journal, oldest first.
    """

    def __init__(self) -> None:
        self.witnesses: list[Witness] = []
        self._infeasible: list[Witness] = []
        # One replication of each of the first designs, with which a search covers the space.
        self._explored: dict[int, Witness] = {}

    def add(self, block: Block) -> None:
        """Take in a stored block."""
        answered = [row for row in block.rows if not codec.is_fault(row)]
        worked = [row for row in answered if not codec.has_failed(row)]
        infeasible = [row for row in answered if codec.has_failed(row)]
        for sample, rows in (self.witnesses, worked), (self._infeasible, infeasible):
            step = max(1, len(rows) // REPLAYS)
            sample.extend(stored_witness(block.designs, row) for row in rows[::step])
            if len(sample) > _MOST_WITNESSES:
                del sample[1::2]
        if len(self._explored) < _MOST_WITNESSES:
            self._add_new_designs(block.designs, answered)

    def _add_new_designs(self, designs: list[Theta], rows: list[Row]) -> None:
        one_row_of_each = {row[0]: row for row in rows}
        for index, row in islice(one_row_of_each.items(), _MOST_WITNESSES):
            self._explored.setdefault(design_hash(designs[index]), stored_witness(designs, row))

    def choose(
        self, answer: Witness | None, is_wanted: Callable[[Theta], bool], needed: Collection[str]
    ) -> list[Witness]:
        """Choose the replications that are most likely to show an edit, the `answer` first.

        The infeasible design nearest to the answer shows whether the edge of what is allowed has
        moved. An edit may touch only a part of the space, so each further design is as far as
        possible from those before it. The newest replication comes last.

        Those that hold all the `needed` outputs are preferred, since a run uses no others.
        """
        sample = [*self._explored.values(), *self._infeasible, *self.witnesses]
        sample = [witness for witness in sample if is_wanted(witness.theta)]
        infeasible = [witness for witness in sample if witness.infeasible]
        worked = [witness for witness in sample if not witness.infeasible]
        worked = [witness for witness in worked if holds_all(witness, needed)] or worked

        chosen = [answer] if answer is not None and is_wanted(answer.theta) else worked[:1]
        newest = [witness for witness in worked[-1:] if not is_among(witness, chosen)]
        spans = spans_of(witness.theta for witness in chosen + sample)
        if infeasible:
            chosen.append(min(infeasible, key=lambda other: distance_to(chosen, other, spans)))
        others = [witness for witness in worked if not is_among(witness, newest)]
        return farthest_first(chosen, others, REPLAYS - len(newest), spans) + newest


def holds_all(witness: Witness, names: Collection[str]) -> bool:
    """Tell whether a replication gave each of some outputs."""
    return witness.all_outputs.keys() >= set(names)


def most_replicated(
    witnesses: Iterable[Witness], is_wanted: Callable[[Theta], bool]
) -> list[list[Witness]]:
    """Give the replications of each of a few designs whose averages are best known."""
    by_design: dict[int, list[Witness]] = {}
    for witness in witnesses:
        group = by_design.setdefault(design_hash(witness.theta), [])
        if len(group) < _MOST_OF_A_DESIGN:
            group.append(witness)
        if len(by_design) > _MOST_DESIGNS:
            largest_first = sorted(by_design.items(), key=lambda item: -len(item[1]))
            by_design = dict(largest_first[: _MOST_DESIGNS // 2])
    groups = sorted(by_design.values(), key=len, reverse=True)
    large = [group for group in groups if len(group) >= _LEAST_FOR_AN_AVERAGE]
    return [group for group in large if is_wanted(group[0].theta)][:_DESIGNS_TO_AVERAGE]
