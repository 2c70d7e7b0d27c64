from typing import Any

import click

from sparclink.tools.cli.options import common as options
from sparclink.tools.cli.options import network as network_options
from sparclink.tools.cli.options import transfers as transfer_options


@click.command("receive")
@transfer_options.from_sender
@click.option(
    "--output", required=True, metavar="FILE", help="Write this file, or standard output with -."
)
@transfer_options.any_code
@transfer_options.skip_holes
@options.force
@transfer_options.replicas
@options.runner
@network_options.swap
@network_options.network
@options.as_json
def command(
    source: str,
    output: str,
    code: str | None,
    skip_holes: bool,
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
    from sparclink.tools.cli.display import progress

    frames = edges.frame_source(source, bool(swap), network)
    sink = edges.byte_sink(output, network, force, skip_holes=skip_holes)
    graph = transfers.receiving(frames, {}, sink, code, replicas)
    view = progress.bar(lambda now: transfers.arrived(now, transfers.describe_received(now)))
    try:
        with transfers.accounting(graph):
            running.run(graph, transfers.describe_received, view=view, runner=runner)
    finally:
        if (result := graph.result).blocks and result.blocks["decoder"].frames:
            line = transfers.describe_received(result)
            transfers.summarise(line, transfers.received(result), as_json, output)
