"""The boundary around a Python model: what it returns or raises becomes an outcome here.

Every way of running a function goes through `add_answer`: this process, workers, the mock and Dask.
"""

import math
import reprlib
import signal
import traceback
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache, partial
from numbers import Number
from types import TracebackType

import anyio

from nestopt.backends.batch import Outcomes
from nestopt.backends.functions.outputs import copy_outputs, to_float
from nestopt.errors import Infeasible, SimulationError
from nestopt.problem.replies import Failure, flattened
from nestopt.problem.theta import Theta

INFEASIBLE = "The simulator found the design infeasible"
_OUTPUT_LIMIT = 2000
_NO_RECORDS = (float, int, Failure, BaseException)
# The signals that ask a process to end. Each system has only some of them.
_STOP_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
_STOP_SIGNALS = [number for number in signal.Signals if number.name in _STOP_NAMES]


def call_each(
    function: Callable[[Theta, int], object], replications: Iterable[tuple[Theta, int]]
) -> Outcomes:
    """Call a plain function for each theta and seed. One that fails does not fail the rest."""
    outcomes = Outcomes()
    append = outcomes.values.append
    isfinite = math.isfinite
    for theta, seed in replications:
        try:
            answer = function(theta, seed)
        except BaseException as error:
            if asks_to_stop(error):
                raise
            answer = error
        if type(answer) is float and isfinite(answer):
            append(answer)
        else:
            add_answer(outcomes, answer)
    return outcomes


def is_cancellation(error: BaseException) -> bool:
    """Tell whether what came out of an async model is the event loop's way of ending its task."""
    if isinstance(error, BaseExceptionGroup):
        return any(map(is_cancellation, error.exceptions))
    return isinstance(error, anyio.get_cancelled_exc_class() | GeneratorExit)


def asks_to_stop(error: BaseException) -> bool:
    """Tell whether what came out of a model is a request to stop, and not the model's failure.

    That is Ctrl-C, or an exit in the handler of a signal that arrived while the model ran.
    """
    if isinstance(error, BaseExceptionGroup):
        return any(map(asks_to_stop, error.exceptions))
    if not isinstance(error, SystemExit):
        return isinstance(error, KeyboardInterrupt)
    handlers = [getattr(signal.getsignal(number), "__code__", None) for number in _STOP_SIGNALS]
    return any(frame.f_code in handlers for frame, _ in traceback.walk_tb(error.__traceback__))


def add_answer(outcomes: Outcomes, answer: object) -> None:
    """Append an answer: a number, a record of outputs with or without "value", or an error.

    It is copied at once, so the model may change it afterwards.
    """
    place = len(outcomes.values)
    try:
        value, outputs = _read(answer)
    except Exception as error:
        # A record may work its fields out only when they are read.
        value = _failure_of(error)
        outputs = None
    if outputs:
        outcomes.outputs[place] = outputs
    if isinstance(value, Failure):
        outcomes.failures[place] = value
        value = math.nan
    outcomes.values.append(value)


def no_value(outputs: Iterable[str]) -> Failure:
    """Make the failure that stands for an answer with these outputs and no value."""
    return _no_value(tuple(outputs))


@lru_cache(maxsize=16)
def _no_value(names: tuple[str, ...]) -> Failure:
    listed = reprlib.repr(list(names))[1:-1]
    return Failure.explained(
        f'The simulator gave the outputs {listed}, but no "value" to optimize. Give one, or say '
        f"with objective which output is meant.",
        only_outputs=True,
    )


def _read(answer: object) -> tuple[float | Failure, dict[str, object] | None]:
    """Give the value of an answer or why it has none, and its other outputs."""
    if isinstance(answer, _NO_RECORDS):
        return _read_value(answer), None
    outputs = copy_outputs(answer)
    if not outputs:
        return _read_value(answer), None
    if "value" in outputs:
        value = _read_value(outputs.pop("value"))
        return value, flattened(outputs)
    outputs = flattened(outputs)
    if _is_also_a_number(answer):
        return _read_value(answer), outputs
    return no_value(outputs), outputs


def _is_also_a_number(record: object) -> bool:
    """Tell a record that says with ``__float__`` what its value is."""
    if type(record) is dict or isinstance(record, Mapping):
        return False
    return to_float(record) is not None


def _read_value(answer: object) -> float | Failure:
    if type(answer) is float and math.isfinite(answer):
        return answer
    if isinstance(answer, Failure):
        return answer
    if isinstance(answer, BaseException):
        return _failure_of(answer)
    value = to_float(answer)
    if value is not None and math.isfinite(value):
        return value
    reason = f"The simulator returned {reprlib.repr(answer)} instead of a finite number"
    if value is None and answer is not None and not isinstance(answer, Number):
        return Failure.explained(
            f"{reason}. Return one number, or name each output in a dict, a dataclass, a named "
            f"tuple or a pandas Series."
        )
    return Failure(reason)


def _failure_of(error: BaseException) -> Failure:
    if isinstance(error, Infeasible):
        return Failure(INFEASIBLE, str(error), infeasible=True)
    if isinstance(error, SimulationError):
        return Failure(error.reason, error.output, cause=error)
    lines = traceback.format_exception(type(error), error, _own_frames(error))
    trace = "".join(lines).strip()[-_OUTPUT_LIMIT:]
    return Failure(f"The simulator raised {type(error).__name__}", trace, cause=error)


def _own_frames(error: BaseException) -> TracebackType | None:
    """Skip the frames that led into the simulator, which tell its author nothing."""
    frames = error.__traceback__
    while frames and frames.tb_frame.f_globals.get("__package__") == __package__:
        frames = frames.tb_next
    return frames


def model_name(function: object) -> str:
    """Name a function's model: by its ``model`` attribute if that is text, or by its own name."""
    if isinstance(name := getattr(function, "model", None), str):
        return name
    if isinstance(function, partial):
        return model_name(function.func)
    return str(getattr(function, "__name__", type(function).__name__))
