"""The designs that the page lets a person explore: all of them in brief, and any one in detail."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

from nestopt.journal.blocks import design_hash
from nestopt.problem.theta import Theta
from nestopt.report.design_charts import left_out_note
from nestopt.report.interactive.columns import columns_of
from nestopt.report.interactive.outcomes import Outcomes
from nestopt.report.interactive.rows import Row, role_labels, rows_of
from nestopt.report.snapshot import Snapshot

# How many replications the suggested comparison gives each design.
_COMPARED_REPLICATIONS = 30

#: Spells the shell command that compares a design with the answer of a study file, on so many
#: replications. A model without noise needs no such number.
Speller: TypeAlias = Callable[[Theta, int | None], str]


class Explorer:
    """The designs of a snapshot as it is now, as data for JSON.

    Without a ``command`` for a study file, a comparison is spelt as a call in Python.
    """

    def __init__(self, snapshot: Snapshot, command: Speller | None) -> None:
        self._snapshot = snapshot
        self._command = command
        # A hash has too many digits for a number in JavaScript.
        self.rows = {str(design_hash(row.theta)): row for row in rows_of(snapshot)}
        self._outcomes = Outcomes(snapshot)
        self._measured = snapshot.quantities.with_outputs(())

    def overview(self) -> dict[str, Any]:
        """Give what the table and the charts of all designs need."""
        snapshot = self._snapshot
        rows = list(self.rows.values())
        return {
            "ids": list(self.rows),
            "roles": [row.role for row in rows],
            "good": [row.is_good for row in rows],
            "columns": [vars(column) for column in columns_of(snapshot, rows)],
            "role_labels": role_labels(snapshot),
            "is_front": snapshot.goal.is_front,
            "scenarios": snapshot.scenarios.names,
            "measures": [quantity.title for quantity in self._measured],
            "sources": [[key, source.title] for key, source in self._outcomes.sources.items()],
            "notes": {
                "designs": self._about_the_designs(),
                "front": self._about_the_front(),
                "outcomes": self._about_the_outcomes(),
                "scenarios": self._about_the_scenarios(),
                "command": self._about_the_command(),
            },
        }

    def details(self, identifier: str) -> dict[str, Any] | None:
        """Give a design's outcomes and figures in each scenario, and how to compare it."""
        row = self.rows.get(identifier)
        if row is None:
            return None
        places = list(self._outcomes.places(row.theta))
        details = {
            "command": self._comparison(row),
            "outcomes": list(map(self._outcomes.at, places)),
        }
        if self._snapshot.scenarios:
            details["scenarios"] = list(map(self._figures_at, places))
        return details

    def _figures_at(self, place: int | None) -> list[str]:
        """Spell each objective and limited quantity of a design in one scenario."""
        texts = []
        for quantity in self._measured:
            assert quantity.number is not None
            means = self._snapshot.by_theta.measures[quantity.number]
            mean = math.nan if place is None else float(means[place])
            texts.append(quantity.figure(mean) if math.isfinite(mean) else "–")
        return texts

    def _comparison(self, row: Row) -> str:
        """Spell the comparison. The journal supplies the answer and the study's goal."""
        snapshot = self._snapshot
        replications = None if snapshot.deterministic else _COMPARED_REPLICATIONS
        if self._command is not None:
            derived = snapshot.space.get("derived", ())
            decided = {name: value for name, value in row.theta.items() if name not in derived}
            return self._command(decided, replications)
        settings = f"journal={str(snapshot.store.path)!r}"
        if replications is not None:
            settings = f"replications={replications}, {settings}"
        return f"print(nestopt.compare_sync(simulator, [{row.theta!r}], {settings}))"

    def _about_the_designs(self) -> str:
        snapshot = self._snapshot
        text = "Every figure is exact."
        if not snapshot.deterministic:
            text = (
                "A search estimate rests on whatever replications a design has had, which may be "
                "few and lucky. It is not certified."
            )
        total = len(snapshot.designs.counts)
        if len(self.rows) < total:
            text += (
                f" Of {total:,} designs, these are the best, the most replicated, and others at "
                f"random. nestopt export --table designs lists them all."
            )
        return text + left_out_note(snapshot, "have no figure")

    def _about_the_front(self) -> str:
        text = "Drag a line, or move its slider, to see which designs stay within your limits."
        if self._snapshot.deterministic:
            return text
        if self._snapshot.result is None:
            return f"{text} These are search estimates, and nothing is certified yet."
        return f"{text} That goes by their estimates, and certifies nothing about your limits."

    def _about_the_outcomes(self) -> str:
        if self._snapshot.deterministic:
            return "The model has no noise, so a design has no distribution."
        if not self._outcomes.sources:
            return "No output is a single number, so there is no distribution to show."
        return (
            "These are all the stored replications of each design, also those of the search. "
            "They show the spread, and certify nothing."
        )

    def _about_the_scenarios(self) -> str:
        if self._snapshot.deterministic:
            return "Each figure is exact, and for that scenario alone."
        return "Each figure is a search estimate, from all replications in that scenario."

    def _about_the_command(self) -> str:
        snapshot = self._snapshot
        seeds = "" if snapshot.deterministic else " on the same fresh seeds"
        when = "This" if snapshot.run.finished else "Once the run has ended, this"
        what = "command" if self._command else "line of Python"
        answer = "the designs of the front" if snapshot.goal.is_front else "the answer"
        return f"{when} {what} runs the design beside {answer}{seeds}."
