"""What ``nestopt check`` makes of limits and of a baseline."""

import pytest

from tests.cli.support import study, write

MODEL = """
import random

def simulate(*, x, seed):
    if x > 50:
        raise ValueError("too many")
    return {"wait": random.Random(seed).random(), "drift": random.random()}
"""
TOP = 'objective = "x"\nindifference = 0.5\nbudget = 100\n'


def check(nestopt, limit, more=""):
    write("model.py", MODEL)
    study(top=f'{TOP}limits = [{{ text = "{limit}", tolerance = 0.005 }}]\n{more}')
    lines = nestopt("check", "study.toml").out.splitlines()
    return {line[8:23].strip(): line[:8].strip() for line in lines if line[8:23].strip()}


def test_a_rare_chance_is_pointed_out_and_hides_no_noise(nestopt):
    found = check(nestopt, "chance(wait > 2) <= 0.01", "baseline = { x = 20 }")
    assert (found["Other seeds"], found["Baseline"]) == ("ok", "ok")
    assert (found["Limit"], found["Rare chance"]) == ("warning", "warning")


@pytest.mark.slow
def test_an_unseeded_output_inside_a_chance_and_a_baseline_that_fails_are_found(nestopt):
    found = check(nestopt, "chance(drift > 2) <= 0.01", "baseline = { x = 99 }")
    assert (found["Same seed"], found["Answer"]) == ("FAILED", "FAILED")


def test_one_replication_of_a_ratio_shows_both_of_its_terms(nestopt):
    write("model.py", "def simulate(*, x, seed):\n    return {'cost': 6 + seed % 2, 'jobs': 4}\n")
    study(top='objective = "mean(cost) / mean(jobs)"\nindifference = 0.5\n')
    lines = nestopt("check", "study.toml").out.splitlines()
    [line] = [line for line in lines if line[8:23].strip() == "Answer"]
    assert line[23:].strip().startswith(("6.0 and 4.0 at", "7.0 and 4.0 at"))


def test_a_tail_of_lists_shows_its_items_and_the_replications_that_a_bound_takes(nestopt):
    write("model.py", "def simulate(*, x, seed):\n    return {'waits': [seed % 7, 8 + seed % 7]}\n")
    limit = 'limits = [{ text = "sd(waits) <= 50", tolerance = 40 }]'
    study(top=f'objective = "quantile(waits, 0.9)"\nindifference = 50\n{limit}\n')
    said = " ".join(nestopt("check", "study.toml").out.split())
    assert "2 items that average" in said
    assert "takes roughly 100 replications" in said
