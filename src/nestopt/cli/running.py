"""``nestopt run``: a study from its file to its answer."""

import json
import math
import os
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path

import anyio

from nestopt.backends.backend import Status
from nestopt.backends.interference import Interference
from nestopt.cli.at import repeat_flags
from nestopt.cli.signals import Interrupted, run_until_signal
from nestopt.cli.study.file import Study
from nestopt.cli.terminal import answer, command_line, count, large_number
from nestopt.errors import ArgumentError, PoolError, SimulationError, ungrouped
from nestopt.journal import count_replications
from nestopt.problem.space import Real
from nestopt.problem.space.columns import Columns
from nestopt.records import Progress
from nestopt.report import result_data
from nestopt.result import Result
from nestopt.result.summary.figures import counted_as
from nestopt.run.panel import shown
from nestopt.run.panel.gauge import best_so_far
from nestopt.run.panel.words import remark
from nestopt.run.session import Search
from nestopt.search.adaptive.pace import width_for
from nestopt.search.methods import NPAdaptive

# With this much width, workers are idle for only about a seventh of the time.
_WIDTH_FOR_EACH_WAITING_WORKER = 3
_WORKER_CHECK_SECONDS = 0.25


class Call:
    """A command on a study file, with the flags that it was given."""

    def __init__(self, command: str, path: Path, flags: Mapping[str, object]) -> None:
        self.path = path
        self._command = command
        self._flags = {name: value for name, value in flags.items() if value is not None}

    def line(self, **changes: object) -> str:
        """Spell it again. A flag that is True stands alone, and one that is None is left out."""
        words: list[object] = []
        for name, value in (self._flags | changes).items():
            if value is not None and value is not False:
                words += [f"--{name.replace('_', '-')}", *([] if value is True else [value])]
        return command_line(self._command, self.path, *words)


def run_study(study: Study, call: Call, as_json: bool) -> int:
    """Run a study and give the exit status."""
    journal: Path | None = study.settings["journal"]
    remark(f"{call.path}: {describe(study)}.")
    if not journal:
        remark("Keeping no journal.")
    elif not check_journal(journal):
        remark(f"Keeping a journal in {journal}.")
    search = study.search()
    noun = counted_as(search._settings.deterministic)
    try:
        result = run_until_signal(partial(_search, study, search))
    except Interrupted as interruption:
        progress = search.progress
        remark(f"{interruption} after {count(progress.replications, noun)}.")
        if (last := search._execution.last_answer) is not None:
            best = best_so_far(progress, last.indifference)
            is_confirmed = last.certified or last.deterministic
            remark(f"Best so far{'' if is_confirmed else ', unconfirmed'}: {best}\n{last}")
        if journal:
            remark(f"The work is saved. Go on with: {call.line()}")
        else:
            remark("No journal was kept, so the next run starts from the beginning.")
        return interruption.status
    except (SimulationError, PoolError) as error:
        remark(str(error))
        if journal and search.progress.replications and not isinstance(error, Interference):
            remark(f"The work so far is saved in {journal}, and the same command goes on from it.")
        if isinstance(error, SimulationError):
            remark(f"Repeat it with: {command_line('check', call.path, *repeat_flags(error))}")
        return 1
    if result.replays:
        remark(f"Checking the simulator took {count(result.replays, f'more {noun}')}.")
    answer(spell_result(result, as_json))
    if journal:
        advise(result, call, journal)
    return 0


def spell_result(result: Result, as_json: bool) -> str:
    """Give a result as its summary, or as strict JSON."""
    return json.dumps(result_data(result), indent=2, allow_nan=False) if as_json else str(result)


def advise(result: Result, call: Call, journal: Path) -> None:
    """Say how to go on from a finished run."""
    if needed := result.replications_needed:
        remark(f"Go on towards a certificate with: {call.line(budget=None, more=needed)}")
    remark(f"See what the search did with: {command_line('report', journal)}")


