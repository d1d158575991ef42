import pytest
from hypothesis import settings

from nestopt import SimulatorPool
from nestopt.backends import backoff
from tests.support import ROOT, WINDOWS

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# What is run on Windows. The other tests need a POSIX shell, or do not depend on the system.
ON_WINDOWS = (
    "backends/zeromq",
    "cli/test_at.py",
    "cli/test_commands.py",
    "cli/test_running.py",
    "cli/test_serving.py",
    "run/panel",
    "journal/test_crashes.py",
    "journal/test_formats.py",
    "journal/test_lock.py",
    "journal/test_other_tools.py",
    "journal/test_refusals.py",
    "backends/programs/test_line_server.py",
    "backends/programs/test_templates.py",
    "report/test_exports.py",
    "run/test_workers.py",
    "backends/test_calls.py",
    "backends/test_outputs.py",
    "backends/test_queue.py",
    "backends/test_seeds.py",
    "simulators/test_sockets.py",
    "system/test_com.py",
    "system/test_console.py",
    "system/test_jobs.py",
    "system/test_moving.py",
    "system/test_programs.py",
    "test_released.py",
    "testing/test_mock.py",
)


def pytest_ignore_collect(collection_path):
    if WINDOWS and collection_path.match("test_*.py"):
        wanted = (ROOT / "tests" / name for name in ON_WINDOWS)
        return not any(map(collection_path.is_relative_to, wanted)) or None
    return None


def pytest_collection_modifyitems(config, items):
    other = "posix" if WINDOWS else "windows"
    config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker(other)])
    items[:] = [item for item in items if not item.get_closest_marker(other)]


@pytest.fixture(params=["asyncio", "trio"])
def anyio_backend(request):
    return request.param


@pytest.fixture
def _quick_retries(monkeypatch):
    """Spare a test the 2.5 s that a failing replication pauses between its tries."""
    monkeypatch.setattr(backoff, "_FIRST_PAUSE_SECONDS", 0.01)


if WINDOWS:
    from trio._core import _io_windows

    @pytest.fixture(autouse=True)
    def _time_for_workers_to_start(request, monkeypatch):
        """On a busy machine, Wine needs longer to start a study's workers than is allowed."""
        if request.path.is_relative_to(ROOT / "tests" / "cli"):
            monkeypatch.setitem(SimulatorPool.launch.__kwdefaults__, "start_timeout", 120)

    # Wine knows only the default way to ask for a socket's base handle, and trio tries two.
    _base_handle = _io_windows._get_underlying_socket
    _io_windows._get_underlying_socket = lambda sock, which=None: _base_handle(sock)
