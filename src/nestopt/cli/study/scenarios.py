"""The ``[scenarios]`` table of a study file."""

from nestopt.cli.study.document import SETTINGS, Table, as_table, build, misplaced, under
from nestopt.problem.scenarios import Scenario, Scenarios

_EXAMPLE = "{ arrivals = 1.2, weight = 3 }"


def read_scenarios(document: Table) -> dict[str, Scenario] | None:
    """Give a study's scenarios by name, or None if it has none."""
    if "scenarios" not in document:
        return None
    scenarios = {}
    with under("scenarios"):
        for name, value in as_table(document["scenarios"], f"{{ flu = {_EXAMPLE} }}").items():
            if name in SETTINGS and not isinstance(value, dict):
                raise misplaced(name)
            with under(name):
                scenarios[name] = _read_scenario(value)
        # This refuses those that do not fit together, while the error can still be given its place.
        Scenarios.of(scenarios)
    return scenarios


def _read_scenario(value: object) -> Scenario:
    """Read the values beside an optional ``weight``, or else from a table ``values``."""
    table = as_table(value, _EXAMPLE)
    if isinstance(table.get("values"), dict):
        return build(Scenario, table)
    weight = table.pop("weight", 1)
    return Scenario(table, weight)
