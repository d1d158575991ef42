"""The search runs a design in one scenario at a time. This gives each order its scenario."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from operator import attrgetter

import numpy as np

from nestopt.problem.space.nodes import Points
from nestopt.search.adaptive.descent import Descent
from nestopt.search.adaptive.seeding import Order
from nestopt.search.surrogate.scenarios.choice import choose_scenarios


class ScenarioPlanner:
    """Chooses the scenarios of one run's orders, among ``count`` of them.

    The scenarios take turns until a descent has a surrogate and has ordered each of them. From then
    on the surrogate chooses.
    """

    def __init__(self, count: int) -> None:
        self._count = count
        self._descent: Descent | None = None
        #: How often the descent has ordered each scenario.
        self._orders: Points = np.zeros(count, np.int64)

    def assign(
        self, orders: Sequence[Order], descent: Descent, rng: np.random.Generator
    ) -> list[Order]:
        """Give the same orders, each in one scenario."""
        if descent is not self._descent:
            self._descent = descent
            self._orders = self._already_seen(descent)
        assigned = []
        for _, members in groupby(orders, attrgetter("block")):
            block = list(members)
            for order, scenario in zip(block, _chosen(block, descent, rng), strict=True):
                if scenario is None or not self._orders.all():
                    scenario = int(self._orders.argmin())
                self._orders[scenario] += 1
                assigned.append(replace(order, scenario=scenario))
        return assigned

    def _already_seen(self, descent: Descent) -> Points:
        """Count by scenario the cells of a descent's designs. A new restart has none."""
        counts = np.zeros(self._count, np.int64)
        for design in descent.surrogate.designs if descent.surrogate else ():
            counts[[cell.scenario for cell in design.cells if cell.count]] += 1
        return counts


def _chosen(
    block: Sequence[Order], descent: Descent, rng: np.random.Generator
) -> Sequence[int | None]:
    """Give the surrogate's choice for each order of a block, or None while there is none."""
    if descent.surrogate is None:
        return [None] * len(block)
    designs = [order.design for order in block]
    chosen: list[int] = choose_scenarios(descent.surrogate, designs, rng).tolist()
    return chosen
