"""`sparclink thresholds`."""

from dataclasses import asdict

import click

from sparclink.tools.cli.options import common as options
from sparclink.tools.cli.options import simulation as shared


@click.command("thresholds")
@click.option("--section-size", type=int, required=True, help="Set B, from 2 to 2^64.")
@shared.one_snr
@click.option("--length", type=int, help="Add the best rate for so many real channel uses.")
@click.option(
    "--fer", default=0.01, show_default=True, help="Set the frame error rate for --length."
)
@options.as_json
def command(
    section_size: int,
    snr: float | None,
    snr_db: float | None,
    length: int | None,
    fer: float,
    as_json: bool,
) -> None:
    """Find the highest rates that a section size decodes.

    AMP succeeds up to r_bp, and the best decoder up to r_opt.
    """
    from sparclink.tools import theory

    snr = shared.linear_snr(snr, snr_db)
    found = asdict(theory.thresholds(section_size, snr))
    if length is not None:
        found["normal_approximation"] = theory.normal_rate(snr, length, fer)
    shared.report(found, as_json)
    if found["r_bp"] is None and not as_json:
        click.echo("There is no transition: AMP is optimal at every rate.")
