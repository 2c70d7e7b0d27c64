"""`sparclink sweep`."""

import json
import math
from pathlib import Path
from typing import Any

import click

from sparclink.blocks.codec import CODES, DEFAULT_CODE, load_code
from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.output import PIPE
from sparclink.blocks.core.settings import check, locate
from sparclink.blocks.sparc.construction.code import SparseCode
from sparclink.tools.cli import options
from sparclink.tools.cli import simulation_options as shared

DECODERS = "layered", "parallel", "offline", "successive"


@click.command("sweep", context_settings={"show_default": True})
@click.option(
    "--code",
    "codes",
    multiple=True,
    default=[DEFAULT_CODE],
    help="A bundled code or a code file. Repeat it to compare codes.",
)
@click.option("--snr-db", type=shared.Values(), help="Such as 10:12:0.5, or 9.8,10.1.")
@click.option("--ebn0-db", type=shared.Values(), help="Eb/N0, in place of --snr-db.")
@click.option("--snr", type=shared.Values(), help="Linear, in place of --snr-db.")
@click.option("--rate", type=shared.Values(), help="Run each code at these rates, not its own.")
@click.option("--max-frames", default=10_000, help="End a point after so many frames,")
@click.option("--max-errors", default=100, help="or so many failed ones (0: no limit),")
@click.option("--max-seconds", type=float, help="or so much time.")
@options.seed
@click.option(
    "--decoder",
    type=click.Choice(DECODERS, case_sensitive=False),
    default=DECODERS[0],
    help="AMP on one of its two schedules, or a baseline of the paper.",
)
@click.option("--max-iterations", default=500, help="The decoder's limit for a frame.")
@click.option("--known-noise", is_flag=True, help="Tell the decoder the noise variance.")
@click.option("--fresh-operator", is_flag=True, help="Draw a new operator for each frame.")
@click.option("--output", type=shared.FILE, help="The CSV file to save to, and to resume from.")
@click.option("--extend", is_flag=True, help="Resume it with more points or higher limits.")
@click.option("--force", is_flag=True, help="Start it again, whatever it holds.")
@shared.workers
@shared.scheduler
@options.as_json
def command(
    codes: tuple[str, ...],
    snr_db: list[float] | None,
    ebn0_db: list[float] | None,
    snr: list[float] | None,
    rate: list[float] | None,
    max_frames: int,
    max_errors: int,
    max_seconds: float | None,
    output: Path | None,
    extend: bool,
    force: bool,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Measure error rates over SNR, Eb/N0 or rate.

    The same seed gives the same counts on any workers. After Ctrl-C or a kill, the same command
    carries on from its --output.
    """
    from sparclink.tools.sweeps import Point, Stop
    from sparclink.tools.sweeps.results import summary
    from sparclink.tools.sweeps.session import Recording
    from sparclink.tools.sweeps.table import print_table

    shared.one_of(snr_db=snr_db, ebn0_db=ebn0_db, snr=snr)
    levels = snr_db or ebn0_db or [shared.decibels(value) for value in snr or []]
    if len(codes) * len(levels) * len(rate or [0]) > shared.MOST_POINTS:
        raise InputError(f"a sweep may have at most {shared.MOST_POINTS} points")
    points = [
        Point(
            code, level + (10 * math.log10(2 * code.rate) if ebn0_db else 0), name=name, **settings
        )
        for name, code in _named_codes(codes, rate)
        for level in levels
    ]
    stop = Stop(max_frames, max_errors or None, max_seconds)
    typed = shared.typed_command("extend", "force", "workers", "scheduler", "as_json")
    recording = Recording(points, stop, output, typed, force=force, extend=extend)
    with shared.open_workers(workers, scheduler) as pool:
        try:
            recording.run(pool)
        except KeyboardInterrupt:
            if output:
                again = "the same command" + " without --force" * force
                click.echo(f"Saved in {output}; {again} resumes.", err=True)
            raise
        finally:
            if as_json:
                rows = [summary(*item, stop) for item in recording.counts.items()]
                click.echo(json.dumps({"points": rows}))
            elif str(output) != PIPE and any(counts.frames for counts in recording.counts.values()):
                print_table(recording.counts, stop)


def _named_codes(given: tuple[str, ...], rates: list[float] | None) -> list[tuple[str, SparseCode]]:
    """A file is called by its stem, unless that is another's too."""
    stems = {source: locate("code", source, CODES).stem for source in given}
    named = []
    for source, stem in stems.items():
        code, name = load_code(source), stem if list(stems.values()).count(stem) == 1 else source
        for rate in rates or [code.rate]:
            named.append(
                (name, check(SparseCode, dict(code, rate=rate), f"{source} at rate {rate:g}"))
            )
    return named
