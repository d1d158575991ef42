"""All the workers of a pool, sorted by the model that they name in their greetings.

The workers of one model are a *crew*. Each crew has a queue, a roster and a dispatcher of its own,
so no job can reach a worker of another model, and nothing that is learned of one model, such as its
pace, is applied to another.

The pool itself uses its *own* crew. That is the model which it was given, or else that of the first
worker to greet. A worker without a name joins it too, unless the user has asked for that model by
its name. Any other crew waits until somebody asks for it.
"""

from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Final

import anyio
from anyio.abc import TaskGroup

from nestopt.backends.zeromq import wire
from nestopt.backends.zeromq.codec import Malformed
from nestopt.backends.zeromq.dispatcher import Dispatcher
from nestopt.backends.zeromq.link import Link
from nestopt.backends.zeromq.roster import left_out_for
from nestopt.backends.zeromq.watchdog import keep_watch

# A crew's key is its model's name, or one of these.
_OWN: Final = None
_NAMELESS = ""


class Fleet:
    """Stands between a pool's transports and the dispatchers of its crews.

    Args:
        own: The dispatcher of the pool's own crew. Its roster has the model, if one was given.
        new_dispatcher: Makes the dispatcher of a further crew.
        is_launched: Whether the pool starts its workers, which are then all of its own crew.
    """

    def __init__(
        self, own: Dispatcher, new_dispatcher: Callable[[], Dispatcher], is_launched: bool
    ) -> None:
        self.own = own
        self.roster = own.roster
        self.roster.strangers = self._strangers
        self._new_dispatcher = new_dispatcher
        self._is_launched = is_launched
        self._crews: dict[str | None, Dispatcher] = {_OWN: own}
        # The models that the user has asked for by name, and the tasks of their crews.
        self._expected = {self.roster.model} - {None}
        self._scopes: dict[str, anyio.CancelScope] = {}
        self._tasks: TaskGroup
        self._began_nameless = False

    @property
    def dispatchers(self) -> list[Dispatcher]:
        """The dispatcher of every crew."""
        return list(self._crews.values())

    @property
    def links(self) -> list[Link]:
        """Every worker that has greeted, whatever its model."""
        return [link for crew in self._crews.values() for link in crew.roster.links]

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Look after the other crews for the length of a block."""
        async with anyio.create_task_group() as self._tasks:
            self.own.start(self._tasks)
            yield
            self._tasks.cancel_scope.cancel()

    def close(self, error: Exception) -> None:
        """Raise an error in the callers of all crews but the pool's own."""
        for crew in self._crews.values():
            if crew is not self.own:
                crew.queue.close(error)
            crew.roster.settled.set()

    def dispatcher_for(self, model: str | None) -> Dispatcher:
        """Give the dispatcher of the workers that greet with a name, or the pool's own for None.

        Do not keep it, since the first worker to greet can make that crew the pool's own.
        """
        if model is None or self.own.queue.error is not None:
            return self.own
        if model not in self._expected:
            self._expect(model)
        return self.own if model == self.roster.model else self._crew(model)

    def dispatcher_of(self, link: Link) -> Dispatcher:
        """Give the dispatcher of a worker's crew."""
        return self._crews.get(link.crew, self.own)

    def receive(self, link: Link, frames: Sequence[bytes]) -> None:
        """Pass a message on to the worker's crew, which its first greeting chooses."""
        if link.greeting is None:
            message = _message_in(frames)
            if isinstance(message, wire.Greeting):
                self._seat(link, message)
            elif message is not None:
                # A worker that was cut off replies before it says which crew it belongs to.
                for crew in self._crews.values():
                    crew.suspects.hear_late_reply(message.id)
        self._crews.get(link.crew, self.own).receive(link, frames)

    def probe(self, link: Link) -> None:
        """Find out whether a worker is still connected."""
        self.dispatcher_of(link).probe(link)

    def retire(self, link: Link) -> None:
        """Give a worker no more jobs."""
        self.dispatcher_of(link).retire(link)

    def disconnected(self, link: Link) -> None:
        """Act on a connection that has closed."""
        self.dispatcher_of(link).disconnected(link)

    def _key_for(self, model: str | None) -> str | None:
        """Say which crew a worker that names some model belongs to."""
        if self._is_launched:
            return _OWN
        if model is None:
            return _NAMELESS if self.roster.model in self._expected else _OWN
        if self._began_nameless and model in self._expected:
            return model
        return _OWN if self.roster.model in (None, model) else model

    def _seat(self, link: Link, greeting: wire.Greeting) -> None:
        model = greeting.model
        link.crew = self._key_for(model)
        if link.crew is not _OWN:
            self._crew(link.crew)
            if model not in self._expected:
                self.roster.warn(f"{self._describe(link)} {self._advice(model)}")
        elif self.roster.model is None:
            self._began_nameless |= model is None
            if model is not None and model in self._scopes:
                self._merge(model)

    def _crew(self, key: str) -> Dispatcher:
        """Give a crew other than the pool's own, which is made if need be."""
        if key not in self._crews:
            self._forget_unused_crews()
            crew = self._new_dispatcher()
            self._crews[key] = crew
            crew.roster.model = key or None
            crew.roster.opened = True
            crew.start(self._tasks)
            crew.roster.expecting = f"{self.roster.expecting} with the model {key!r}"
        return self._crews[key]

    def _forget_unused_crews(self) -> None:
        for key, crew in list(self._crews.items()):
            if key is not _OWN and key not in self._expected and not crew.roster.links:
                del self._crews[key]

    def _expect(self, model: str) -> None:
        """Put a model's crew to work, and keep it to the workers that greet with that name."""
        self._expected.add(model)
        if self._began_nameless and self.roster.model == model and not self._is_launched:
            self.roster.model = None
        if model != self.roster.model:
            self._scopes[model] = anyio.CancelScope()
            self._tasks.start_soon(_attend, self._crew(model), self._scopes[model])
        for link in list(self.roster.links):
            assert link.greeting is not None
            if self._key_for(link.greeting.model) is not _OWN:
                self._move(link, link.greeting)

    def _move(self, link: Link, greeting: wire.Greeting) -> None:
        """Take a worker out of the pool's own crew, which runs its jobs again."""
        self.own.dismiss(link, None)
        link.greeting = None
        link.retired = False
        link.works = None
        self._seat(link, greeting)
        crew = self.dispatcher_of(link)
        crew.greet(link, greeting)
        # It answers this only after the jobs that it still has.
        crew.ask(link)

    def _merge(self, model: str) -> None:
        """Make a crew that has callers, but no worker yet, the pool's own."""
        crew = self._crews.pop(model)
        self._scopes.pop(model).cancel()
        self.own.queue.take_over(crew.queue)
        crew.roster.settled.set()

    def _strangers(self) -> list[str]:
        """Describe each worker that gets no work because nobody has asked for its model."""
        unused = (key for key in self._crews if key is not _OWN and key not in self._expected)
        return [self._describe(link) for key in unused for link in self._crews[key].roster.links]

    def _describe(self, link: Link) -> str:
        runs = f"runs the model {link.crew!r}" if link.crew else "names no model"
        return left_out_for(link, f"it {runs}, not {self.roster.model!r}")

    def _advice(self, model: str | None) -> str:
        if model is None:
            return "Put that name in its greeting, if it runs the same model."
        if self.roster.model in self._expected:
            return f"A view of the pool with model={model!r} would use it."
        return "The pool took the model of the first worker to greet it. Set model to choose one."


async def _attend(crew: Dispatcher, scope: anyio.CancelScope) -> None:
    """Do for a further crew what the pool does for its own."""
    with scope:
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(crew.queue.keep_pauses)
            await keep_watch(crew)


def _message_in(frames: Sequence[bytes]) -> wire.Greeting | wire.Reply | None:
    with suppress(Malformed):
        if len(frames) == 1:
            return wire.read(frames[0])
    return None
