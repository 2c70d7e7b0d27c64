"""The rows of result files, ours or another simulator's, as the numbers that a plot needs."""

import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.table import unknown
from sparclink.tools.baselines import reference_files
from sparclink.tools.csv_files import Row, cleaned, read_csv
from sparclink.tools.plots.curves import PLACES, QUANTITIES, Measurement
from sparclink.tools.sweeps.counts import Counts
from sparclink.tools.sweeps.points.base import MAX_DB, Settings, other_settings

from .files import check_format, is_total, settings_of

LEVELS = "snr_db", "ebn0_db"
SOURCES = {
    "fer": ("frame_errors", "fer"),
    "ser": ("ser",),
    "ber": ("ber", "bit_errors"),
    "throughput": ("throughput", "frame_errors", "fer"),
}
"""For each quantity, the columns of which a file needs one."""
ALIASES = {
    "ebn0_db": r"eb_?/?_?n[0o](_db)?",
    "snr_db": r"es_?/?_?n[0o](_db)?|snrdb",
    "frames": r"(num_|n_?|total_)?(frames|blocks|packets|codewords|trials)|fra",
    "frame_errors": r"(num_|n_?)?(frame|block|packet|word)_?errors|fe",
    "bit_errors": r"(num_|n_?)?bit_?errors|be",
    "counted_bits": r"(num_|n_?|total_)bits",
    "fer": r"bler|wer|per|(frame|block)_error_rate",
    "ber": r"bit_error_rate",
    "code": r"name|label",
}
"""What other simulators, such as AFF3CT and Sionna, call our columns."""
_UNKNOWN = math.nan, math.nan


def read_measurements(path: Path, y: str) -> list[Measurement]:
    """The points of a file that has an SNR or Eb/N0, and the quantity `y` or its counts."""
    return measurements(str(path), read_csv(path, [LEVELS, SOURCES[y]], ALIASES), y)


def read_references(names: Sequence[str], y: str) -> list[Measurement]:
    """The points of bundled curves."""
    known = reference_files()
    found = []
    for name in dict.fromkeys([names] if isinstance(names, str) else names):
        if (key := name.strip().lower()) not in known:
            raise InputError(unknown("reference", name, known))
        if y not in ("fer", "throughput"):
            raise InputError(f"the reference {key} has frame error rates only, and no {y}")
        rows = [row for path in known[key] for row in read_csv(path, [LEVELS])]
        found += measurements(key, [Row(f"the reference {key}", row.cells) for row in rows], y)
    return found


def measurements(source: str, rows: Sequence[Row], y: str) -> list[Measurement]:
    """A point that joined files hold twice is given once, from its longer run."""
    if y not in QUANTITIES:
        raise InputError(unknown("y", y, QUANTITIES))
    longest: dict[object, Row] = {}
    for number, row in enumerate(rows):
        if _is_point(row, rows):
            key = (row.text("code"), str(_settings(row))) if row.text("settings") else number
            if key not in longest or row.count("frames") >= longest[key].count("frames"):
                longest[key] = row
    points = [_measurement(source, row, y) for row in longest.values()]
    if not points:
        raise InputError(f"{source}: holds no point that has been run")
    if all(math.isnan(point.y) for point in points):
        raise InputError(f"{source}: holds no {y}")
    return points


def _is_point(row: Row, rows: Sequence[Row]) -> bool:
    if is_total(row):
        among_sweeps = "settings" in row.cells
        if among_sweeps or not all(row.text(key) for key in PLACES if key in row.cells):
            return False
        if sum(other.text("code") == row.text("code") for other in rows) == 1 < len(rows):
            raise InputError(f"{row.place}: a row of totals is no point; remove it")
    check_format(row)
    if "frames" in row.cells and (row.text("frames") or row.text("frame_errors")):
        return row.count("frames") > 0
    return any(row.text(column) for columns in SOURCES.values() for column in columns)


def _settings(row: Row) -> Settings:
    """Those of its point; none for another simulator's row."""
    settings = settings_of(row) if row.text("settings") else {}
    return {key: value for key, value in settings.items() if key not in ("sparclink", "stop")}


