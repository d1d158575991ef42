"""An unchanged program as a simulator, one process for each replication."""

import os
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import AsyncExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import anyio

from nestopt._support.checks import check_option
from nestopt._support.open_files import open_files
from nestopt._support.paths import PathLike
from nestopt._support.processes import FILES_PER_PROCESS, Family, check_argv
from nestopt._support.threads import in_thread
from nestopt.backends.batch import Batch
from nestopt.backends.programs.arguments import (
    check_env,
    check_exit_codes,
    check_inside,
    check_markers,
    check_max_seed,
    check_names,
    check_text,
    check_texts,
    pattern_text,
    spelt_as_in,
)
from nestopt.backends.programs.background import CHOICES
from nestopt.backends.programs.drivers.convention import Driver
from nestopt.backends.programs.drivers.dakota import DakotaDriver
from nestopt.backends.programs.drivers.dakota_results import DakotaReader
from nestopt.backends.programs.drivers.irace import USUAL_CMDLINE, IraceReader, make_driver
from nestopt.backends.programs.identity import digest_inputs, fingerprint, identify_program
from nestopt.backends.programs.inputs.binding import Inputs
from nestopt.backends.programs.inputs.templates import BRACES, Template
from nestopt.backends.programs.keeping import Keep, check_free
from nestopt.backends.programs.program import Program
from nestopt.backends.programs.readers.formats import Outputs, make_reader
from nestopt.backends.programs.readers.reader import STDERR, Reader
from nestopt.backends.programs.readers.verdicts import Signs, Verdicts
from nestopt.backends.programs.runner import Runner
from nestopt.backends.programs.workspace import (
    Files,
    Workspace,
    list_files,
    named_files,
    point_at_copies,
    read_decks,
)
from nestopt.backends.provenance import Provenance
from nestopt.backends.queue import WorkQueue, logger
from nestopt.backends.queued import QueuedBackend, opened
from nestopt.backends.seats import work
from nestopt.backends.tally import Seat
from nestopt.errors import ArgumentError, NestoptError
from nestopt.problem.theta import Theta

# The best design is run on these in turn, until one does not fail.
_KEEPING_SEEDS = (1, 2, 3)


