"""What was asked, and what it cost: the goal, the space, and each run's settings and time."""

from collections.abc import Iterator
from datetime import timedelta

from nestopt.journal.history import History, Run
from nestopt.journal.terms import describe_method
from nestopt.problem.expressions import Names
from nestopt.problem.goals import Goal
from nestopt.problem.theta import format_theta
from nestopt.report.chart import shorten
from nestopt.report.declarations import read_declaration, respaced
from nestopt.report.markup import MOST_ROWS, Html, card, facts, note, section, table, tag
from nestopt.report.quantities import Quantity, with_chosen_units
from nestopt.report.snapshot import Snapshot

_LONGEST = 600
_WORDY_COLUMNS = ("Goal", "Method", "On failure")


def aim(snapshot: Snapshot) -> str:
    """Say in a line what the study is after."""
    goal = snapshot.goal
    quantities = snapshot.quantities.objectives
    aims = [
        f"{_verb(objective.sign)} {'the ' * (item.label == 'objective')}{shorten(item.label, 60)}"
        for objective, item in zip(goal.objectives, quantities, strict=True)
    ]
    text = ", ".join(aims)
    if goal.limits:
        limits = map(snapshot.quantities.limit_words, range(len(goal.limits)))
        text += f", with {shorten(' and '.join(limits), 160)}"
    return text[0].upper() + text[1:]


def _verb(sign: int) -> str:
    return "minimize" if sign > 0 else "maximize"


def question(snapshot: Snapshot) -> Html:
    """Give the objectives, the limits, today's design and the space."""
    goal = tag("dl", *_rows(_goal(snapshot)), style="terms")
    space = tag("dl", *_rows(_space(snapshot)), style="terms")
    cards = card(tag("h3", "The goal"), goal), card(tag("h3", "The designs allowed"), space)
    return section("What was asked", tag("div", *cards, style="beside"))


def _rows(pairs: Iterator[tuple[str, str]]) -> Iterator[Html]:
    for name, text in pairs:
        yield tag("dt", shorten(name, 200))
        yield tag("dd", shorten(text, _LONGEST))


def _named(text: str, quantity: Quantity) -> str:
    return text if quantity.label in (quantity.text, "objective") else f"{text} ({quantity.label})"


def _goal(snapshot: Snapshot) -> Iterator[tuple[str, str]]:
    goal = snapshot.goal
    quantities = snapshot.quantities
    for objective, item in zip(goal.objectives, quantities.objectives, strict=True):
        matters = f"A difference under {objective.unit:g}{item.unit} does not matter."
        if not objective.unit_is_given:
            matters = "No indifference was given, which leaves it for nestopt to choose."
            if snapshot.result and snapshot.result.certified:
                matters = f"No indifference was given. nestopt chose {objective.unit:g}{item.unit}."
            if snapshot.deterministic:
                matters = ""
        yield _verb(objective.sign).title(), f"{_named(objective.text, item)}. {matters}"
    for limit, item in zip(goal.limits, quantities.limits, strict=True):
        tolerance = f", with a tolerance of {limit.unit:g}{item.unit}" * limit.unit_is_given
        yield "Limit", _named(limit.text, item) + tolerance
    if snapshot.deterministic:
        yield "Noise", "None: the model is deterministic, so each design is run once."
    if goal.scenarios:
        yield "Scenarios", "; ".join(_scenarios(goal))
    if today := snapshot.run.terms.get("baseline"):
        yield "Today's design", format_theta(today)
    if snapshot.history.model and snapshot.history.model.name:
        yield "Model", snapshot.history.model.name


def _scenarios(goal: Goal) -> Iterator[str]:
    """Spell each scenario with its values and its weight."""
    for name, values, weight in goal.scenarios.terms() or ():
        details = filter(None, [format_theta(values), f"weight {weight:g}"])
        yield f"{name} ({', '.join(details)})"


