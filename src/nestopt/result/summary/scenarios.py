"""How the answer and today's design do in each scenario, in words and as the rows of a table."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from nestopt.problem.goals import Limit
from nestopt.problem.theta import format_theta
from nestopt.records import (
    Baseline,
    Direction,
    Estimate,
    Finalist,
    Findings,
    FrontFindings,
    LimitCheck,
)
from nestopt.result.summary.failures import COUNTED
from nestopt.result.summary.figures import (
    format_estimate,
    format_exact,
    label_of,
    objective_names,
    resolution,
    unit_of,
)

_WORST = re.compile(r"(?<![\w.])worst\s*(?=\()")
# Around a single name, or a call with no other in it, worst(…) need leave no parentheses behind.
_WORST_OF_ONE_TERM = re.compile(_WORST.pattern + r"\(\s*([\w.]+(?:\([^()]*\))?)\s*\)")
# A printed summary lists no more rows than this, and names no more scenarios in a sentence.
_MOST_ROWS = 24
_MOST_NAMED = 4


@dataclass(frozen=True)
class Compared:
    """An objective or a limited quantity, as it is compared from one scenario to the next.

    Attributes:
        text: Its expression, under which a design's ``scenarios`` hold it.
        label: What a person calls its value in one scenario.
        unit: Its unit with a space before it, or nothing.
        matters: The least difference in it that matters.
        sign: 1 if more of it is worse, and -1 if less is.
        limit: The answer's standing with its limit, or None for an objective.
    """

    text: str
    label: str
    unit: str
    matters: float
    sign: int
    limit: LimitCheck | None = None

    @property
    def has_worst(self) -> bool:
        """Whether it takes the worst scenario anywhere, and does not only average them."""
        return _WORST.search(self.text) is not None

    @property
    def mixes_scenarios(self) -> bool:
        """Whether it has several ``worst(…)``, each of which may take another scenario."""
        return len(_WORST.findall(self.text)) > 1

    def spell(self, design: Finalist | Baseline, scenario: str) -> str:
        """Spell a design's figure in one scenario, or a dash if it has none."""
        estimate = self.estimates(design).get(scenario)
        return "–" if estimate is None else format_estimate(estimate, self.matters, self.unit)

    def estimates(self, design: Finalist | Baseline) -> dict[str, Estimate]:
        """Give a design's estimate in each scenario that it has one for."""
        figures = design.scenarios.items()
        return {name: own[self.text] for name, own in figures if self.text in own}

    def worst_first(self, design: Finalist | Baseline) -> list[str]:
        """Order the scenarios by a design's figures."""
        estimates = self.estimates(design)
        return sorted(estimates, key=lambda name: -self.sign * estimates[name].mean)

    def varies(self, design: Finalist | Baseline) -> bool:
        """Tell whether a design's figure differs between the scenarios."""
        return len({estimate.mean for estimate in self.estimates(design).values()}) > 1

    def breaks_its_bound(self, estimate: Estimate) -> bool:
        """Tell whether a figure lies beyond the bound of its limit."""
        return self.limit is not None and self.sign * (estimate.mean - self.limit.bound) > 0


def compared_quantities(result: Findings) -> list[Compared]:
    """List the objectives and the limits, without those that follow from the design alone."""
    aims: list[tuple[tuple[str, ...], Direction, float]]
    if isinstance(result, FrontFindings):
        aims = [((o.text,), o.direction, o.indifference) for o in result.objectives]
    else:
        aims = [(objective_names(result), result.direction, resolution(result))]
    quantities = [
        _compared(result, names, matters, 1 if direction == "minimize" else -1)
        for names, direction, matters in aims
    ]
    for check in result.limits:
        sign = Limit(check.text)._measure(()).sign
        quantities.append(_compared(result, (check.quantity,), check._unit, sign, check))
    designs = [design for _, design in shown_designs(result)]
    return [item for item in quantities if not all(_is_fixed(item, each) for each in designs)]


