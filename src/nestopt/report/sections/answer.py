"""The top of the page: the answer, the gain on today's design, and the limits."""

from collections.abc import Iterator

from nestopt.records import Finalist
from nestopt.report import choice_charts
from nestopt.report.chart import shorten
from nestopt.report.markup import Html, facts, figures, join, tag
from nestopt.report.profile_charts import profile_chart
from nestopt.report.sections.finalists import front_table
from nestopt.report.snapshot import Snapshot
from nestopt.result import Front, Result, summary
from nestopt.result.summary.failures import FINISHED, scope_of
from nestopt.result.summary.figures import format_share
from nestopt.result.summary.limits import verdict

_MOST_OUTPUTS = 48
_MOST_PROFILES = 12
# By whether the run is known to be going.
_UNFINISHED = {
    True: "The run is still going.",
    False: "The run has not finished.",
    None: "The run is still going, or was interrupted.",
}


def spell_value(value: object) -> str:
    """Spell the value of a variable."""
    if value is None:
        return "–"
    return shorten(", ".join(map(str, value)) if isinstance(value, list) else str(value), 2000)


def answer(snapshot: Snapshot, is_going: bool | None = None) -> Html:
    """Give the answer in a card, and below it the intervals that it rests on.

    ``is_going`` tells whether a run without a result is at work, if that is known.
    """
    result = snapshot.result
    leader = snapshot.leader
    state = "Provisional" if not result else "Certified" if result.certified else "Not certified"
    is_sound = state == "Certified"
    if result and result.deterministic:
        state = "Not deterministic" if result.sign_of_noise else "Exact values"
        is_sound = bool(result.feasible) and not result.sign_of_noise
    badge = tag("span", state, style="badge best" if is_sound else "badge warning")
    parts = [tag("h2", _heading(snapshot), badge)]
    if leader:
        parts.append(facts(((k, spell_value(v)) for k, v in leader.theta.items()), "design"))
        parts.append(facts(_key_figures(snapshot, leader), "figures"))
    said = summary.sentences(result) if result else _so_far(snapshot, _UNFINISHED[is_going])
    parts += [tag("p", sentence) for sentence in said]
    if isinstance(result, Front):
        parts.append(front_table(snapshot, result))
    if leader and (outputs := _other_outputs(snapshot, leader)):
        scope = f" {FINISHED}" if _has_skipped(snapshot) else ""
        title = f"Its other outputs{_on_average(snapshot)}{scope}"
        parts += [tag("h3", title), facts(outputs, "outputs")]
    card = tag("section", *parts, style="card answer")
    charts = [profile_chart(snapshot, name) for name in list(snapshot.lengths)[:_MOST_PROFILES]]
    if result is not None:
        charts += [choice_charts.gain_chart(result), *choice_charts.limit_charts(result)]
    return join(card, figures(*charts))


def _on_average(snapshot: Snapshot) -> str:
    return "" if snapshot.deterministic else ", on average"


def _heading(snapshot: Snapshot) -> str:
    if isinstance(snapshot.result, Front):
        return summary.heading(snapshot.result)
    if snapshot.result:
        return summary.kind_of_answer(snapshot.result)
    if snapshot.goal.is_front:
        return "No designs to choose among yet"
    return "Best design so far" if snapshot.leader else "No best design yet"


def _key_figures(snapshot: Snapshot, leader: Finalist) -> Iterator[tuple[str, str]]:
    objective = snapshot.quantities.objectives[0]
    measure = snapshot.goal.objectives[0]
    average = _on_average(snapshot) if measure.is_an_average and not measure.is_exact else ""
    if not measure.is_exact and _has_skipped(snapshot):
        average += f" {FINISHED}"
    yield shorten(objective.label, 80) + average, f"{objective.figure(leader.mean)}{objective.unit}"
    if snapshot.result and (gain := _gain(snapshot, snapshot.result)):
        today = snapshot.result.baseline
        breaks = today is not None and any(check.miss for check in today.limits)
        verb = "breaks" if snapshot.deterministic else "seems to break"
        yield "against today's design" + f", which {verb} a limit" * breaks, gain
    elif not snapshot.result and (gain := _seeming_gain(snapshot)):
        yield "against today's design", gain if snapshot.deterministic else f"seems {gain}"
    for number, check in enumerate(leader.limits):
        scope = scope_of(snapshot.result, check) if snapshot.result else ""
        words = tag("span", verdict(check) + scope, style=choice_charts.limit_role(check))
        yield snapshot.quantities.limit_words(number), words


