"""Sending a Python model to a Dask worker, with the state that the user's modules have here."""

import os
import pickle
import secrets
from collections.abc import Awaitable
from functools import partial
from typing import Any

from nestopt.backends.backend import Backend
from nestopt.backends.functions.calls import SoFar, adapted
from nestopt.backends.functions.in_process import AnySimulator, as_backend, is_async
from nestopt.backends.functions.parcel import Parcel, pack
from nestopt.backends.functions.turns import Caller
from nestopt.backends.revision import revision_of
from nestopt.problem.theta import Theta

_RANDOM_NAME = secrets.token_hex(8)


def _this_process() -> tuple[str, int]:
    return _RANDOM_NAME, os.getpid()


def pack_model(model: AnySimulator) -> bytes:
    """Pack a function or a mock, as it is now."""
    return pickle.dumps(Delivery(pack(model, for_other_machines=True)))


class Delivery:
    """A packed model. Several pools may share a Dask worker, each with modules of its own state."""

    # The delivery whose state the modules of this process have.
    _in_effect: "Delivery | None" = None

    def __init__(self, parcel: Parcel) -> None:
        self._parcel = parcel
        self._sender = _this_process()

    def open(self, derived: SoFar) -> tuple[Backend, str | None]:
        """Unpack the model, and give its revision too. This imports modules, so use a thread."""
        # Another pool's model must not see its modules change in the middle of a call.
        with Caller("A model that is being loaded").turn():
            self._take_effect()
            model, _ = self._parcel.unpack()
            revision = revision_of(model)
        if isinstance(model, Backend):
            return model, revision
        call = self._await if is_async(model) else self._call
        return as_backend(partial(call, adapted(model, derived))), revision

    def _take_effect(self) -> None:
        # The workers of a cluster of threads use the sender's own modules.
        if Delivery._in_effect is not self and self._sender != _this_process():
            self._parcel.restore_modules()
            Delivery._in_effect = self

    def _call(self, function: AnySimulator, theta: Theta, seed: int) -> Any:
        self._take_effect()
        return function(theta, seed)

    async def _await(self, function: AnySimulator, theta: Theta, seed: int) -> Any:
        pending: Awaitable[Any] = self._call(function, theta, seed)
        return await pending
