"""Connections between blocks, and the paths that they form."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple


class Edge(NamedTuple):
    """A connection from an output of one block to a port, or a live parameter, of another."""

    source: str
    target: str
    port: str
    address: str | None = None
    """Where the graph may be cut into parts."""
    output: str = "out"
    feedback: bool = False
    """Its source is a `Feedback` block, so it may close a loop."""

    @property
    def ends(self) -> tuple[str, str]:
        """The two steps from which `Graph.connect` makes it, without its address."""
        return f"{self.source}.{self.output}", f"{self.target}.{self.port}"


def downstream(edges: Sequence[Edge], names: Iterable[str]) -> set[str]:
    """These blocks, and all that their frames reach without feedback."""
    return reachable([(edge.source, edge.target) for edge in edges if not edge.feedback], names)


def upstream(edges: Sequence[Edge], names: Iterable[str]) -> set[str]:
    """These blocks, and all whose frames reach them without feedback."""
    return reachable([(edge.target, edge.source) for edge in edges if not edge.feedback], names)


def reachable(steps: Sequence[tuple[str, str]], names: Iterable[str]) -> set[str]:
    """These names, and all that a chain of steps leads to from them."""
    found = set(names)
    while more := {end for start, end in steps if start in found} - found:
        found |= more
    return found


def loop_of(edges: Sequence[Edge], feedback: Edge) -> list[Edge]:
    """The connections of the loop that a feedback connection closes. It may close none."""
    members = downstream(edges, [feedback.target]) & upstream(edges, [feedback.source])
    inside = [edge for edge in edges if not edge.feedback and {*edge[:2]} <= members]
    return [*inside, feedback] if members else []
