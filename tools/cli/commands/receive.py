from typing import Any

import click

from sparclink.tools.cli import network_options, options, transfer_options


@click.command("receive")
@transfer_options.from_sender
@click.option("--output", required=True, metavar="FILE", help="A file, or - for standard output.")
@options.code
@options.force
@transfer_options.replicas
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
    swap: bool | None,
    network: dict[str, Any],
    as_json: bool,
) -> None:
    """Receive a file from the codewords of `send`.

    It ends when the file is complete. If frames are lost, what arrived is kept as FILE.partial,
    the missing bytes are listed, and the exit status is 1.
    """
    from sparclink.tools.cli import edges, running, transfers

    frames = edges.frame_source(source, bool(swap), network)
    graph = transfers.receiving(frames, {}, edges.byte_sink(output, network, force), code, replicas)
    try:
        with transfers.accounting(graph):
            running.run(graph, transfers.describe_received, runner=runner)
    finally:
        if (result := graph.result).blocks and result.blocks["decoder"].frames:
            line, counts = transfers.describe_received(result), transfers.received(result)
            transfers.summarise(line, counts, as_json, output)
