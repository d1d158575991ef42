"""Find the best design for a noisy simulator, and say how sure that answer is.

You give nestopt a simulator and a `Space` of designs, whose variables can be whole numbers, real
numbers, choices or orders. It searches for good designs, and then compares the best of them on
fresh seeds. The `Result` has the winner, an interval for its mean, and a certificate if the data
support one.

| to | use |
|---|---|
| optimize one objective | `minimize`, `maximize`, or `minimize_sync` and `maximize_sync` |
| trade off two or three | `trade_off` or `trade_off_sync` |
| compare designs that you name, or sweep a variable | `compare` or `compare_sync` |
| search in the background of an async application | `Search` |
| run the replications yourself | `Experiment` |
| simulate in other processes or on other machines | `SimulatorPool`, `serve`, `DaskPool` |
| use a program that cannot be changed | `Command`, `LineServer` |
| test code that runs searches | `nestopt.testing` |
| make pages, plots and tables | `nestopt.report` |

The default method, `NPAdaptive`, is guided by a Gaussian process model of the simulator. Its
partition of the space only records where the leading design is. `NPRinott` is the published
nested-partitions algorithm, in which the partition does guide the search.

The public names are those in `__all__` here and in `nestopt.testing`, `nestopt.report` and
`nestopt.theory`. Programs that use only these keep working in later releases.
`nestopt.__version__` is the installed version.

Example:
    >>> import random
    >>> import nestopt
    >>> def simulate(theta, seed):
    ...     return (theta["x"] - 42) ** 2 + random.Random(seed).gauss(0, 1)
    >>> space = nestopt.Space({"x": nestopt.Integer(0, 99)})
    >>> result = nestopt.minimize_sync(simulate, space, indifference=0.5, budget=200, seed=1)
    >>> result.best
    {'x': 42}
"""

import importlib as _importlib
import logging as _logging
import typing as _typing

from nestopt import theory
from nestopt._support.version import __version__ as __version__
from nestopt.backends.backend import Status
from nestopt.backends.dask import DaskPool
from nestopt.backends.functions.naming import named
from nestopt.backends.programs import Command, LineServer
from nestopt.backends.simulator import Simulator
from nestopt.backends.tally import WorkerStatus
from nestopt.backends.zeromq import SimulatorPool, make_keys, serve
from nestopt.errors import (
    ArgumentError,
    Infeasible,
    JournalError,
    NestoptError,
    PoolError,
    SimulationError,
)
from nestopt.problem.goals import Limit
from nestopt.problem.scenarios import Scenario
from nestopt.problem.space import (
    Choice,
    Grid,
    Integer,
    Ordinal,
    Permutation,
    Real,
    Region,
    Space,
    Vector,
)
from nestopt.result import Finalist, Front, Iteration, Progress, RegionRecord, Result
from nestopt.result.comparison import Comparison
from nestopt.run.api import maximize, minimize, trade_off
from nestopt.run.blocking import maximize_sync, minimize_sync, trade_off_sync
from nestopt.run.comparing import compare, compare_sync
from nestopt.run.experiment import Experiment
from nestopt.run.select_best import Selection, select_best
from nestopt.run.session import Search
from nestopt.search.methods import NPAdaptive, NPRinott
from nestopt.search.stats import OCBA, KimNelson, Rinott, SubsetRinott, rinott_constant
from nestopt.search.stopping import MaxDepth, MaxIterations, MaxTime, MaxVisits

__all__ = [
    "OCBA",
    "ArgumentError",
    "Choice",
    "Command",
    "Comparison",
    "DaskPool",
    "Experiment",
    "Finalist",
    "Front",
    "Grid",
    "Infeasible",
    "Integer",
    "Iteration",
    "JournalError",
    "KimNelson",
    "Limit",
    "LineServer",
    "MaxDepth",
    "MaxIterations",
    "MaxTime",
    "MaxVisits",
    "NPAdaptive",
    "NPRinott",
    "NestoptError",
    "Ordinal",
    "Permutation",
    "PoolError",
    "Progress",
    "Real",
    "Region",
    "RegionRecord",
    "Result",
    "Rinott",
    "Scenario",
    "Search",
    "Selection",
    "SimulationError",
    "Simulator",
    "SimulatorPool",
    "Space",
    "Status",
    "SubsetRinott",
    "Vector",
    "WorkerStatus",
    "compare",
    "compare_sync",
    "make_keys",
    "maximize",
    "maximize_sync",
    "minimize",
    "minimize_sync",
    "named",
    "report",
    "rinott_constant",
    "select_best",
    "serve",
    "testing",
    "theory",
    "trade_off",
    "trade_off_sync",
]

if _typing.TYPE_CHECKING:
    from nestopt import report, testing
else:

    def __getattr__(name):
        # These two are loaded when first used: no search and no worker needs them.
        if name in ("report", "testing"):
            return _importlib.import_module(f"nestopt.{name}")
        raise AttributeError(f"module 'nestopt' has no attribute {name!r}")


_logging.getLogger(__name__).addHandler(_logging.NullHandler())
