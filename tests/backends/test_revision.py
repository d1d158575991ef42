"""A revision is the same for the same loaded code and data, and differs for any other."""

import subprocess
import sys
from functools import partial

import pytest

from nestopt.backends.functions.in_process import never_async
from nestopt.backends.revision import revision_of

MODEL = """
import functools
import numpy as np

RATES = np.array([1.0, 2.0])
KINDS = {"van", "truck", "bike"}

class Depot:
    size = 3

    def __init__(self):
        self.docks = [4]

DEPOT = Depot()

@functools.cache
def helper(x, scale=5):
    return x * scale + 6

def make(offset):
    def simulate(theta, seed):
        return helper(theta["x"]) + RATES.sum() + len(KINDS) + DEPOT.size + offset
    return simulate

simulate = make(7)
"""


def revision(source, wrap=lambda function: function):
    namespace = {"__name__": "__main__"}
    exec(source, namespace)
    return revision_of(wrap(namespace["simulate"]))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("2.0", "2.5"),
        ("bike", "ship"),
        *((str(number), "9") for number in range(3, 8)),
        ("* ", "/ "),
    ],
)
def test_an_edit_to_anything_that_the_model_reaches_changes_it(old, new):
    assert revision(MODEL.replace(old, new)) not in (None, revision(MODEL))


HOLDER = """
import abc, array, collections, dataclasses, datetime, decimal, enum, logging, math, random, re
import threading, weakref
import numpy as np

class Kind(enum.Enum):
    VAN = 1

@dataclasses.dataclass
class Fleet(abc.ABC):
    size: int | None = None

HELD = {}

def simulate(theta, seed):
    return HELD
"""


@pytest.mark.parametrize(
    "constant",
    [
        "datetime.timedelta(minutes=N)",
        "datetime.date(2020, 1, N)",
        "decimal.Decimal(N)",
        "collections.deque([N])",
        "collections.defaultdict(lambda: N)",
        "{(1, N), (2, 3)}",
        "array.array('d', [N])",
        "bytearray([N])",
        "re.compile('N')",
        "[math.sin, math.cos][N - 1]",
        "[int, float][N - 1]",
        "Fleet(N), Kind.VAN",
        pytest.param("__import__('pandas').DataFrame({'a': [N]})", marks=pytest.mark.slow),
        pytest.param("__import__('pandas').Series([N])", marks=pytest.mark.slow),
    ],
)
def test_a_constant_of_any_kind_is_read(constant):
    first, again, edited = (
        revision(HOLDER.format(constant.replace("N", digit, 1))) for digit in "112"
    )
    assert first == again
    assert edited not in (None, first)


def test_a_model_that_holds_what_cannot_be_read_has_none():
    assert revision(HOLDER.format("(rate for rate in [1, 2])")) is None


def test_loggers_locks_and_generators_leave_it_the_same():
    tools = "logging.getLogger('depot'), threading.Lock(), random.Random(), np.random.default_rng()"
    assert revision(HOLDER.format(tools)) == revision(HOLDER.format(tools)) is not None


def test_it_sees_through_what_nestopt_wraps_a_function_in():
    wrap = partial(never_async, derived={})
    assert revision(MODEL.replace("2.0", "2.5"), wrap) not in (None, revision(MODEL, wrap))


@pytest.mark.slow
def test_it_is_the_same_in_another_process():
    tell = "from nestopt.backends.revision import revision_of; print(revision_of(simulate))"
    argv = [sys.executable, "-c", f"{MODEL}\n{tell}"]
    printed = subprocess.run(argv, capture_output=True, text=True, check=True).stdout
    assert printed.strip() == revision(MODEL)


def test_a_model_that_holds_too_much_has_none_unless_one_is_given(monkeypatch):
    monkeypatch.setattr("nestopt.backends.revision._MOST_OBJECTS", 10)
    assert revision(MODEL) is None
    monkeypatch.setenv("NESTOPT_REVISION", "a1b2")
    assert revision(MODEL) == "a1b2"
