import re
from pathlib import Path

import pytest

import nestopt as library
from nestopt.cli.study.document import SETTINGS, read_document
from nestopt.cli.study.file import load_study
from nestopt.cli.study.simulators import KEYS
from nestopt.errors import ArgumentError
from tests.cli.support import X, study, write
from tests.support import ROOT

EVERYTHING = """\
direction = "Maximize"  # größer ist besser
indifference = 0.25
budget = 500
confidence = 0.9
seed = 7
journal = "runs/first.db"
on_failure = "infeasible"
constraints = ["n + 10*rate <= 13"]

[variables]
n = { type = "integer", low = 2, high = 6, step = 2 }
rate = { type = "grid", low = 0.8, high = 1.0, step = 0.1 }
size = { type = "ordinal", values = ["klein", "groß"] }
rule = { type = "Choice", values = ["fifo", 2, true] }
order = { type = "permutation", items = [1, 2, 3] }

[simulator]
function = "model:simulate"

[method]
type = "NPRinott"
subregions = 3
points = 5
first_stage = 4
probability = 0.8
rule = "KimNelson"
stop = '''MaxVisits(5) & (MaxDepth |
          MaxIterations(20)) | MaxTime(60.5)'''
"""


@pytest.mark.parametrize(
    ("encoding", "line_end"),
    [
        ("utf-8", "\n"),
        ("utf-8-sig", "\r\n"),
        ("utf-16", "\r\n"),
        ("cp1252", "\r\n"),
        ("utf-16-le", "\r"),
    ],
)
def test_a_study_means_what_the_same_python_does(encoding, line_end):
    path = write("folder/study.toml", "")
    path.write_bytes(EVERYTHING.replace("\n", line_end).encode(encoding))
    loaded = load_study(path)

    variables = {
        "n": library.Integer(2, 6, 2),
        "rate": library.Grid(0.8, 1.0, 0.1),
        "size": library.Ordinal(["klein", "groß"]),
        "rule": library.Choice(["fifo", 2, True]),
        "order": library.Permutation([1, 2, 3]),
    }
    assert repr(loaded.space) == repr(library.Space(variables, ["n + 10*rate <= 13"]))
    assert loaded.space.size == 5 * 2 * 3 * 6
    either = library.MaxDepth() | library.MaxIterations(20)
    stop = library.MaxVisits(5) & either | library.MaxTime(60.5)
    assert loaded.settings == {
        "direction": "maximize",
        "indifference": 0.25,
        "budget": 500,
        "confidence": 0.9,
        "seed": 7,
        "journal": Path("folder/runs/first.db"),
        "on_failure": "infeasible",
        "method": library.NPRinott(3, 5, 4, 0.8, stop, rule=library.KimNelson()),
    }


def test_the_default_method_takes_its_settings():
    rest = '[method]\nwidth = 64\ncommon_seeds = false\nstart = [{ x = 4 }]\nrule = "OCBA()"'
    expected = library.NPAdaptive(
        width=64, common_seeds=False, start=[{"x": 4}], rule=library.OCBA()
    )
    assert load_study(study(rest=rest)).settings["method"] == expected


def test_false_turns_off_the_journal_and_the_final_selection():
    assert load_study(study(name="a/line.toml")).settings["journal"] == Path("a/line.db")
    settings = load_study(study(top="indifference=1\njournal=false\nconfidence=false")).settings
    assert (settings["journal"], settings["confidence"]) == (None, None)


def test_a_grid_too_fine_to_list_is_still_checked_against_its_field():
    variables = 'x = { type = "grid", low = 0, high = 1000, step = 1e-9 }'
    assert load_study(study('command = ["a", "{x}"]', variables=variables)).space.size == 10**12 + 1
    with pytest.raises(ArgumentError, match="1000"):
        load_study(study('command = ["a", "{x:13.9f}"]', variables=variables))


