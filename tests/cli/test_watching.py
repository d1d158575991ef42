"""`nestopt watch` as a server, and `nestopt report --interactive`."""

import json
import re
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import httpx
import psutil
import pytest

from nestopt import report
from nestopt.cli.at import parse_at
from nestopt.cli.locating import compare_command
from tests.cli.support import MODEL, X, pasted, study, write


@pytest.fixture
def finished(nestopt):
    write("model.py", MODEL)
    assert nestopt("run", study(top="indifference = 2\nbudget = 60\nseed = 1")).status == 0


def data_in(page):
    text = Path(page).read_text(encoding="utf-8")
    return json.loads(re.search(r'<script id="data"[^>]*>(.*?)</script>', text)[1])


def commands_in(page):
    return [details["command"] for details in data_in(page)["details"].values()]


@pytest.mark.slow
@pytest.mark.usefixtures("finished")
def test_the_server_answers_only_its_own_user_and_only_reads(background):
    before = Path("study.db").read_bytes()
    server = background("watch", "study.toml")
    address = httpx.URL(server.process.stdout.readline().strip())
    token = address.params["token"]
    listening = [c.laddr for c in psutil.Process(server.process.pid).net_connections()]
    assert listening == [("127.0.0.1", address.port)]

    with httpx.Client(base_url=address.copy_with(query=None), trust_env=False, timeout=120) as web:
        for path in "/", "/state", "/design":
            assert web.get(path, params={"token": token}).status_code == 200
            for wrong in {}, {"token": ""}, {"token": token[:-1]}, {"token": "é"}:
                refusal = web.get(path, params=wrong)
                assert (refusal.status_code, "token" in refusal.text) == (403, True)
            for host, status in ("other.invalid", 400), ("localhost:9000", 200):
                reply = web.get(path, params={"token": token}, headers={"Host": host})
                assert reply.status_code == status
            for method in "POST", "PUT", "DELETE":
                assert web.request(method, path, params={"token": token}).status_code == 405
        assert web.get("/study.db", params={"token": token}).status_code == 404
        policy = web.get("/", params={"token": token}).headers["Content-Security-Policy"]
        assert policy.startswith("default-src 'none'")
        assert "unsafe" not in policy
        state = web.get("/state", params={"token": token}).json()
        assert "Best design" in state["study"]["sections"]["answer"]

    server.process.send_signal(signal.SIGINT)
    status, _, err = server.finish()
    assert (status, "Traceback" in err, token in err) == (130, False, False)
    assert Path("study.db").read_bytes() == before


def test_what_cannot_be_watched_is_refused_with_its_cause(nestopt):
    write("notes.db", "These are not the entries of a journal.")
    assert "is not a nestopt journal" in nestopt("watch", "notes.db").err
    assert "missing.toml" in nestopt("watch", "missing.toml").err
    assert "journal = false" in nestopt("watch", study(top="journal = false")).err
    assert "--journal goes with" in nestopt("watch", "a.db", "--journal", "b.db").err
    with socket.create_server(("127.0.0.1", 0)) as taken:
        outcome = nestopt("watch", study(), "--port", taken.getsockname()[1])
    assert (outcome.status, "Give another --port" in outcome.err) == (2, True)


@pytest.mark.usefixtures("finished")
def test_only_the_server_needs_the_extra(nestopt, monkeypatch):
    monkeypatch.setitem(sys.modules, "starlette", None)
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    outcome = nestopt("watch", "study.toml")
    assert (outcome.status, "`watch` extra" in outcome.err) == (2, True)
    assert nestopt("report", "study.toml", "--interactive").status == 0


@pytest.mark.usefixtures("finished")
def test_the_two_reports_do_not_replace_each_other(nestopt):
    assert "Wrote study.html." in nestopt("report", "study.toml").err
    assert "Wrote study.interactive.html." in nestopt("report", "study.toml", "--interactive").err
    assert "<script" not in Path("study.html").read_text("utf-8")
    assert commands_in("study.interactive.html")


@pytest.mark.slow
@pytest.mark.usefixtures("finished")
def test_a_journal_gets_the_command_of_the_study_file_that_names_it(nestopt):
    assert nestopt("report", "study.db", "--interactive").status == 0
    assert "nestopt compare study.toml --at x=3 --replications 30" in commands_in(
        "study.interactive.html"
    )

    shutil.copy("study.db", "other.db")
    study(top='journal = "study.db"', name="other.toml")
    assert nestopt("report", "other.db", "--interactive").status == 0
    assert all("compare_sync(" in command for command in commands_in("other.interactive.html"))


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["indifference = 2", "deterministic = true"])
def test_the_command_and_the_line_of_python_compare_the_chosen_design(nestopt, noise):
    write("ruled.py", "def simulate(x, rule, seed): return x + len(rule)")
    variables = f"""{X}\nrule = {{ type = "choice", values = ["it's $HOME, a=b", "z"] }}"""
    study('function = "ruled:simulate"', top=f"{noise}\nbudget = 80\nseed = 1", variables=variables)
    assert nestopt("run", "study.toml").status == 0
    nestopt("report", "study.toml", "--interactive")
    command = next(
        command for command in commands_in("study.interactive.html") if "HOME" in command
    )
    outcome = nestopt(*pasted(command)[1:])
    assert (outcome.status, "it's $HOME, a=b" in outcome.out) == (0, True)
    assert ("--replications" in command) == ("indifference" in noise)

    page = report.write_report("study.db", interactive=True)
    assert "Comparisons" in data_in(page)["state"]["study"]["sections"]["comparisons"]
    line = next(line for line in commands_in(page) if "HOME" in line)
    script = f"import nestopt\nfrom ruled import simulate as simulator\n{line}"
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "it's $HOME, a=b" in printed
    assert "answer" in printed


def test_a_shell_reads_a_command_as_just_its_design():
    theta = {"rule": "a'b\"; $(touch x) `y` <i>", "my name": [1, 2], "rate": 0.1 + 0.2}
    path = study(name="my study.toml")
    words = pasted(compare_command(path, Path("else where.db"))(theta, 30))
    assert words[:4] == ["nestopt", "compare", "my study.toml", "--at"]
    assert parse_at(words[4]) == theta
    assert words[5:] == ["--replications", "30", "--journal", "else where.db"]
