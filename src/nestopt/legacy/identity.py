"""A model's fingerprint, by which a journal knows it again in another folder or machine."""

import hashlib
import json
import os
from pathlib import Path

from nestopt.legacy.program import INTERPRETER, Program
from nestopt.paths import digest_file


def fingerprint(name: str, *facts: object) -> str:
    """Give a readable name and a digest of JSON-able ``facts``."""
    digest = hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()
    return f"{name} {digest[:16]}"


def identify_program(program: Program, reading: object) -> str:
    """Fingerprint a program: its own code and inputs by content, installed software by name."""
    words = [template.text for template in program.argv]
    code = {place: Path(path) for place, path in program.scripts.items()}
    if _is_users_own(program, words[0]):
        code[0] = program.directory / words[0]
    folders = {str(program.directory), *(str(path.parent) for path in code.values())} - {"/"}

    def portable(text: str) -> str:
        for folder in sorted(folders, key=len, reverse=True):
            text = text.replace(folder + os.sep, "")
        return text

    words[0] = os.path.basename(words[0])
    if interpreter := INTERPRETER.fullmatch(words[0]):
        words[0] = interpreter[1]
    for place, path in code.items():
        words[place] = digest_file(path)
    return fingerprint(
        program.name if code else words[0],
        [portable(word) for word in words],
        {name: portable(template.text) for name, template in program.env.items()},
        {name: deck.template.text.splitlines() for name, deck in program.decks.items()},
        {name: _digest_tree(path) for name, path in program.workspace.copies.items()},
        {name: digest_file(path) for name, path in program.workspace.links.items()},
        [template and template.text for template in (program.stdin, program.result_file)],
        [program.stdin_file, program.max_seed, program.driver.describe(), reading],
    )


def _is_users_own(program: Program, name: str) -> bool:
    path = program.directory / name
    if os.sep not in name and not program.driver.looks_beside:
        return False
    installed = os.path.isabs(name) and str(path.parent) in os.get_exec_path()
    return path.is_file() and not installed and not INTERPRETER.fullmatch(path.name)


def _digest_tree(path: Path) -> object:
    if not path.is_dir():
        return digest_file(path)
    return {
        child.name: _digest_tree(child)
        for child in path.iterdir()
        if not child.name.startswith((".", "__pycache__"))
    }
