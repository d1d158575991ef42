import pytest

from nestopt.backends.backend import Status
from nestopt.records import Progress
from nestopt.run.panel.gauge import Gauge
from nestopt.run.panel.words import duration, harmless


def clock(gauge, replications, reused, elapsed, budget=1000):
    progress = Progress("search", replications, reused, budget, None, None, 0, 0)
    return gauge.read(progress, Status(), elapsed)["Time"]


def test_the_time_left_ignores_the_wait_for_workers_and_what_the_journal_replays():
    gauge = Gauge(1.0)
    assert clock(gauge, 0, 0, 1) == "1.0 s"
    assert clock(gauge, 0, 0, 3000) == "50 min 0 s"
    assert "left" not in clock(gauge, 800, 800, 3001)
    clock(gauge, 810, 800, 3021)
    assert "about 6 min 0 s left" in clock(gauge, 820, 800, 3041)


def test_a_long_wait_before_the_first_replication_is_soon_forgotten():
    gauge = Gauge(1.0)
    clock(gauge, 0, 0, 1)
    clock(gauge, 10, 0, 3000)
    assert "about 16 min 20 s left" in clock(gauge, 20, 0, 3010)


def test_a_model_without_noise_has_runs_and_no_replications():
    progress = Progress("search", 5, 0, 20, None, None, 0, 0)
    words = Gauge(None, deterministic=True).read(progress, Status(), 1)
    assert (words["Runs"], "Replications" in words) == ("5 of 20 (25%)", False)


def test_without_a_budget_no_time_left_is_claimed():
    gauge = Gauge(1.0)
    assert [clock(gauge, n, 0, n, budget=None) for n in (10, 20)] == ["10 s", "20 s"]


@pytest.mark.parametrize(
    ("seconds", "words"),
    [
        (0.0012, "1.2 ms"),
        (0.0999, "0.1 s"),
        (59.7, "1 min 0 s"),
        (3599.9, "1 h 0 min"),
        (3e5, "3.5 days"),
    ],
)
def test_durations(seconds, words):
    assert duration(seconds) == words


def test_control_characters_are_spelled_out():
    assert harmless("groß\x1b[2J\x9b\r\u202e\n") == "groß" + r"\x1b[2J\x9b\r\u202e" + "\n"


def test_the_busy_share_counts_from_the_first_reading_and_outlasts_the_workers():
    gauge = Gauge(1.0)
    progress = Progress("search", 10, 0, None, None, None, 0, 0)

    def workers(busy_seconds, worker_seconds):
        status = Status(4, 3, busy_seconds=busy_seconds, worker_seconds=worker_seconds)
        return gauge.read(progress, status, 1)["Workers"]

    assert workers(5, 1000) == "3 of 4 busy, 0 failed"
    assert "Workers" not in gauge.sum_up(progress, 1)
    assert workers(35, 1040) == "3 of 4 busy, 0 failed; 75% busy so far"
    assert gauge.sum_up(progress, 2)["Workers"] == "75% busy"


def test_the_time_left_is_that_of_the_budget_or_the_time_limit_whichever_ends_first():
    gauge = Gauge(1.0)
    clock(gauge, 10, 0, 10)
    progress = Progress("search", 20, 0, 1000, None, None, 0, 0)
    assert "at most 2 min 0 s left" in gauge.read(progress, Status(), 20, time_left=120)["Time"]
    assert "about 16 min 20 s left" in gauge.read(progress, Status(), 20, time_left=7200)["Time"]