def _space(snapshot: Snapshot) -> Iterator[tuple[str, str]]:
    space = snapshot.space
    variables, derived = space.get("variables", {}), space.get("derived", {})
    for name, text in list(variables.items())[:MOST_ROWS]:
        values, when, *_ = read_declaration(text)
        yield name, shorten(values, _LONGEST // 2) + (f", only when {when}" if when else "")
    if len(variables) > MOST_ROWS:
        yield "…", f"and {len(variables) - MOST_ROWS:,} more variables"
    names = {*variables, *derived}
    for name, text in derived.items():
        yield name, f"derived: {respaced(text, names)}"
    for text in space.get("constraints", ()):
        yield "Constraint", respaced(text, names)
    if "names" in space:
        yield "Variables", ", ".join(space["names"])
    if "alternatives" in space:
        yield "Designs", f"a list of {space['alternatives']:,}"
    if "region" in space:
        yield "Designs", f"a region of the kind {space['region']}"


def usage(snapshot: Snapshot) -> dict[str, str]:
    """Spell what the latest run has used, by headings."""
    run = snapshot.run
    searched = run.iterations[-1].replications if run.iterations else 0
    used = run.result.replications if run.result else max(run.bought, searched)
    return {
        _counted(snapshot).capitalize(): f"{used:,}",
        "Budget": _count(run.budget),
        "Designs tried": f"{len(snapshot.designs.counts):,}",
        "Failed": f"{sum(g.count for g in snapshot.failures.values() if not g.infeasible):,}",
        "Time of the run": _duration(_seconds(run)),
    }


def _counted(snapshot: Snapshot) -> str:
    return "runs of the model" if snapshot.deterministic else "replications"


def runs(snapshot: Snapshot) -> Html:
    """Give what the latest run has used, and the settings of each."""
    run = snapshot.run
    history = snapshot.history
    counted = _counted(snapshot)
    tiles = usage(snapshot)
    remark = Html()
    if len(history.runs) > 1:
        tiles["Time of all runs"] = _duration(_study_seconds(history))
        is_changed = snapshot.designs.counts.sum() < snapshot.by_theta.counts.sum()
        remark = note(
            f"The answer is the latest run's, which bought {run.bought:,}. The faint dots, the "
            f"failures and where the {counted} went cover all {history.replications:,} "
            f"{counted} of the journal's {len(history.runs)} runs."
            + " The charts leave out those of other scenarios."
            * bool(is_changed)
        )
    return section("The run", remark, facts(tiles.items(), "tiles"), card(_settings(snapshot)))


def _count(number: int | None) -> str:
    return "none" if number is None else f"{number:,}"


def _duration(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds < 60 else str(timedelta(seconds=round(seconds)))


def _seconds(run: Run) -> float:
    """A run that was killed, or is still going, may have noted only its iterations' times."""
    return max(run.seconds, run.iterations[-1].elapsed if run.iterations else 0.0)


def _study_seconds(history: History) -> float:
    """Add up the runs' times, but for what each took over from an earlier one."""
    total, earlier = 0.0, list[Run]()
    stamps: set[tuple[int, float]] = set()
    for _, run in sorted(history.runs.items()):
        own = [(record.index, record.elapsed) for record in run.iterations]
        inherited = max((stamp[1] for stamp in own if stamp in stamps), default=0.0)
        carried = [
            other.seconds
            for other in earlier
            if not other.differs_in(run.terms)
            and other.more == run.more
            and (run.more is None or not other.finished)
        ]
        searching = own[-1][1] - inherited if own else 0.0
        total += max(run.seconds - (carried[-1] if carried else 0.0), searching)
        earlier.append(run)
        stamps.update(own)
    return total


def _settings(snapshot: Snapshot) -> Html:
    runs = snapshot.history.runs
    goals = {run.number: _asked(snapshot, run) for run in runs.values()}
    # Runs that differ only in what they were after would look alike.
    changed = len(set(goals.values())) > 1
    columns = (
        "Run",
        *["Goal"] * changed,
        "Method",
        "Seed",
        "Budget",
        "Indifference",
        "Confidence",
        "On failure",
        "Bought",
    )
    rows = (
        (
            f"{run.number} (shown)" if run is snapshot.run and len(runs) > 1 else str(run.number),
            *[goals[run.number]] * changed,
            shorten(describe_method(run.terms["method"]), 400),
            str(run.terms["seed"]),
            _count(run.budget),
            _indifferences(snapshot, run),
            "none" if run.terms["confidence"] is None else f"{100 * run.terms['confidence']:g}%",
            run.terms["on_failure"],
            f"{run.bought:,}",
        )
        for run in reversed(runs.values())
    )
    needless = _needless_columns(snapshot)
    shown = [n for n, name in enumerate(columns) if name not in needless]
    numeric = [n for n, place in enumerate(shown) if columns[place] not in _WORDY_COLUMNS]
    cells = ([row[place] for place in shown] for row in rows)
    return table([columns[place] for place in shown], cells, numeric)


def _needless_columns(snapshot: Snapshot) -> set[str]:
    """Name the settings that mean nothing for a study without noise."""
    runs = snapshot.history.runs.values()
    if not all(run.terms.get("deterministic") for run in runs):
        return set()
    objectives = [objective for run in runs for objective in _goal_of(snapshot, run).objectives]
    if any(objective.unit_is_given for objective in objectives):
        return {"Seed", "Confidence"}
    return {"Seed", "Confidence", "Indifference"}


def _indifferences(snapshot: Snapshot, run: Run) -> str:
    """Spell the indifferences of a run, and mark those that were not given."""
    goal = with_chosen_units(_goal_of(snapshot, run), run.result, ())
    is_certified = run.result is not None and run.result.certified
    left_out = "–" if run.terms.get("deterministic") else "not given"
    words = []
    for objective in goal.objectives:
        if objective.unit_is_given:
            words.append(f"{objective.unit:g}")
        else:
            words.append(f"{objective.unit:g} (chosen)" if is_certified else left_out)
    return ", ".join(words)


def _goal_of(snapshot: Snapshot, run: Run) -> Goal:
    return Goal.from_terms(run.terms, Names(snapshot.variables, run.terms.get("lengths")))


def _asked(snapshot: Snapshot, run: Run) -> str:
    goal = _goal_of(snapshot, run)
    parts = [f"{_verb(objective.sign)} {objective.text}" for objective in goal.objectives]
    for limit in goal.limits:
        parts.append(limit.text + f" (tolerance {limit.unit:g})" * limit.unit_is_given)
    if goal.scenarios:
        parts.append(f"in {', '.join(_scenarios(goal))}")
    if today := run.terms.get("baseline"):
        parts.append(f"against {format_theta(today)}")
    return shorten("; ".join(parts), _LONGEST)
