"""What turns the files of a run into a simulator's answer."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, Protocol

from nestopt.backends.programs.readers.output import Output

STDOUT = "nestopt.stdout"
STDERR = "nestopt.stderr"


class Results(Protocol):
    """What a run has written."""

    def output(self, file: str | None, encoding: str | None) -> Output:
        """Open a file as the user named it, or for None the main one. Raises ``Unreadable``."""

    def outputs(self, file: str | None, encoding: str | None) -> Iterator[Output]:
        """Do the same for a wildcard that may match several, one after the other."""


class OneOutput:
    """Results that are all in one place."""

    def __init__(self, output: Output) -> None:
        self._output = output

    def output(self, file: str | None, encoding: str | None) -> Output:
        return self._output

    def outputs(self, file: str | None, encoding: str | None) -> Iterator[Output]:
        yield self._output


class Reader(ABC):
    """Gives an answer: the "value" and other outputs. Raises ``Unreadable`` or ``Infeasible``."""

    #: The files that it reads beside the main one, each with the argument that names it.
    files: dict[str, str]

    def __init__(self) -> None:
        self.files = {}

    @abstractmethod
    def gather(self, results: Results) -> dict[str, Any]:
        """Read the answer from the files of a run."""

    def read(self, output: Output) -> dict[str, Any]:
        """Read the answer from one output."""
        return self.gather(OneOutput(output))

    def is_in(self, output: Output) -> bool:
        """Tell whether something that it seeks is in an output, at a glance."""
        return False

    def lists(self) -> list[str]:
        """Name the outputs that it reads as lists."""
        return []

    def describe(self) -> dict[str, object]:
        """Give what decides each output that can be more than a remark on the value."""
        return {}
