"""What ``nestopt check`` says of how a program's input is written and its output is read."""

from collections.abc import Collection

from nestopt.backends.backend import Backend
from nestopt.backends.dask import DaskPool
from nestopt.backends.programs import Command, LineServer
from nestopt.backends.programs.readers.scans import Reading
from nestopt.problem.lists import briefly


def template_warnings(simulator: Backend, names: Collection[str]) -> list[str]:
    """List what, in a simulator's templates, looks like a placeholder and is none."""
    inner = simulator._simulator if isinstance(simulator, DaskPool) else simulator
    return inner._inputs.formulas(names) if isinstance(inner, Command | LineServer) else []


def describe_reading(reading: Reading) -> str:
    """Say where a value came from, and how many places could have given it."""
    start = f"{reading.name} = {briefly(reading.value)}"
    where = f"in {reading.source}"
    if reading.reduce == "list":
        return f"{start}, a list {where}. The last: {reading.text}"
    if not reading.matches:
        return f"{start}, from no match {where}: {reading.text}"
    if reading.matches == 1:
        how = "the count of 1 match" if reading.reduce == "count" else "the only match"
        return f"{start}, {how} {where}: {reading.text}"
    text = f"{start}, the {reading.reduce} of {reading.matches:,} matches {where}"
    if reading.reduce == "last":
        return f'{text}: {reading.text}\nTo take in all of them, set reduce, such as "mean".'
    return f"{text}{': ' if reading.reduce == 'first' else '. The last: '}{reading.text}"
