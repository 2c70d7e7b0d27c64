from typing import Any

import click

from sparclink.tools.cli import edge_options, options


@click.command("tx")
@click.argument("file")
@click.option(
    "--to",
    "target",
    required=True,
    metavar="ADDRESS|RECORDING",
    help="Binds, for GNU Radio; or a recording, or - for standard output.",
)
@options.code
@options.samples_per_symbol
@click.option(
    "--backoff-db",
    type=float,
    default=12,
    show_default=True,
    help="The mean power under full scale. Below 10, peaks begin to be clipped.",
)
@edge_options.repair
@options.force
@edge_options.samples_out
@options.as_json
def command(
    file: str,
    target: str,
    code: str,
    repair: float,
    force: bool,
    edge: dict[str, Any],
    as_json: bool,
    **shaping: float,
) -> None:
    """Send FILE as IQ bursts. FILE may be - for standard input, or an address that gives PDUs."""
    from sparclink.blocks import BurstTransmitter, Codec
    from sparclink.blocks.core.settings import check
    from sparclink.flowgraphs import Graph
    from sparclink.tools.cli import edges, running, transfers

    graph = Graph()
    last = transfers.add_sender(graph, edges.byte_source(file, edge), code, repair)
    graph.add("transmitter", check(BurstTransmitter, {"code": Codec.load(code), **shaping}, "tx"))
    graph.add("output", edges.sample_sink(target, edge, force))
    result = running.run(graph.connect(last, "transmitter", "output"), transfers.describe_sent)
    transfers.summarise(transfers.describe_sent(result), transfers.sent(result), as_json, target)
