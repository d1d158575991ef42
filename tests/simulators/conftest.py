from functools import cache

import pytest

from tests.simulators.kits import BUILDERS, build


@pytest.fixture
def anyio_backend():
    """A worker in another process cannot tell which event loop its pool runs on."""
    return "asyncio"


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    return cache(lambda language: build(language, tmp_path_factory.mktemp(f"{language} kit")))


@pytest.fixture(params=BUILDERS)
def language(request):
    return request.param


@pytest.fixture
def kit(built, language):
    return built(language)
