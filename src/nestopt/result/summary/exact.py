"""What a result says of a model without noise, whose figures are exact."""

from nestopt.records import Findings, FrontFindings
from nestopt.result.summary.beyond import convergence_sentences
from nestopt.result.summary.figures import format_exact, objective_name, objective_names, unit_of
from nestopt.result.summary.limits import limit_sentences

#: There is no final selection with which the search would share.
STOP_REASONS = {"budget": "the budget was spent", "time_limit": "the time limit was up"}


def figure_sentences(result: Findings) -> list[str]:
    """Give the answer's value, and how it stands with each limit."""
    said = convergence_sentences(result)
    if isinstance(result, FrontFindings):
        return said
    value = format_exact(result.mean, result.indifference)
    value += unit_of(result.labels, *objective_names(result))
    return [*said, f"Its {objective_name(result)} is {value}.", *limit_sentences(result)]


def standing_sentences(result: Findings) -> list[str]:
    """Say among which designs the answer is the best, and whether its figures can be trusted."""
    if result.sign_of_noise:
        return [
            f"The model does not seem to be deterministic: {result.sign_of_noise}. So these "
            f"figures may be luck. If the model has noise, leave out deterministic."
        ]
    tried = "in the space" if result.covers_space else "that was tried"
    if result.baseline and not result.baseline.in_space and not result.covers_space:
        tried += " in the space"
    if not result.feasible:
        said = [
            f"No design {tried} meets every limit, and this one comes nearest. Loosen a limit, or "
            f"widen the ranges."
        ]
    else:
        within = " within the limits" * bool(result.limits)
        said = [f"The figures are exact. No design {tried} {_is_better(result)}{within}."]
    if isinstance(result, FrontFindings):
        if known := sum(not design.replications for design in result.designs):
            said.append(f"Designs whose figures are known results, and were not run: {known:,}.")
    elif not result.finalists[0].replications:
        said.append("Its figures come from the known results: this study has not run it.")
    return said


def _is_better(result: Findings) -> str:
    if not isinstance(result, FrontFindings):
        return "is better"
    them = "it" if result.size == 1 else "any of these"
    return f"beats {them} in every objective"
