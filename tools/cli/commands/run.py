"""`sparclink run`: any graph, and its totals."""

import json
import os
from pathlib import Path
from typing import Any

import click

from sparclink.blocks import Block, Failure
from sparclink.blocks.core.words import counted, in_words
from sparclink.flowgraphs import Graph, PipeSink, Result
from sparclink.flowgraphs.graph.registry import bundled_blocks
from sparclink.flowgraphs.runtime.result import ERROR_COUNTS
from sparclink.tools.cli.options import common as options
from sparclink.tools.cli.options import graphs as graph_options
from sparclink.tools.cli.options import network as network_options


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
@graph_options.web
@graph_options.allow_python
@options.force
@network_options.parts
@options.as_json
def command(
    name: str,
    assignments: tuple[str, ...],
    runner: str,
    parts: tuple[str, ...],
    watch: bool,
    web: int | None,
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
    from sparclink.tools.cli import running

    settings = {key: value for key, value in shared.items() if value is not None}
    settings |= network | ({"force": True} if force else {})
    settings = graph_options.settings_of(assignments, settings)
    graph = Graph.load(name, settings, allow_python=allow_python)
    piped = any(map(_writes_standard_output, graph.blocks.values()))

    def print_totals() -> None:
        result = graph.result
        text = json.dumps(_totals(result), default=_plain) if as_json else _summary(result)
        click.echo(text, err=piped)

    try:
        parts = tuple(part.lower() for part in parts)
        running.run(graph, _describe, table=watch, web=web, runner=runner, parts=parts)
    except KeyboardInterrupt:
        print_totals()
        raise
    except Exception:
        if any(status.frames for status in graph.result.blocks.values() if status.report):
            print_totals()
        raise
    print_totals()
    _check_whole(graph)


def _check_whole(graph: Graph) -> None:
    """Frames that a built-in source could not keep, or that went with a peer, are lost data."""
    for name, status in graph.result.blocks.items():
        block = graph.blocks.get(name)
        if "outlived" in status.report:
            lost = status.report.get("lost")
        elif block and not block.takes and type(block) in bundled_blocks().values():
            lost = status.report.get("dropped")
        else:
            continue
        if lost:
            raise Failure(f"{name}: lost {counted(lost, 'frame')}")


def _writes_standard_output(block: Block) -> bool:
    """A pipe sink does, and any sink whose `path` is - or another name for it."""
    path = getattr(block, "path", None)
    if block.gives or not isinstance(path, str | os.PathLike):
        return isinstance(block, PipeSink)
    try:
        return str(path) == "-" or os.path.samestat(os.fstat(1), Path(path).stat())
    except (OSError, ValueError):
        return False


def _totals(result: Result) -> dict[str, Any]:
    """The first counter's figures, and every block's. With no counter, errors are unknown."""
    last = list(result.blocks.values())[-1:]
    uncounted = dict.fromkeys(ERROR_COUNTS) | {"frames": sum(status.frames for status in last)}
    return next(iter(result.error_counts().values()), uncounted) | {
        "seconds": result.seconds,
        "blocks": {name: vars(status) for name, status in result.blocks.items()},
    }


def _describe(result: Result) -> str:
    counters = result.error_counts()
    lines = [
        f"{name}: {_figures(counter)}" if len(counters) > 1 else _figures(counter)
        for name, counter in counters.items()
        if counter["frames"]
    ]
    frames = _totals(result)["frames"]
    return "\n".join(lines) or (counted(frames, "frame") if frames else "")


def _figures(counter: dict[str, Any]) -> str:
    figures = [counted(counter["frames"], "frame")]
    for rate, unit in ("ser", "section"), ("ber", "bit"), ("fer", "frame"):
        if counter[rate] is not None:  # no frame has come
            figures.append(f"{rate.upper()} {counter[rate]:.3g} ({counter[f'{unit}_errors']:,})")
    if counter.get("lost"):
        figures.append(f"{counter['lost']:,} lost")
    return "  ".join(figures + ([f"{counter['mbps']:.3g} Mb/s"] if counter["mbps"] else []))


def _summary(result: Result) -> str:
    lines = [_describe(result) or "0 frames"]
    counters = result.error_counts()
    for name, status in result.blocks.items():
        facts = {} if name in counters else dict(status.report)
        facts.pop("bad_input", None)  # that has been said on standard error
        if status.dropped:
            facts["dropped"] = status.dropped
        if text := in_words(facts):
            lines.append(f"{name}: {text}")
    return "\n".join(lines)


def _plain(value: Any) -> object:
    return value.tolist() if hasattr(value, "tolist") else str(value)
