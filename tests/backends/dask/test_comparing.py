"""A comparison on a cluster."""

import pytest

import nestopt
from nestopt.testing import inventory
from tests.backends.dask.support import asyncio_only

pytestmark = [pytest.mark.anyio, asyncio_only, pytest.mark.slow]


async def test_a_cluster_gives_the_figures_of_a_plain_function(client):
    designs = [{"s": 20, "S": 53}, {"s": 45, "S": 90}]
    pool = nestopt.DaskPool(inventory, client)
    on_the_cluster = await nestopt.compare(pool, designs, replications=10, seed=1)
    assert on_the_cluster == await nestopt.compare(inventory, designs, replications=10, seed=1)
