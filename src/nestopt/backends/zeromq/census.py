"""A pool's workers as its user sees them: their ids, their records, and the sum of their status."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from operator import attrgetter

from nestopt.backends.backend import Status
from nestopt.backends.tally import WorkerStatus
from nestopt.backends.zeromq.link import Link


class Census:
    """Gives a worker its id when it is first listed, so that joining a pool costs nothing more."""

    def __init__(self) -> None:
        # A pool is pickled on its way to Dask, and Python 3.14 cannot pickle `itertools.count`.
        self._last_number = 0

    def by_id(self, links: Iterable[Link]) -> dict[str, Link]:
        """Give all the workers of a pool by their ids, the oldest first."""
        in_order = sorted(links, key=attrgetter("number"))
        taken = {link.id for link in in_order} | {""}
        for link in in_order:
            if not link.id:
                wanted = _chosen_id(link)
                while wanted in taken:
                    self._last_number += 1
                    wanted = f"worker-{self._last_number}"
                link.id = wanted
                taken.add(wanted)
        return {link.id: link for link in in_order}


def _chosen_id(link: Link) -> str:
    """Give the id in a worker's greeting. That of a launched worker is the pool's secret."""
    assert link.greeting is not None
    return (link.greeting.worker or "") if link.host is None else ""


def describe(link: Link, launched_model: str | None) -> WorkerStatus:
    """Describe a worker. The name that ``launch`` was given goes before that in its greeting."""
    assert link.greeting is not None
    return WorkerStatus(
        id=link.id,
        model=launched_model or link.greeting.model,
        running=len(link.running()),
        completed=link.tally.completed,
        errors=link.tally.errors,
        drained=link.is_drained,
        name=link.name,
    )


def total(own: Status, others: Sequence[Status]) -> Status:
    """Add the status of further models to that of the pool's own."""
    parts = [own, *others]
    return replace(
        own,
        workers=sum(part.workers for part in parts),
        busy=sum(part.busy for part in parts),
        failed=sum(part.failed for part in parts),
        left_out=tuple(text for part in parts for text in part.left_out),
        queued=sum(part.queued for part in parts),
        completed=sum(part.completed for part in parts),
        errors=sum(part.errors for part in parts),
        busy_seconds=sum(part.busy_seconds for part in parts),
        worker_seconds=sum(part.worker_seconds for part in parts),
    )
