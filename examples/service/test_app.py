"""The service's tests, with mocks in place of its models. Run them with `pytest`."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pytest
from fastapi.testclient import TestClient
from prometheus_client.parser import text_string_to_metric_families

import nestopt
from nestopt.testing import MockSimulator, replay

from app import make_app
from models import MODELS

DEPOT = {"model": "depot", "budget": 100}
CLINIC = {"model": "clinic", "budget": 100}


def mock_depot(delay: float = 0, faults: tuple[str, ...] = ()) -> MockSimulator:
    return MockSimulator(
        lambda theta: 500 * (theta["vans"] - 21) ** 2, model="depot", delay=delay, faults=faults
    )


def mock_clinic() -> MockSimulator:
    return MockSimulator(lambda theta: 500 * (theta["nurses"] - 8) ** 2, model="clinic")


def serve(folder: Path, depot: MockSimulator) -> TestClient:
    """Make the service on a real pool, with one mock worker for each model."""
    return TestClient(make_app(depot.pool(beside=[mock_clinic()]), folder))


@pytest.fixture
def client(tmp_path: Path) -> Iterator[TestClient]:
    with serve(tmp_path, mock_depot()) as client:
        yield client


def wait_until(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def ended(client: TestClient, name: str) -> Any:
    wait_until(lambda: client.get(f"/studies/{name}").json()["progress"] is None)
    return client.get(f"/studies/{name}").json()


def samples(client: TestClient, name: str) -> list[Any]:
    families = text_string_to_metric_families(client.get("/metrics").text)
    return [sample for family in families for sample in family.samples if sample.name == name]


def test_each_study_runs_on_its_own_model(client: TestClient) -> None:
    client.put("/studies/vans", json=DEPOT)
    client.put("/studies/nurses", json=CLINIC)
    assert ended(client, "vans")["result"]["best"] == {"vans": 21}
    assert ended(client, "nurses")["result"]["best"] == {"nurses": 8}


def test_a_paused_study_survives_a_restart(tmp_path: Path) -> None:
    before = mock_depot(faults=("hang:call=20",))
    with serve(tmp_path, before) as client:
        client.put("/studies/vans", json=DEPOT)
        wait_until(lambda: len(before.calls) == 20)
        client.post("/studies/vans/pause")

    after = mock_depot()
    with serve(tmp_path, after) as client:
        assert client.get("/studies/vans").json()["state"] == "paused"
        assert not after.calls
        client.post("/studies/vans/resume")
        result = ended(client, "vans")["result"]
        assert len(after.calls) < result["replications"]
        client.put("/studies/calm", json=DEPOT)
        assert ended(client, "calm")["result"] == result


def test_a_stopped_study_stays_stopped(tmp_path: Path) -> None:
    with serve(tmp_path, mock_depot(faults=("hang:call=20",))) as client:
        client.put("/studies/vans", json=DEPOT)
        stopped = client.post("/studies/vans/stop").json()
    assert stopped["state"] == "stopped"
    with serve(tmp_path, mock_depot()) as client:
        assert client.get("/studies/vans").json() == stopped


def test_a_what_if_goes_before_the_searches(tmp_path: Path) -> None:
    depot = mock_depot(delay=0.02)
    with serve(tmp_path, depot) as client:
        for name in ("a", "b", "c"):
            client.put(f"/studies/{name}", json=DEPOT | {"budget": 1000})
        wait_until(lambda: len(depot.calls) > 5)
        answer = client.post("/what-if", json={"model": "depot", "design": {"vans": 23}})
    assert answer.json()["mean"] == pytest.approx(2000, abs=2)
    seeds = [call.seed for call in depot.calls]
    first = seeds.index(0)
    assert seeds[first : first + 10] == list(range(10))


def test_a_model_that_fails_ends_only_its_own_study(tmp_path: Path) -> None:
    with serve(tmp_path, mock_depot(faults=("error",))) as client:
        client.put("/studies/vans", json=DEPOT)
        client.put("/studies/nurses", json=CLINIC)
        assert "failed as scripted" in ended(client, "vans")["error"]
        assert ended(client, "nurses")["state"] == "done"


def test_the_metrics_count_by_model_and_keep_a_title_as_text(client: TestClient) -> None:
    title = 'a"} 1\nnestopt_workers{model="depot\\'
    client.put("/studies/nurses", json=CLINIC | {"title": title})
    used = ended(client, "nurses")["result"]["replications"]
    completed = samples(client, "nestopt_completed_total")
    assert {one.labels["model"]: one.value for one in completed} == {"depot": 0, "clinic": used}
    [study] = samples(client, "nestopt_study_replications")
    assert (study.labels["title"], study.value) == (title, used)


def test_a_drained_worker_is_not_counted(client: TestClient) -> None:
    [worker] = [one for one in client.get("/workers").json() if one["model"] == "clinic"]
    assert client.post(f"/workers/{worker['id']}/drain").status_code == 204
    workers = samples(client, "nestopt_workers")
    assert {one.labels["model"]: one.value for one in workers} == {"depot": 1, "clinic": 0}


def test_bad_requests_are_refused(tmp_path: Path) -> None:
    # A mock without a name stands for a whole fleet, and needs no sockets.
    with TestClient(make_app(MockSimulator(), tmp_path)) as client:
        assert client.put("/studies/a.b", json=DEPOT).status_code == 422
        assert client.put("/studies/a", json={"model": "harbour"}).status_code == 422
        assert client.put("/studies/a", json=DEPOT | {"budget": -1}).status_code == 422
        assert client.get("/studies/a").status_code == 404
        assert client.put("/studies/a", json=DEPOT).status_code == 200
        assert client.put("/studies/a", json=CLINIC).status_code == 409
        assert client.post("/what-if", json=DEPOT | {"design": {"vans": 99}}).status_code == 422
        assert client.post("/workers/nobody/drain").status_code == 422


def test_a_study_can_be_repeated_from_its_journal(client: TestClient, tmp_path: Path) -> None:
    client.put("/studies/vans", json=DEPOT)
    served = ended(client, "vans")["result"]
    space, indifference = MODELS["depot"]
    recorded = replay(tmp_path / "vans.db")
    result = nestopt.minimize_sync(recorded, space, indifference=indifference, budget=100, seed=1)
    assert (result.best, result.mean) == (served["best"], served["mean"])
