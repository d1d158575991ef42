"""List outputs in a study file, in its check, and in a table that is told."""

import json

import pytest

from tests.cli.support import study, write
from tests.cli.test_by_hand import rows_of, save
from tests.support import WINDOWS

TOP = 'objective = "max(waits) + mean(waits)"\nindifference = 0.5\nbudget = 40\nseed = 1'
VARIABLES = 'x = { type = "integer", low = 1, high = 2 }'
PROGRAM = 'command = ["sh", "model.sh", "{x}", "{seed}"]\nformat = "json"\n'

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("_in_an_empty_folder")]


@pytest.mark.skipif(WINDOWS, reason="The program is a shell script.")
def test_a_programs_array_is_read_as_a_list_once_the_advice_is_followed(nestopt):
    write("model.sh", 'echo "{\\"waits\\": [$(seq -s , $1 $(($1 + 999)))]}"')
    study(PROGRAM + 'outputs.waits = "waits"', top=TOP, variables=VARIABLES)
    refused = nestopt("run", "study.toml")
    assert refused.status != 0
    assert 'set reduce = "list"' in " ".join(refused.err.split())

    waits = 'outputs.waits = { result = "waits", reduce = "list" }'
    study(PROGRAM + waits, top=TOP, variables=VARIABLES, name="mended.toml")
    checked = nestopt("check", "mended.toml")
    assert "…] (1,000 items)" in " ".join(checked.out.split())
    assert len(checked.out) < 4000
    result = json.loads(nestopt("run", "mended.toml", "--json").out)
    assert (result["best"], result["mean"]) == ({"x": 1}, 1000 + 500.5)


def test_a_table_tells_lists_and_may_repeat_them_but_not_change_them(nestopt):
    def told(row, last=0):
        return row | {"waits": json.dumps([int(row["x"]) + 0.5] * 99 + [last])}

    write("study.toml", f"{TOP}\n[variables]\n{VARIABLES}\n")
    while rows := rows_of(nestopt("ask", "study.toml").out):
        results = save([told(row) for row in rows], delimiter=";")
        assert nestopt("tell", "study.toml", results).status == 0
        first = rows[0]
    assert nestopt("tell", "study.toml", results).status == 0
    changed = nestopt("tell", "study.toml", save([told(first, last=1)]))
    assert "was told as waits=a list of 100" in " ".join(changed.err.split())
    result = json.loads(nestopt("run", "study.toml", "--json").out)
    assert (result["best"], result["mean"]) == ({"x": 1}, pytest.approx(1.5 + 1.485))
