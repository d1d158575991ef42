"""Which runs a statement is about, where failed replications were skipped."""

from nestopt.records import Findings, FrontFindings, LimitCheck
from nestopt.result.summary.figures import figure_word, is_simulated

FINISHED = "among the runs that finished"
COUNTED = "with failed runs counted against it"


def among_finished(result: Findings, before: str = " ") -> str:
    """Give the words that confine a statement to the runs that finished, if any did not."""
    return f"{before}{FINISHED}" if result.skipped else ""


def scope_of(result: Findings, check: LimitCheck) -> str:
    """Give the words that follow a verdict on a limit, if any run failed."""
    if not result.skipped:
        return ""
    scope = COUNTED if check.counts_failures else FINISHED
    return f" {scope}" if check.met else f" ({scope})"


def scope_of_figures(result: Findings) -> list[str]:
    """Say which runs the figures of a table are about, if any run failed."""
    if not result.skipped:
        return []
    said = ["The figures describe the runs that finished."]
    counted = [check.text for check in result.limits if check.counts_failures]
    if counted:
        said.append(f"Failed runs count against {' and '.join(counted)}.")
    return said


def failure_sentences(result: Findings) -> list[str]:
    """Say how many replications failed, and what that does to the figures."""
    if not result.skipped:
        return []
    said = [f"Of all replications, {result.skipped:,} failed and were skipped."]
    if isinstance(result, FrontFindings):
        said += scope_of_figures(result)
    else:
        said.append(f"The answer's failure rate was {result.failure_rate:.1%}.")
    today = result.baseline
    if today and today.failure_rate is not None and today.theta != result.best:
        said.append(f"Today's design failed in {today.failure_rate:.1%} of its runs.")
    if _leaves_failures_out(result):
        said.append(
            f"An {figure_word(result)} over the runs that worked flatters a design that fails on "
            f"bad days."
        )
    return [" ".join(said)]


def _leaves_failures_out(result: Findings) -> bool:
    """Tell whether an objective or a limit is an average over the runs that finished."""
    if isinstance(result, FrontFindings) or is_simulated(result):
        return True
    return not all(check.counts_failures for check in result.limits)


def failures_break_a_limit(result: Findings) -> str | None:
    """Say that the answer's failures alone use up what a limit on a chance allows, if they do."""
    for check in result.limits:
        if not check.counts_failures or not check.miss:
            continue
        allowed = check.bound if check.mean > check.bound else 1 - check.bound
        if result.failure_rate > allowed:
            return (
                f"Its failures alone are more than {check.text} allows. If they have nothing to do "
                f"with the outcome, have the simulator try again with other random numbers."
            )
    return None
