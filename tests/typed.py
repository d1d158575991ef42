"""What a user's type checker must make of the public names. `make lint` checks this file."""

from typing import assert_type

import nestopt
from nestopt import Front, Result, Search, Simulator, Space
from nestopt.testing import MockSimulator, replay


@nestopt.named("v2")
def simulate(x: int, seed: int) -> float:
    return x / seed


async def results(space: Space) -> list[Search]:
    assert_type(simulate(1, 2), float)
    single = Search(simulate, space, indifference=1)
    assert_type(await single.result(), Result)
    assert_type(await Search(simulate, space, maximize=["a", "b"], budget=9).result(), Front)
    async with Search(simulate, space, minimize={"a": 1}, maximize={"b": 1}) as trade_off:
        assert_type(await trade_off.result(), Front)
    # Under strict mypy, it is an error if this needs no comment.
    Search(simulate, space, bugdet=9)  # type: ignore[call-overload]
    return [single, trade_off]


def simulators() -> list[Simulator]:
    pool = nestopt.SimulatorPool.listen()
    mock = MockSimulator(model="m", delay=lambda theta: 0.1)
    return [pool, pool.view(), nestopt.Command(["model"]), mock, mock.pool(), replay("run.db")]
