from typing import Any

import click

from sparclink.tools.cli.options import common as options
from sparclink.tools.cli.options import network as network_options
from sparclink.tools.cli.options import transfers as transfer_options


@click.command("send")
@click.argument("file")
@transfer_options.to_receiver
@options.code
@transfer_options.repair
@transfer_options.latency
@network_options.swap
@network_options.network
@options.as_json
def command(
    file: str,
    target: str,
    code: str,
    repair: float,
    latency: float | None,
    swap: bool | None,
    network: dict[str, Any],
    as_json: bool,
) -> None:
    """Send a file as codewords.

    They go to `channel` or `receive`. FILE may be - for standard input.
    """
    from sparclink.tools.cli import edges, transfers

    data = edges.byte_source(file, network)
    sink = edges.frame_sink(target, bool(swap), network | {"whole": True})
    transfers.send(transfers.sending(data, {}, sink, code, repair, latency), as_json, target)
