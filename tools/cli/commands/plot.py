"""`sparclink plot`."""

from pathlib import Path

import click

from sparclink.blocks.codec import load_code
from sparclink.tools.cli import options
from sparclink.tools.cli import simulation_options as shared


def _choice(*names: str) -> click.Choice[str]:
    return click.Choice(names, case_sensitive=False)


@click.command("plot", context_settings={"show_default": True})
@click.argument("files", nargs=-1, type=shared.FILE)
@click.option(
    "--output",
    type=shared.FILE,
    required=True,
    help="A .png, .svg or .pdf file; .csv for its numbers.",
)
@click.option("--x", type=_choice("snr_db", "ebn0_db", "rate"), help="[default: what was swept]")
@click.option("--y", type=_choice("fer", "ser", "ber"), default="fer", help="The error rate.")
@click.option("--title", default="", help="A line above the plot.")
@click.option("--limits/--no-limits", default=True, help="Draw what theory allows or predicts.")
@click.option("--wave", metavar="CODE", help="In place of FILES, draw this code's decoding wave,")
@click.option("--snr-db", type=float, help="at this SNR,")
@click.option("--frames", type=click.IntRange(1), default=1, help="averaged over so many frames.")
@options.seed
@options.force
def command(
    files: tuple[Path, ...],
    output: Path,
    x: str | None,
    y: str,
    title: str,
    limits: bool,
    wave: str | None,
    snr_db: float | None,
    frames: int,
    seed: int,
    force: bool,
) -> None:
    """Draw result files together, or a decoding wave.

    FILES are those of `sparclink sweep`, or any CSV with the columns code, rate, snr_db, frames
    and frame_errors. A bar is a 95% interval; a triangle, the upper bound where no frame failed.
    """
    from sparclink.tools.plots import check_output, write
    from sparclink.tools.plots.error_rates import error_rate_panel
    from sparclink.tools.sweeps import Point
    from sparclink.tools.sweeps.wave import mean_wave, wave_panels

    check_output(output, force)
    if files and wave is None and snr_db is None:
        panels = [error_rate_panel(files, x, y, title, limits)]
    elif wave is not None and snr_db is not None and not files:
        point = Point(load_code(wave), snr_db, seed, wave, "parallel", known_noise=True)
        panels = wave_panels(point, mean_wave(point, range(frames)))
    else:
        raise click.UsageError("give either result files, or --wave CODE and --snr-db X")
    write(panels, output, force)
