"""What a result says of the designs that were not finalists."""

from nestopt.problem.space.flat import flattened
from nestopt.problem.theta import format_theta
from nestopt.records import Findings
from nestopt.result.summary.failures import among_finished
from nestopt.result.summary.figures import format_exact, sureness

_WAYS_TO_GO_ON = {"budget": "A larger budget", "time_limit": "A longer time limit"}


def convergence_sentences(result: Findings) -> list[str]:
    """Warn of a search that ended before it had converged."""
    if result.search_converged is not False:
        return []
    text = (
        "The search had not converged: it may still have been improving when it ended, "
        "so better designs may exist."
    )
    if result.stop_reason in _WAYS_TO_GO_ON:
        text += f" {_WAYS_TO_GO_ON[result.stop_reason]} would let it go on."
    return [text]


def scope_of_finalists(result: Findings) -> str:
    """Say which designs a claim about the finalists leaves out."""
    if not result.covers_space:
        return "This says nothing about designs that were not finalists."
    if result.set_aside:
        return "Every design that was not set aside was a finalist."
    return "Every design was a finalist."


def neighbour_sentences(result: Findings) -> list[str]:
    """Give the verdict of the test of local optimality, if it adds to the certificate."""
    if not result.neighbours_tested or result.covers_space:
        return []
    sure = sureness(result) + among_finished(result, before=" and ")
    gains = f"gains more than {format_exact(result.indifference)}"
    if result.limits:
        gains += " and meets the limits with the tolerance to spare"
    if result.better_neighbour is not None:
        best = flattened(result.best, result.vectors or {})
        neighbour = flattened(result.better_neighbour, result.vectors or {})
        changed = {name: value for name, value in neighbour.items() if value != best[name]}
        claim = f"changing it to {format_theta(changed)} {gains}"
        return [f"Not locally optimal: {sure}, {claim}."]
    count = f"Changes tested: {result.neighbours_tested:,}."
    if result.locally_optimal:
        claim = f"no tested change to one variable {gains}"
        return [f"Locally optimal: {sure}, {claim}. {count}"]
    return [f"It is not settled whether a change to one variable {gains}. {count}"]
