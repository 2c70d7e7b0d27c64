"""`sparclink potential`."""

from dataclasses import asdict
from pathlib import Path

import click

from sparclink.tools.cli.options import common as options
from sparclink.tools.cli.options import simulation as shared


@click.command("potential")
@click.option("--section-size", type=int, required=True, help="Set B, from 2 to 2^64.")
@click.option("--rate", type=float, required=True, help="Set the bits per real channel use.")
@shared.one_snr
@click.option("--output", type=shared.FILE, help="Save the curve: .csv, .png, .svg or .pdf.")
@options.force
@options.as_json
def command(
    section_size: int,
    rate: float,
    snr: float | None,
    snr_db: float | None,
    output: Path | None,
    force: bool,
    as_json: bool,
) -> None:
    """Find a setting's phase from its replica potential.

    It prints the phase, the errors of AMP and of the best decoder, and the mutual information.
    """
    from sparclink.tools import theory
    from sparclink.tools.plots import write
    from sparclink.tools.plots.potential import potential_panel

    snr = shared.linear_snr(snr, snr_db)
    found = asdict(theory.analyse(section_size, snr, rate))
    if output:
        write([potential_panel(section_size, snr, rate)], output, force)
    shared.report(found | asdict(theory.thresholds(section_size, snr)), as_json)
