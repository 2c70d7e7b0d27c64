"""The two ends of a transfer, as `send` and `tx`, and `receive` and `rx`, share them."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import click

from sparclink import blocks
from sparclink.blocks import Block, Failure
from sparclink.blocks.core.output import PIPE
from sparclink.blocks.transfer.files import Arrival
from sparclink.flowgraphs import Graph, Result

Chain = Mapping[str, Block]


def sending(source: Block, front_end: Chain, sink: Block, code: str, repair: float) -> Graph:
    """The bundled graph `tx`, between these ends. Without a `front_end`, it gives codewords."""
    stages = {"file": {"file": source}, "transmitter": front_end, "output": {"output": sink}}
    return _wired("tx", {"code": blocks.Codec.load(code), "repair": repair}, stages)


def receiving(source: Block, front_end: Chain, sink: Block, code: str, replicas: int) -> Graph:
    """The bundled graph `rx`, between these ends. Without a `front_end`, it takes codewords."""
    stages = {"input": {"input": source}, "receiver": front_end, "file": {"file": sink}}
    if not front_end:
        stages["log"] = {}
    return _wired("rx", {"code": blocks.Codec.load(code)}, stages, replicas)


def _wired(
    name: str, settings: dict[str, Any], stages: Mapping[str, Chain], replicas: int = 1
) -> Graph:
    """A bundled chain of blocks, in which each of `stages` stands for the block of its name."""
    graph = Graph()
    for stage, bundled in Graph.load(name, settings | {"file.path": PIPE}).blocks.items():
        for label, block in stages.get(stage, {stage: bundled}).items():
            graph.add(label, block, replicas=replicas if label == "decoder" else 1)
    return graph.connect(*graph.blocks)


def sent(result: Result) -> dict[str, Any]:
    """What a sender has done so far."""
    counts = result["framer"]
    spares = counts.get("repair", 0)
    frames = counts.get("data", 0) + spares
    return {"bytes": counts.get("bytes", 0), "frames": frames, "repair_frames": spares}


def describe_sent(result: Result) -> str:
    counts = sent(result)
    spares = f" ({counts['repair_frames']:,} for repair)" if counts["repair_frames"] else ""
    line = f"{counts['bytes']:,} bytes in {counts['frames']:,} frames{spares}"
    return line if counts["frames"] else ""


def received(result: Result) -> dict[str, Any]:
    """What a receiver has done so far."""
    file = {key: result["file"].get(key, empty) for key, empty in vars(Arrival()).items()}
    return file | {"frames": result["deframer"]}


def describe_received(result: Result) -> str:
    counts = dict(result["deframer"])
    good = counts.pop("good", 0)
    others = ", ".join(f"{n:,} {what.replace('_', ' ')}" for what, n in counts.items() if n)
    line = f"{result['file'].get('bytes', 0):,} bytes from {good:,} good frames"
    return f"{line} ({others})" if others else line if good else ""


def summarise(line: str, counts: Mapping[str, Any], as_json: bool, output: str) -> None:
    """Print the result, but not into the data."""
    piped = output in (PIPE, "/dev/stdout")
    click.echo(json.dumps(counts) if as_json else line, err=piped)


@contextmanager
def accounting(graph: Graph) -> Iterator[None]:
    """Whatever stops a receiver, the user hears what was kept and what is missing."""
    try:
        yield
    except (Failure, blocks.InputError, KeyboardInterrupt) as error:
        file = graph.result["file"] if graph.result.blocks else {}
        if not file.get("partial") or (shortfall := Arrival(**file).shortfall()) in str(error):
            raise
        if isinstance(error, KeyboardInterrupt):
            click.echo(f"sparclink: {shortfall}", err=True)
            raise
        raise type(error)(f"{error}; {shortfall}") from None
