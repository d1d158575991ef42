"""The pool's side of the protocol: which worker gets which job, and what its messages mean.

It knows no socket and no process. Transports bring it links, messages and disconnections.

Terms:
    link     the connection to one worker, with all that the pool knows of that worker
    job      one message of work, which holds a chunk of the queue or a check of the worker
    flight   a job that has been sent and not yet answered
    slot     room for one job to run on a worker
    suspect  a replication that may have caused the loss of a worker
"""

import itertools
import secrets
from collections.abc import Sequence
from time import perf_counter

import anyio
from anyio.abc import TaskGroup

from nestopt.backends.batch import Outcomes
from nestopt.backends.orders import Chunk
from nestopt.backends.queue import WorkQueue, overdue
from nestopt.backends.worker_check import until
from nestopt.backends.zeromq import wire
from nestopt.backends.zeromq.admission import Admission
from nestopt.backends.zeromq.codec import MOST_ITEMS, Malformed
from nestopt.backends.zeromq.link import Flight, Link, OnReply
from nestopt.backends.zeromq.roster import Roster
from nestopt.backends.zeromq.shortcut import Shortcut
from nestopt.backends.zeromq.suspects import ALONE, Suspects, room_of
from nestopt.backends.zeromq.vetting import Vetting, is_kept_from_work
from nestopt.errors import ArgumentError
from nestopt.problem.theta import Theta

# Small jobs fit in the kernel's buffer, and so never hold up the heartbeat to a frozen worker.
_JOB_BYTES = MOST_ITEMS * 3 // 4
# Only a job about as short as the trip to the worker gains from waiting in its socket.
_QUICK_SECONDS = 0.002
# Sending so many takes about 2 ms, for which the host's event loop can do nothing else.
_MOST_JOBS_IN_A_TURN = 128


