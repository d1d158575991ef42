import pytest
from hypothesis import settings

from tests.support import WINDOWS

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# It cannot even be imported there. tests/system has its counterpart.
collect_ignore = ["processes"] if WINDOWS else []


def pytest_collection_modifyitems(items):
    other, reason = ("posix", "not for Windows") if WINDOWS else ("windows", "only for Windows")
    for item in items:
        if item.get_closest_marker(other):
            item.add_marker(pytest.mark.skip(reason=reason))


@pytest.fixture(params=["asyncio", "trio"])
def anyio_backend(request):
    return request.param


if WINDOWS:
    from trio._core import _io_windows

    # Wine knows only the default way to ask for a socket's base handle, and trio tries two.
    _base_handle = _io_windows._get_underlying_socket
    _io_windows._get_underlying_socket = lambda sock, which=None: _base_handle(sock)
