"""From a study file to its journal, and back, for the commands that only read a journal."""

import os
from contextlib import suppress
from pathlib import Path

from nestopt.backends.programs.own_files import is_journal
from nestopt.cli.at import format_at
from nestopt.cli.study.document import as_text, read_document
from nestopt.cli.terminal import command_line
from nestopt.errors import ArgumentError, JournalError, NestoptError
from nestopt.problem.theta import Theta
from nestopt.report.interactive.explorer import Speller
from nestopt.run.inputs.reading import in_file


def is_study_file(path: Path) -> bool:
    """Tell whether a path is meant as a study file, and not as a journal."""
    return path.suffix.lower() == ".toml" and not is_journal(path)


def journal_of(path: Path) -> Path:
    """Give the journal that a study file names, or the path itself if that is none."""
    if not is_study_file(path):
        return path
    with in_file(path):
        named = read_document(path).get("journal", True)
        if named is False:
            raise ArgumentError("has journal = false. Take that out, and run the study.")
        return path.with_suffix(".db") if named is True else path.parent / as_text("journal", named)


def existing_journal_of(path: Path) -> Path:
    """Give the `journal_of` a path, but refuse a study file that has not been run."""
    journal = journal_of(path)
    if journal != path and not journal.exists():
        raise JournalError(
            f"{path} has no journal {journal} yet. Make it with: {command_line('run', path)}\n"
            f"If the run was given --journal, name that file here."
        )
    return journal


def compare_command(path: Path, journal: Path) -> Speller | None:
    """Give the way to spell ``nestopt compare`` for a journal, if it has a study file.

    That is the ``path`` that a person gave, or a file of the journal's name that names the journal.
    """
    study = path if is_study_file(path) else journal.with_suffix(".toml")
    names_it = _names_the_journal(study, journal)
    if study != path and not names_it:
        return None

    def spell(theta: Theta, replications: int | None) -> str:
        words: list[object] = ["compare", study, "--at", format_at(theta)]
        if replications is not None:
            words += ["--replications", replications]
        if not names_it:
            words += ["--journal", journal]
        return command_line(*words)

    return spell


def _names_the_journal(study: Path, journal: Path) -> bool:
    with suppress(NestoptError):
        return os.path.realpath(journal_of(study)) == os.path.realpath(journal)
    return False