def _has_skipped(snapshot: Snapshot) -> bool:
    """Tell whether the figures leave out replications that failed."""
    if snapshot.result:
        return snapshot.result.skipped > 0
    has_faults = any(not group.infeasible for group in snapshot.failures.values())
    return has_faults and snapshot.run.terms.get("on_failure") == "skip"


def _gain(snapshot: Snapshot, result: Result) -> str:
    today, objective = choice_charts.compared_baseline(result), snapshot.quantities.objectives[0]
    if today is None or today.gain is None:
        return ""
    if today.theta == result.best:
        return "the same design"
    low, high = today.interval
    if low <= 0 <= high:
        return "no clear gain"
    share = format_share(today.share)
    size = f"{objective.figure(abs(today.gain))}{objective.unit}{share}"
    way, style = ("better", "best") if low > 0 else ("worse", "warning")
    return tag("span", f"{size} {way}", style=style)


def _so_far(snapshot: Snapshot, standing: str) -> Iterator[str]:
    if snapshot.deterministic:
        yield from _gain_so_far(snapshot)
        yield f"{standing} Better designs may yet be found."
        return
    if leader := snapshot.leader:
        objective = snapshot.quantities.objectives[0]
        if not snapshot.goal.objectives[0].is_exact:
            mean = f"{objective.figure(leader.mean)}{objective.unit}"
            verb = "averaged" if snapshot.goal.objectives[0].is_an_average else "come to"
            yield f"It has {verb} {mean}, which may flatter it."
        for limit, quantity in zip(snapshot.goal.limits, snapshot.quantities.limits, strict=True):
            if estimate := quantity.of(leader):
                seems = "met" if limit.sign * estimate.mean <= limit.threshold else "missed"
                yield f"Limit {limit.text}: seems {seems} so far, at {quantity.spell(estimate)}."
    yield from _gain_so_far(snapshot)
    if _has_skipped(snapshot):
        yield f"Some replications have failed, and these figures are {FINISHED}."
    yield f"{standing} Nothing is guaranteed yet."


def _seeming_gain(snapshot: Snapshot) -> str:
    """Spell by how much the leader is better or worse than today's design, if that is known."""
    leader = snapshot.leader
    today = snapshot.today
    if leader is None or today is None or today.mean is None or today.theta == leader.theta:
        return ""
    objective = snapshot.quantities.objectives[0]
    gain = snapshot.goal.objectives[0].sign * (today.mean - leader.mean)
    share = format_share(gain / today.mean if today.mean else None)
    way = "better" if gain >= 0 else "worse"
    return f"{objective.figure(abs(gain))}{objective.unit}{share} {way}"


def _gain_so_far(snapshot: Snapshot) -> Iterator[str]:
    """Set the leader beside today's design, by the search's figures for both."""
    leader = snapshot.leader
    today = snapshot.today
    if leader is None or today is None:
        return
    if today.theta == leader.theta:
        yield "So far, it is today's design."
        return
    if today.mean is None:
        yield "Today's design has no figure yet, so the gain on it is not known."
        return
    objective = snapshot.quantities.objectives[0]
    gain = _seeming_gain(snapshot)
    todays = f"today's design, which has {objective.figure(today.mean)}{objective.unit}"
    if snapshot.deterministic:
        yield f"It is {gain} than {todays}."
    else:
        yield f"It seems {gain} than {todays}. That is only the search's estimate."


def _other_outputs(snapshot: Snapshot, leader: Finalist) -> list[tuple[str, str]]:
    quantities = snapshot.quantities.with_outputs(leader.outputs.items())
    others = [quantity for quantity in quantities if quantity.number is None][:_MOST_OUTPUTS]
    return [(item.label, item.spell(leader.outputs[item.text])) for item in others]
