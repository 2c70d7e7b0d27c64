from typing import Any

import click

from sparclink.blocks.core.words import counted
from sparclink.tools.cli.options import network as network_options


@click.command("worker")
@click.option(
    "--from",
    "address",
    required=True,
    metavar="ADDRESS",
    help="Connect to the address that the graph was given as decoder.workers.",
)
@network_options.network
def command(address: str, network: dict[str, Any]) -> None:
    """Decode for a graph on another host.

    It uses one core, and may join or leave at any time.
    """
    from sparclink.flowgraphs import Graph, Result, Worker
    from sparclink.tools.cli import running

    graph = Graph().add("worker", Worker(address=address, **network))

    def describe(result: Result) -> str:
        return counted(result.blocks["worker"].frames, "frame")

    click.echo(describe(running.run(graph, describe)))
