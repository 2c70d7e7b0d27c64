from typing import Any

import click

from sparclink.tools.cli.options import common as options
from sparclink.tools.cli.options import graphs as graph_options
from sparclink.tools.cli.options import link as link_options
from sparclink.tools.cli.options import network as network_options
from sparclink.tools.cli.options.groups import Decorator


def _modem(side: str, port: int) -> Decorator:
    return click.option(
        f"--{side}",
        nargs=2,
        default=(f"tcp://127.0.0.1:{port}", f"tcp://127.0.0.1:{port + 1}"),
        show_default=True,
        metavar="TO FROM",
        help=f"The --to and the --from that modem {side} was given.",
    )


@click.command("air")
@_modem("a", 5555)
@_modem("b", 5557)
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
    a: tuple[str, str],
    b: tuple[str, str],
    snr_db: float,
    air: dict[str, Any],
    insecure: bool | None,
    web: int | None,
    as_json: bool,
) -> None:
    """Be the air between two modems, until interrupted.

    Their clocks are 20 ppm apart. `sparclink blocks link_channel` lists all that --set can add,
    and which of it can be changed while it runs.
    """
    from sparclink.blocks import InputError, LinkChannel
    from sparclink.blocks.core.settings import check
    from sparclink.flowgraphs import GnuradioSink, GnuradioSource, Graph
    from sparclink.tools.cli.display import link as display

    if len({*a, *b}) < 4:
        raise InputError("--a and --b need four different addresses")
    graph = Graph()
    settings = {"snr_db": snr_db} | link_options.channel_settings(air)
    graph.add("air", check(LinkChannel, settings, "air"))
    for side, (sent, heard) in {"a": a, "b": b}.items():
        graph.add(f"from_{side}", GnuradioSource(address=sent, gather=0, insecure=bool(insecure)))
        graph.add(f"to_{side}", GnuradioSink(address=heard, resume=0, insecure=bool(insecure)))
        graph.connect(f"from_{side}", f"air.{side}", f"to_{side}")
    display.run(graph, "air", display.air_line, None, web, as_json)
