"""What `compare` returns.

``records``   the figures, as a journal stores them
``spelling``  how its quantities, figures and designs are written
``tables``    the figures as tables, which the report repeats
``wording``   the figures in sentences, which the report repeats too, and the whole summary
"""

from dataclasses import dataclass

from nestopt.result.comparison import wording
from nestopt.result.comparison.records import Compared, Figures

__all__ = ["Compared", "Comparison"]


@dataclass(frozen=True)
class Comparison(Figures):
    """Some designs, run on the same fresh seeds. Print it for a summary in plain words.

    **What holds together.** With probability `confidence`, every interval that `difference` can
    give is right at once: those of all pairs of designs, in all the `quantities`. So you may pick
    the differences that interest you after seeing them. The intervals of single designs are no part
    of that claim, and each holds by itself. Neither are other comparisons. As with a certificate,
    the claim is exact for the means of normal outputs, and approximate for others.

    Attributes:
        designs: Each design with its `name`, `theta`, `mean`, `interval` and `outputs`, from the
            best estimate of the objective to the worst. Designs that are shown to break a limit
            come after the others, and those that their failures rule out come last.
        objectives: `"minimize"` or `"maximize"`, by the text of each objective.
        replications: The number of seeds. Each design ran once on each, in every scenario.
        confidence: The confidence of the intervals, or `None` if the model is deterministic.
        seed: Pass this as `seed` to repeat the comparison.
        quantities: The objectives, the limited quantities and the numeric outputs, by name.
        pairs: For each pair of designs, their names as `first` and `second`, the number of `seeds`
            on which both finished, and their `differences` by quantity.
        sweep: The `variable` that was swept, its `values` by the name of each design, and the name
            of the design at the `centre`. It is `None` without a sweep.
        weights: The weight of each scenario by name, as a share of all, or `None` without any.
        labels: The name, the labels and the units of the study.
        reused: How many replications came from the journal.
        caveats: Sentences on anything that may make the figures wrong or incomplete.

    Example:
        >>> from nestopt.testing import inventory
        >>> designs = {"today": {"s": 45, "S": 90}, "my plan": {"s": 20, "S": 53}}
        >>> comparison = compare_sync(inventory, designs, replications=20, seed=1)
        >>> [design.name for design in comparison.designs]
        ['my plan', 'today']
        >>> low, high = comparison.difference("my plan", "today").interval
        >>> high < 0
        True
    """

    def __str__(self) -> str:
        return wording.as_text(self)

    def _repr_html_(self) -> str:
        return wording.as_html(self)
