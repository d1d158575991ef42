"""A simulator that answers from the journal of an earlier study."""

from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from nestopt._support.paths import PathLike, check_path
from nestopt.backends.batch import Batch
from nestopt.backends.simulator import Simulator
from nestopt.errors import SimulationError
from nestopt.journal import codec
from nestopt.journal.blocks import OUTPUTS, Block, Row
from nestopt.journal.history import Run, read_history
from nestopt.journal.lists import ALL_LISTS
from nestopt.journal.store import Store
from nestopt.problem.theta import Theta, theta_key
from nestopt.testing.stand_in import StandIn


def replay(journal: PathLike) -> Simulator:
    """Make a simulator that gives the replications in a journal, and nothing else.

    It gives every stored output, list and failure. So the study that wrote the journal can be run
    again in a test, with the same settings and seed, and without its simulator. A replication that
    the journal does not hold raises `SimulationError`, which ends a search under any `on_failure`.

    Args:
        journal: The path of a journal of any format. It is read at once, and is not changed.

    Returns:
        A simulator that needs no opening, and has the name of the journal's model.

    Raises:
        ArgumentError: `journal` is not a path.
        JournalError: There is no journal at that path, or it is damaged.

    Example:
        >>> from nestopt.testing import MockSimulator, replay
        >>> space = Space({"x": Integer(0, 9)})
        >>> settings = {"indifference": 0.5, "budget": 100, "seed": 1}
        >>> recorded = minimize_sync(MockSimulator(), space, journal="recorded.db", **settings)
        >>> minimize_sync(replay("recorded.db"), space, **settings) == recorded
        True
    """
    return _Recording(Path(check_path("journal", journal, "file")))


class _Recording(StandIn):
    """The rows of a journal, by design and seed."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._rows: dict[str, dict[int, Row]] = {}
        with closing(Store(path)) as store:
            history = read_history(store, self._add, ALL_LISTS, on_compared=self._add)
        self._name = None if history.model is None else history.model.name
        self._run_seeds = sorted({run.terms["seed"] for run in history.runs.values()})
        super().__init__(self._name or None)

    def _add(self, run: Run, block: Block) -> None:
        """Take in stored rows. A fault that was tried again gives way to the later outcome."""
        keys = [theta_key(theta) for theta in block.designs]
        for row in block.rows:
            design, seed = row[:2]
            self._rows.setdefault(keys[design], {})[seed] = row

    async def _identify(self) -> str | None:
        return self._name

    async def _replicate(self, batch: Batch) -> None:
        # This is raised for the whole batch, or a search could take it for the design's failure.
        for theta, seed in zip(batch.thetas, batch.seeds, strict=True):
            if seed not in self._rows.get(theta_key(theta), ()):
                raise self._not_held(theta, seed)
        await super()._replicate(batch)

    async def _answer(self, theta: Theta, seed: int) -> object:
        row = self._rows[theta_key(theta)][seed]
        if (failure := codec.failure_in(row)) is not None:
            return failure
        stored = (row[OUTPUTS] if len(row) > OUTPUTS else None) or {}
        outputs = {name: _as_returned(output) for name, output in stored.items()}
        value = row[2]
        return outputs if value is None else outputs | {"value": value}

    def _not_held(self, theta: Theta, seed: int) -> SimulationError:
        if theta_key(theta) in self._rows:
            held = "It holds this design, but only with other seeds."
        else:
            held = "It does not hold this design with any seed."
        seeds = " or ".join(map(str, self._run_seeds))
        advice = (
            f"{held} A search asks for the stored replications only with the space, the settings "
            f"and the seed ({seeds}) of the study, and the release of nestopt that recorded it."
        )
        reason = f"The journal {self._path} holds no replication"
        return SimulationError(reason, dict(theta), int(seed), advice)


def _as_returned(output: Any) -> Any:
    """Make a list of a long list, which a journal gives as an array."""
    return output.tolist() if isinstance(output, np.ndarray) else output
