"""Programs that were written for Dakota and for irace."""

import io
import json

import pytest

from nestopt.errors import ArgumentError, SimulationError
from nestopt.legacy import Command
from nestopt.legacy.drivers.dakota_results import DakotaReader
from nestopt.legacy.readers.numbers import Unreadable
from nestopt.legacy.readers.output import Output
from tests.legacy.support import DATA, replicate, script

pytestmark = pytest.mark.anyio

THETA = {
    "rate": 0.8,
    "a_rather_long_name_for_a_drift": -1.25e-120,
    "s": 20,
    "offset": -3,
    "rule": "first in",
}


def read_results(text, responses=("f", "g")):
    return DakotaReader(responses).read(Output(io.BytesIO(text.encode())))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("plain", {}),
        ("components", {"components": ["mesh.dat", "fine"]}),
        ("aprepro", {"components": ["mesh.dat", "fine"], "aprepro": True}),
    ],
)
async def test_the_parameters_file_is_the_real_dakotas_to_the_byte(tmp_path, name, options):
    script(tmp_path / "drv", f"cp $1 {tmp_path}/seen; printf '1.5 f\\n2.5 g\\n' > $2")
    command = Command.dakota(["drv"], responses=["f", "g"], directory=tmp_path, **options)
    batch = await replicate(command, [THETA], [1])
    assert (tmp_path / "seen").read_bytes() == (DATA / f"dakota-6.24-{name}.in").read_bytes()
    assert (batch.values[0], batch.outputs[0]) == (1.5, {"f": 1.5, "g": 2.5})


async def test_a_driver_finds_its_files_and_helpers_as_under_dakota(tmp_path):
    script(tmp_path / "helper", "awk 'NR > 1 && NR < 6 {printf $1}' $DAKOTA_PARAMETERS_FILE")
    script(tmp_path / "driver.sh", "helper > $DAKOTA_RESULTS_FILE")
    command = Command.dakota(["driver.sh"], variables=["p", "seed", "a"], directory=tmp_path)
    batch = await replicate(command, [{"a": 4, "p": [2, 1]}], [3])
    assert batch.values[0] == 2134


@pytest.mark.parametrize(
    "text",
    ["1.0D+03 f\n2 g\n", "1e3\r\n2\r\n", "2 g 1000 f", "1000 cost\n2 time\n[ 1 2 ]\n[[ 1 ]]"],
)
def test_dakota_results(text):
    assert read_results(text) == {"value": 1000, "f": 1000, "g": 2}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (" FaIlEd to mesh", "reported a failure"),
        ("nan f\n2 g", "not a number"),
        ("***** f\n2 g", "overflowed"),
        ("1 f", "1 results where responses names 2"),
        ("f 1\ng 2", "where a number belongs"),
        ("1 h\n2 f", "does not agree"),
        ("1,234 f\n2 g", "comma"),
    ],
)
def test_bad_dakota_results(text, cause):
    with pytest.raises(Unreadable, match=cause):
        read_results(text)


def test_names_in_a_convention_must_be_the_variables():
    with pytest.raises(ArgumentError, match="'b' is used nowhere"):
        Command.dakota(["d"], variables=["a"])._check(lambda: {"a": (), "b": ()})
    with pytest.raises(ArgumentError, match="Did you mean 'rate'"):
        Command.dakota(["d"], variables=["rat"])._check(lambda: {"rate": ()})
    with pytest.raises(ArgumentError, match="switches has 'rat'"):
        Command.irace(["r"], instances=["i"], switches={"rat": "-r"})._check(lambda: {"rate": ()})
    with pytest.raises(ArgumentError, match="result is not an argument"):
        Command.dakota(["d"], result="(a)")


async def test_a_runner_gets_iraces_command_line(tmp_path):
    (tmp_path / "inst1").touch()
    script(tmp_path / "target-runner", f'printf "%s\\n" "$@" > {tmp_path}/$3; echo "4.5 0.25"')
    command = Command.irace(
        ["./target-runner"],
        instances=["inst1", "inst2"],
        switches={"n": "--n=", "kind": "--"},
        directory=tmp_path,
    )
    theta = {"a": 0.7738, "n": 9, "kind": "mmas", "off": None, "text": "a b"}
    batch = await replicate(command, [theta, theta, {**theta, "n": 8}], [1736757505, 2, 4])
    first, second, third = [(tmp_path / str(n)).read_text().splitlines() for n in batch.seeds]
    expected = '["2", "1736757505", "inst2", "--a", "0.7738", "--n=9", "--mmas", "--text", "a b"]'
    assert first[1:] == json.loads(expected)
    assert second[1:4] == ["1", "2", str(tmp_path / "inst1")]
    assert int(first[0]) == int(second[0]) != int(third[0])
    assert (batch.values[0], batch.outputs[0]) == (4.5, {"time": 0.25})


async def test_inf_rejects_a_design_and_other_words_are_a_failure(tmp_path):
    command = Command.irace([script(tmp_path / "runner", "echo $6")], instances=["i"])
    batch = await replicate(command, [{"x": x} for x in ("Inf", "-Inf", "best cost 3")], [1] * 3)
    assert [batch.failures[n].infeasible for n in range(3)] == [True, True, False]
    with pytest.raises(SimulationError, match="only 'cost' or 'cost time'"):
        raise batch.error(2)
