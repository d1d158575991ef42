"""A mock simulator, and test problems whose exact means are known."""

from collections.abc import Mapping
from types import MappingProxyType

from nestopt.testing.faults import Fault
from nestopt.testing.mock import Call, MockSimulator
from nestopt.testing.problem import Problem
from nestopt.testing.problems.depots import depots
from nestopt.testing.problems.flow_line import flow_line, large_flow_line
from nestopt.testing.problems.inventory import inventory
from nestopt.testing.problems.plant import plant
from nestopt.testing.problems.reliability import maintenance, mission
from nestopt.testing.problems.schedule import schedule
from nestopt.testing.problems.suppliers import suppliers
from nestopt.testing.problems.surfaces import bowl, decoy, peaks, valley

PROBLEMS: Mapping[str, Problem] = MappingProxyType(
    {
        problem.name: problem
        for problem in (
            *(flow_line, inventory, peaks, bowl, large_flow_line),
            *(schedule, suppliers, depots, valley, decoy, mission, maintenance, plant),
        )
    }
)

__all__ = [
    "PROBLEMS",
    "Call",
    "Fault",
    "MockSimulator",
    "Problem",
    "bowl",
    "decoy",
    "depots",
    "flow_line",
    "inventory",
    "large_flow_line",
    "maintenance",
    "mission",
    "peaks",
    "plant",
    "schedule",
    "suppliers",
    "valley",
]
