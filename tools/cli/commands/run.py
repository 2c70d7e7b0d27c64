"""`sparclink run`: any graph, and its totals."""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sparclink.tools.cli.options import common as options
from sparclink.tools.cli.options import graphs as graph_options
from sparclink.tools.cli.options import network as network_options

if TYPE_CHECKING:
    from sparclink.blocks import Block
    from sparclink.flowgraphs import Result

_COUNTS = "frames", "frame_errors", "section_errors", "bit_errors", "undetected_errors"


@click.command("run")
@click.argument("name", metavar="GRAPH")
@click.option("--code", help="Give every block this bundled code or code file.")
@click.option("--snr-db", type=float, help="Set the channel's 1 / noise variance, in dB.")
@click.option(
    "--frames", type=click.IntRange(0), help="Send this many frames.  [default: until Ctrl-C]"
)
@click.option(
    "--seed", type=click.IntRange(0), help="Fix the messages and the noise by this number."
)
@graph_options.assignments
@options.runner
@click.option(
    "--part",
    "parts",
    multiple=True,
    metavar="BLOCK",
    help="Run only the part that holds this block. A graph is cut at its addresses.",
)
@click.option("--watch", is_flag=True, help="Show each block's rate, busy share and backlog.")
@graph_options.allow_python
@options.force
@network_options.network
@options.as_json
def command(
    name: str,
    assignments: tuple[str, ...],
    runner: str,
    parts: tuple[str, ...],
    watch: bool,
    allow_python: bool,
    force: bool,
    network: dict[str, Any],
    as_json: bool,
    **shared: Any,
) -> None:
    """Run a flowgraph.

    GRAPH is a TOML file, or a bundled graph such as `link`. The totals go to standard output, or
    to standard error if a block of the graph writes there.
    """
    from sparclink.flowgraphs import Graph
    from sparclink.tools.cli import running

    settings = {key: value for key, value in shared.items() if value is not None}
    settings |= network | ({"force": True} if force else {})
    settings.update(map(graph_options.assignment, assignments))
    graph = Graph.load(name, settings, allow_python=allow_python)
    piped = any(map(_writes_standard_output, graph.blocks.values()))

    def print_totals() -> None:
        result = graph.result
        text = json.dumps(_totals(result), default=_plain) if as_json else _summary(result)
        click.echo(text, err=piped)

    try:
        parts = tuple(part.lower() for part in parts)
        running.run(graph, _describe, table=watch, runner=runner, parts=parts)
    except KeyboardInterrupt:
        print_totals()
        raise
    except Exception:
        if any(status.frames for status in graph.result.blocks.values() if status.report):
            print_totals()
        raise
    print_totals()


def _writes_standard_output(block: "Block") -> bool:
    """A pipe sink does, and any sink whose `path` is - or another name for it."""
    from sparclink.flowgraphs import PipeSink

    path = getattr(block, "path", None)
    if block.gives or not isinstance(path, str | os.PathLike):
        return isinstance(block, PipeSink)
    try:
        return str(path) == "-" or os.path.samestat(os.fstat(1), Path(path).stat())
    except (OSError, ValueError):
        return False


def _counters(result: "Result") -> dict[str, dict[str, Any]]:
    """The reports of the blocks that count errors, each with its throughput."""
    counters = {}
    for name, status in result.blocks.items():
        if {*_COUNTS, "bits"} <= (report := status.report).keys():
            bits = report["bits"] / max(1, report["frames"] - report.get("lost", 0))
            counters[name] = report | {"mbps": status.rate and status.rate * bits / 1e6}
    return counters


def _totals(result: "Result") -> dict[str, Any]:
    """The first counter's figures, and every block's. With no counter, errors are unknown."""
    last = list(result.blocks.values())[-1:]
    uncounted = dict.fromkeys(_COUNTS) | {"frames": sum(status.frames for status in last)}
    return next(iter(_counters(result).values()), uncounted) | {
        "seconds": result.seconds,
        "blocks": {name: vars(status) for name, status in result.blocks.items()},
    }


def _describe(result: "Result") -> str:
    counters = _counters(result)
    lines = [
        f"{name}: " * (len(counters) > 1) + _figures(counter)
        for name, counter in counters.items()
        if counter["frames"]
    ]
    frames = _totals(result)["frames"]
    return "\n".join(lines) or f"{frames:,} frames" * bool(frames)


def _figures(counter: dict[str, Any]) -> str:
    figures = [f"{counter['frames']:,} frames"]
    for rate, unit in ("ser", "section"), ("ber", "bit"), ("fer", "frame"):
        if counter[rate] is not None:  # no frame has come
            figures.append(f"{rate.upper()} {counter[rate]:.3g} ({counter[f'{unit}_errors']:,})")
    if counter.get("lost"):
        figures.append(f"{counter['lost']:,} lost")
    return "  ".join(figures + ([f"{counter['mbps']:.3g} Mb/s"] if counter["mbps"] else []))


def _summary(result: "Result") -> str:
    lines = [_describe(result) or "0 frames"]
    counters = _counters(result)
    for name, status in result.blocks.items():
        facts = {} if name in counters else dict(status.report)
        facts.pop("bad_input", None)  # that has been said on standard error
        if status.dropped:
            facts["dropped"] = status.dropped
        if facts:
            lines.append(f"{name}: " + ", ".join(f"{key} {value}" for key, value in facts.items()))
    return "\n".join(lines)


def _plain(value: Any) -> object:
    return value.tolist() if hasattr(value, "tolist") else str(value)
