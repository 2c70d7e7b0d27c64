"""The ports by which a block, or a graph that is used as one, can be connected."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

from sparclink.blocks import Block, InputError
from sparclink.blocks.core.block import outputs
from sparclink.blocks.core.live import live_keys
from sparclink.blocks.core.table import unknown

from .edges import Edge


class Port(NamedTuple):
    """An input, an output or a live parameter of a block."""

    block: str
    name: str

    def __str__(self) -> str:
        return f"{self.block}.{self.name}"


class OpenPorts(NamedTuple):
    """The first input and the first output are meant where none is named."""

    inputs: list[Port]
    outputs: list[Port]
    parameters: list[Port]

    @classmethod
    def of_graph(cls, blocks: Mapping[str, Block], edges: Sequence[Edge]) -> Self:
        """The ports of these blocks that these edges leave open. Spare outputs come last."""
        fed = {Port(edge.target, edge.port) for edge in edges}
        used = {Port(edge.source, edge.output) for edge in edges}
        taken = [Port(name, port) for name, block in blocks.items() for port in block.takes]
        given = [Port(name, port) for name, block in blocks.items() for port in outputs(block)]
        given.sort(key=lambda port: any(port.block == edge.source for edge in edges))
        return cls(
            [port for port in taken if port not in fed],
            [port for port in given if port not in used],
            [Port(name, key) for name, block in blocks.items() for key in live_keys(block)],
        )

    def select(self, owner: str, name: str) -> tuple[Port | None, Port | None]:
        """The input and the output that the step `owner.name` stands for. `name` may be empty."""
        entry = next((port for port in self.inputs + self.parameters if port.name == name), None)
        leaving = next((port for port in self.outputs if port.name == name), None)
        if name and not (entry or leaving):
            names = dict.fromkeys(port.name for ports in self for port in ports)
            raise InputError(f"{owner}: {unknown('port', name, names)}")
        return entry or next(iter(self.inputs), None), leaving or next(iter(self.outputs), None)
