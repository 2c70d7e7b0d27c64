from typing import Any

import click

from sparclink.tools.cli import edge_options, network_options, options


@click.command("send")
@click.argument("file")
@click.option(
    "--to", "target", required=True, metavar="ADDRESS", help="Binds, for a receiver; or -."
)
@options.code
@edge_options.repair
@network_options.swap
@network_options.network
@options.as_json
def command(
    file: str,
    target: str,
    code: str,
    repair: float,
    swap: bool,
    network: dict[str, Any],
    as_json: bool,
) -> None:
    """Encode FILE, or - for standard input, and send its codewords to `channel` or `receive`."""
    from sparclink.flowgraphs import Graph
    from sparclink.tools.cli import edges, running, transfers

    graph = Graph()
    last = transfers.add_sender(graph, edges.byte_source(file, network), code, repair)
    graph.add("output", edges.frame_sink(target, swap, network))
    result = running.run(graph.connect(last, "output"), transfers.describe_sent)
    transfers.summarise(transfers.describe_sent(result), transfers.sent(result), as_json, target)
