"""What `modem`, `air` and `modems` show: one line, or a table of the link's two ways."""

import json
from collections.abc import Callable, Mapping
from typing import Any

import click
from rich.console import Group, RenderableType
from rich.table import Column, Table
from rich.text import Text

from sparclink.blocks.core.words import counted
from sparclink.flowgraphs import Graph, Result
from sparclink.tools.cli import running

Report = Mapping[str, Any]


def _bit_rate(rate: float) -> str:
    return f"{rate / 1e6:.2f} Mb/s" if rate >= 1e6 else f"{rate / 1e3:.1f} kb/s"


_ROWS: list[tuple[str, str, Callable[[Any], str]]] = [
    ("SNR on a carrier", "snr_db", "{:.1f} dB".format),
    ("code rate", "rate", "{:.2f}".format),
    ("goodput", "goodput", _bit_rate),
    ("delay", "delay", lambda delay: f"{1000 * delay:,.0f} ms"),
    ("packets delivered", "packets", "{:,}".format),
    ("dropped from the queue", "dropped", "{:,}".format),
    ("given up", "given_up", "{:,}".format),
    ("frames", "frames", "{:,}".format),
    ("increments", "increments", "{:,}".format),
    ("bursts lost", "lost_bursts", "{:,}".format),
    ("bursts shed", "shed_bursts", "{:,}".format),
]


def run(
    graph: Graph,
    block: str,
    line: Callable[[Report], str],
    table: Callable[[Report], RenderableType] | None,
    web: int | None,
    as_json: bool,
) -> Report:
    """Run a graph, showing the report of one block, and print the last however it ends."""

    def show(write: Callable[[Report], Any]) -> Callable[[Result], Any]:
        return lambda result: write(result[block]) if result[block] else ""

    try:
        view = show(table) if table else None
        return running.run(graph, show(line), view=view, web=web)[block]
    finally:
        if graph.result.blocks and (report := graph.result[block]).get("seconds"):
            others = {name: graph.result[name] for name in graph.result.blocks if name != block}
            click.echo(json.dumps(report | {"blocks": others}) if as_json else line(report))


def modem_line(report: Report) -> str:
    return f"{_state(report)}; sent {_way(report['sending'])}; received {_way(report['receiving'])}"


def modem_table(report: Report) -> RenderableType:
    return _table({way: report[way] for way in ("sending", "receiving")}, _state(report))


def air_line(report: Report) -> str:
    modems = " and ".join(f"modem {side}" for side in report["modems"]) or "no modem"
    return f"{_air_time(report)}, with {modems}"


def pair_line(report: Report) -> str:
    ways = (f"{name}: {_way(counts)}" for name, counts in _pair_ways(report).items())
    return "; ".join([_air_time(report), *ways])


def pair_table(report: Report) -> RenderableType:
    return _table(_pair_ways(report), f"{_air_time(report)}; {_state(report['a'])}")


def _air_time(report: Report) -> str:
    behind = f" ({report['behind']:,.0f} s behind real time)" if report["behind"] >= 1 else ""
    return f"{report['seconds']:,.1f} s of air{behind}"


def _pair_ways(report: Report) -> dict[str, Report]:
    """What only the receiver knows of a way, beside what its sender does."""
    return {
        f"{sender} to {receiver}": report[receiver]["receiving"] | report[sender]["sending"]
        for sender, receiver in ("ab", "ba")
    }


def _state(report: Report) -> str:
    if report["up"]:
        return f"link up, {'half' if report['half_duplex'] else 'full'} duplex"
    if not report["seconds"]:
        return "waiting for samples"
    return f"no link: {report['mismatch'] or 'the other modem does not answer'}"


def _way(counts: Report) -> str:
    parts = [counted(counts["packets"], "packet"), _bit_rate(counts["goodput"])]
    if counts["snr_db"] is not None:
        parts.append(f"{counts['snr_db']:.1f} dB")
    lost = {"dropped": "dropped", "given_up": "given up", "shed_bursts": "bursts shed"}
    parts += [f"{counts[key]:,} {words}" for key, words in lost.items() if counts.get(key)]
    return ", ".join(parts)


def _table(ways: Mapping[str, Report], caption: str) -> RenderableType:
    grid = Table("", *(Column(name, justify="right", min_width=12) for name in ways), box=None)
    for label, key, write in _ROWS:
        values = (counts.get(key) for counts in ways.values())
        grid.add_row(label, *("" if value is None else write(value) for value in values))
    return Group(grid, Text(caption))
