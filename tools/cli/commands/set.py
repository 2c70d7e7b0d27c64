"""`sparclink set`: the live parameters of a graph that runs in another terminal."""

import json
from typing import Any

import click

from sparclink.blocks.core.errors import InputError
from sparclink.tools.cli import control
from sparclink.tools.cli.options import common as options
from sparclink.tools.cli.options import graphs as graph_options


@click.command("set")
@click.argument("assignments", nargs=-1, metavar="[BLOCK.KEY=VALUE]...")
@click.option(
    "--reset", is_flag=True, help="Start the graph's counts again from zero, after any settings."
)
@click.option("--pid", type=click.IntRange(1), help="The graph's process, if several are running.")
@options.as_json
def command(assignments: tuple[str, ...], reset: bool, pid: int | None, as_json: bool) -> None:
    """Set the live parameters of a running graph.

    It reaches the commands that you have started on this host, and prints their live parameters.
    The values are set in turn, up to the first that is refused.
    """
    settings = graph_options.settings_of(assignments)
    graphs = {pid: control.request(pid, {}, reset=False)} if pid else control.graphs()
    if not graphs:
        raise InputError("no graph of yours is running on this host")
    if settings:
        graphs = {pid: graph for pid, graph in graphs.items() if graph["parameters"]} or graphs
    if settings or reset:
        if len(graphs) > 1:
            listed = ", ".join(f"{pid} ({graph['command']})" for pid, graph in graphs.items())
            raise InputError(f"several graphs are running; choose one with --pid: {listed}")
        graphs = {pid: control.request(pid, settings, reset) for pid in graphs}
    click.echo(json.dumps(graphs) if as_json else "\n".join(map(_listing, graphs.items())))


def _listing(item: tuple[int, dict[str, Any]]) -> str:
    pid, graph = item
    rows = {}
    for setting, each in graph["parameters"].items():
        value = f"{json.dumps(each['value'])} {each['unit']}"
        if each["value"] is None:
            value = "(left out)"
        rows[f"{setting} = {value}".strip()] = each["help"]
    width = max(map(len, rows), default=0)
    lines = [f"  {row:{width}}  {help}".rstrip() for row, help in rows.items()]
    return "\n".join([f"{pid}: sparclink {graph['command']}", *lines])
