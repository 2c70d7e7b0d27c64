import json
from pathlib import Path
from typing import Any

import click

from sparclink.tools.cli.options import common as options
from sparclink.tools.cli.options import graphs as graph_options
from sparclink.tools.cli.options import link as link_options
from sparclink.tools.cli.options import simulation as simulation_options

SWEEP_SECONDS = 4


@click.command("modems")
@simulation_options.values(
    "--snr-db",
    "A burst's mean power over the noise in the whole sample rate. With several values, such as "
    "-5:25:5, measure the goodput at each.  [default: 15]",
)
@link_options.air
@click.option(
    "--packet-bytes", type=int, default=1400, show_default=True, help="Send packets of this size."
)
@click.option("--both-ways", is_flag=True, help="Send packets from b to a as well.")
@options.quantity(
    "--seconds", "s", "End after this much air.  [default: when interrupted, or 4 for each SNR]"
)
@click.option("--output", type=simulation_options.FILE, help="Save the goodputs in this CSV file.")
@options.force
@graph_options.web
@options.as_json
def command(
    snr_db: list[float] | None,
    air: dict[str, Any],
    output: Path | None,
    force: bool,
    web: int | None,
    as_json: bool,
    **traffic: Any,
) -> None:
    """Run two modems and the air, and show packets crossing.

    Modem a sends as fast as the link allows, and every packet is checked at b. It needs no
    privilege and no radio. `sparclink set snr_db=0`, or the page of --web, changes the channel
    while it runs.
    """
    from sparclink.blocks import Failure

    settings = traffic | link_options.channel_settings(air)
    levels = snr_db or [link_options.SNR_DB]
    if len(levels) == 1 and not output:
        whole = _show({"snr_db": levels[0]} | settings, web, as_json)
    elif web is None:
        whole = _sweep(levels, settings, output, force, as_json)
    else:
        raise click.UsageError("--web shows one link; give one --snr-db, and no --output")
    if not whole:
        raise Failure("packets arrived wrong, twice or out of order")


def _show(settings: dict[str, Any], web: int | None, as_json: bool) -> bool:
    from sparclink.blocks import NullSink, TwoModems
    from sparclink.blocks.core.settings import check
    from sparclink.flowgraphs import Graph
    from sparclink.tools.cli.display import link as display

    graph = Graph().add("modems", check(TwoModems, settings, "modems"))
    graph.add("heard_at_b", NullSink()).connect("modems", "heard_at_b")
    report = display.run(graph, "modems", display.pair_line, display.pair_table, web, as_json)
    return not any(way["wrong"] or way["misplaced"] for way in report["traffic"].values())


def _sweep(
    levels: list[float], settings: dict[str, Any], output: Path | None, force: bool, as_json: bool
) -> bool:
    from sparclink.tools.sweeps import Stop, sweep
    from sparclink.tools.sweeps.points.goodput import goodput_point

    if settings["seconds"] is None:
        settings["seconds"] = SWEEP_SECONDS
    points = [goodput_point(settings | {"snr_db": level}) for level in levels]
    results = sweep(points, Stop(1), output=output, force=force)
    goodputs = [2 * counts.delivered_bits / counts.channel_uses for counts in results.values()]
    if as_json:
        click.echo(json.dumps({"snr_db": levels, "goodput": goodputs}))
    else:
        click.echo("SNR, dB  goodput, bits a sample")
        for level, goodput in zip(levels, goodputs, strict=True):
            click.echo(f"{level:7g}  {goodput:.3f}")
    return not any(counts.frame_errors for counts in results.values())