def _compared(
    result: Findings,
    names: tuple[str, ...],
    matters: float,
    sign: int,
    limit: LimitCheck | None = None,
) -> Compared:
    text = names[-1]
    alone = without_worst(text)
    # A label for the worst of all scenarios would be untrue of a single one.
    label = label_of(result.labels, *names) if alone == text else label_of(result.labels, alone)
    unit = unit_of(result.labels, *names, alone)
    return Compared(text, label, unit, matters or result.indifference, sign, limit)


def without_worst(text: str) -> str:
    """Spell what an expression comes to in a single scenario.

    >>> without_worst("worst(quantile(waits, 0.9))"), without_worst("cost + 2 * worst(a - b)")
    ('quantile(waits, 0.9)', 'cost + 2 * (a - b)')
    >>> without_worst("worst(cost) + 2 * worst(sd(cost))")
    'cost + 2 * sd(cost)'
    """
    bare = _WORST.sub("", _WORST_OF_ONE_TERM.sub(r"\1", text))
    if not text.lstrip().startswith("worst") or bare == text or not bare.startswith("("):
        return bare
    depth = 0
    for place, character in enumerate(bare, 1):
        depth += (character == "(") - (character == ")")
        if depth == 0:
            return bare[1:-1].strip() if place == len(bare) else bare
    return bare


def _is_fixed(quantity: Compared, design: Finalist | Baseline) -> bool:
    """Tell whether a figure is exact, and the same in every scenario."""
    estimates = quantity.estimates(design).values()
    return len({end for estimate in estimates for end in estimate.interval}) <= 1


def chosen_designs(result: Findings) -> tuple[Finalist, ...]:
    """Give the answer, or the designs of a front."""
    return result.designs if isinstance(result, FrontFindings) else result.finalists[:1]


def shown_designs(result: Findings) -> list[tuple[str, Finalist | Baseline]]:
    """Name the chosen designs and today's, as far as they have figures for the scenarios."""
    chosen = chosen_designs(result)
    is_front = isinstance(result, FrontFindings)
    named: list[tuple[str, Finalist | Baseline]] = [
        (format_theta(design.theta) if is_front else "the answer", design) for design in chosen
    ]
    today = result.baseline
    if today is not None and all(today.theta != design.theta for design in chosen):
        named.append(("today's", today))
    return [(name, design) for name, design in named if design.scenarios]


def scenario_sentences(result: Findings) -> list[str]:
    """Say how the scenarios were combined, and which of them is the worst."""
    if len(result.weights or ()) < 2:
        return []
    chosen = [design for design in chosen_designs(result) if design.scenarios]
    measured = [design for _, design in shown_designs(result) if len(design.scenarios) > 1]
    if measured and all(map(_is_the_same_everywhere, measured)):
        return [
            "Every scenario gave the same figures. If they should differ, check that the model "
            "reads their values."
        ]
    quantities = compared_quantities(result)
    said = list(_how_combined(result, quantities))
    for quantity in quantities:
        varying = [design for design in chosen if quantity.varies(design)]
        if quantity.mixes_scenarios:
            said.append(
                f"Each worst(…) in {quantity.text} takes its own worst scenario, so the whole may "
                f"be worse than it is in any one scenario."
            )
        elif varying:
            said.append(_worst(result, quantity, varying) + _beyond_the_bound(quantity, varying))
        elif chosen and all(len(quantity.estimates(design)) > 1 for design in chosen):
            said.append(f"No scenario is worse than another in {quantity.label}.")
    return list(dict.fromkeys(said))


def _is_the_same_everywhere(design: Finalist | Baseline) -> bool:
    first, *others = (
        {name: estimate.mean for name, estimate in figures.items()}
        for figures in design.scenarios.values()
    )
    return bool(first) and all(other == first for other in others)


def _how_combined(result: Findings, quantities: list[Compared]) -> Iterator[str]:
    count = len(result.weights or ())
    texts = [quantity.text for quantity in quantities]
    if all(text == f"worst({without_worst(text)})" for text in texts):
        return
    has_worst = any(quantity.has_worst for quantity in quantities)
    exception = ", except within worst(…)" if has_worst else ""
    yield f"The figures are averaged over the {count} scenarios by their weights{exception}."


