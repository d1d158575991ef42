"""``nestopt ask`` and ``nestopt tell``: a study whose replications are run out of our reach."""

import math
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from nestopt._support import system
from nestopt.backends.batch import Outcomes
from nestopt.backends.functions.answers import INFEASIBLE, add_answer
from nestopt.cli.running import Call, advise, check_journal, describe_start, spell_result
from nestopt.cli.study.file import Study
from nestopt.cli.study.simulators import NO_SIMULATOR
from nestopt.cli.terminal import answer, command_line, count, table_to_stdout
from nestopt.errors import ArgumentError, JournalError
from nestopt.journal.lock import InUse
from nestopt.journal.told import Request, Requests, open_requests
from nestopt.problem.goals.goal import Goal, spell_outputs, with_value
from nestopt.problem.replies import Failure, Outputs
from nestopt.problem.space import Space
from nestopt.problem.space.flat import flat_names, flat_values
from nestopt.problem.space.values import identity
from nestopt.problem.theta import Theta, format_theta
from nestopt.report.formats import format_of, write_file, write_text
from nestopt.report.tables import Table, column_names
from nestopt.result import Result
from nestopt.run import experiment
from nestopt.run.inputs.formats import TableFile
from nestopt.run.inputs.reading import in_file
from nestopt.run.inputs.records import Record
from nestopt.run.inputs.results import read_results
from nestopt.run.panel.words import remark, warnings_to

_MOST_FAULTS_SHOWN = 10


def ask(study: Study, call: Call, output: Path | None) -> None:
    """Write the requests that have no result yet, or give the answer if there are none."""
    journal = _journal_of(study)
    format = (output and format_of(output)) or "csv"
    with _taking_turns(journal, "Nothing was asked for."):
        requests, result = _advance(study, hand_out=True)
    names = [*study.space.names, *study.space._derived.texts, *study.scenarios.keys]
    needs = study.goal.outputs
    lengths = study.space._lengths
    rows = (
        [*flat_values(item.theta, names, lengths), item.seed, *[None] * len(needs)]
        for item in requests
    )
    variables = column_names(flat_names(names, lengths), ("seed", "value", "failure"))
    blanks = column_names(needs, ("seed", "failure", "run"), "output.")
    table = Table([*variables, "seed", *blanks], rows)
    if output is None:
        table_to_stdout(lambda stream: write_text(table, stream, format))
    else:
        write_file(table, output, format, journal, mark=_needs_a_mark(requests))
    if result is not None:
        remark("The study is done, and asks for nothing more.")
        (remark if output is None else answer)(str(result))
        advise(result, call, journal)
        return
    own = [] if journal == call.path.with_suffix(".db") else ["--journal", journal]
    telling = command_line("tell", call.path, output or "results.csv", *own)
    how = f"with its seed{' and its scenario' * bool(study.scenarios)}"
    if study.settings.get("deterministic"):
        how = "in its scenario" if study.scenarios else "once"
    remark(
        f"Wrote {count(len(requests), 'request')}{f' to {output}' * bool(output)}. "
        f"Run each design {how}, "
        f"fill in {', '.join(blanks)}, and then: {telling}"
    )


def show_answer(study: Study, call: Call, as_json: bool) -> int:
    """Be ``nestopt run`` for a study with no simulator, which can only give what it was told."""
    journal = study.settings["journal"]
    result = _advance(study, hand_out=False)[1] if journal and check_journal(journal) else None
    if result is None:
        raise ArgumentError(f"{call.path}: {NO_SIMULATOR}")
    answer(spell_result(result, as_json))
    return 0


def _journal_of(study: Study) -> Path:
    journal: Path | None = study.settings["journal"]
    if journal is None:
        raise ArgumentError("ask and tell keep the study in its journal. Remove journal = false.")
    check_journal(journal)
    return journal


@contextmanager
def _taking_turns(journal: Path, consequence: str) -> Iterator[None]:
    """Explain a journal that is in use. Another journal would not help, as it does for a run."""
    try:
        yield
    except InUse:
        raise JournalError(
            f"{journal} is in use by another ask, tell or run. {consequence} "
            f"Repeat this command once that one has ended."
        ) from None


def _advance(study: Study, hand_out: bool) -> tuple[list[experiment.Request], Result | None]:
    if study.settings.get("time_limit") is not None:
        raise ArgumentError(
            "time_limit does not go with ask and tell, between which days may pass. "
            "Remove it, and set a budget."
        )
    run = experiment.Experiment(study.space, **study.settings)
    run._search._execution.more = study.more
    with warnings_to(remark), run:
        for line in describe_start(run._search):
            remark(line)
        if not (requests := run.ask()):
            return [], run.result()
        if hand_out:
            run._hand_out(requests)
    return requests, None


def _needs_a_mark(requests: Sequence[experiment.Request]) -> bool:
    """Excel needs a byte-order mark for text beyond ASCII, and a script is better off without."""
    return not all(format_theta(request.theta).isascii() for request in requests)


