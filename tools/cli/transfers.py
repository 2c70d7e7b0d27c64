"""The two ends of a transfer, as `send` and `tx`, and `receive` and `rx`, share them."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import click
from rich.console import RenderableType

from sparclink.blocks import Block, Codec, Failure, FileSource, InputError
from sparclink.blocks.core.block import fresh
from sparclink.blocks.core.output import PIPE
from sparclink.blocks.core.words import counted
from sparclink.blocks.transfer.assembly import Arrival, shortfalls
from sparclink.flowgraphs import Graph, Result, UdpSource

from . import running
from .display import progress

Chain = Mapping[str, Block]


def sending(
    source: Block, front_end: Chain, sink: Block, code: str, repair: float, latency: float | None
) -> Graph:
    """The bundled graph `tx`, between these ends. Without a `front_end`, it gives codewords."""
    blocks = _bundled("tx", code=Codec.load(code), repair=repair)
    if latency:
        blocks["framer"] = fresh(blocks["framer"], repair_delay=latency)
        if isinstance(source, UdpSource):
            source = fresh(source, latency=latency)
    for block in source, blocks["framer"]:
        block.prepare()  # which refuses what cannot be sent
    return _chain(blocks, file={"file": source}, transmitter=front_end, output={"output": sink})


def receiving(
    source: Block, front_end: Chain, sink: Block, code: str | None, replicas: int
) -> Graph:
    """The bundled graph `rx`, between these ends. Without a `front_end`, it takes codewords.

    Without a `code`, it decodes any that is bundled.
    """
    if code is not None:
        blocks = _bundled("rx", code=Codec.load(code))
    else:
        blocks = _bundled("rx", any_code=True)
    if not front_end:
        del blocks["log"]
    return _chain(
        blocks, replicas, input={"input": source}, receiver=front_end, file={"file": sink}
    )


def _bundled(name: str, **settings: Any) -> dict[str, Block]:
    return Graph.load(name, settings | {"file.path": PIPE}).blocks


def _chain(blocks: Chain, replicas: int = 1, **stages: Chain) -> Graph:
    """The blocks in a row, where each of `stages` stands for the block of its name."""
    graph = Graph()
    for stage, bundled in blocks.items():
        for name, block in stages.get(stage, {stage: bundled}).items():
            graph.add(name, block, replicas=replicas if name == "decoder" else 1)
    return graph.connect(*graph.blocks)


def send(graph: Graph, as_json: bool, target: str, web: int | None = None) -> None:
    """Run a sending graph, and print its totals."""
    source = graph.blocks["file"]
    total = ((source.size or 0) * source.passes if isinstance(source, FileSource) else 0) or None

    def measure(result: Result) -> progress.Progress:
        counts = _departed(result)
        return progress.Progress(_describe_sent(counts), counts["bytes"], total)

    live = isinstance(source, UdpSource) and source.latency is not None
    if live:  # the first datagrams must not grow stale while kernels load
        for block in graph.blocks.values():
            block.prepare()
    result = running.run(
        graph,
        lambda result: _describe_sent(_departed(result)),
        view=progress.bar(measure),
        web=web,
        low_latency=live,
    )
    dropped = sum(result["file"].get("bad_input", {}).values())
    taken = result.blocks["file"].frames
    if dropped and not taken:
        raise Failure("nothing was sent, since every message that came was refused")
    counts = _framed(result) | of_radio(result["output"])
    if not isinstance(source, FileSource):
        counts |= {"messages": taken, "dropped": dropped}
    summarise(_describe_sent(counts), counts, as_json, target)
    if dropped:
        raise Failure(f"{dropped:,} of {taken + dropped:,} messages could not be sent")


def of_radio(report: Mapping[str, Any]) -> dict[str, Any]:
    """The counts of a radio, if this report is a radio's."""
    return {"radio": report["radio"]} if "radio" in report else {}


def _framed(result: Result) -> dict[str, int]:
    counts = result["framer"]
    spares = counts.get("repair", 0)
    frames = counts.get("data", 0) + spares
    return {"bytes": counts.get("bytes", 0), "frames": frames, "repair_frames": spares}


def _departed(result: Result) -> dict[str, int]:
    """What has left, in proportion to its frames: the rest still waits in the graph's queues."""
    counts = _framed(result)
    output = result.blocks["output"]
    left = output.report.get("delivered", max(0, output.frames - 1))
    if transmitter := result.blocks.get("transmitter"):  # a burst may hold many codewords
        codewords = result.blocks["encoder"].frames - transmitter.backlog
        left = left * codewords // max(1, output.frames + output.backlog)
    framed = max(counts["frames"], left, 1)
    return {key: count * left // framed for key, count in counts.items()}


def _describe_sent(counts: Mapping[str, int]) -> str:
    spares = f" ({counts['repair_frames']:,} for repair)" if counts["repair_frames"] else ""
    line = f"{counted(counts['bytes'], 'byte')} in {counted(counts['frames'], 'frame')}{spares}"
    return line if counts["frames"] else ""


def received(result: Result) -> dict[str, Any]:
    """What a receiver has done so far."""
    file = result["file"]
    keys = ("bytes", "complete", "files") if "files" in file else vars(Arrival())
    known = vars(Arrival()) | file
    of_messages = file if "lost_bytes" in file else {}
    return {key: known[key] for key in keys} | of_messages | {"frames": result["deframer"]}


def describe_received(result: Result) -> str:
    counts = dict(result["deframer"])
    good = counts.pop("good", 0)
    others = ", ".join(f"{n:,} {what.replace('_', ' ')}" for what, n in counts.items() if n)
    line = f"{counted(result['file'].get('bytes', 0), 'byte')} from {counted(good, 'good frame')}"
    return f"{line} ({others})" if others else line if good else ""


def arrived(result: Result, caption: RenderableType) -> progress.Progress:
    """A receiver's progress: toward the file's size if it knows it, or else a recording's end."""
    done = result["file"].get("bytes", 0)
    total = result["file"].get("size")
    if not total and done and (samples := result["input"].get("total_samples")):
        total = done * samples / max(1, result["receiver"].get("samples", 0))
    return progress.Progress(caption, done, total)


def summarise(line: str, counts: Mapping[str, Any], as_json: bool, output: str) -> None:
    """Print the result, but not into the data."""
    piped = output in (PIPE, "/dev/stdout")
    click.echo(json.dumps(counts) if as_json else line, err=piped)


@contextmanager
def accounting(graph: Graph) -> Iterator[None]:
    """Whatever stops a receiver, the user hears what was kept and what is missing."""
    try:
        yield
    except (Failure, InputError, KeyboardInterrupt) as error:
        report = graph.result["file"] if graph.result.blocks else {}
        kept = [file for file in report.get("files", [report]) if file.get("partial")]
        if (shortfall := shortfalls(kept)) in str(error):
            raise
        if isinstance(error, KeyboardInterrupt):
            click.echo(f"sparclink: {shortfall}", err=True)
            raise
        raise type(error)(f"{error}; {shortfall}") from None
    result = graph.result
    # A sink of messages counts lost bytes, and so cannot see that an empty one is missing.
    if "lost_bytes" in result["file"] and result["deframer"]["lost"]:
        raise Failure("an empty message was lost")
