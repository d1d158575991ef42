"""JavaScript's own types arrive with the right value, or fail with an error that names them."""

import pytest

from nestopt import SimulationError

pytestmark = [pytest.mark.anyio, pytest.mark.parametrize("language", ["node"])]

ARRIVALS = {
    "map": {"x": {"a": 1, "2": {"b": 3}}},
    "whole_map": {"value": 2, "late": 3},
    "nested": {"x": [[1, 2], {"deep": [-300]}]},
    "set": {"x": [4, 5]},
    "date": {"x": "1970-01-01T00:00:00.000Z"},
    "big": {"value": 7, "x": [-1, 2**40]},
    "instance": {"value": 2, "late": 3},
}
REFUSALS = {"huge": "BigInt", "promise": "Promise", "buffer": "ArrayBuffer", "keyed": "Map"}


async def test_each_type_arrives_whole_or_is_named(kit):
    async with kit.launch(kit.probe) as pool:
        for case, outputs in ARRIVALS.items():
            assert await pool.outputs({"do": "type", "x": case}, 7) == outputs
        for case, name in REFUSALS.items():
            with pytest.raises(SimulationError, match=name):
                await pool.outputs({"do": "type", "x": case}, 7)
