import tempfile

import pytest


@pytest.fixture
def home(tmp_path, monkeypatch):
    """The user's folder, with a name that trips careless quoting. Work directories go beside it."""
    for name in "my models (x86)", "scratch space":
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "my models (x86)")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch space"))
    monkeypatch.setenv("TMPDIR", tempfile.tempdir)
    return tmp_path / "my models (x86)"


@pytest.fixture
def scratch(home):
    return home.with_name("scratch space")
