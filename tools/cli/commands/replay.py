"""`sparclink replay`."""

import io
import itertools
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from sparclink.blocks.core.errors import Failure, InputError
from sparclink.blocks.core.output import save
from sparclink.blocks.core.tags import Tag
from sparclink.blocks.core.words import counted
from sparclink.tools.cli.options import common as options
from sparclink.tools.cli.options import graphs as graph_options
from sparclink.tools.cli.options import simulation as shared

if TYPE_CHECKING:
    from sparclink.tools.sweeps import Counts, GraphPoint, Trial

MAX_LISTED = 50
SIDE_INFORMATION = Tag.GAINS, Tag.NOISE_VARIANCE, Tag.CHANNEL_MATRICES


@click.command("replay")
@click.argument("file", type=shared.FILE)
@click.option("--code", help="Choose the point by its code.")
@click.option("--rate", type=float, help="Choose it by its rate.")
@click.option("--snr-db", type=float, help="Choose it by its SNR.")
@click.option("--row", type=click.IntRange(1), help="Choose it by its row, counted from 1.")
@click.option("--failure", type=click.IntRange(1), help="Take its N-th failed frame.  [default: 1]")
@click.option("--frame", type=click.IntRange(0, 2**63), help="Take any frame, counted from 0.")
@click.option(
    "--output", type=shared.FILE, help="Save its arrays (.npz), or its wave (.png, .csv)."
)
@graph_options.allow_python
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
    allow_python: bool,
    force: bool,
    as_json: bool,
) -> None:
    """Decode a frame of a sweep again.

    It needs only the result file. By default it takes the first frame that failed.
    """
    from sparclink.tools.plots import write
    from sparclink.tools.plots.wave import wave_panels
    from sparclink.tools.sweeps import Point, read_results

    results = read_results(file, allow_python=allow_python)
    matching = [
        (point, counts)
        for number, (point, counts) in enumerate(results.items(), 1)
        if row in (None, number)
        and (code is None or code.lower() == str(point.place()["code"]).lower())
        and _near(rate, point.place()["rate"], 5e-5)
        and _near(snr_db, point.place()["snr_db"], 5e-3)
    ]
    if not matching:
        raise InputError(f"{file}: no row has this --code, --rate, --snr-db and --row")
    failing = [item for item in matching if item[1].frame_errors and frame is None]
    point, counts = (failing or matching)[0]
    if frame is None:
        frame = _failed_frame(point, counts, failure or 1)
    else:
        shared.one_of(failure=failure, frame=frame)

    trial = point.replay(frame)
    if output and output.suffix.lower() == ".npz":
        save(output, _arrays(trial), force=force)
    elif output and isinstance(point, Point):
        write(wave_panels(point, point.wave(frame)), output, force)
    elif output:
        raise InputError(f"{output}: a graph's frame has no wave to draw; save its arrays as .npz")
    wrong = trial.wrong_sections
    report = {
        **{key: point.place()[key] for key in ("code", "rate", "snr_db")},
        **point.parameters,
        "frame": frame,
        **({"lost": True} if trial.lost else {}),
        "section_errors": trial.section_errors,
        "bit_errors": trial.bit_errors,
        "ok": trial.decoded.ok,
        "iterations": trial.decoded.iterations,
        "wrong_sections": wrong.tolist() if as_json or len(wrong) <= MAX_LISTED else "see --json",
    }
    shared.report(report, as_json)
    if frame in counts.failed_frames and not (trial.bit_errors or trial.lost):
        raise Failure("this frame failed in the sweep, which another version or processor ran")


def _near(wanted: float | None, value: float | None, tolerance: float) -> bool:
    return wanted is None or (value is not None and math.isclose(wanted, value, abs_tol=tolerance))


def _arrays(trial: "Trial") -> bytes:
    """With what each block gave, and what it told the decoder."""
    arrays: dict[str, Any] = {}
    for name, frame in trial.frames.items():
        arrays[f"{name}.payload"] = frame.payload
        arrays |= {key: frame.tags[key] for key in SIDE_INFORMATION if key in frame.tags}
    data = io.BytesIO()
    np.savez(
        data, bits=trial.bits, received=trial.received, decoded_bits=trial.decoded.bits, **arrays
    )
    return data.getvalue()


def _failed_frame(point: "GraphPoint", counts: "Counts", number: int) -> int:
    """A file lists the first failures. Later ones are found by running on from the last listed."""
    if number > counts.frame_errors:
        raise InputError(f"{point} has {counted(counts.frame_errors, 'failed frame')}; try --frame")
    listed = counts.failed_frames
    rest = range(max(listed, default=-1) + 1, counts.frames)
    size = point.segment or max(len(rest), 1)
    later = (
        first + int(row)
        for first in rest[::size]
        for row in np.flatnonzero(point.outcomes(first, size)["failed"])
    )
    for frame in itertools.islice(itertools.chain(listed, later), number - 1, None):
        return frame
    raise Failure("fewer frames fail here than in the sweep, which another version ran")
