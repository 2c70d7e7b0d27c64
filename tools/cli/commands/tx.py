from typing import Any

import click

from sparclink.tools.cli import edge_options, options, radio_options, transfer_options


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
@radio_options.transmit
@transfer_options.repair
@options.force
@edge_options.samples_out
@options.as_json
def command(
    file: str,
    target: str,
    code: str,
    radio: dict[str, Any],
    repair: float,
    force: bool,
    edge: dict[str, Any],
    as_json: bool,
) -> None:
    """Send a file as IQ bursts.

    FILE may be - for standard input, or an address that gives PDUs.
    """
    from sparclink.tools.cli import edges, running, transfers

    data = edges.byte_source(file, edge)
    sink = edges.sample_sink(target, edge, force)
    front_end = radio_options.transmitter(code, radio, sink)
    graph = transfers.sending(data, front_end, sink, code, repair)
    result = running.run(graph, transfers.describe_sent)
    transfers.summarise(transfers.describe_sent(result), transfers.sent(result), as_json, target)
