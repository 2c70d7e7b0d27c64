from typing import TYPE_CHECKING, Any

import click

from sparclink.tools.cli.options import common as options
from sparclink.tools.cli.options import edges as edge_options
from sparclink.tools.cli.options import graphs as graph_options
from sparclink.tools.cli.options import link as link_options
from sparclink.tools.cli.options.groups import option_group

if TYPE_CHECKING:
    from sparclink.blocks import Block

_radio = option_group(
    "radio",
    {
        "sample_rate": options.quantity(
            "--sample-rate",
            "Hz",
            "This end's radio takes this many samples a second.",
            required=True,
        ),
        "symbol_rate": options.quantity(
            "--symbol-rate", "Hz", "Both ends run OFDM at this sample rate.  [default: the radio's]"
        ),
        "offset": options.quantity(
            "--offset", "Hz", "The signal lies this far above the radio's centre frequency."
        ),
    },
)
_link = option_group(
    "link",
    {
        "network": click.option(
            "--network", metavar="NAME", help="Link only with this name.  [default: sparclink]"
        ),
        "half_duplex": click.option(
            "--half-duplex", is_flag=True, default=None, help="Take turns on one frequency."
        ),
        "turnaround": options.quantity(
            "--turnaround",
            "s",
            "Take turns, with this pause between sending and receiving.  [default: 10ms]",
        ),
        "lead": options.quantity(
            "--lead", "s", "Keep the samples out this far ahead of those in.  [default: 10ms]"
        ),
        "backoff_db": click.option(
            "--backoff-db",
            type=float,
            help="Keep the mean power this far under full scale.  [default: 8]",
        ),
    },
)
_packets = option_group(
    "packets",
    {
        "tun": click.option(
            "--tun", metavar="NAME", help="Carry the IP packets of this interface, or make it."
        ),
        "address": click.option(
            "--address", metavar="IP/BITS", help="Give the interface an address, as 10.9.0.1/24."
        ),
        "input": click.option(
            "--input", metavar="udp://HOST:PORT", help="Send the datagrams that come here."
        ),
        "output": click.option(
            "--output", metavar="udp://HOST:PORT", help="Pass received datagrams on to here."
        ),
    },
)


@click.command("modem")
@click.option(
    "--to",
    "target",
    required=True,
    metavar="ADDRESS",
    help="Bind here for GNU Radio or `sparclink air`, or send with this radio.",
)
@click.option(
    "--from",
    "source",
    required=True,
    metavar="ADDRESS",
    help="Connect here for the samples received, or take them from this radio.",
)
@_radio
@_packets
@_link
@edge_options.samples_both
@link_options.watch
@graph_options.web
@options.as_json
def command(
    target: str,
    source: str,
    radio: dict[str, Any],
    packets: dict[str, str],
    link: dict[str, Any],
    edge: dict[str, Any],
    watch: bool,
    web: int | None,
    as_json: bool,
) -> None:
    """Carry packets both ways, at whatever rate the air allows.

    Run it at both ends: the two find each other. It goes on until it is interrupted, and then
    prints its totals. Anyone in range can read and forge the packets.
    """
    from sparclink.blocks import Modem
    from sparclink.blocks.core.block import fresh
    from sparclink.blocks.core.settings import check
    from sparclink.flowgraphs import Graph
    from sparclink.tools.cli import edges
    from sparclink.tools.cli.display import link as display

    packet_ends = _packet_ends(packets, edge)
    link["half_duplex"] = "half_duplex" in link or "turnaround" in link
    check(Modem, radio | link, "modem")  # before a radio is opened
    ends = edges.sample_ends(target, source, edge, radio)
    if ends.half_duplex:
        link = {"turnaround": ends.turnaround} | link | {"half_duplex": True}
    link |= {"latency": ends.latency, "whole_bursts": ends.latency > 0}
    modem = check(Modem, {**ends.radio, **link}, "modem")
    modem.prepare()  # a radio does not wait while kernels load
    sink = ends.sink
    if "resume" in type(sink).model_fields:
        sink = fresh(sink, resume=round(modem.lead_seconds * modem.sample_rate))

    graph = Graph.load("modem")
    graph.blocks |= {"receive": ends.source, "modem": modem, "transmit": sink} | packet_ends
    table = display.modem_table if watch else None
    display.run(graph, "modem", display.modem_line, table, web, as_json)


def _packet_ends(given: dict[str, str], edge: dict[str, Any]) -> dict[str, "Block"]:
    from sparclink.blocks import InputError
    from sparclink.blocks.core.settings import check
    from sparclink.flowgraphs import TunSink, TunSource, UdpSink, UdpSource

    if given.keys() in ({"tun"}, {"tun", "address"}):
        interface = {"interface": given["tun"]}
        source = check(TunSource, interface | {"address": given.get("address")}, "--tun")
        return {"input": source, "output": check(TunSink, interface, "--tun")}
    if given.keys() != {"input", "output"}:
        raise InputError(
            "give either --tun NAME, perhaps with --address, or both --input udp://HOST:PORT and "
            "--output udp://HOST:PORT"
        )
    if given["input"] == given["output"]:
        raise InputError(f"--input and --output are both {given['input']}, so packets would circle")
    insecure = {"insecure": bool(edge.get("insecure"))}
    return {
        "input": UdpSource(address=given["input"], **insecure),
        "output": UdpSink(address=given["output"], may_be_empty=True, **insecure),
    }
