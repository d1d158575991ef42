"""The study file for an irace scenario, and a list of what it could not take over."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nestopt.cli.irace import toml_text
from nestopt.cli.irace.configurations import read_configurations
from nestopt.cli.irace.parameters import ParameterFile, read_parameters
from nestopt.cli.irace.r_syntax import as_text, statements
from nestopt.cli.irace.scenario import Scenario, read_file
from nestopt.cli.irace.simulator import Simulator
from nestopt.cli.irace.variables import Variables
from nestopt.cli.study.file import read_space
from nestopt.run.inputs.reading import in_file

_CONSEQUENCES = {
    "targetEvaluator": "the runner itself must print the cost, or its time will be taken for that",
    "maxTime": "it counts the runner's own time. Set budget, or time_limit for the whole run",
    "capping": "no run is cut short by the times of others",
    "deterministic": "an instance may be run again, with another seed",
    "testInstancesDir": "the answer is confirmed on fresh seeds of the training instances",
    "testInstancesFile": "the answer is confirmed on fresh seeds of the training instances",
    "mpi": "for a cluster, set dask",
    "batchmode": "for a cluster, set dask",
}
_INDIFFERENCE = (
    "irace has no indifference, and the scenario has no maxExperiments to choose one by. It is set "
    "to 1: change it to the smallest difference in the mean cost that matters to you, or replace "
    "it with a budget."
)


def convert_scenario(path: Path, folder: Path) -> tuple[str, list[str]]:
    """Give the text of a study file in ``folder``, and notes on what is not as it was in irace."""
    conversion = _Conversion(Scenario(path), folder)
    return conversion.text(path.name), conversion.notes


class _Conversion:
    def __init__(self, scenario: Scenario, folder: Path) -> None:
        self._scenario = scenario
        self.notes = [f"Only R could run this line: {line[:200]}" for line in scenario.unread]

        found = self._read_parameters()
        self._parameters = found.parameters
        digits = scenario.take_count("digits")
        self._variables = Variables(
            found.parameters, self._forbidden(found.forbidden), found.digits or digits
        )
        self.notes += self._variables.notes

        limits = (scenario.take_count(key) or 0 for key in ("maxExperiments", "minExperiments"))
        budget = max(limits) or None
        if budget is None:
            self.notes.insert(0, _INDIFFERENCE)
        self._top = {
            "indifference": None if budget else 1.0,
            "objective": self._penalized_cost(),
            "budget": budget,
            "seed": scenario.take_count("seed"),
            "constraints": self._variables.constraints,
        }

        switches = {item.variable: item.switch for item in found.parameters.values()}
        self._simulator = Simulator(scenario, folder, switches)
        self.notes += self._simulator.notes
        self._start = self._read_start()
        self._note_the_rest()

    def _read_parameters(self) -> ParameterFile:
        scenario = self._scenario
        path = scenario.take_path("parameterFile") or scenario.folder / "parameters.txt"
        if (text := scenario.take_text("parameters")) is not None:
            with in_file("parameters"):
                return read_parameters(text)
        text = read_file(path)
        with in_file(path):
            return read_parameters(text)

    def _forbidden(self, section: str) -> list[str]:
        path = self._scenario.take_path("forbiddenFile")
        given = self._scenario.take("forbiddenExps")
        texts = [section, "" if path is None else read_file(path)]
        texts += map(as_text, given if isinstance(given, list) else [given or ""])
        return [statement for text in texts for statement in statements(text)]

    def _penalized_cost(self) -> str | None:
        """With capping, irace multiplies the cost of a run that reaches the bound."""
        scenario = self._scenario
        factor = scenario.take_count("boundPar")
        bound = scenario.settings.get("boundMax")
        is_capped = scenario.settings.get("capping")
        if is_capped is None:
            is_capped = scenario.settings.get("maxTime")
        if factor in (None, 1) or not bound or is_capped in (None, 0, "0"):
            return None
        limit = as_text(bound)
        return f"min(value, {limit}) + ({factor} - 1) * {limit} * (value >= {limit})"

    def _read_start(self) -> list[dict[str, Any]]:
        if (path := self._scenario.take_path("configurationsFile")) is None:
            return []
        text = read_file(path)
        with in_file(path):
            configurations = read_configurations(text, self._parameters)

        variables = self._variables
        document = {"variables": variables.tables, "constraints": variables.constraints}
        space = read_space(document, path.parent)
        start = []
        for line, configuration in configurations.items():
            theta = variables.rounded(configuration)
            if theta in space:
                start.append(variables.without_none(theta))
            else:
                self.notes.append(
                    f"Line {line} of {path} is left out: it is forbidden, has a value outside its "
                    f"range, or has NA for a parameter that is active."
                )
        return start

    def _note_the_rest(self) -> None:
        scenario = self._scenario
        others = []
        for key in [key for key in scenario.settings if not key.startswith(".")]:
            if key not in _CONSEQUENCES:
                others.append(key)
            elif scenario.take(key) not in (None, "0"):
                self.notes.append(f"{key} is left out: {_CONSEQUENCES[key]}.")
        if others:
            self.notes.append(f"These have no counterpart, and are left out: {', '.join(others)}.")

    def text(self, source: str) -> str:
        """Spell the study file."""
        title = f"A study made from the irace scenario {source}."
        if self.notes:
            title += " What is not the same:"
        lines = toml_text.comment(title)
        lines += [line for note in self.notes for line in toml_text.comment(note, "- ")]
        lines += ["", *toml_text.rows(self._top)]
        tables: dict[str, Mapping[str, Any]] = {
            "variables": self._variables.tables,
            "simulator": self._simulator.table,
            "simulator.switches": self._simulator.switches,
            "method": {"start": self._start},
        }
        for heading, table in tables.items():
            if rows := toml_text.rows(table):
                lines += ["", f"[{heading}]", *rows]
        return "\n".join(lines) + "\n"
