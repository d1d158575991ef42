"""The search runs a design in one scenario at a time. This gives each order its scenario."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from operator import attrgetter

import numpy as np

from nestopt.problem.space.nodes import Points
from nestopt.search.adaptive.descent import Descent
from nestopt.search.adaptive.seeding import Order
from nestopt.search.context import Context
from nestopt.search.surrogate.scenarios.choice import choose_scenarios


class ScenarioPlanner:
    """Chooses the scenarios of one run's orders.

    The scenarios take turns until a descent has a surrogate and has ordered each of them. From then
    on the surrogate chooses.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self._descent: Descent | None = None
        self._orders = np.zeros(context.goal.round_size, np.int64)

    def assign(self, orders: Sequence[Order], descent: Descent) -> list[Order]:
        """Give the same orders, each in one scenario."""
        if descent is not self._descent:
            self._descent = descent
            self._orders = self._already_seen(descent)
        assigned = []
        for block, members in groupby(orders, attrgetter("block")):
            own = list(members)
            chosen = None
            if descent.surrogate is not None:
                designs = [order.design for order in own]
                chosen = choose_scenarios(
                    descent.surrogate, designs, self._context.rng(0, 7, block)
                )
            for number, order in enumerate(own):
                takes_turns = chosen is None or not self._orders.all()
                scenario = int(self._orders.argmin() if takes_turns else chosen[number])
                self._orders[scenario] += 1
                assigned.append(replace(order, scenario=scenario))
        return assigned

    def _already_seen(self, descent: Descent) -> Points:
        """Count by scenario the cells that a descent has read. A new restart has read none."""
        counts = np.zeros(len(self._orders), np.int64)
        for design in descent.surrogate.designs if descent.surrogate else ():
            counts[[cell.scenario for cell in design.cells if cell.count]] += 1
        return counts
