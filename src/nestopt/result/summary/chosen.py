"""What a result says of an indifference that nestopt chose, because the user gave none."""

from nestopt.records import Findings, FrontFindings
from nestopt.result.summary.figures import format_exact, label_of, objective_names, unit_of


def is_chosen(result: Findings) -> bool:
    """Tell whether nestopt chose the indifference of some objective."""
    if isinstance(result, FrontFindings):
        return any(objective.indifference_chosen for objective in result.objectives)
    return result.indifference_chosen


def needs_no_margin(result: Findings) -> bool:
    """Tell whether a run without an indifference has shown that no finalist beats its answer."""
    has_one_objective = not isinstance(result, FrontFindings)
    return has_one_objective and result.indifference_chosen and result.margin == 0


def chosen_sentences(result: Findings) -> list[str]:
    """Say that nestopt chose the indifference, and what that means for the answer."""
    if not is_chosen(result):
        return []
    sizes = _sizes(result)
    if not result.certified:
        return [
            f"No indifference was given, and none could be certified. The search looked for "
            f"differences of {sizes}. That is no guarantee."
        ]
    if needs_no_margin(result):
        return [
            f"No indifference was given, and the choice among the finalists needed none. For the "
            f"other figures nestopt chose {sizes}, the finest difference that it looked for."
        ]
    return [
        f"No indifference was given, so nestopt chose {sizes}: the smallest that this run could "
        f"certify. If a smaller difference would matter to you, give it more budget or time. "
        f"Halving it takes about four times as much."
    ]


def _sizes(result: Findings) -> str:
    """Spell each indifference that was chosen, with its unit."""
    labels = result.labels
    if not isinstance(result, FrontFindings):
        return format_exact(result.indifference) + unit_of(labels, *objective_names(result))
    return " and ".join(
        f"{format_exact(item.indifference)}{unit_of(labels, item.text)} in "
        f"{label_of(labels, item.text)}"
        for item in result.objectives
        if item.indifference_chosen
    )
