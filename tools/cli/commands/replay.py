"""`sparclink replay`."""

import io
import itertools
import math
from pathlib import Path
from typing import TYPE_CHECKING

import click
import numpy as np

from sparclink.blocks.core.errors import Failure, InputError
from sparclink.blocks.core.output import save
from sparclink.tools.cli import options
from sparclink.tools.cli import simulation_options as shared

if TYPE_CHECKING:
    from sparclink.tools.sweeps import Counts, Point

MOST_LISTED = 50


@click.command("replay")
@click.argument("file", type=shared.FILE)
@click.option("--code", help="Choose the point by its code,")
@click.option("--rate", type=float, help="its rate,")
@click.option("--snr-db", type=float, help="its SNR,")
@click.option("--row", type=click.IntRange(1), help="or its row, counted from 1.")
@click.option("--failure", type=click.IntRange(1), help="Which of its failed frames.  [default: 1]")
@click.option("--frame", type=click.IntRange(0, 2**63), help="Or any frame, counted from 0.")
@click.option(
    "--output", type=shared.FILE, help="Save its arrays (.npz), or its wave (.png, .csv)."
)
@options.force
@options.as_json
def command(
    file: Path,
    code: str | None,
    rate: float | None,
    snr_db: float | None,
    row: int | None,
    failure: int | None,
    frame: int | None,
    output: Path | None,
    force: bool,
    as_json: bool,
) -> None:
    """Decode a frame of a sweep again, from its result file alone.

    By default it is the first failed frame of the first point that has one.
    """
    from sparclink.tools.plots import write
    from sparclink.tools.sweeps import read_results
    from sparclink.tools.sweeps.wave import wave_panels

    matching = [
        (point, counts)
        for number, (point, counts) in enumerate(read_results(file).items(), 1)
        if row in (None, number)
        and (code is None or code.lower() == point.name.lower())
        and (rate is None or math.isclose(rate, point.code.rate, abs_tol=5e-5))
        and (snr_db is None or math.isclose(snr_db, point.snr_db, abs_tol=5e-3))
    ]
    if not matching:
        raise InputError(f"{file}: no row has this --code, --rate, --snr-db and --row")
    if frame is None:
        point, counts = next((item for item in matching if item[1].frame_errors), matching[0])
        frame = _failed_frame(point, counts, failure or 1)
    else:
        shared.one_of(failure=failure, frame=frame)
        point, counts = matching[0]

    trial = point.replay(frame)
    wrong, decoded = np.flatnonzero(trial.decoded.symbols != trial.symbols), trial.decoded
    if output and output.suffix.lower() == ".npz":
        data = io.BytesIO()
        np.savez(data, bits=trial.bits, received=trial.received, decoded_bits=decoded.bits)
        save(output, data.getvalue(), force=force)
    elif output:
        write(wave_panels(point, point.wave(frame)), output, force)
    place = dict(code=point.name, rate=point.code.rate, snr_db=point.snr_db, frame=frame)
    errors = dict(section_errors=trial.section_errors, bit_errors=trial.bit_errors)
    listed = wrong.tolist() if as_json or len(wrong) <= MOST_LISTED else "see --json"
    verdict = dict(ok=decoded.ok, iterations=decoded.iterations, wrong_sections=listed)
    shared.report(place | errors | verdict, as_json)
    if frame in counts.failed_frames and not trial.bit_errors:
        raise Failure("this frame failed in the sweep, which another version or processor ran")


def _failed_frame(point: "Point", counts: "Counts", number: int) -> int:
    """A file lists the first failures. Later ones are found by running on from the last listed."""
    if number > counts.frame_errors:
        raise InputError(f"{point} has {counts.frame_errors} failed frames; try --frame")
    listed = counts.failed_frames
    rest = range(max(listed, default=-1) + 1, counts.frames)
    later = (frame for frame in rest if point.outcomes(frame, 1)[0].failed)
    for frame in itertools.islice(itertools.chain(listed, later), number - 1, None):
        return frame
    raise Failure("fewer frames fail here than in the sweep, which another version ran")
