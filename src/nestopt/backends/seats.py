"""A worker that is a task in this process: it takes chunks from a queue, and reports on each."""

import time
from collections.abc import Awaitable, Callable

import anyio

from nestopt.backends.batch import Outcomes
from nestopt.backends.blame import Loss, Strike
from nestopt.backends.orders import Chunk
from nestopt.backends.queue import Interrupted, Lost, WorkQueue, overdue
from nestopt.backends.tally import Seat


async def work(
    queue: WorkQueue,
    attempt: Callable[[Chunk], Awaitable[Outcomes]],
    most: int = 1,
    seat: Seat | None = None,
) -> None:
    """Be one worker until cancelled: give chunk after chunk to ``attempt``.

    ``attempt`` raises ``Lost`` for another try; any other error goes to the chunk's callers.
    It is cancelled when the timeout passes and when nobody waits for the chunk any longer.
    A ``seat`` gives the worker an id and a name. By default it is numbered.
    """
    seat = seat or Seat(str(next(queue.seat_numbers)))
    queue.seats.append(seat)
    queue.note_present(len(queue.seats))
    try:
        await _work_until_drained(queue, attempt, most, seat)
        await anyio.sleep_forever()
    finally:
        queue.seats.remove(seat)
        queue.note_present(len(queue.seats))


async def _work_until_drained(
    queue: WorkQueue, attempt: Callable[[Chunk], Awaitable[Outcomes]], most: int, seat: Seat
) -> None:
    while True:
        seat.is_running = False
        chunk = await queue.next(most)
        if seat.is_drained:
            queue.give_back(chunk)
            return
        seat.is_running = True
        started = time.perf_counter()
        try:
            with anyio.move_on_after(queue.timeout) as scope:
                chunk.on_abandon = scope.cancel
                outcomes = await attempt(chunk)
        except Interrupted as lost:
            strike = Strike(Loss(), is_alone=len(chunk) == 1)
            queue.interrupt(chunk, strike, lost.reason, lost.output)
        except Lost as lost:
            seat.tally.errors += 1
            queue.lose(chunk, lost.reason, lost.output)
        except Exception as error:
            seat.tally.errors += 1
            queue.refuse(chunk, error)
        except BaseException:
            queue.give_back(chunk)
            raise
        else:
            if not scope.cancelled_caught:
                seat.tally.add(outcomes)
                queue.finish(chunk, outcomes, time.perf_counter() - started)
            elif chunk.wanted and queue.timeout is not None:
                seat.tally.errors += 1
                queue.lose(chunk, overdue(queue.timeout), chunk.last_words())
            else:
                queue.give_back(chunk)
