import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from sparclink.tools.cli.options import common as options

if TYPE_CHECKING:
    from sparclink.flowgraphs.devices.discovery import Radio


@click.command("radios")
@click.argument("address", required=False)
@click.option("--network", is_flag=True, help="Also ask the drivers that may search the network.")
@options.as_json
def command(address: str | None, network: bool, as_json: bool) -> None:
    """List the radios that are plugged in, with their ranges.

    It asks the SoapySDR drivers that look at USB alone, or else the one in ADDRESS, such as
    soapy://driver=plutosdr. The ranges are in Hz and dB.
    """
    from sparclink.flowgraphs.devices import discovery

    searched = [address] if address else discovery.local_addresses()
    passed_over = [] if address else discovery.other_addresses()
    if network:
        searched = [each for each in searched if each.split(",")[0] not in passed_over]
        searched, passed_over = searched + passed_over, []
    found = [radio for each in searched for radio in discovery.radios(each)]
    if as_json:
        click.echo(json.dumps({"radios": [_facts(radio) for radio in found]}))
    elif found:
        click.echo("\n\n".join("\n".join(_lines(radio)) for radio in found))
    elif searched:
        click.echo(f"No radio was found by {', '.join(searched)}.")
    else:
        click.echo("No driver for a USB radio is installed, such as soapysdr0.8-module-hackrf.")
    if passed_over:
        names = ", ".join(passed_over)
        click.echo(f"Not asked, as they may search the network: {names}. See --network.", err=True)


def _facts(radio: "Radio") -> dict[str, Any]:
    ways = {"receive": radio.receive, "transmit": radio.transmit}
    return radio._asdict() | {way: limits and limits._asdict() for way, limits in ways.items()}


def _lines(radio: "Radio") -> Iterator[str]:
    from sparclink.flowgraphs.devices.settings import describe

    yield radio.address
    notes = [radio.label, radio.error]
    if radio.receive and radio.transmit:
        notes.append("full duplex" if radio.full_duplex else "half duplex")
    yield "  " + ", ".join(filter(None, notes))
    for verb, limits in ("receives", radio.receive), ("transmits", radio.transmit):
        if not limits:
            continue
        yield f"  {verb}"
        rows = {
            "--frequency": describe(limits.frequencies),
            "--sample-rate": describe(limits.sample_rates),
            "--gain": describe([limits.gains]),
            "--bandwidth": describe(limits.filters),
            "--antenna": ", ".join(limits.antennas),
        }
        yield from (f"    {flag:<14} {values}" for flag, values in rows.items() if values)