class Command(QueuedBackend):
    r"""An unchanged program as a simulator, started once for each replication.

    Each try runs in a new work directory. The placeholders `{name}`, `{seed}` and `{worker}` are
    filled in with a variable's value, the seed and the worker's slot. They take Python's and
    Fortran's formats, as in `{rate:8.3f}` and `{rate:F8.3}`.

    Open it with `async with`, or give it to a search, which does so.

    Args:
        argv: The program and its arguments, with placeholders. No shell is used, so a value stays
            one argument whatever it holds.
        result: Where the value stands: a regular expression with one group, a JSON key, a CSV
            column or an XML path. A column may also be given by its position, counted from 1. By
            default the last line must be a number alone.
        format: `"text"`, `"json"`, `"csv"` or `"xml"`.
        result_file: The file to read, in the work directory, with placeholders or wildcards. By
            default it is standard output, and `"nestopt.stderr"` is standard error.
        reduce: What to make of many matches: `"last"`, `"first"`, `"sum"`, `"mean"`, `"min"`,
            `"max"` or `"count"`. An output may also have `"list"`, which keeps them all.
        outputs: Further outputs by name. Each is given as `result` is, or as a dict with its own
            `result` and any of `format`, `result_file`, `reduce`, `decimal`, `unit`, `accounting`,
            `skip_lines`, `table_end` and `encoding`. A list may also have a `separator`, such as
            `" "` or `","`, if one match holds many numbers.
        decimal: The decimal mark, `"."` or `","`. A number that holds a comma needs it.
        unit: A unit to strip from the result, such as `"%"` or `"ns"`. With `"s"`, durations such
            as `00:12:31` and `1m30s` are read as seconds. `"mm:ss"` and `"hh:mm"` do the same,
            and say what `12:31` means.
        accounting: Whether `(3.25)` and `3.25-` are negative numbers.
        skip_lines: A pattern for the lines that are no part of a table.
        table_end: A pattern for the line at which a table ends.
        encoding: The encoding of the output, such as `"cp1250"`, if it is not UTF-8, UTF-16 or
            cp1252.
        templates: Files to fill in: a list of paths, or a dict from names in the work directory to
            paths. In a list, `.tpl`, `.tmpl` or `.template` is dropped from the name.
        markers: The texts before and after a placeholder in `templates`.
        stdin: Text for standard input, with placeholders.
        stdin_file: A file from `templates`, `copy` or `link` to use as standard input.
        env: Environment variables to add, with placeholders.
        copy: Files and folders to copy into the work directory, listed as for `templates`. A list
            may hold patterns such as `data/*`.
        link: Files and folders to link into it, for those that are large and only read.
        exit_codes: The exit statuses that mean success.
        fail_if: A pattern that marks a run as failed, a list of them, or a dict from a file's name
            to its patterns.
        succeed_if: Patterns that a good run must print, given in the same way.
        background: What to do with processes that the program leaves running: `"wait"` for them,
            or `"end"` them at once. By default the replication fails if any outlasts 5 seconds.
        keep_best: A folder for the files of the best design, which is run once more at the end.
        max_seed: The largest seed that the program takes. Seeds are folded into 1 to `max_seed` and
            can then repeat, so keep it far above the budget.
        directory: Where relative paths start. By default it is the current folder.
        scratch: Where work directories are made. By default it is the temporary folder.
        model: The model's name in a journal. By default it is a fingerprint of the program, its
            inputs and these settings.
        workers: The number of processes that run at once.
        timeout: The seconds that one try may take. By default there is no limit.
        retries: How often a replication is run again after a crash, a timeout or a missing result.

    Raises:
        ArgumentError: An argument is not valid, or a template cannot be read.

    Example:
        >>> import asyncio, sys
        >>> argv = [sys.executable, "-c", "print('COST =', {x} ** 2)"]
        >>> async def main():
        ...     async with Command(argv, result=r"COST = (\S+)") as command:
        ...         return await command({"x": 2.5}, seed=1)
        >>> asyncio.run(main())
        6.25
    """

    def __init__(
        self,
        argv: Sequence[PathLike],
        *,
        result: str | int | re.Pattern[str] | None = None,
        format: str = "text",
        result_file: PathLike | None = None,
        reduce: str = "last",
        outputs: Outputs | None = None,
        decimal: str | None = None,
        unit: str | None = None,
        accounting: bool = False,
        skip_lines: str | re.Pattern[str] | None = None,
        table_end: str | re.Pattern[str] | None = None,
        encoding: str | None = None,
        templates: Files | None = None,
        markers: Sequence[str] = BRACES,
        stdin: str | None = None,
        stdin_file: PathLike | None = None,
        env: Mapping[str, str] | None = None,
        copy: Files | None = None,
        link: Files | None = None,
        exit_codes: Sequence[int] = (0,),
        fail_if: Signs | None = None,
        succeed_if: Signs | None = None,
        background: str | None = None,
        keep_best: PathLike | None = None,
        max_seed: int | None = None,
        directory: PathLike | None = None,
        scratch: PathLike | None = None,
        model: str | None = None,
        workers: int = 1,
        timeout: float | None = None,
        retries: int = 2,
    ) -> None:
        super().__init__(workers=workers, timeout=timeout, retries=retries)
        result = result if isinstance(result, int) else pattern_text(result)
        options: dict[str, Any] = {
            "unit": unit,
            "accounting": accounting,
            "skip_lines": pattern_text(skip_lines),
            "table_end": pattern_text(table_end),
        }
        self._reader: Reader = make_reader(
            result, format, outputs, decimal, reduce=reduce, encoding=encoding, **options
        )
        self._verdicts = Verdicts(fail_if, succeed_if, [None, *self._reader.files], encoding)
        # This goes into the model's fingerprint. Settings at their defaults are left out, so that
        # the fingerprints in older journals still match.
        self._reading: list[Any] = [result, format, decimal]
        optional = {
            "reduce": None if reduce == "last" else reduce,
            "encoding": encoding,
            **options,
            **self._verdicts.describe(),
        }
        used = {name: setting for name, setting in optional.items() if setting}
        if used:
            self._reading.append(used)
        self._exit_codes = check_exit_codes(exit_codes)
        if background is not None:
            check_option("background", background, CHOICES)
        self._background = background
        self._model = None if model is None else check_text("model", model)
        base = Path(os.path.abspath(check_text("directory", directory or ".")))
        self._keep_best = None if keep_best is None else base / check_text("keep_best", keep_best)
        own_markers = check_markers(markers)
        decks = list_files("templates", templates, base)
        words = point_at_copies(check_argv(argv), decks, base)

        def inline(where: str, text: object) -> Template:
            """Make a template of an argument's text, in which braces also mark placeholders."""
            all_markers = tuple(dict.fromkeys((own_markers, BRACES)))
            return Template(check_text(where, text, empty=True), where, all_markers)

        self._program = Program(
            argv=tuple(inline(f"argv[{n}]", word) for n, word in enumerate(words)),
            env={name: inline(f"env.{name}", text) for name, text in check_env(env).items()},
            decks=read_decks(decks, own_markers),
            stdin=None if stdin is None else inline("stdin", stdin),
            stdin_file=None if stdin_file is None else check_inside("stdin_file", stdin_file),
            result_file=None if result_file is None else inline("result_file", result_file),
            workspace=Workspace(
                list_files("copy", copy, base),
                list_files("link", link, base),
                None if scratch is None else base / check_text("scratch", scratch),
                named=named_files(base, copy, link),
            ),
            directory=base,
            max_seed=check_max_seed(max_seed),
            driver=Driver(),
            other_files={
                name: inline(argument, name)
                for name, argument in (self._verdicts.files | self._reader.files).items()
            },
        )

    @classmethod
    def dakota(
        cls,
        argv: Sequence[PathLike],
        *,
        variables: Sequence[str] | None = None,
        responses: Sequence[str] = ("f",),
        components: Sequence[str] = (),
        parameters_file: str = "params.in",
        results_file: str = "results.out",
        aprepro: bool = False,
        templates: Files | None = None,
        markers: Sequence[str] = BRACES,
        env: Mapping[str, str] | None = None,
        copy: Files | None = None,
        link: Files | None = None,
        exit_codes: Sequence[int] = (0,),
        fail_if: Signs | None = None,
        succeed_if: Signs | None = None,
        background: str | None = None,
        keep_best: PathLike | None = None,
        max_seed: int | None = None,
        directory: PathLike | None = None,
        scratch: PathLike | None = None,
        model: str | None = None,
        workers: int = 1,
        timeout: float | None = None,
        retries: int = 2,
    ) -> Self:
        """Make a simulator of a Dakota analysis driver.

        The driver is called as `driver params.in results.out`, with a parameters file as Dakota
        writes it. That format has no seed, so `eval_id` holds it.

        Args:
            argv: The driver, and any arguments that precede the two files' names.
            variables: The names in the order that the driver expects, by default that of the space.
                Add `"seed"` to pass the seed as a variable.
            responses: Every response, in the order that the driver writes them. Each is an output
                that a run's `objective` can name, and by default it is the first.
            components: The analysis components.
            parameters_file: The name of the file that the driver reads.
            results_file: The name of the file that the driver writes.
            aprepro: Whether to write the parameters in the APREPRO format.
            templates: Files to fill in: a list of paths, or a dict from names in the work directory
                to paths. In a list, `.tpl`, `.tmpl` or `.template` is dropped from the name.
            markers: The texts before and after a placeholder in `templates`.
            env: Environment variables to add, with placeholders.
            copy: Files and folders to copy into the work directory, listed as for `templates`. A
                list may hold patterns such as `data/*`.
            link: Files and folders to link into it, for those that are large and only read.
            exit_codes: The exit statuses that mean success.
            fail_if: A pattern that marks a run as failed, a list of them, or a dict from a file's
                name to its patterns.
            succeed_if: Patterns that a good run must print, given in the same way.
            background: What to do with processes that the program leaves running: `"wait"` for
                them, or `"end"` them at once. By default the replication fails if any outlasts 5
                seconds.
            keep_best: A folder for the files of the best design, which is run once more at the end.
            max_seed: The largest seed that the program takes. Seeds are folded into 1 to `max_seed`
                and can then repeat, so keep it far above the budget.
            directory: Where relative paths start. By default it is the current folder.
            scratch: Where work directories are made. By default it is the temporary folder.
            model: The model's name in a journal. By default it is a fingerprint of the program, its
                inputs and these settings.
            workers: The number of processes that run at once.
            timeout: The seconds that one try may take. By default there is no limit.
            retries: How often a replication is run again after a crash, a timeout or a missing
                result.

        Returns:
            A command that is not open yet.

        Raises:
            ArgumentError: An argument is not valid, or a template cannot be read.

        Example:
            >>> import asyncio, sys
            >>> driver = '''
            ... import pathlib, sys
            ... lines = pathlib.Path(sys.argv[1]).read_text().splitlines()
            ... x = float(lines[1].split()[0])
            ... pathlib.Path(sys.argv[2]).write_text(str(x * x))
            ... '''
            >>> async def main():
            ...     async with Command.dakota([sys.executable, "-c", driver]) as command:
            ...         return await command({"x": 3.0}, seed=1)
            >>> asyncio.run(main())
            9.0
        """
        results_file = check_inside("results_file", results_file)
        parameters_file = check_inside("parameters_file", parameters_file)
        command = cls(
            argv,
            result_file=results_file,
            templates=templates,
            markers=markers,
            env=env,
            copy=copy,
            link=link,
            exit_codes=exit_codes,
            fail_if=fail_if,
            succeed_if=succeed_if,
            background=background,
            keep_best=keep_best,
            max_seed=max_seed,
            directory=directory,
            scratch=scratch,
            model=model,
            workers=workers,
            timeout=timeout,
            retries=retries,
        )
        program = command._program
        program.workspace.refuse_linked([parameters_file])
        if spelt_as_in([results_file, *program.decks], parameters_file):
            raise ArgumentError(
                f"parameters_file needs a name of its own, not {parameters_file!r}."
            )
        if not isinstance(aprepro, bool):
            raise ArgumentError(f"aprepro must be true or false, not {aprepro!r}.")
        driver = DakotaDriver(
            " ".join(check_argv(argv)),
            str(program.directory),
            None if variables is None else check_names("variables", variables),
            check_names("responses", responses),
            tuple(check_texts("components", components)),
            parameters_file,
            results_file,
            aprepro,
        )
        command._program = replace(program, driver=driver)
        command._reader = DakotaReader(driver.responses)
        return command

    @classmethod
    def irace(
        cls,
        argv: Sequence[PathLike],
        *,
        instances: Sequence[PathLike],
        switches: Mapping[str, str] | None = None,
        exec_dir: PathLike | None = None,
        instance_dir: PathLike | None = None,
        cmdline: str = USUAL_CMDLINE,
        templates: Files | None = None,
        markers: Sequence[str] = BRACES,
        env: Mapping[str, str] | None = None,
        copy: Files | None = None,
        link: Files | None = None,
        exit_codes: Sequence[int] = (0,),
        fail_if: Signs | None = None,
        succeed_if: Signs | None = None,
        background: str | None = None,
        keep_best: PathLike | None = None,
        max_seed: int | None = None,
        directory: PathLike | None = None,
        scratch: PathLike | None = None,
        model: str | None = None,
        workers: int = 1,
        timeout: float | None = None,
        retries: int = 2,
    ) -> Self:
        """Make a simulator of an irace target runner.

        The runner is called as `runner CONFIG_ID INSTANCE_ID SEED INSTANCE <switch><value>...`,
        and prints `cost` or `cost time`. A cost of `Inf` marks the design as infeasible.

        Args:
            argv: The runner, and any arguments that precede irace's.
            instances: The instances. A replication's seed picks one, so the objective is the mean
                over them.
            switches: What precedes the value of each variable, by default `"--name "`. `"--a "`
                gives two arguments, and `"--n="` gives one.
            exec_dir: irace's `execDir`. Every replication then runs in this folder, as in irace:
                instances are passed as they are written, values are split at their spaces, and
                standard error counts as output. By default each has a new, empty directory.
            instance_dir: irace's `trainInstancesDir`, a folder that is put before each instance.
            cmdline: irace's `targetCmdline`, the arguments that follow `argv`.
            templates: Files to fill in: a list of paths, or a dict from names in the work directory
                to paths. In a list, `.tpl`, `.tmpl` or `.template` is dropped from the name.
            markers: The texts before and after a placeholder in `templates`.
            env: Environment variables to add, with placeholders.
            copy: Files and folders to copy into the work directory, listed as for `templates`. A
                list may hold patterns such as `data/*`.
            link: Files and folders to link into it, for those that are large and only read.
            exit_codes: The exit statuses that mean success.
            fail_if: A pattern that marks a run as failed, a list of them, or a dict from a file's
                name to its patterns.
            succeed_if: Patterns that a good run must print, given in the same way.
            background: What to do with processes that the program leaves running: `"wait"` for
                them, or `"end"` them at once. By default the replication fails if any outlasts 5
                seconds.
            keep_best: A folder for the files of the best design, which is run once more at the end.
            max_seed: The largest seed that the program takes. Seeds are folded into 1 to `max_seed`
                and can then repeat, so keep it far above the budget.
            directory: Where relative paths start. By default it is the current folder.
            scratch: Where work directories are made. By default it is the temporary folder.
            model: The model's name in a journal. By default it is a fingerprint of the program, its
                inputs and these settings.
            workers: The number of processes that run at once.
            timeout: The seconds that one try may take. By default there is no limit.
            retries: How often a replication is run again after a crash, a timeout or a missing
                result.

        Returns:
            A command that is not open yet.

        Raises:
            ArgumentError: An argument is not valid, or a template cannot be read.

        Example:
            >>> import asyncio, sys
            >>> argv = [sys.executable, "-c", "import sys; print(2 * float(sys.argv[-1]))"]
            >>> async def main():
            ...     async with Command.irace(argv, instances=["small", "large"]) as command:
            ...         return await command({"ants": 4}, seed=1)
            >>> asyncio.run(main())
            8.0
        """
        command = cls(
            argv,
            templates=templates,
            markers=markers,
            env=env,
            copy=copy,
            link=link,
            exit_codes=exit_codes,
            fail_if=fail_if,
            succeed_if=succeed_if,
            background=background,
            keep_best=keep_best,
            max_seed=max_seed,
            directory=directory,
            scratch=scratch,
            model=model,
            workers=workers,
            timeout=timeout,
            retries=retries,
        )
        program = command._program
        if exec_dir is not None:
            _refuse_own_files(templates, copy, link, fail_if, succeed_if)
        driver = make_driver(
            instances, switches, exec_dir, instance_dir, cmdline, program.directory
        )
        errors = {STDERR: Template(STDERR, "result_file", (BRACES,))}
        command._program = replace(
            program, driver=driver, other_files={**program.other_files, **errors}
        )
        command._reader = IraceReader()
        return command

    @property
    def _inputs(self) -> Inputs:
        return self._program.inputs

    def __repr__(self) -> str:
        return f"Command({[template.text for template in self._program.argv]})"

    async def _identify(self) -> str:
        if self._model:
            return self._model
        outputs = self._reader.describe()
        reading = [*self._reading, outputs] if outputs else self._reading
        return await in_thread(identify_program, self._program, reading)

    def _provenance(self) -> Provenance:
        if self._model:
            return Provenance(naming="setting", is_named=True)
        inputs = digest_inputs(self._program, self._reading, self._reader.describe())
        return Provenance(inputs, naming="setting")

    def _check(self, values: Callable[[], Mapping[str, Sequence[Any]]]) -> None:
        """Refuse, with nothing started, templates that do not suit each variable's values."""
        self._program.check(values)

    def _list_outputs(self) -> Collection[str]:
        return self._reader.lists()

    def _takes_no_seed(self, names: Collection[str]) -> bool:
        # Dakota's and irace's conventions pass a seed by themselves.
        is_plain = type(self._program.driver) is Driver
        return is_plain and not self._program.inputs.hold_a_seed(names)

    def _note_derived(self, derived: Mapping[str, Sequence[str]]) -> None:
        self._program.inputs.note_derived(derived)

    async def _conclude(self, best: Theta) -> None:
        """Run a finished run's answer once more to keep its files, if that was asked for."""
        if self._keep_best is None:
            return
        # The name from `_identify` is not stable enough here: a wildcard among the program's
        # files also matches the journal, once that exists.
        provenance = await in_thread(self._provenance)
        model = self._model or fingerprint(self._program.name, provenance.inputs)
        keep = Keep(self._keep_best, model, best)
        try:
            if not keep.is_done:
                async with opened(self):
                    await self._run_to_keep(keep)
        except NestoptError as error:
            logger.warning("The files of the best design could not be kept. %s", error)

    async def _run_to_keep(self, keep: Keep) -> None:
        for seed in _KEEPING_SEEDS:
            batch = Batch([keep.theta], [seed], series=keep)
            await self._replicate(batch)
            if not batch.failures or batch.failures[0].only_outputs:
                return
        raise batch.error(0)

    async def _operate(self, queue: WorkQueue, ready: Callable[[], None]) -> None:
        if self._keep_best is not None:
            check_free(self._keep_best)
        # A program has a second pipe, for its errors.
        count = (FILES_PER_PROCESS + 1) * self._workers
        async with AsyncExitStack() as stack:
            stack.enter_context(open_files.needed(count, f"Running {self._workers} program(s)"))
            family = await stack.enter_async_context(Family())
            runner = Runner(
                self._program,
                self._reader,
                self._verdicts,
                family,
                self._exit_codes,
                self._retries,
                self._background,
            )
            async with anyio.create_task_group() as tasks:
                for worker in range(self._workers):
                    seat = Seat(str(worker), f"Worker {worker} of {self._program.name}")
                    attempt = partial(runner.attempt, worker)
                    tasks.start_soon(partial(work, queue, attempt, seat=seat))
                ready()


def _refuse_own_files(
    templates: Files | None,
    copy: Files | None,
    link: Files | None,
    fail_if: Signs | None,
    succeed_if: Signs | None,
) -> None:
    """Refuse the settings that are about a work directory, for a runner that works elsewhere."""
    for argument, files in {"templates": templates, "copy": copy, "link": link}.items():
        if files:
            raise ArgumentError(
                f"{argument} fills a new work directory, but with exec_dir the runner sees only "
                f"the files that are there. Leave out one of the two."
            )
    for argument, signs in {"fail_if": fail_if, "succeed_if": succeed_if}.items():
        if isinstance(signs, Mapping):
            raise ArgumentError(
                f"{argument} cannot name a file in exec_dir, where another run may have written "
                f"it. Give only patterns, which are sought in what the runner prints."
            )
