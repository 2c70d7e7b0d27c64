"""`sparclink plot`."""

from pathlib import Path

import click

from sparclink.tools.baselines import reference_files
from sparclink.tools.cli.options import common as options
from sparclink.tools.cli.options import simulation as shared


@click.command("plot", context_settings={"show_default": True})
@click.argument("files", nargs=-1, type=shared.FILE)
@click.option(
    "--output",
    type=shared.FILE,
    required=True,
    help="A .png, .svg or .pdf file, or a .csv file for its numbers.",
)
@click.option(
    "--x", help="Draw against snr_db, ebn0_db, rate or a varied key.  [default: what was swept]"
)
@click.option(
    "--y",
    type=click.Choice(["fer", "ser", "ber", "throughput"], case_sensitive=False),
    default="fer",
    help="The error rate to draw, or the throughput.",
)
@click.option(
    "--reference",
    "references",
    multiple=True,
    metavar="NAME",
    help=f"Overlay 5G NR: {', '.join(reference_files())}. Repeat it for more.",
)
@click.option("--title", default="", help="A line above the plot.")
@click.option("--limits/--no-limits", default=True, help="Draw what theory allows or predicts.")
@click.option("--wave", metavar="CODE", help="In place of FILES, draw this code's decoding wave.")
@click.option("--snr-db", type=float, help="The SNR of the wave.")
@click.option("--frames", type=click.IntRange(1), default=1, help="The frames to average it over.")
@options.seed
@options.force
def command(
    files: tuple[Path, ...],
    output: Path,
    x: str | None,
    y: str,
    references: tuple[str, ...],
    title: str,
    limits: bool,
    wave: str | None,
    snr_db: float | None,
    frames: int,
    seed: int,
    force: bool,
) -> None:
    """Draw result files together, or a decoding wave.

    FILES are those of `sparclink sweep`, or any table with snr_db or ebn0_db, and with frames and
    frame_errors or an error rate. A bar is a 95% interval; a triangle, the upper bound where no
    frame failed.
    """
    from sparclink.tools.plots import check_output, write
    from sparclink.tools.plots.curves import error_rate_panel
    from sparclink.tools.plots.wave import wave_panels
    from sparclink.tools.sweeps.points.link import Point, mean_wave
    from sparclink.tools.sweeps.results.measurements import read_measurements, read_references

    check_output(output, force)
    if (files or references) and wave is None and snr_db is None:
        shared.warn_unused("without --wave", "frames", "seed")
        measured = [point for path in dict.fromkeys(files) for point in read_measurements(path, y)]
        panels = [error_rate_panel(measured, read_references(references, y), x, y, title, limits)]
    elif wave is not None and snr_db is not None and not files:
        shared.warn_unused("with --wave", "x", "y", "references", "title", "limits")
        point = Point(wave, snr_db, seed, wave, "parallel", known_noise=True)
        panels = wave_panels(point, mean_wave(point, range(frames)))
    else:
        raise click.UsageError("give either result files, or --wave CODE and --snr-db X")
    write(panels, output, force)
