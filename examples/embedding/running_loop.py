"""minimize_sync where an event loop is already running, as in a notebook cell."""

import asyncio

import nestopt
from nestopt.testing import inventory

SETTINGS = {"indifference": inventory.indifference, "budget": 600, "seed": 1}


def reorder_policy():
    """Ordinary code that knows nothing of event loops. asyncio.run would raise here."""
    return nestopt.minimize_sync(inventory, inventory.space, **SETTINGS)


async def main():
    # This holds up the loop until it returns, which is right for a notebook and wrong for a server.
    blocked = reorder_policy()
    print(blocked)
    awaited = await nestopt.minimize(inventory, inventory.space, **SETTINGS)
    print(f"Awaiting gives the same result: {awaited == blocked}")


if __name__ == "__main__":
    asyncio.run(main())
