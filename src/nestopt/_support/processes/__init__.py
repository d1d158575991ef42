"""Child processes that never outlive their use, or the program that started them."""

from nestopt._support.processes.family import (
    FILES_PER_PROCESS,
    SCRIPT,
    Family,
    check_argv,
    find_program,
)
from nestopt._support.processes.process import Process, Tail, describe_exit

__all__ = [
    "FILES_PER_PROCESS",
    "SCRIPT",
    "Family",
    "Process",
    "Tail",
    "check_argv",
    "describe_exit",
    "find_program",
]
