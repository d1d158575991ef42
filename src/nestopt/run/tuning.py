"""The tuned settings that decide what a run does with a budget that is added to a study."""

from dataclasses import dataclass

from nestopt.search.finalists import MOST_FINALISTS
from nestopt.search.stats.tuning import FIRST_LOOK


@dataclass(frozen=True)
class Tuning:
    """The tuned settings of a run, each with its reason."""

    #: More search may unseat the finalists and waste their race. So an added budget goes to the
    #: search only if it is this many times what the race needs, or what the study has used.
    search_again_ratio: int = 3

    @property
    def min_budget_to_reopen(self) -> int:
        """The least that is worth going on for: a first look at a full list of finalists."""
        return FIRST_LOOK * MOST_FINALISTS


TUNING = Tuning()