def _measurement(source: str, row: Row, y: str) -> Measurement:
    settings = _settings(row)
    given = settings.get("parameters")
    parameters = given if isinstance(given, dict) else {}
    place = _place(row, ours=bool(settings))
    channel = row.text("channel") or ("gaussian" if given is None else "")
    length = row.count("length") or math.nan if row.text("length") else math.nan
    keys = place | {key: value for key, value in parameters.items() if key not in PLACES}
    context = dict(graph=row.text("graph") or None, channel=channel, length=length, file=source)
    for key, value in (context | other_settings(settings, keys)).items():
        keys.setdefault(key, value)
    return Measurement(
        row.place,
        _name(row, settings) or Path(source).stem,
        keys,
        tuple(key for key in parameters if key not in PLACES),
        channel,
        length,
        _message_bits(row) or length * place["rate"],
        "--ebn0-db" in row.text("command"),
        _overhead_db(place) if settings else 0,
        *_quantity(row, y, place["rate"]),
        _number(row, "predicted_ser") if y == "ser" else math.nan,
    )


def _name(row: Row, settings: Settings) -> str:
    """The settings have it letter for letter, unless the user has written another in the cell."""
    exact = str(settings.get("name") or settings.get("function") or "")
    return exact if cleaned(exact).split() == row.text("code").split() else row.text("code")


def _number(row: Row, column: str) -> float:
    return row.number(column) if row.text(column) else math.nan


def _place(row: Row, ours: bool) -> dict[str, float]:
    """The rate, the SNR and Eb/N0. Any two give the third."""
    rate, snr_db, ebn0_db = (_number(row, key) for key in ("rate", *LEVELS))
    if rate < 1e-6 or rate > 64:
        raise row.fault("rate", "from 1e-6 to 64")
    for column, level in zip(LEVELS, (snr_db, ebn0_db), strict=True):
        if abs(level) > MAX_DB and (column == "snr_db" or not ours):
            raise row.fault(column, f"from -{MAX_DB} to {MAX_DB}")
    if math.isnan(snr_db) and math.isnan(ebn0_db) and not ours:
        raise row.fault(next(key for key in LEVELS if key in row.cells), "a number")
    shift = 10 * math.log10(2 * rate)
    if math.isnan(snr_db):
        snr_db = ebn0_db + shift
    elif math.isnan(ebn0_db) and not row.text("graph"):  # a graph leaves it out if it has none
        ebn0_db = snr_db - shift
    return {"rate": rate, "snr_db": snr_db, "ebn0_db": ebn0_db}


def _overhead_db(place: dict[str, float]) -> float:
    overhead = place["ebn0_db"] - place["snr_db"] + 10 * math.log10(2 * place["rate"])
    return round(overhead, 2) if math.isfinite(overhead) else 0


def _quantity(row: Row, y: str, rate: float) -> tuple[float, float, float]:
    """With the two ends of its interval, if it has one."""
    if y == "fer":
        return _fer(row)
    if row.text(y):
        return (row.number(y) if y == "throughput" else _share(row, y)), *_UNKNOWN
    if y == "throughput":
        return rate * (1 - _fer(row)[0]), *_UNKNOWN
    if y == "ber" and row.text("counted_bits") and row.count("counted_bits"):
        return row.count("bit_errors") / row.count("counted_bits"), *_UNKNOWN
    return math.nan, *_UNKNOWN


def _share(row: Row, column: str) -> float:
    if not 0 <= (share := row.number(column)) <= 1:
        raise row.fault(column, "from 0 to 1")
    return share


def _fer(row: Row) -> tuple[float, float, float]:
    if not row.text("frames") and (row.text("fer") or "frame_errors" not in row.cells):
        return _share(row, "fer"), *_UNKNOWN
    frames = row.count("frames")
    counted = "frame_errors" in row.cells
    errors = row.count("frame_errors") if counted else round(_share(row, "fer") * frames)
    if errors > frames:
        raise row.fault("frame_errors", "at most frames")
    counts = Counts(frames, errors)
    if row.text("failed_pairs"):
        segment = max(row.count("segment_frames"), 1)
        counts = counts._replace(segment=segment, failed_pairs=row.count("failed_pairs"))
    return counts.fer, *counts.fer_interval


def _message_bits(row: Row) -> float | None:
    """Of one frame, if a sweep has counted them."""
    with suppress(InputError, ZeroDivisionError):
        return row.count("counted_bits") / (row.count("frames") - row.count("lost_frames"))
    return None