def test_a_list_of_designs_is_found_beside_the_study():
    write("a/list.csv", "x;part\n1,250;007\n2;010\n")
    rest = '[designs]\nfile = "list.csv"\ndecimal = ","\ntext = ["part"]'
    space = load_study(study(variables="", rest=rest, name="a/study.toml")).space
    assert space.size == 2
    assert {"x": 1.25, "part": "007"} in space


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (
            {"variables": 'buffer = { type = "integer", low = 30, high = 20 }'},
            "study.toml: variables.buffer: low (30) is above high (20).",
        ),
        ({"top": "indiference = 1"}, "indiference: unknown key. Did you mean 'indifference'?"),
        ({"top": ""}, "indifference is missing"),
        ({"top": "indifference = 0"}, "indifference must be above 0, not 0."),
        ({"top": "indifference = 1\nconfidence = 95"}, "below 1, not 95"),
        ({"top": 'indifference = 1\ndirection = "max"'}, "direction must be 'minimize' or"),
        ({"top": "indifference = 0,5"}, "with a decimal point"),
        ({"top": "direction = minimize"}, "line 1, column 13 is not valid TOML"),
        ({"top": "direction = “minimize”"}, "straight quotes"),
        ({"top": "seed = 1\nseed = 2"}, "given twice"),
        ({"top": 'indifference = 1\nconstraints = ["y <= 2"]'}, "study.toml: constraints: "),
        ({"top": 'indifference = 1\nconstraints = ["x > 9"]'}, "x > 9"),
        ({"variables": X + "\nbudget = 5"}, "variables.budget: this key belongs at the top"),
        ({"rest": "budget = 5"}, "simulator.budget: this key belongs at the top"),
        (
            {"variables": X.replace("high", "hihg")},
            "variables.x.hihg: unknown key. Did you mean 'high'?",
        ),
        ({"variables": 'x = { type = "grid", low = 0, high = 1 }'}, "variables.x: step is missing"),
        ({"variables": "x = { low = 0, high = 1 }"}, "variables.x: type is missing"),
        ({"variables": X.replace("integer", "integr")}, "Did you mean 'integer'?"),
        ({"variables": ""}, "has nothing to search"),
        ({"rest": '[designs]\nfile = "a.csv"'}, "has both designs and variables"),
        ({"variables": "", "rest": '[designs]\nfile = "a.csv"'}, "designs: a.csv: cannot be read"),
        ({"simulator": 'comand = ["a"]'}, "Did you mean 'command'?"),
        ({"simulator": 'launch = ["a"]\ncommand = ["a"]'}, "has both launch and command"),
        ({"simulator": 'launch = "./a --fast"'}, "No shell is used"),
        (
            {"simulator": 'launch = ["a"]\nworker = 2'},
            "simulator.worker: unknown key. Did you mean 'workers'?",
        ),
        (
            {"simulator": 'launch = ["a"]\nworkers = 0'},
            "simulator: workers must be at least 1, not 0.",
        ),
        (
            {"simulator": 'listen = "ipc://a"\nworkers = 2'},
            "simulator.workers: this key does not go with listen",
        ),
        (
            {"simulator": 'listen = "ipc://a"\ndask = "b"'},
            "simulator.dask: this key does not go with listen",
        ),
        (
            {"simulator": 'function = "model.simulate"'},
            "simulator.function: A function is named as",
        ),
        ({"simulator": 'command = ["a", "{x}", "{sed}"]'}, "sed"),
        ({"simulator": 'command = ["a", "{seed}"]'}, "'x'"),
        ({"simulator": 'command = ["a"]\nresult = "cost (\\S+)"'}, "in single quotes"),
        ({"simulator": 'irace = ["a"]'}, "instances is missing"),
        ({"rest": "[method]\npoints = 5"}, 'method.points: this key goes with type = "NPRinott"'),
        ({"rest": '[method]\nrule = "Kim-Nelson"'}, "Did you mean 'KimNelson'?"),
        ({"rest": '[method]\nstop = "MaxTime"'}, "method.stop: 'MaxTime' is not a stopping rule"),
        ({"rest": '[method]\nstop = "MaxVisits(0)"'}, "at least 1, not 0"),
        ({"rest": "[method]\nstop = \"MaxTime(open('made', 'w'))\""}, "is not a stopping rule"),
        ({"rest": "[method]\nstart = [{ x = 10 }]"}, "feasible design of the space, not {'x': 10}"),
        ({"top": "seed = " + "[" * 5000 + "]" * 5000}, "limit of 16 levels"),
        ({"top": "a." * 100_000 + "a = 1"}, "limit of 16 levels"),
        ({"top": "seed = " + "9" * 5000}, "not valid TOML"),
        ({"top": "#" * 2**20}, "limit of 1 MB"),
    ],
)
def test_a_fault_is_refused_with_its_place(parts, message):
    with pytest.raises(ArgumentError, match=re.escape(message)) as caught:
        load_study(study(**parts))
    assert str(caught.value).startswith("study.toml: ")
    assert [path.name for path in Path().iterdir()] == ["study.toml"]


