"""Whose turn it is: the orders that wait for a worker, by priority and by view.

A free worker takes the highest priority. The lanes of that priority take turns, and so do the
orders in a lane. A view therefore gets the same share however many orders it has.
"""

from collections import Counter, OrderedDict, deque
from collections.abc import Iterator
from dataclasses import dataclass

from nestopt.backends.orders import Lane, Order


@dataclass(slots=True)
class Priorities:
    """The range of the priorities of a backend and of all the views that were made of it."""

    lowest: int = 0
    highest: int = 0

    def include(self, priority: int) -> None:
        """Widen the range for a new view."""
        self.lowest = min(self.lowest, priority)
        self.highest = max(self.highest, priority)


class WaitingLine:
    """The orders that have replications which no worker has taken yet."""

    def __init__(self) -> None:
        self._levels: dict[int, OrderedDict[Lane, deque[Order]]] = {}
        self._counts: Counter[int] = Counter()

    def __bool__(self) -> bool:
        return bool(self._levels)

    def __iter__(self) -> Iterator[Order]:
        for lanes in self._levels.values():
            for orders in lanes.values():
                yield from orders

    def count(self, priority: int) -> int:
        """Count the orders of one priority."""
        return self._counts[priority]

    def outranks(self, priority: int) -> bool:
        """Tell whether a caller with a higher priority is waiting."""
        higher = (lanes for level, lanes in self._levels.items() if level > priority)
        return any(
            order.waiting() for lanes in higher for orders in lanes.values() for order in orders
        )

    def append(self, order: Order) -> None:
        """Put an order at the end of its lane."""
        lane = order.lane
        if (lanes := self._levels.get(lane.priority)) is None:
            lanes = OrderedDict()
            self._levels[lane.priority] = lanes
        if (orders := lanes.get(lane)) is None:
            orders = deque()
            lanes[lane] = orders
        orders.append(order)
        self._counts[lane.priority] += 1

    def pop(self) -> Order:
        """Take out the order whose turn it is."""
        priority = max(self._levels)
        lanes = self._levels[priority]
        lane, orders = lanes.popitem(last=False)
        order = _next_in(orders)
        self._counts[priority] -= 1
        if orders:
            lanes[lane] = orders
        elif not lanes:
            del self._levels[priority]
            self._counts.pop(priority)
        return order

    def clear(self) -> None:
        """Forget every order."""
        self._levels.clear()
        self._counts.clear()


def _next_in(orders: deque[Order]) -> Order:
    """Take a lane's first order. The turn of one in a series goes to the oldest of that series."""
    order = orders.popleft()
    if order.series is not None:
        for place, other in enumerate(list(orders)):
            if other.series is order.series and other.number < order.number:
                order, orders[place] = other, order
    return order
