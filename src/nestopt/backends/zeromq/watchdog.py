"""What only the clock can tell: a job is overdue, a worker has gone mad, or none has come."""

from time import perf_counter

import anyio

from nestopt.backends.queue import logger
from nestopt.backends.zeromq.dispatcher import Dispatcher, malformed
from nestopt.backends.zeromq.link import Link

_TICK_SECONDS = 0.25
_BABBLE_SECONDS = 5.0
_UNWANTED_SECONDS = 1.0
_STUCK_SECONDS = 0.5
_FIRST_NOTICE_SECONDS = 3.0


async def keep_watch(dispatcher: Dispatcher) -> None:
    """Look at every worker a few times a second, until cancelled or the pool has failed."""
    tick = min(_TICK_SECONDS, max(0.005, (dispatcher.timeout or 1) / 8))
    served_at = perf_counter()
    patience = _FIRST_NOTICE_SECONDS
    while True:
        # Judging by the time before the sleep lets replies be read that came while the host
        # application held the event loop.
        now = perf_counter()
        await anyio.sleep(tick / 2)
        await anyio.sleep(tick / 2)
        if dispatcher.queue.error is not None:
            raise dispatcher.queue.error
        for link in list(dispatcher.roster.links):
            if link.flights and not link.retired:
                _inspect(dispatcher, link, now)
            elif link.rests_until is not None and now > link.rests_until:
                link.rests_until = None
                dispatcher.resume(link)
        dispatcher.suspects.weigh(now)
        dispatcher.dispatch()
        if not (waiting_for := dispatcher.roster.status().waiting_for):
            served_at = now
            patience = _FIRST_NOTICE_SECONDS
        elif now - served_at > patience and dispatcher.roster.opened:
            logger.warning("The pool is waiting for %s.", waiting_for)
            patience *= 10


def _inspect(dispatcher: Dispatcher, link: Link, now: float) -> None:
    if dispatcher.timeout is not None:
        for flight in link.running():
            is_awaited = flight.chunk is not None or flight.is_check
            if is_awaited and now - flight.started > dispatcher.timeout and not link.retired:
                dispatcher.expire(link, flight)
    if link.retired or not link.flights:
        return
    running = link.running()
    # Such a worker has spent every message that it owed, the greeting too, on nonsense.
    babbles = link.complaint and link.unreadable > len(link.flights)
    if babbles and now - link.heard_at > _BABBLE_SECONDS:
        dispatcher.roster.lose(link, "sends nothing but malformed messages")
        dispatcher.dismiss(link, malformed(link.complaint), link.output())
        if link.host is not None:
            link.host.restart()
    elif link.host is not None and not _is_wanted(link):
        # A cancelled replication may have days to go, but a restart has its price too.
        since = running[-1].unwanted_since or now
        running[-1].unwanted_since = since
        if now - since > max(_UNWANTED_SECONDS, link.host.startup_seconds):
            dispatcher.dismiss(link, None)
            link.host.restart()
    elif now - running[0].started > _STUCK_SECONDS:
        dispatcher.relieve(link)


def _is_wanted(link: Link) -> bool:
    """Tell whether a caller waits for what a worker is running, or for what that will settle."""
    if any(flight.on_reply for flight in link.running()):
        return True
    chunks = [flight.chunk for flight in link.running()]
    if link.is_checked():
        chunks += [link.retrial, *(held.chunk for held in link.held)]
    return any(chunk is not None and chunk.wanted for chunk in chunks)