class Dispatcher:
    """Keeps the workers of a ``roster`` supplied from a ``queue``."""

    def __init__(self, queue: WorkQueue, roster: Roster, timeout: float | None) -> None:
        self.queue = queue
        self.roster = roster
        self.timeout = timeout
        id_format = secrets.token_hex(4) + "-{:x}"
        self._ids = map(id_format.format, itertools.count())
        # Ordered sets of the links with a free slot, and of those with room for a job to wait.
        self._idle: dict[Link, None] = {}
        self._spare: dict[Link, None] = {}
        # The estimated size of one replication in a job or a reply, whichever is larger.
        self._bytes_each = 1
        self._notice: bytes | None = None
        self._tasks: TaskGroup
        # Whether jobs are left over for the next turn of the event loop.
        self._is_continuing = False
        queue.on_work = self.dispatch
        self.suspects = Suspects(queue, roster.links, self.ask, self._file)
        self.vetting = Vetting(queue, roster, self)
        self.admission = Admission(queue, roster, self)
        self._shortcut = Shortcut(queue, self._ids, timeout, self._note_sent)

    def start(self, tasks: TaskGroup) -> None:
        """Do the work that must wait in a task group. That must come before the first job."""
        self._tasks = tasks
        self.admission.start(tasks)

    def dispatch(self) -> None:
        """Send jobs while there are both work and room, over several turns if they are many."""
        if self._is_continuing:
            return
        queue = self.queue
        suspects = self.suspects
        for _ in range(_MOST_JOBS_IN_A_TURN):
            if suspects.waiting and (placed := suspects.place(self._idle)) is not None:
                self.send(*placed)
                continue
            has_room = self._idle or (self._spare and self._sends_ahead())
            if not (has_room and queue.has_work):
                return
            link = next(iter(self._idle or self._spare))
            assert link.greeting is not None
            most_for_worker = link.greeting.batch or 1
            most_for_message = _JOB_BYTES // self._bytes_each or 1
            chunk = queue.take(min(most_for_worker, most_for_message))
            if chunk is None:
                return
            if chunk.suspect:
                suspects.add(chunk)
            else:
                self.send(link, chunk)
        self._is_continuing = True
        self._tasks.start_soon(self._continue_dispatch)

    async def _continue_dispatch(self) -> None:
        self._is_continuing = False
        self.dispatch()

    def _sends_ahead(self) -> bool:
        """Tell whether a busy worker should be sent its next job before it has answered."""
        return self.queue.pace.seconds_each < _QUICK_SECONDS and self.queue.may_send_ahead

    def send(self, link: Link, chunk: Chunk) -> None:
        """Send a worker a job, unless its search has been paused since it was taken."""
        if chunk.order.pause.is_on:
            self.queue.give_back(chunk)
            return
        id = next(self._ids)
        try:
            data = wire.job(id, chunk.thetas, chunk.seeds, link.takes_batches, self.timeout)
        except Malformed as error:
            self._refuse(chunk, error)
            return
        count = len(chunk)
        self._bytes_each = max(self._bytes_each, len(data) // count + 1)
        if count > 1 and len(data) > MOST_ITEMS:
            self.queue.give_back(chunk)
        elif link.send(data):
            self._note_sent(link, id, chunk, perf_counter())
        else:
            self.queue.give_back(chunk)
            self._disconnect(link)

    def send_check(
        self, link: Link, theta: Theta, seed: int, on_reply: OnReply | None = None
    ) -> None:
        """Send a worker a replication that no caller waits for."""
        id = next(self._ids)
        self._note_sent(link, id, None, perf_counter())
        link.flights[id].on_reply = on_reply
        if not link.send(wire.job(id, [theta], [seed], link.takes_batches, self.timeout)):
            self._disconnect(link)

    async def replay(self, link: Link, theta: Theta, seed: int) -> Outcomes | None:
        """Run one replication on a worker, as soon as it has room and before any other job.

        Give None if the worker takes no more jobs.
        """
        replies: list[Outcomes] = []
        answered = anyio.Event()

        def on_reply(outcomes: Outcomes) -> None:
            replies.append(outcomes)
            answered.set()

        def has_room() -> bool:
            return len(link.flights) < link.slots and not link.asked

        link.replays_waiting += 1
        self._file(link)
        try:
            await until(lambda: has_room() or not link.is_in_service)
            if not link.is_in_service:
                return None
            self.send_check(link, theta, seed, on_reply)
        finally:
            link.replays_waiting -= 1
            self._file(link)
        await answered.wait()
        return replies[0]

    def _note_sent(self, link: Link, id: str, chunk: Chunk | None, sent: float) -> None:
        flight = Flight(chunk, sent, sent, is_check=chunk is None)
        link.flights[id] = flight
        if chunk is not None and chunk.strikes:
            flight.room = room_of(chunk)
            link.rooms[flight.room] += 1
        link.fresh = False
        if link.host is not None:
            link.host.worked = True
        self._file(link)

    def _refuse(self, chunk: Chunk, error: Malformed) -> None:
        if len(chunk) > 1:
            # The designs may belong to several callers, and only one of them is to blame.
            self.queue.split(chunk)
        else:
            self.queue.refuse(chunk, ArgumentError(f"A theta cannot be sent to a worker: {error}."))

    def _file(self, link: Link) -> None:
        """List a link as idle, as able to hold a waiting job, or as neither."""
        self._idle.pop(link, None)
        self._spare.pop(link, None)
        if not link.is_in_service or link.asked or is_kept_from_work(link):
            return
        if len(link.flights) < link.slots:
            if link.slots == 1 or not self._is_set_apart(link):
                self._idle[link] = None
        elif len(link.flights) == 1:
            [flight] = link.flights.values()
            if flight.chunk is not None and not flight.chunk.losses:
                self._spare[link] = None

    def _is_set_apart(self, link: Link) -> bool:
        """Tell whether a suspect runs alone on a worker, or will once that has been emptied."""
        return bool(link.rooms.get(ALONE) or (link is self.suspects.reserved and link.chunks()))

    def ask(self, link: Link, message: bytes = wire.ASK) -> None:
        """Ask a worker for its greeting, which also shows whether it is still connected."""
        link.asked += 1
        self._file(link)
        if not link.send(message):
            self._disconnect(link)

    def announce(self, notice: bytes | None) -> None:
        """Give a notice to each worker that wants one, now or when it joins."""
        if notice != self._notice:
            self._notice = notice
            for link in list(self.roster.links):
                self._notify(link)

    def _notify(self, link: Link) -> None:
        if self._notice and link.greeting and link.greeting.derived and not link.retired:
            self.ask(link, self._notice)

    def probe(self, link: Link) -> None:
        """Find out whether a worker is still connected."""
        self.ask(link)
        self.dispatch()

    def receive(self, link: Link, frames: Sequence[bytes]) -> None:
        """Act on a message from a worker."""
        now = perf_counter()
        link.heard_at = now
        try:
            if len(frames) != 1:
                raise Malformed("it has more than one frame, or the wrong envelope")
            message = wire.read(frames[0])
        except Malformed as error:
            link.unreadable += 1
            self._complain(link, str(error))
        else:
            if isinstance(message, wire.Reply):
                self._answer(link, message, len(frames[0]), now)
            else:
                self.greet(link, message)
        self.dispatch()
        if link.held:
            self.vetting.check_if_idle(link)
            self.resume(link)

    def resume(self, link: Link) -> None:
        """Give a worker jobs again, if nothing keeps it from them any longer."""
        self._file(link)
        self.dispatch()

    def bar(self, link: Link, is_barred: bool) -> None:
        """Keep a worker from jobs, or let it have them again."""
        if link.is_barred != is_barred:
            link.is_barred = is_barred
            self.reconsider(link)

    def reconsider(self, link: Link) -> None:
        """Act on a change in whether ``admission`` lets a worker have jobs."""
        self.queue.workers = max(1, self.roster.slots)
        if link.left_out:
            link.works = False
            self.vetting.take_back(link)
            self.vetting.stop_waiting()
        self._welcome_if_new(link)
        self.resume(link)
        if link.held:
            self.vetting.check_if_idle(link)
            self.resume(link)

    def awaits_new_process(self) -> bool:
        """Tell whether a replication that failed waits to be tried on an unused process."""
        return self.vetting.has_retrials

    def _welcome_if_new(self, link: Link) -> None:
        is_free = not (link.asked or link.flights or link.is_barred or link.retired)
        if is_free and link.works is None:
            self.vetting.welcome(link)

    def _answer(self, link: Link, reply: wire.Reply, size: int, now: float) -> None:
        id, outcomes = reply
        if (flight := link.flights.get(id)) is None:
            if link.greeting is not None:
                self._doubt(link, f"its 'id' is not the job's: {id[:40]!r}")
            return
        chunk = flight.chunk
        count = len(outcomes.values)
        if chunk is not None and count > len(chunk):
            self._complain(link, f"it has {count} values for {len(chunk)} seeds")
            return
        del link.flights[id]
        link.free_room(flight)
        if link.slots == 1:
            for waiting in link.flights.values():
                waiting.started = now
        if flight.on_reply is not None:
            flight.on_reply(outcomes)
        elif flight.is_check:
            self.vetting.hear_check(link, works=outcomes.last_success() is not None)
        self._file(link)
        if chunk is None:
            return
        link.tally.add(outcomes)
        if outcomes.failures and self.timeout and now - flight.started > self.timeout:
            # The worker gave up at the deadline before the pool did.
            self.queue.lose(chunk, overdue(self.timeout), link.output())
            return
        # The estimate rises at once with a large reply, and falls slowly after it.
        decayed = self._bytes_each - 1 - self._bytes_each // 16
        self._bytes_each = max(size // count + 1, decayed)
        # Two replies that are read together would make the second look instant.
        seconds = max(now - flight.started, (now - flight.sent) / 2)
        self.admission.hear(link, chunk, outcomes, seconds)
        self._shortcut.note_trip(link, count, flight.sent, now)

    def pass_on(self, link: Link, chunk: Chunk, outcomes: Outcomes, seconds: float) -> None:
        """Hand on the reply of a worker that ``admission`` has found to run the right model."""
        if self.queue.doubts_faults and link.slots == 1:
            self.vetting.hear(link, chunk, outcomes, seconds)
            self._file(link)
        else:
            self.queue.finish(chunk, outcomes, seconds)

    def _complain(self, link: Link, what: str) -> None:
        if link.greeting is None:
            self.roster.refuse(link, f"its greeting is malformed: {what}")
        else:
            self.roster.warn(f"{link.name} sent a malformed message: {what}.")
            self._doubt(link, what)

    def _doubt(self, link: Link, what: str) -> None:
        """Find out whether an unusable message was meant as the reply to a job.

        The worker is asked for its greeting. A job that is still unanswered by then is lost.
        """
        if link.flights and not link.complaint:
            link.complaint = what
            self.ask(link)

    def greet(self, link: Link, greeting: wire.Greeting) -> None:
        """Act on a worker's greeting, which takes it on if it is the first."""
        if greeting.leaving:
            link.is_leaving = True
            link.loss.is_harmless = True
            self._file(link)
            return
        is_new = link.greeting is None
        if is_new:
            is_opening = not self.roster.opened
            self.suspects.note_arrival(link, greeting.instance)
            if not self.roster.admit(link, greeting):
                return
            self.admission.welcome(link, is_opening and link.host is not None)
            self.queue.workers = self.roster.slots
        elif link.asked == 1:
            if link.complaint or not link.chunks():
                self._lose_all(link, malformed(link.complaint), link.output())
            link.complaint = ""
            link.unreadable = 0
            link.fresh = True
        link.asked = max(0, link.asked - 1)
        self._file(link)
        if is_new:
            self._notify(link)
        self._welcome_if_new(link)

    def _lose_all(
        self, link: Link, reason: str | None, output: str, is_explained: bool = True
    ) -> None:
        """Run a link's jobs again. Without a ``reason`` this costs no try."""
        if reason is not None:
            self.suspects.take_in(link, reason, output, is_explained)
        else:
            for chunk in reversed(link.chunks()):
                self.queue.give_back(chunk)
        flights = list(link.flights.values())
        link.flights = {}
        link.rooms.clear()
        for flight in flights:
            flight.fail_replay(reason or "The worker was dismissed")
        if flights or link.retired:
            self.vetting.take_back(link)

    def expire(self, link: Link, flight: Flight) -> None:
        """Give up on a job that has passed the timeout."""
        assert self.timeout is not None
        if flight.chunk is not None:
            link.tally.errors += 1
            self.queue.lose(flight.chunk, overdue(self.timeout), link.output())
        flight.chunk = None
        flight.is_check = False
        link.free_room(flight)
        flight.fail_replay(overdue(self.timeout))
        link.works = False
        self.vetting.take_back(link)
        self.roster.lose(link, f"passed the timeout of {self.timeout:g} s")
        if link.host is not None:
            self.dismiss(link, None)
            link.host.restart()
        elif link.slots == 1:
            self._take_back_waiting(link)
            self.ask(link)
        self._file(link)
        self.dispatch()

    def relieve(self, link: Link) -> None:
        """Give an idle worker the job that waits behind one that has turned out slow."""
        self._spare.pop(link, None)
        if self._idle:
            self._take_back_waiting(link)
            self.dispatch()

    def _take_back_waiting(self, link: Link) -> None:
        for waiting in list(link.flights.values())[link.slots :]:
            if waiting.chunk is not None:
                self.queue.give_back(waiting.chunk)
                waiting.chunk = None

    def disconnected(self, link: Link) -> None:
        """Act on a connection that has closed."""
        self._disconnect(link)
        self.dispatch()

    def _disconnect(self, link: Link) -> None:
        if link.retired:
            return
        if link.host is not None:
            # The jobs wait a moment for the process's exit status and last words.
            self.retire(link)
            link.host.disconnected()
        elif link.is_leaving:
            self.remove(link, "The worker was told to stop", "", is_explained=False)
        elif link.greeting is not None:
            if link.flights:
                self.roster.lose(link, "was disconnected")
            reason = (
                "The worker's connection closed or fell silent for longer than heartbeat_timeout"
            )
            self.remove(link, reason, "", is_explained=False)

    def retire(self, link: Link) -> None:
        """Give a worker no more jobs. Its replies still count."""
        link.retired = True
        self._file(link)

    def dismiss(
        self, link: Link, reason: str | None, output: str = "", *, is_explained: bool = True
    ) -> None:
        """Forget a worker and run its jobs again. Without a ``reason`` this costs no try.

        ``is_explained`` is false if the cause of the loss is unknown: the connection may have been
        cut, or the process frozen or killed.
        """
        self.remove(link, reason, output, is_explained=is_explained)
        self.dispatch()

    def remove(
        self, link: Link, reason: str | None, output: str, *, is_explained: bool = True
    ) -> None:
        """Dismiss a worker, but leave its jobs in the queue until the next ``dispatch``."""
        if not (is_explained or link.is_leaving):
            self.suspects.note_departure()
        self.retire(link)
        self.roster.discard(link)
        self.admission.forget(link)
        self.queue.workers = max(1, self.roster.slots)
        self._lose_all(link, reason, output, is_explained)


def malformed(complaint: str) -> str:
    """Give the reason for a try whose reply could not be used."""
    return f"The simulator sent a malformed reply ({complaint})"
