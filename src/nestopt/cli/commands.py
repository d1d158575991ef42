"""The commands and their flags. Each imports what it needs, so that a worker starts quickly."""

import io
import os
import signal
import sys
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

import click

from nestopt._support import system
from nestopt._support.checks import check_seconds
from nestopt._support.extras import require_extra
from nestopt._support.version import __version__
from nestopt.cli.signals import Interrupted
from nestopt.cli.terminal import answer, input_warnings_as_remarks, table_to_stdout
from nestopt.errors import ArgumentError, NestoptError
from nestopt.run.panel.words import remark, warnings_to

if TYPE_CHECKING:
    from nestopt.cli.study.file import Study

_Command: TypeAlias = Callable[..., Any]
_FILE = click.Path(dir_okay=False, readable=False, path_type=Path)
_COUNT = click.IntRange(min=1)
_FAILED, _REFUSED = 1, 2


def main() -> NoReturn:
    """Run the command in ``sys.argv``, and exit with its status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            system.prepare_stream(stream)
    try:
        # On Windows, click would expand the *, ~, $ and % in a design's values.
        status = nestopt.main(prog_name="nestopt", standalone_mode=False, windows_expand_args=False)
    except click.ClickException as error:
        words = io.StringIO()
        error.show(words)
        remark(words.getvalue().rstrip())
        status = error.exit_code
    except NestoptError as error:
        remark(str(error))
        status = _REFUSED if isinstance(error, ArgumentError) else _FAILED
    except Interrupted as interruption:
        remark(f"{interruption}.")
        status = interruption.status
    except click.Abort as abort:
        # Click takes this for Ctrl-D at a prompt, but here only a model's own code can raise it.
        if isinstance(abort.__cause__, EOFError):
            raise abort.__cause__ from None
        remark("Interrupted.")
        status = 128 + signal.SIGINT
    sys.exit(status)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, message="nestopt %(version)s")
def nestopt() -> None:
    """Find the best of a huge set of designs with a noisy simulator.

    Start with `nestopt init`, and then `nestopt run study.toml`.
    """
    click.get_current_context().with_resource(input_warnings_as_remarks())


@nestopt.command()
@click.argument("study", type=_FILE, default="study.toml")
@click.option("--from-irace", "scenario", type=_FILE, help="Make it of this irace scenario.")
def init(study: Path, scenario: Path | None) -> None:
    """Write a commented study that runs as it is."""
    from nestopt.cli.starting import write_from_irace, write_starter

    if scenario is None:
        write_starter(study)
    else:
        write_from_irace(study, scenario)


def _with(*options: Callable[[_Command], _Command]) -> Callable[[_Command], _Command]:
    return lambda command: reduce(lambda so_far, option: option(so_far), options[::-1], command)


_journal_option = click.option(
    "--journal", type=_FILE, help="Where the work is saved. [default: STUDY, with .db]"
)
_run_options = _with(
    click.argument("study", type=_FILE),
    click.option("--budget", type=_COUNT, metavar="N", help="The most replications, in all."),
    click.option("--more", type=_COUNT, metavar="N", help="So many beyond those used so far."),
    click.option("--seed", type=click.IntRange(min=0), metavar="N", help="The seed of the run."),
    _journal_option,
)


def _no_journal_settings(no_journal: bool, journal: Path | None) -> dict[str, Any]:
    """Give the settings that --no-journal stands for."""
    if no_journal and journal:
        raise ArgumentError("--journal and --no-journal contradict each other. Keep one.")
    return {"journal": None} if no_journal else {}


def _load(path: Path, flags: dict[str, Any], **fixed: Any) -> "Study":
    from nestopt.cli.study.file import load_study

    given = {name: value for name, value in flags.items() if value is not None}
    if {"more", "budget"} <= given.keys():
        raise ArgumentError("--budget and --more both set the budget. Keep one.")
    if "time_limit" in given:
        check_seconds("--time-limit", given["time_limit"])
    study = load_study(path, by_hand=True, **given, **fixed)
    if study.more is not None and study.settings["journal"] is None:
        raise ArgumentError("--more adds to what a journal has used. Without one, give --budget.")
    return study


@nestopt.command()
@_run_options
@click.option("--time-limit", metavar="TIME", help="For the whole run, as in 90s, 45m or 8h.")
@click.option("--workers", type=_COUNT, metavar="N", help="Replications at a time.")
@click.option("--no-journal", is_flag=True, help="Save nothing, and reuse nothing.")
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
def run(study: Path, no_journal: bool, as_json: bool, **flags: Any) -> int:
    """Run a study, or go on with it. Flags override the study file."""
    from nestopt.cli.by_hand import show_answer
    from nestopt.cli.running import Call, run_study

    loaded = _load(study, flags, **_no_journal_settings(no_journal, flags["journal"]))
    call = Call("run", study, flags | {"json": as_json})
    return (run_study if loaded.simulator else show_answer)(loaded, call, as_json)


@nestopt.command()
@click.argument("study", type=_FILE)
@click.option("--at", multiple=True, metavar="DESIGN", help='As in "my plan: rate=7". Repeatable.')
@click.option(
    "--sweep", multiple=True, metavar="VARIABLE", help="One to vary, as in rate or rate=5,6,7."
)
@click.option(
    "--replications", type=_COUNT, default=30, metavar="N", help="Of each design. [default: 30]"
)
@click.option("--seed", type=click.IntRange(min=0), metavar="N", help="Chooses other seeds.")
@click.option("--workers", type=_COUNT, metavar="N", help="Replications at a time.")
@_journal_option
@click.option("--no-journal", is_flag=True, help="Save nothing, and read no answer.")
@click.option("--json", "as_json", is_flag=True, help="Print the comparison as JSON.")
def compare(
    study: Path, workers: int | None, journal: Path | None, no_journal: bool, **options: Any
) -> int:
    """Compare designs with a study's answer and baseline, on fresh seeds.

    A design need give only what differs from the answer. The answer never changes.
    """
    from nestopt.cli.comparing import compare_designs
    from nestopt.run.comparing.plan import MOST_REPLICATIONS

    flags = {"workers": workers, "journal": journal}
    # A comparison has its own size, so the study need not say when a search would stop.
    loaded = _load(
        study, flags, budget=MOST_REPLICATIONS, **_no_journal_settings(no_journal, journal)
    )
    return compare_designs(loaded, study, **options)


@nestopt.command()
@_run_options
@click.option("-o", "--output", type=_FILE, help="The table. [default: standard output]")
def ask(study: Path, output: Path | None, **flags: Any) -> None:
    """Write the next replications to run, as a table.

    It is CSV, unless the name of the output ends in .xlsx, .parquet or .json.
    """
    from nestopt.cli import by_hand
    from nestopt.cli.running import Call

    by_hand.ask(_load(study, flags), Call("ask", study, flags | {"output": output}), output)


@nestopt.command()
@click.argument("study", type=_FILE)
@click.argument("results", type=_FILE)
@_journal_option
@click.option("--encoding", metavar="NAME", help="The code page of RESULTS, such as cp1250.")
@click.option("--sheet", metavar="NAME", help="The sheet of RESULTS, if it is a workbook.")
def tell(study: Path, results: Path, encoding: str | None, sheet: str | None, **flags: Any) -> None:
    """Take back the results of what ask wrote, or a part."""
    from nestopt.cli import by_hand

    by_hand.tell(_load(study, flags), study, results, flags["journal"], encoding, sheet)


@nestopt.command()
@click.argument("target", nargs=-1, required=True)
@click.option("--at", metavar="DESIGN", help="The design to try, as in rate=0.5,rule=fifo.")
@click.option("--seed", type=int, metavar="N", help="With --at: run only this one replication.")
@click.option(
    "--replications",
    type=click.IntRange(2, 100_000),
    metavar="N",
    help="Seeds to try. [default: 3 to 30, by their time]",
)
@click.option("--deterministic", is_flag=True, help="Accept that every seed gives one value.")
@click.option("--not-repeatable", is_flag=True, help="Accept noise that ignores the seed.")
@click.option("--time-limit", metavar="TIME", help="Say what this time will buy, as in 8h.")
def check(
    target: tuple[str, ...],
    at: str | None,
    seed: int | None,
    replications: int | None,
    deterministic: bool,
    not_repeatable: bool,
    time_limit: str | None,
) -> int:
    """Test a simulator, and say what a study may cost.

    TARGET is a study file. With --at it may also be a module:function, or a program after --.
    """
    from nestopt.backends.seeds import check_seeds
    from nestopt.cli.at import parse_at
    from nestopt.cli.checking import check_all, find_subject, repeat_once

    if seed is not None and at is None:
        raise ArgumentError("--seed repeats one replication, and needs its design too: --at x=1.")
    check_seeds([] if seed is None else [seed])
    if time_limit is not None:
        check_seconds("--time-limit", time_limit)
    design = None if at is None else parse_at(at)
    subject = find_subject(target, design, once=seed is not None, time_limit=time_limit)
    if seed is not None:
        return repeat_once(subject, seed)
    return check_all(subject, replications, deterministic, not_repeatable, time_limit)


_station_options = _with(
    click.option("--connect", metavar="ADDRESS", help="Dial a pool. [default: $NESTOPT_ENDPOINT]"),
    click.option("--bind", metavar="ADDRESS", help="Be a server at this address."),
    click.option("--key", type=_FILE, help="This worker's secret key file."),
    click.option("--pool-key", metavar="KEY", help="The pool's public key, or its file."),
    click.option("--insecure", is_flag=True, help="Allow any address without keys."),
)


def _station(connect: str | None, bind: str | None, **security: Any) -> dict[str, Any]:
    """Give the arguments of ``serve`` that say where."""
    if connect is not None and bind is not None:
        raise ArgumentError("A worker dials with --connect or serves with --bind. Keep one.")
    if not (
        connect or bind or os.environ.get("NESTOPT_ENDPOINT") or os.environ.get("NESTOPT_BIND")
    ):
        raise ArgumentError(
            "A worker needs an address: --connect tcp://HOST:PORT for a pool that listens, "
            "or --bind tcp://HOST:PORT for one that connects."
        )
    return {"endpoint": connect or bind, "bind": bind is not None, **security}


@nestopt.command()
@click.argument("target")
@click.option("--workers", type=_COUNT, metavar="N", help="Replications at a time.")
@click.option("--grace", type=float, metavar="SECONDS", help="Time to finish in after SIGTERM.")
@_station_options
def worker(target: str, workers: int | None, grace: float | None, **where: Any) -> None:
    """Run replications for a pool, over ZeroMQ.

    TARGET is module:function, file.py:function, or a .toml file with a [simulator] table.
    """
    from nestopt.cli.serving import run_worker

    with warnings_to(remark):
        run_worker(target, workers, {**_station(**where), "grace": grace})


@nestopt.command()
@click.option(
    "--mean", metavar="FUNCTION", help="A module:function of theta. [default: sum of squares]"
)
@click.option("--problem", metavar="NAME", help="Take the mean of a test problem.")
@click.option("--noise", default=1.0, metavar="SD", help="Standard deviation. [default: 1]")
@click.option("--delay", default="0", metavar="SECONDS", help="A time, or a range: 0.02,0.1.")
@click.option("--common-seeds", is_flag=True, help="Draw the noise from the seed alone.")
@click.option("--fault", "faults", multiple=True, metavar="FAULT", help="Such as crash:call=3.")
@click.option("--log", type=_FILE, help="Append each call to this file, as a line of JSON.")
@click.option("--model", metavar="NAME", help="The model's name, to greet a pool with.")
@_station_options
def mock(mean: str | None, problem: str | None, delay: str, **options: Any) -> None:
    """Be a mock simulator, over ZeroMQ."""
    from nestopt.cli.serving import run_mock

    try:
        times = tuple(map(float, delay.split(",")))
    except ValueError:
        raise ArgumentError(f"--delay must be like 0.05 or 0.02,0.1, not {delay!r}.") from None
    where = {name: options.pop(name) for name in ("connect", "bind", "key", "pool_key", "insecure")}
    run_mock(mean, problem, _station(**where), delay=times if times[1:] else times[0], **options)


@nestopt.command()
@click.argument("name")
def keys(name: str) -> None:
    """Make NAME.key and NAME.pub, for encryption."""
    from nestopt.backends.zeromq import make_keys

    secret, public = make_keys(name)
    answer(f"Wrote {secret}, which must stay secret, and {public}, to give to the other side.")


@nestopt.command()
@click.argument("study", type=_FILE)
@_journal_option
@click.option(
    "--port", type=click.IntRange(0, 65535), default=0, metavar="N", help="[default: a free one]"
)
def watch(study: Path, journal: Path | None, port: int) -> None:
    """Follow and explore a study in the browser.

    STUDY may also be the journal. The run may be going on, finished, or yet to start.
    """
    require_extra("watch")
    from nestopt.cli.locating import compare_command, is_study_file, journal_of
    from nestopt.cli.watching import watch_journal

    if journal is not None and not (is_study_file(study) and study.exists()):
        raise ArgumentError(f"--journal goes with a study file, and {study} is none.")
    journal = journal or journal_of(study)
    watch_journal(journal, compare_command(study, journal), port)


_journal_argument = click.argument("journal", type=_FILE)


@nestopt.command()
@_journal_argument
@click.option(
    "-o",
    "--output",
    type=_FILE,
    help="The page. [default: JOURNAL, with .html or .interactive.html]",
)
@click.option("--interactive", is_flag=True, help="Write the page of nestopt watch, as one file.")
def report(journal: Path, output: Path | None, interactive: bool) -> None:
    """Write an HTML page of a run, even during it.

    JOURNAL may also be the study file.
    """
    from nestopt.cli.locating import compare_command, existing_journal_of
    from nestopt.report.page import write_page

    found = existing_journal_of(journal)
    command = compare_command(journal, found) if interactive else None
    remark(f"Wrote {write_page(found, output, interactive, command)}.")


@nestopt.command()
@_journal_argument
@click.option("-o", "--output", type=_FILE, help="The file. [default: standard output]")
@click.option(
    "--table",
    metavar="NAME",
    help="replications (the default), designs, iterations, finalists, failures, scenarios, "
    "comparisons or comparison_replications.",
)
@click.option(
    "--format",
    type=click.Choice(["csv", "json", "xlsx", "parquet"]),
    help="[default: by the file's name]",
)
def export(journal: Path, output: Path | None, **options: Any) -> None:
    """Write a table of a run as CSV, JSON, Excel or Parquet.

    JOURNAL may also be the study file.
    """
    from nestopt import report
    from nestopt.cli.locating import existing_journal_of

    journal = existing_journal_of(journal)
    if output is not None:
        report.export(journal, output, **options)
        remark(f"Wrote {output}.")
    else:
        table_to_stdout(lambda stream: report.export(journal, stream, **options))
