from typing import Any

import click

from sparclink.tools.cli import edge_options, network_options, options


@click.command("receive")
@click.option(
    "--from", "source", required=True, metavar="ADDRESS", help="Connects to a sender; or -."
)
@click.option("--output", required=True, metavar="FILE", help="A file, or - for standard output.")
@options.code
@options.force
@edge_options.replicas
@options.runner
@network_options.swap
@network_options.network
@options.as_json
def command(
    source: str,
    output: str,
    code: str,
    force: bool,
    replicas: int,
    runner: str,
    swap: bool,
    network: dict[str, Any],
    as_json: bool,
) -> None:
    """Decode the codewords of `send` into a file, and end when it is complete.

    If frames are lost, what arrived is kept as FILE.partial, the missing bytes are listed, and
    the exit status is 1.
    """
    from sparclink.flowgraphs import Graph
    from sparclink.tools.cli import edges, running, transfers

    graph = Graph().add("input", edges.frame_source(source, swap, network))
    first = transfers.add_receiver(graph, edges.byte_sink(output, network, force), code, replicas)
    try:
        with transfers.accounting(graph):
            running.run(graph.connect("input", first), transfers.describe_received, runner=runner)
    finally:
        if (result := graph.result).blocks and result.blocks["decoder"].frames:
            line, counts = transfers.describe_received(result), transfers.received(result)
            transfers.summarise(line, counts, as_json, output)
