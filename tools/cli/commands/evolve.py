"""`sparclink evolve`."""

import json
from pathlib import Path

import click

from sparclink.blocks.codec import load_code
from sparclink.tools.cli.options import common as options
from sparclink.tools.cli.options import fading
from sparclink.tools.cli.options import simulation as shared


@click.command("evolve", context_settings={"show_default": True})
@options.code
@shared.one_snr
@fading.channel
@fading.antennas
@click.option(
    "--max-iterations",
    type=click.IntRange(1, 100_000),
    default=500,
    help="Stop after this many iterations.",
)
@click.option("--blocks", is_flag=True, help="Add the SER of each block.")
@click.option("--frames", type=click.IntRange(1), help="Add the mean SER of so many real frames.")
@options.seed
@click.option("--output", type=shared.FILE, help="Save it by block: .csv, .png, .svg or .pdf.")
@options.force
@options.as_json
def command(
    code: str,
    snr: float | None,
    snr_db: float | None,
    channel: str,
    antennas: str | None,
    max_iterations: int,
    blocks: bool,
    frames: int | None,
    seed: int,
    output: Path | None,
    force: bool,
    as_json: bool,
) -> None:
    """Predict a code's errors by state evolution.

    It prints the MSE and the SER, iteration by iteration. Fading needs a dense code.
    """
    from sparclink.tools import theory
    from sparclink.tools.plots import check_output, write
    from sparclink.tools.plots.wave import held, wave_panels
    from sparclink.tools.sweeps import Point
    from sparclink.tools.sweeps.points.link import mean_wave

    channel = fading.channel_name(channel, antennas)
    if channel != "gaussian" and (frames or output):
        raise click.UsageError("--frames and --output are for Gaussian noise alone")
    snr_db = shared.decibels(shared.linear_snr(snr, snr_db))
    point = Point(load_code(code), snr_db, seed, code, "parallel", max_iterations, known_noise=True)
    if output:
        check_output(output, force)
    if getattr(point.code, "outer", None):
        click.echo("State evolution leaves out the outer code, so real frames do better.", err=True)
    predicted = theory.evolve(point.code, point.snr, max_iterations, channel)
    columns = {"mse": predicted.mse, "ser": predicted.ser}
    measured = mean_wave(point, range(frames)) if frames else None
    if measured is not None:
        count = max(len(measured), len(predicted.ser))
        columns["measured_ser"] = measured @ predicted.shares
        columns = {name: held(column, count) for name, column in columns.items()}
    if output:
        write(wave_panels(point, measured), output, force)
    if as_json:
        columns |= {"block_mse": predicted.block_mse, "block_ser": predicted.block_ser}
        click.echo(json.dumps({name: column.tolist() for name, column in columns.items()}))
        return
    if blocks:
        by_block = held(predicted.block_ser, len(columns["ser"])).T
        columns |= {f"block_{number}": ser for number, ser in enumerate(by_block, 1)}
    click.echo("iteration" + "".join(f"{name:>13}" for name in columns))
    for number, row in enumerate(zip(*columns.values(), strict=True), 1):
        click.echo(f"{number:9}" + "".join(f"{value:13.4g}" for value in row))
