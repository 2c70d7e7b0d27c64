"""What a graph has done so far."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Status:
    """One block's share of a run."""

    frames: int
    """The frames that it gave; or took, if it is a sink."""
    rate: float | None
    """Frames a second between its first and its last, so without the start-up."""
    busy: float
    """The seconds in which it worked, and did not wait."""
    backlog: int
    """The frames that wait for it."""
    dropped: int
    """Live frames of its own for which the next block had no room."""
    report: dict[str, Any]


@dataclass(frozen=True)
class Result:
    """`result.blocks[name]` is a block's status, and `result[name]` its report."""

    seconds: float
    blocks: dict[str, Status]

    def __getitem__(self, name: str) -> dict[str, Any]:
        return self.blocks[name].report
