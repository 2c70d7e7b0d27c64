"""What a graph has done so far."""

from dataclasses import dataclass
from itertools import islice
from typing import Any

from sparclink.blocks.core.frame import describe

ERROR_COUNTS = "frames", "frame_errors", "section_errors", "bit_errors", "undetected_errors"


@dataclass(frozen=True)
class Status:
    """One block's share of a run.

    Examples:
        >>> from sparclink import Graph
        >>> status = Graph.load("link", {"code": "small", "frames": 5}).run().blocks["decoder"]
        >>> status.frames, status.backlog, status.dropped
        (5, 0, 0)
    """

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


@dataclass(frozen=True, repr=False)
class Result:
    """What a run has done: `result.blocks[name]` is a block's `Status`, `result[name]` its report.

    Examples:
        >>> from sparclink import Graph
        >>> result = Graph.load("link", {"code": "small", "frames": 5}).run()
        >>> result["sink"]["frames"], result["sink"]["frame_errors"]
        (5, 0)
    """

    seconds: float
    """Since the run began, start-up included."""
    blocks: dict[str, Status]

    def __getitem__(self, name: str) -> dict[str, Any]:
        return self.blocks[name].report

    def error_counts(self) -> dict[str, dict[str, Any]]:
        """The reports of the blocks that count errors, each with its message rate as `mbps`."""
        counts = {}
        for name, status in self.blocks.items():
            if {*ERROR_COUNTS, "bits"} <= (report := status.report).keys():
                bits = report["bits"] / max(1, report["frames"] - report.get("lost", 0))
                counts[name] = report | {"mbps": status.rate and status.rate * bits / 1e6}
        return counts

    def __repr__(self) -> str:
        shown = [f"{self.seconds:.3g} s", f"{len(self.blocks)} blocks"]
        shown += [f"{name}={_headline(self[name])}" for name in self.blocks if self[name]]
        return f"Result({', '.join(shown)})"


def _headline(report: dict[str, Any]) -> str:
    entries = [f"{key!r}: {describe(value)}" for key, value in islice(report.items(), 2)]
    return "{" + ", ".join(entries + ["..."] * (len(report) > 2)) + "}"