def check_journal(journal: Path) -> int:
    """Count what a journal holds, or refuse it before a simulator is started in vain."""
    if not os.path.isdir(journal.parent):
        raise ArgumentError(
            f"The journal cannot be {journal}: there is no folder {journal.parent}."
        )
    return count_replications(journal)


def describe(study: Study) -> str:
    """Say in a line what a study asks for."""
    size = large_number(study.space.size)
    among = f"{size} designs" if study.space.size_is_exact else f"at most {size} designs"
    parts = Columns(study.space.variables).parts
    if any(isinstance(part, Real) for part in parts.values()):
        among = count(len(parts), "variable")
    budget = study.settings.get("budget")
    noun = counted_as(bool(study.settings.get("deterministic")))
    means = "no budget" if budget is None else f"a budget of {count(budget, noun)}"
    if study.more is not None:
        means = f"a budget of {count(study.more, noun)} more"
    goal = study.goal
    aims = " and ".join(
        ("minimize" if item.sign > 0 else "maximize")
        + f" {item.text}" * (goal.is_front or item.text != "value")
        for item in goal.objectives
    )
    limits = f"{count(len(goal.limits), 'limit')} and " * bool(goal.limits)
    if study.scenarios:
        among += f" in {count(len(study.scenarios), 'scenario')}"
    return f"{aims} over {among}, with {limits}{means}"


def describe_start(search: Search) -> Iterator[str]:
    """Say what a search that has begun found in its journal and its known results."""
    journal = search._execution.journal
    start = search._execution.start
    known = search._known
    noun = counted_as(search._settings.deterministic)
    if journal is not None and journal.stored:
        holds = count(journal.stored, noun)
        yield f"Resuming from the journal {journal.session.path}, which holds {holds}."
    if start is not None and (start.context.budget.replications.carried or start.left_out):
        carried = count(start.context.budget.replications.carried, noun)
        rest = f" The other {start.left_out:,} no longer apply, and stay in the journal."
        yield f"Reusing {carried} of earlier runs, toward the budget.{rest * bool(start.left_out)}"
    if known.items:
        left = known.left_out
        yield f"Known results: {len(known.items):,}.{f' Left out: {left}.' * bool(left)}"


def advise_width(search: Search, workers: int) -> str | None:
    """Say which width would keep some workers busy, if the search's own would not."""
    run = search._execution.run
    if run is None or not isinstance(search._settings.chosen_method, NPAdaptive):
        return None
    if search._settings.follows_workers:
        return None
    width = run.width
    # At the end of a stage, all the workers but the last one wait for about half a replication.
    enough = _WIDTH_FOR_EACH_WAITING_WORKER * (workers - 1)
    wanted = width_for(workers)
    if search._settings.deterministic:
        # Its runs are too dear to spend several for each worker on keeping them all busy.
        enough = wanted = math.ceil(workers / search._goal.round_size)
    if width >= enough:
        return None
    return (
        f"At a width of {width}, {workers} workers will often idle. To keep them busy, set "
        f"width = {wanted} under [method]: it ends sooner, and learns less from each replication."
    )


async def _search(study: Study, search: Search) -> Result:
    """Run a search under the panel."""

    def read() -> tuple[Progress, Status]:
        return search.progress, study.backend.status

    search._execution.began = anyio.current_time()
    settings = search._settings
    panel = shown(
        settings.indifference, read, deterministic=settings.deterministic, summary_follows=True
    )
    with ungrouped():
        async with panel as say, anyio.create_task_group() as tasks:
            tasks.start_soon(_advise_when_workers_idle, study, search, say)
            async with search:
                for line in describe_start(search):
                    say(line)
                result = await search.result()
            tasks.cancel_scope.cancel()
    return result


async def _advise_when_workers_idle(
    study: Study, search: Search, say: Callable[[str], None]
) -> None:
    """Suggest a width once, as soon as more workers have joined than the search keeps busy."""
    advice = None
    while advice is None:
        await anyio.sleep(_WORKER_CHECK_SECONDS)
        advice = advise_width(search, study.backend.status.workers)
    say(advice)
