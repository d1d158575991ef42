"""A mock simulator, and test problems whose exact means are known.

Use `MockSimulator` to test code that runs searches, `replay` to test it on a recorded study, and a
`Problem` to judge a method or its settings. Import a problem by its name, or look it up in the
read-only mapping `PROBLEMS`.

| problem | model | what makes it hard |
|---|---|---|
| `flow_line` | rates and buffers of three stations, for the most throughput | two constraints |
| `large_flow_line` | the same, with 128 units of each to share | few designs are near the best |
| `inventory` | an (s, S) policy under Poisson demand | noise of 16 times the indifference |
| `peaks` | a formula in 2 variables | 25 local minima |
| `bowl` | a quadratic in 10 variables | the size of the space |
| `schedule` | the order of 12 jobs on a machine with changeovers | a permutation |
| `suppliers` | one of 5 suppliers for each of 8 parts | unordered choices that interact |
| `depots` | 100 units of stock among 12 depots | a fixed sum |
| `valley` | the misfit of a calibration in 4 variables | a narrow, curved valley |
| `decoy` | two basins in 4 variables | the wide basin is worse and noisier |
| `mission` | spares under a limit on mass, for the best chance of success | an output of 0 or 1 |
| `maintenance` | the service intervals of 4 machines | rare, costly repairs |
| `plant` | a batch plant, for the most profit | many kinds of variable |

| problem | designs | optimum | indifference | a common seed correlates designs |
|---|--:|--:|--:|---|
| `flow_line` | 21,660 | 5.77612 | 0.05 | yes |
| `large_flow_line` | 1,016,127 | 41.65824 | 0.1 | yes |
| `inventory` | 2,901 | 111.1304 | 0.25 | yes |
| `peaks` | 10,201 | −2 | 0.03 | no |
| `bowl` | 1.1 × 10²⁰ | 0 | 1 | no |
| `schedule` | 4.8 × 10⁸ | 2,397 | 25 | yes |
| `suppliers` | 390,625 | 98.3 | 1 | no |
| `depots` | 4.7 × 10¹⁴ | 115.638 | 1.5 | yes |
| `valley` | 1.6 × 10⁹ | 0 | 0.1 | partly |
| `decoy` | 2,825,761 | 0 | 0.5 | no |
| `mission` | 27,283 | 0.76687 | 0.04 | yes |
| `maintenance` | 7,311,616 | 12.892 | 1.5 | no |
| `plant` | 9.9 × 10⁷ | 132.225 | 3 | partly |

The `mean` of a flow line is the steady state of its Markov chain. A replication is a finite run,
whose own mean is about 0.005 higher for `flow_line`. So do not use the flow lines to test the
coverage of an interval.

Example:
    >>> from nestopt.testing import PROBLEMS
    >>> problem = PROBLEMS["inventory"]
    >>> result = minimize_sync(problem, problem.space, indifference=1, budget=200, seed=1)
    >>> problem.gap(result.best) < 5
    True
"""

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
from nestopt.testing.recording import replay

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
    "replay",
    "schedule",
    "suppliers",
    "valley",
]
