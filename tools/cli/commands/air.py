from typing import Any

import click

from sparclink.tools.cli.options import common as options
from sparclink.tools.cli.options import graphs as graph_options
from sparclink.tools.cli.options import link as link_options
from sparclink.tools.cli.options import network as network_options
from sparclink.tools.cli.options.groups import Decorator


def _address(side: str, way: str, port: int) -> Decorator:
    return click.option(
        f"--{side}-{way}",
        default=f"tcp://127.0.0.1:{port}",
        show_default=True,
        metavar="ADDRESS",
        help=f"The --{way} of modem {side}.",
    )


@click.command("air")
@_address("a", "to", 5555)
@_address("a", "from", 5556)
@_address("b", "to", 5557)
@_address("b", "from", 5558)
@click.option(
    "--snr-db",
    type=float,
    default=link_options.SNR_DB,
    show_default=True,
    help="A burst's mean power over the noise in the whole sample rate.",
)
@link_options.air
@network_options.insecure
@graph_options.web
@options.as_json
def command(
    snr_db: float,
    air: dict[str, Any],
    insecure: bool | None,
    web: int | None,
    as_json: bool,
    **addresses: str,
) -> None:
    """Be the air between two modems, until interrupted.

    Their clocks are 20 ppm apart. `sparclink blocks link_channel` lists all that --set can add,
    and which of it can be changed while it runs.
    """
    from sparclink.blocks import InputError, LinkChannel
    from sparclink.blocks.core.settings import check
    from sparclink.flowgraphs import GnuradioSink, GnuradioSource, Graph
    from sparclink.tools.cli.display import link as display

    if len(set(addresses.values())) < len(addresses):
        raise InputError("--a-to, --a-from, --b-to and --b-from need four different addresses")
    graph = Graph()
    settings = {"snr_db": snr_db} | link_options.channel_settings(air)
    graph.add("air", check(LinkChannel, settings, "air"))
    for side in "ab":
        sent, heard = addresses[f"{side}_to"], addresses[f"{side}_from"]
        graph.add(f"from_{side}", GnuradioSource(address=sent, gather=0, insecure=bool(insecure)))
        graph.add(f"to_{side}", GnuradioSink(address=heard, resume=0, insecure=bool(insecure)))
        graph.connect(f"from_{side}", f"air.{side}", f"to_{side}")
    display.run(graph, "air", display.air_line, None, web, as_json)
