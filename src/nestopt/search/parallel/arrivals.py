"""The orders under way. Each becomes evidence when it is whole, whatever else is still running.

An order is whole when all its seeds have finished. Its quick replications may differ from its slow
ones, so the surrogate never sees a part of it.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from nestopt.search.adaptive.descent import Descent
from nestopt.search.adaptive.seeding import Order
from nestopt.search.adaptive.stages import Stage
from nestopt.search.context import Context, Replies
from nestopt.search.evidence.designs import Design
from nestopt.search.workforce import Workforce


@dataclass(eq=False)
class _Ticket:
    """An order, whose answers fill some ``rows`` of its stage's ``replies``."""

    order: Order
    descent: Descent
    replies: Replies
    rows: range
    unanswered: int


class Arrivals:
    """Starts stages, and gives back their orders as they become whole."""

    def __init__(self, context: Context, workforce: Workforce) -> None:
        self._context = context
        self._workforce = workforce
        #: Each descent's orders that have not been gathered, oldest first.
        self._tickets: defaultdict[Descent, dict[_Ticket, None]] = defaultdict(dict)
        self._whole: list[_Ticket] = []

    def __bool__(self) -> bool:
        return bool(self._tickets)

    def pending(self) -> dict[Descent, list[Design]]:
        """Give the designs that each descent has ordered and not yet seen, the newest first."""
        return {
            descent: [ticket.order.design for ticket in reversed(tickets)]
            for descent, tickets in self._tickets.items()
        }

    def under_way(self, descent: Descent) -> int:
        """Count a descent's replications that have not finished."""
        return sum(ticket.unanswered for ticket in self._tickets.get(descent, ()))

    def start(self, stage: Stage) -> None:
        """Run a stage in the background, in parts of one batch that the budget counts at once."""
        batch_size = self._context.batch_size(len(stage.designs[0].point))
        count = max(1, batch_size // max(len(order.places) for order in stage.orders))
        for first in range(0, len(stage.orders), count):
            self._start(Stage(self._context, stage.orders[first : first + count], stage.descent))

    def _start(self, stage: Stage) -> None:
        replies = stage.single_replies
        by_row: list[_Ticket] = []
        for order in stage.orders:
            cost = order.cost(self._context.budget.round_size)
            rows = range(len(by_row), len(by_row) + cost)
            ticket = _Ticket(order, stage.descent, replies, rows, unanswered=cost)
            self._tickets[stage.descent][ticket] = None
            by_row += [ticket] * cost
        replies.on_arrival = partial(self._count, by_row)
        self._workforce.start_soon(partial(stage.buy, series=self))

    def _count(self, tickets: Sequence[_Ticket], rows: Sequence[int]) -> None:
        for row in rows:
            ticket = tickets[row]
            ticket.unanswered -= 1
            if not ticket.unanswered:
                self._whole.append(ticket)

    async def gather(self) -> list[Stage]:
        """Make evidence of the orders that have become whole. Give a stage for each descent."""
        by_descent: defaultdict[Descent, list[_Ticket]] = defaultdict(list)
        for ticket in self._whole:
            by_descent[ticket.descent].append(ticket)
            del self._tickets[ticket.descent][ticket]
            if not self._tickets[ticket.descent]:
                del self._tickets[ticket.descent]
        self._whole = []
        stages = [self._as_stage(descent, tickets) for descent, tickets in by_descent.items()]
        for stage in stages:
            await stage.keep()
        return stages

    def _as_stage(self, descent: Descent, tickets: Sequence[_Ticket]) -> Stage:
        """Make a finished stage of whole orders, which may have been planned in different ones."""
        by_order = {ticket.order: ticket for ticket in tickets}
        stage = Stage(self._context, list(by_order), descent)
        start = 0
        for order in stage.orders:
            ticket = by_order[order]
            stage.single_replies.copy_rows(start, ticket.replies, ticket.rows)
            start += len(ticket.rows)
        if stage.replies.singles is not None:
            stage.replies.fill_from_singles(slice(0, len(stage.places)))
        return stage
