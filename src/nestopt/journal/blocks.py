"""Blocks of replications, as the `replications` entries of a journal hold them.

A row of a block is `[design, seed, value]`, where `design` is an index into the block's designs.
The outputs follow if there are any, and then the failure if the replication failed.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from nestopt.journal.old_formats import purposes_from_seeds
from nestopt.problem.purposes import Purpose
from nestopt.problem.theta import Theta, theta_key

Row: TypeAlias = list[Any]
#: Where a row has its optional parts.
OUTPUTS = 3
FAILURE = 4
#: Identifies a replication within one process: the hash of its design, and its seed.
Key: TypeAlias = tuple[int, int]


class Block(NamedTuple):
    """Stored replications, with one purpose for each row."""

    designs: list[Theta]
    rows: list[Row]
    purposes: list[Purpose]

    def select(self, kept: Sequence[bool]) -> "Block":
        """Give the block with only the rows that `kept` marks."""
        indices = [index for index, keep in enumerate(kept) if keep]
        rows = [self.rows[index] for index in indices]
        purposes = [self.purposes[index] for index in indices]
        return Block(self.designs, rows, purposes)

    def keys(self) -> list[Key]:
        """Identify the replication of each row."""
        hashes = [design_hash(theta) for theta in self.designs]
        return [(hashes[row[0]], row[1]) for row in self.rows]


def design_hash(theta: Theta) -> int:
    """Stand for a design in 64 bits. The hash differs between processes, so it is never stored."""
    return hash(theta_key(theta))


def purpose_name(purpose: Purpose) -> str:
    """Give the word under which a journal stores a purpose."""
    return purpose.name.lower()


def purpose_named(name: str) -> Purpose:
    """Read what `purpose_name` wrote."""
    return Purpose[name.upper()]


def read_block(body: Mapping[str, Any], run_seed: int) -> Block:
    """Read the body of an entry that a run with the seed `run_seed` stored."""
    rows = body["rows"]
    if "purpose" in body:
        purposes = [purpose_named(body["purpose"])] * len(rows)
    else:
        purposes = purposes_from_seeds([row[1] for row in rows], run_seed)
    return Block(body["designs"], rows, purposes)
