"""``nestopt init``: a first study file."""

from pathlib import Path

from nestopt.cli.terminal import answer, command_line
from nestopt.errors import ArgumentError
from nestopt.run.panel.words import remark


def write_starter(study: Path) -> None:
    """Write the commented study that runs as it is."""
    text = Path(__file__).with_name("starter.toml").read_text(encoding="utf-8")
    _create(study, text.replace("STUDY", " ".join(study.name.split())))
    answer(f"Wrote {study}. Run it with: {command_line('run', study)}")


def write_from_irace(study: Path, scenario: Path) -> None:
    """Write the study of an irace scenario, and say what it could not take over."""
    from nestopt.cli.irace import convert_scenario
    from nestopt.cli.study.file import load_study

    text, notes = convert_scenario(scenario, study.parent)
    _create(study, text)
    if notes:
        remark("\n- ".join(["Not as in irace:", *notes]))
    try:
        load_study(study)
    except ArgumentError as error:
        raise ArgumentError(f"Wrote {study}, which needs mending by hand. {error}") from None
    answer(f"Wrote {study}. Try it with: {command_line('check', study)}")


def _create(study: Path, text: str) -> None:
    try:
        with study.open("x", encoding="utf-8", errors="backslashreplace") as file:
            file.write(text)
    except FileExistsError:
        raise ArgumentError(
            f"{study} exists already, and is left as it is. Name another: nestopt init new.toml"
        ) from None
    except OSError as error:
        raise ArgumentError(f"{study} cannot be written: {error.strerror}.") from None