def _flag(key: str, value: str) -> str:
    return f"--{key} {system.quote(value)}"


def tell(
    study: Study,
    path: Path,
    results: Path,
    journal_flag: Path | None,
    encoding: str | None,
    sheet: str | None,
) -> None:
    """Store the rows of a file that have a result: all of them, or none if one is at fault."""
    journal, call = _journal_of(study), Call("ask", path, {"journal": journal_flag})
    if not journal.exists():
        raise ArgumentError(f"Nothing has been asked for yet. Start with: {call.line()}")
    goal = study.goal
    scenarios = study.scenarios
    with in_file(results):
        records = read_results(
            TableFile(results, _flag, encoding, sheet), study.space, goal.outputs, scenarios
        )
    filled = [record for record in records if record.is_filled(goal.outputs)]

    def key(theta: Theta) -> Hashable:
        names = (*study.space.names, *scenarios.keys)
        return identity({name: theta.get(name) for name in names})

    with (
        warnings_to(remark),
        _taking_turns(journal, "Nothing was stored."),
        open_requests(journal, key) as asked,
    ):
        with in_file(results):
            new, outcomes = _match(filled, asked, goal, study.space)
        asked.store(new, outcomes)
        waiting, latest = asked.waiting(), asked.history.latest
    said = [f"Stored {count(len(new), 'result')}."]
    if again := len(filled) - len(new):
        said.append(f"Already stored: {again:,}.")
    if unfinished := sum(record.is_unfinished for record in records):
        said.append(
            f"Left out, as their status says that they did not end: {unfinished:,}; "
            f"rename the column 'state' or 'trial_status' if it means something else."
        )
    if empty := len(records) - len(filled) - unfinished:
        said.append(f"With no value yet: {empty:,}; write 'failed' for one that gave none.")
    faults = sum(not failure.is_answer for failure in outcomes.failures.values())
    if faults and study.settings.get("on_failure", "raise") == "raise":
        said.append(
            f'The {faults:,} that failed will be asked for again, unless on_failure = "skip".'
        )
    if waiting:
        said.append(f"Requests still without a result: {waiting:,}.")
    answer(" ".join(said))
    # The flags that the run was asked with are needed again, or it would be another run.
    terms = latest.terms if latest else {}
    flags = {
        name: terms.get(name)
        for name in ("budget", "seed")
        if terms.get(name) != study.settings.get(name)
        and (name == "budget" or name in study.settings)
    }
    remark(f"Go on with: {call.line(**flags)}")


def _match(
    records: Sequence[Record], asked: Requests, goal: Goal, space: Space
) -> tuple[list[Request], Outcomes]:
    """Give the requests that ``records`` newly answer, and their outcomes."""
    new, outcomes, faults = [], Outcomes(), []
    finest = min((item.unit for item in goal.measures if item.unit_is_given), default=math.inf)
    for record in records:
        told = _answer_of(record)
        which = f"{record.where}: {format_theta(record.theta)} with seed {record.seed}"
        if record.seed is None:
            faults.append(f"{record.where} has no seed. Keep the column that ask wrote.")
        elif (request := asked.find(record.theta, record.seed)) is None or (
            space._derived.differing(record.theta, request.theta)
        ):
            faults.append(f"{which} was never asked for.")
        elif request.agrees(told, goal.outputs, finest):
            continue
        elif fault := _fault_in(told, request.theta, record.where, goal):
            faults.append(f"{fault} Write 'failed' for a run that failed.")
        elif request.told is None or asked.is_asked_again(request):
            request.told = told
            new.append(request)
            value = told if isinstance(told, Failure) else record.value
            add_answer(outcomes, record.outputs | ({} if value is None else {"value": value}))
        else:
            was, now = (_spell(answer, goal) for answer in (request.told, told))
            faults.append(f"{which} was told as {was}, and is now {now}.")
    if faults:
        rest = len(faults) - _MOST_FAULTS_SHOWN
        shown = [*faults[:_MOST_FAULTS_SHOWN], *[f"And {rest:,} more."] * (rest > 0)]
        raise ArgumentError(
            "\n".join([*shown, "Nothing was stored. Mend or delete those rows, and tell it again."])
        )
    return new, outcomes


def _fault_in(told: Outputs | Failure, theta: Theta, where: str, goal: Goal) -> str | None:
    if isinstance(told, Failure):
        return None
    if empty := [name for name in goal.outputs if name not in told]:
        return f"{where} is only partly filled in: it has no {' or '.join(map(repr, empty))}."
    found = goal.read(theta, None, told)
    return f"{found.reason} on {where}." if isinstance(found, Failure) else None


def _answer_of(record: Record) -> Outputs | Failure:
    if record.failure is None:
        return with_value(record.value, record.outputs)
    if "infeasible" in record.failure.casefold():
        return Failure(INFEASIBLE, infeasible=True)
    return Failure("The replication was told to have failed", record.failure)


def _spell(told: Outputs | Failure, goal: Goal) -> str:
    return spell_outputs(None if isinstance(told, Failure) else goal.needed_of(None, told))
