from pathlib import Path
from typing import Any

import click

from sparclink.tools.cli.options import common as options
from sparclink.tools.cli.options import edges as edge_options
from sparclink.tools.cli.options import graphs as graph_options
from sparclink.tools.cli.options import radio as radio_options
from sparclink.tools.cli.options import transfers as transfer_options


@click.command("tx")
@click.argument("file")
@click.option(
    "--to",
    "target",
    required=True,
    metavar="ADDRESS|RECORDING",
    help="Bind here for GNU Radio, or transmit with soapy://driver=NAME, or write this recording, "
    "or standard output with -.",
)
@options.code
@radio_options.transmit
@transfer_options.repair
@transfer_options.latency
@click.option("--loop", is_flag=True, help="Send the file again and again, until interrupted.")
@click.option(
    "--passes", type=click.IntRange(1), metavar="N", help="Send the file this many times."
)
@click.option("--name", help="Tell receivers this name for the file.  [default: its own]")
@options.force
@edge_options.samples_out
@graph_options.web
@options.as_json
def command(
    file: str,
    target: str,
    code: str,
    radio: dict[str, Any],
    repair: float,
    latency: float | None,
    loop: bool,
    passes: int | None,
    name: str | None,
    force: bool,
    edge: dict[str, Any],
    web: int | None,
    as_json: bool,
) -> None:
    """Send a file as IQ bursts.

    FILE may be - for standard input, or an address that gives PDUs. udp://HOST:PORT takes
    datagrams.
    """
    from sparclink.blocks import FileSource, InputError
    from sparclink.blocks.core.block import fresh
    from sparclink.blocks.core.output import PIPE
    from sparclink.flowgraphs import UdpSource
    from sparclink.flowgraphs.transport.network import is_address
    from sparclink.tools.cli import edges, transfers

    data = edges.byte_source(file, edge)
    if isinstance(data, FileSource):
        data = FileSource(path=file, one_way=True, passes=passes or int(not loop), name=name)
    elif loop or passes or name:
        raise InputError(f"--loop, --passes and --name are for a file, and {file} is not one")
    device = Path(target).exists() and not Path(target).is_file()
    stored = not (is_address(target) or target == PIPE or device)
    if loop and stored and not passes:
        raise InputError(f"--loop would fill the disk with {target}; give --passes N")
    if stored and isinstance(data, UdpSource):  # nobody waits for a recording, so drop nothing
        data = fresh(data, latency=None)
    sink, radio = edges.tuned_sink(target, edge, radio, force)
    front_end = radio_options.transmitter(code, radio, sink)
    graph = transfers.sending(data, front_end, sink, code, repair, latency)
    transfers.send(graph, as_json, target, web)
