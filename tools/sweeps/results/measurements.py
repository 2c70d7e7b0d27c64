"""The rows of result files, ours or another simulator's, as the numbers that a plot needs."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.table import unknown
from sparclink.tools.baselines import REFERENCES, reference_names
from sparclink.tools.csv_files import Row, read_csv
from sparclink.tools.plots.curves import ERROR_RATES, PLACES, Measurement
from sparclink.tools.sweeps.counts import fer_interval
from sparclink.tools.sweeps.points.base import MAX_DB, flat

from .files import check_format, is_total, settings_of

COLUMNS = "code", "rate", "snr_db", "frames", "frame_errors"


def read_measurements(path: Path, y: str) -> list[Measurement]:
    return measurements(str(path), read_csv(path, COLUMNS if y == "fer" else (*COLUMNS, y)), y)


def read_references(names: Sequence[str], y: str) -> list[Measurement]:
    found = []
    for name in dict.fromkeys([names] if isinstance(names, str) else names):
        if (stem := name.strip().lower()) not in reference_names():
            raise InputError(unknown("reference", name, reference_names()))
        if y != "fer":
            raise InputError(f"the reference {stem} has frame error rates only, and no {y}")
        rows = read_csv(REFERENCES / f"{stem}.csv", COLUMNS)
        found += measurements(stem, [Row(f"the reference {stem}", row.cells) for row in rows], y)
    return found


def measurements(source: str, rows: Sequence[Row], y: str) -> list[Measurement]:
    """A point that joined files hold twice is given once, from its longer run."""
    if y not in ERROR_RATES:
        raise InputError(unknown("y", y, ERROR_RATES))
    longest: dict[object, tuple[int, Measurement]] = {}
    for number, row in enumerate(rows):
        if _is_point(row, rows):
            point = _measurement(source, row, y)
            key = str((point.code, point.keys)) if row.text("settings") else number
            if key not in longest or row.count("frames") >= longest[key][0]:
                longest[key] = row.count("frames"), point
    points = [point for _, point in longest.values()]
    if not points:
        raise InputError(f"{source}: holds no point that has been run")
    if all(math.isnan(point.y) for point in points):
        raise InputError(f"{source}: holds no {y}")
    return points


def _is_point(row: Row, rows: Sequence[Row]) -> bool:
    if is_total(row):
        among_sweeps = "settings" in row.cells
        if among_sweeps or not (row.text("rate") and row.text("snr_db")):
            return False
        if sum(other.text("code") == row.text("code") for other in rows) == 1 < len(rows):
            raise InputError(f"{row.place}: a row of totals is no point; remove it")
    check_format(row)
    return bool(row.text("frames") or row.text("frame_errors")) and row.count("frames") > 0


def _measurement(source: str, row: Row, y: str) -> Measurement:
    settings = settings_of(row) if row.text("settings") else {}
    given = settings.get("parameters")
    parameters = given if isinstance(given, dict) else {}
    required = given is None  # only a graph's or a function's point may have no rate or SNR
    keys = {
        **_place(row, required),
        **{key: value for key, value in parameters.items() if key not in PLACES},
        "graph": row.text("graph") or None,
        "channel": row.text("channel") or ("gaussian" if required else ""),
        "length": row.count("length") or math.nan if row.text("length") else math.nan,
        "file": source,
        **_other_settings(settings, parameters),
    }
    fer = _fer(row)
    return Measurement(
        row.place,
        row.text("code") or Path(source).stem,
        keys,
        tuple(key for key in parameters if key not in PLACES),
        _message_bits(row) or keys["length"] * keys["rate"],
        "--ebn0-db" in row.text("command"),
        *(fer if y == "fer" else (_number(row, y, required), math.nan, math.nan)),
        _number(row, "predicted_ser") if y == "ser" else math.nan,
    )


def _number(row: Row, column: str, required: bool = False) -> float:
    return row.number(column) if required or row.text(column) else math.nan


def _fer(row: Row) -> tuple[float, float, float]:
    """With the two ends of its interval."""
    frames = row.count("frames")
    errors = row.count("frame_errors")
    if errors > frames:
        raise row.fault("frame_errors", "at most frames")
    return errors / frames, *fer_interval(errors, frames)


def _place(row: Row, required: bool) -> dict[str, float]:
    rate = _number(row, "rate", required)
    snr_db = _number(row, "snr_db", required)
    if rate < 1e-6 or rate > 64:
        raise row.fault("rate", "from 1e-6 to 64")
    if abs(snr_db) > MAX_DB:
        raise row.fault("snr_db", f"from -{MAX_DB} to {MAX_DB}")
    shift = 10 * math.log10(2 * rate)
    if math.isnan(snr_db):
        snr_db = _number(row, "ebn0_db") + shift
    ebn0_db = _number(row, "ebn0_db") if math.isnan(rate) else snr_db - shift
    return {"rate": rate, "snr_db": snr_db, "ebn0_db": ebn0_db}


def _other_settings(settings: Mapping[str, Any], parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Those that may tell two curves apart, and do not follow from the place or the parameters."""
    skipped = "sparclink", "stop", "parameters", "connections", "arguments"
    known = {*PLACES, *(key.rpartition(".")[2] for key in parameters)}
    return {
        key.removeprefix("blocks."): value
        for key, value in flat(settings).items()
        if key.partition(".")[0] not in skipped and key.rpartition(".")[2] not in known
    }


def _message_bits(row: Row) -> float | None:
    """Of one frame, if a sweep has counted them."""
    with suppress(InputError, ZeroDivisionError):
        return row.count("counted_bits") / (row.count("frames") - row.count("lost_frames"))
    return None