def _worst(result: Findings, quantity: Compared, designs: list[Finalist]) -> str:
    subject = "The worst scenario" + f" for {quantity.label}" * (quantity.label != "value")
    if len(designs) > 1:
        names = list(dict.fromkeys(quantity.worst_first(design)[0] for design in designs))
        verb = "is" if result.deterministic else "seems to be"
        if len(names) == 1:
            return f"{subject} {verb} {names[0]}, for every design."
        return f"{subject} {verb} {_listed(names, 'or')}, depending on the design."

    [design] = designs
    worst, *others = quantity.worst_first(design)
    estimates = quantity.estimates(design)
    least_bad = min(quantity.sign * end for end in estimates[worst].interval)
    rivals = [
        name
        for name in others
        if max(quantity.sign * end for end in estimates[name].interval) >= least_bad
    ]
    figure = quantity.spell(design, worst)
    if result.skipped and quantity.limit is not None and quantity.limit.counts_failures:
        figure += f" {COUNTED}"
    if not rivals:
        return f"{subject} is {worst}, at {figure}."
    if result.deterministic:
        return f"{subject} is {worst}, at {figure}, and {_listed(rivals, 'and')} came to the same."
    return f"{subject} seems to be {worst}, at {figure}, but {_listed(rivals, 'or')} may be as bad."


def _beyond_the_bound(quantity: Compared, designs: list[Finalist]) -> str:
    """Point out a limit that holds on average, although a scenario by itself would break it."""
    limit = quantity.limit
    if limit is None or limit.miss or quantity.has_worst:
        return ""
    estimates = (each for design in designs for each in quantity.estimates(design).values())
    if not any(map(quantity.breaks_its_bound, estimates)):
        return ""
    operator = "<=" if quantity.sign > 0 else ">="
    return (
        f" That lies beyond the limit, which is only on the average. To hold it in every scenario, "
        f"write worst({quantity.text}) {operator} {format_exact(limit.bound).replace(',', '')}."
    )


def _listed(names: list[str], conjunction: str) -> str:
    if len(names) > _MOST_NAMED:
        names = [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1:,} others"]
    *first, last = names
    return f"{', '.join(first)} {conjunction} {last}" if first else last


def format_weight(share: float) -> str:
    """Spell a scenario's share of the weights."""
    return f"{100 * share:.3g}%"


def scenarios_that_fit(result: Findings, most_rows: int) -> list[str]:
    """List the scenarios for a table of some rows. If not all fit, the worst are kept."""
    names = list(result.weights or ())
    designs = shown_designs(result)
    quantities = compared_quantities(result)
    if not designs or not quantities:
        return []
    room = max(1, most_rows // len(designs))
    rankings = [quantity.worst_first(designs[0][1]) for quantity in quantities]
    in_turn = [name for same_rank in zip(*rankings, strict=False) for name in same_rank]
    kept = list(dict.fromkeys([*in_turn, *names]))[:room]
    return [name for name in names if name in kept]


def table(result: Findings) -> tuple[str, list[str], list[list[str]]] | None:
    """Give a title, the columns, and a row for each scenario and design, if there are any."""
    names = scenarios_that_fit(result, _MOST_ROWS)
    if not names:
        return None
    assert result.weights is not None
    designs = shown_designs(result)
    quantities = list({item.label: item for item in compared_quantities(result)}.values())
    rows = []
    for scenario in names:
        head = [scenario, format_weight(result.weights[scenario])]
        for name, design in designs:
            rows.append([*head, name, *(item.spell(design, scenario) for item in quantities)])
            head = ["", ""]
    title = "In each scenario"
    if len(names) < len(result.weights):
        title = f"In the worst {len(names)} of the {len(result.weights):,} scenarios"
    return title, ["Scenario", "Weight", "Design", *(item.label for item in quantities)], rows
