"""A model's fingerprint, by which a journal knows it again in another folder or machine."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path

from nestopt._support import system
from nestopt._support.paths import digest_file
from nestopt.backends.programs.arguments import spelt_as_in
from nestopt.backends.programs.own_files import is_in_use, is_own
from nestopt.backends.programs.program import INTERPRETER, Program


def fingerprint(name: str, *facts: object) -> str:
    """Give a readable name and a digest of JSON-able ``facts``."""
    digest = hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()
    return f"{name} {digest[:16]}"


def identify_program(program: Program, reading: object) -> str:
    """Fingerprint a program: its own code and inputs by content, installed software by name.

    Journals hold these names, so what goes into one must never change.
    """
    code = _own_code(program)
    words, environment = _portable(program, code)
    name = program.name if code else words[0]
    for place, path in code.items():
        words[place] = digest_file(path)
    return fingerprint(
        name,
        words,
        environment,
        {name: deck.template.text.splitlines() for name, deck in program.decks.items()},
        {
            name: _digest_tree(path)
            for name, path in program.workspace.copies.items()
            if not is_in_use(path)
        },
        {
            name: digest_file(path)
            for name, path in program.workspace.links.items()
            if not is_in_use(path)
        },
        *_conventions(program, reading),
    )


def digest_inputs(
    program: Program, reading: object, outputs: Mapping[str, object]
) -> dict[str, str]:
    """Digest each part of a program by itself, so that a change can be named."""
    code = _own_code(program)
    workspace = program.workspace
    words, environment = _portable(program, code)
    inputs: dict[str, str] = {}
    for place, path in code.items():
        # A build for another system has the same name here, and another among the inputs. So
        # it is not refused, but tried on stored replications.
        words[place] = path.name if place else system.program_name(str(path))
        inputs[f"the {'script' if place else 'program'} {path.name}"] = digest_file(path)
    settings = words, environment, sorted(program.decks), _conventions(program, reading)
    inputs["the command's arguments or settings"] = fingerprint("", *settings)
    inputs |= {f"how {name} is read": fingerprint("", how) for name, how in outputs.items()}
    for name, deck in program.decks.items():
        inputs[f"the template of {name}"] = fingerprint("", deck.template.text.splitlines())
    for name, path in workspace.links.items():
        if path in workspace.named or not is_own(path):
            inputs[f"the linked file {name}"] = digest_file(path)
    for name, path in workspace.copies.items():
        if path in workspace.named or not is_own(path):
            inputs |= {f"the copied file {key}": digest for key, digest in _files(name, path)}
    for number, instance in enumerate(program.driver.data(), 1):
        path = Path(instance)
        found = os.path.isabs(instance) and path.exists()
        inputs[f"instance {number}, {path.name}"] = fingerprint(
            "", _digest_tree(path) if found else instance
        )
    return inputs


def _own_code(program: Program) -> dict[int, Path]:
    """Give the user's own program and script, by their places among the arguments."""
    code = {place: Path(path) for place, path in program.scripts.items()}
    path = program.directory / (name := program.argv[0].text)
    if _is_users_own(program, name, path := system.program_at(path) or path):
        code[0] = path
    return code


def _portable(program: Program, code: dict[int, Path]) -> tuple[list[str], dict[str, str]]:
    """Give the arguments and the environment without what differs from machine to machine."""
    folders = {str(program.directory), *(str(path.parent) for path in code.values())} - {"/"}

    portable = partial(_without, sorted(folders, key=len, reverse=True))
    words = [template.text for template in program.argv]
    words[0] = system.program_name(words[0])
    if interpreter := INTERPRETER.fullmatch(words[0]):
        words[0] = interpreter[1]
    environment = {name: portable(template.text) for name, template in program.env.items()}
    return list(map(portable, words)), environment


def _without(folders: Iterable[str], text: str) -> str:
    """Take folders out of a text. What held one is a path, and is spelt with slashes."""
    for folder in folders:
        start = system.with_slashes(folder) + "/"
        path = system.with_slashes(text)
        text = path.replace(start, "") if start in path else text
    return text


def _conventions(program: Program, reading: object) -> tuple[object, object]:
    stdin = program.stdin
    result = program.result_file
    return (
        [stdin and stdin.text, result and system.with_slashes(result.text)],
        [program.stdin_file, program.max_seed, program.driver.describe(), reading],
    )


def _is_users_own(program: Program, name: str, path: Path) -> bool:
    if not os.path.dirname(name) and not program.driver.looks_beside:
        return False
    installed = os.path.isabs(name) and spelt_as_in(os.get_exec_path(), str(path.parent))
    interprets = INTERPRETER.fullmatch(system.program_name(path.name))
    return path.is_file() and not installed and not interprets


def _digest_tree(path: Path) -> object:
    if not path.is_dir():
        return digest_file(path)
    return {child.name: _digest_tree(child) for child in _children(path) if not is_in_use(child)}


def _files(name: str, path: Path) -> Iterator[tuple[str, str]]:
    """Give the name and the digest of a file, or of each within a folder that is not nestopt's."""
    if not path.is_dir():
        yield name, digest_file(path)
        return
    for child in sorted(_children(path)):
        if not is_own(child):
            yield from _files(f"{name}/{child.name}", child)


def _children(folder: Path) -> list[Path]:
    return [child for child in folder.iterdir() if not child.name.startswith((".", "__pycache__"))]