_WRONG = [
    "true",
    "-1",
    "nan",
    "1e400",
    '""',
    '"a\\u0000"',
    "[]",
    "[[1]]",
    "{ a = 1 }",
    "2031-01-01",
]
_SIMULATORS = {
    "function": '"a:b"',
    "launch": '["a"]',
    "listen": '"ipc://a"',
    "connect": '"ipc://a"',
    "command": '["a", "{x}"]',
    "dakota": '["a"]',
    "irace": '["a"]',
    "line_server": '"127.0.0.1:1"',
}


def _studies_with(value):
    for key in SETTINGS:
        yield {"top": "\n".join(f"{k} = {v}" for k, v in {"indifference": 1, key: value}.items())}
    for kind, target in _SIMULATORS.items():
        needs = {"irace": {"instances": '["i"]'}, "line_server": {"request": '"{x}"'}}.get(kind, {})
        for key in (kind, "dask", *KEYS[kind]):
            table = {kind: target, **needs, key: value}
            yield {"simulator": "\n".join(f"{k} = {v}" for k, v in table.items())}
    for key in ("type", "width", "common_seeds", "start", "rule", "stop"):
        yield {"rest": f"[method]\n{key} = {value}"}
    for key in ("subregions", "points", "first_stage", "probability"):
        yield {"rest": f'[method]\ntype = "NPRinott"\n{key} = {value}'}
    for keys in ('"grid", low = 0, high = 1, step', '"choice", values', '"permutation", items'):
        yield {"variables": f"x = {{ type = {keys} = {value} }}"}
    for key in ("decimal", "text"):
        yield {"variables": "", "rest": f'[designs]\nfile = "a.csv"\n{key} = {value}'}
    for key in ("method", "designs", "variables"):
        yield {"top": f"indifference = 1\n{key} = {value}", "variables": X * (key == "method")}


@pytest.mark.slow
@pytest.mark.parametrize("value", _WRONG)
def test_no_value_under_any_key_gives_a_traceback(value):
    write("a.csv", "x\n1\n")
    refused, crashes = 0, []
    for parts in _studies_with(value):
        try:
            load_study(study(**parts))
        except ArgumentError:
            refused += 1
        except Exception as error:
            crashes.append((parts, error))
    assert crashes == []
    assert refused > 80


def test_the_manual_lists_the_keys_that_there_are():
    page = (ROOT / "docs/reference/study-file.md").read_text(encoding="utf-8")
    shared = re.search(r"The program keys\sare (.*?)\n\n", page, re.S)[1]
    for kind, keys in KEYS.items():
        row = re.search(rf"^\| `{kind}` \|.*\|(.*)\|$", page, re.M)[1]
        listed = set(re.findall(r"`(\w+)`", row.replace("the program keys", shared)))
        assert listed | {"timeout", "retries"} == set(keys), kind


def test_keywords_may_have_any_letter_case_but_the_users_own_text_is_kept():
    write(
        "study.toml",
        """
        on_failure = "Skip"
        baseline = { format = "A4" }
        [simulator]
        format = "CSV"
        outputs = { format = "Paper", wait = { result = "Wait", reduce = "Mean" } }
        """,
    )
    assert read_document(Path("study.toml")) == {
        "on_failure": "skip",
        "baseline": {"format": "A4"},
        "simulator": {
            "format": "csv",
            "outputs": {"format": "Paper", "wait": {"result": "Wait", "reduce": "mean"}},
        },
    }
