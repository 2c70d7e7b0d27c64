"""Error rates from result files, or from anyone's counts, as curves to draw."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.table import unknown
from sparclink.tools.sweeps.counts import fer_interval
from sparclink.tools.sweeps.points.interface import MAX_DB, flat, shown
from sparclink.tools.sweeps.results.csv_files import Row, column_name, read_sheet
from sparclink.tools.sweeps.results.files import (
    check_format,
    is_total,
    parameter_column,
    settings_of,
)
from sparclink.tools.theory.channels import Channel

from .limits import Case, limit_layers
from .panels import AXES, Curve, Mark, Panel

REFERENCES = Path(__file__).parent / "references"
COLUMNS = "code", "rate", "snr_db", "frames", "frame_errors"
ERROR_RATES = "fer", "ser", "ber"
PLACES = "snr_db", "ebn0_db", "rate"


class Measured(NamedTuple):
    """A row, as a plot needs it. NaN is for what the file does not say."""

    row: Row
    code: str
    keys: dict[str, Any]
    """Its place and parameters, and then whatever else may tell it from another curve's point."""
    parameters: tuple[str, ...]
    channel: Channel | None
    y: float
    low: float
    high: float
    predicted: float


def read_curves(path: Path, y: str = "fer") -> list[Row]:
    return read_sheet(path, COLUMNS if y == "fer" else (*COLUMNS, y))


def reference_names() -> list[str]:
    return sorted(path.stem for path in REFERENCES.glob("*.csv"))


def error_rate_panel(
    sources: Mapping[str, Sequence[Row]],
    x: str | None,
    y: str,
    title: str,
    limits: bool,
    references: Sequence[str] = (),
) -> Panel:
    """A curve for each code and each value of what is not on the x axis."""
    if y not in ERROR_RATES:
        raise InputError(unknown("y", y, ERROR_RATES))
    points = [point for name, rows in sources.items() for point in _points(name, rows, y)]
    names = [references] if isinstance(references, str) else references
    others = [point for name in dict.fromkeys(names) for point in _reference(name, y)]
    level = _level(points or others)
    x = _axis(points + others, x) if x else _swept(points or others, level)
    points += others
    for point in points:
        if not math.isfinite(_along(point, x)):
            raise InputError(f"{point.row.place}: has no {x} to be drawn against")

    # The SNR is one thing, whether it is given as Eb/N0 or not.
    left_out = {"snr_db", "ebn0_db"} - ({level} if x not in ("snr_db", "ebn0_db") else set())
    left_out |= {x, "length"} if x == "rate" else {x}
    series = _series(points, left_out)
    lengths = {members[0].row.text("length") for members in series.values()} - {""}
    layers: list[Curve | Mark] = []
    cases = []
    for number, (label, members) in enumerate(series.items()):
        along, values, low, high, predicted = np.array(
            sorted((_along(p, x), p.y, p.low, p.high, p.predicted) for p in members)
        ).T
        colour = f"C{number}"
        keys = members[0].keys
        bits = _message_bits(members[0])
        legend = f"{label} ({bits:,.0f} bits)" if len(lengths) > 1 and bits > 0 else None
        layers.append(Curve(label, along, values, "measured", colour, low, high, legend))
        if limits and not np.isnan(predicted).all():
            layers.append(Curve(f"{label}, state evolution", along, predicted, "dashed", colour))
        if channel := members[0].channel:
            cases.append(Case(channel, keys["rate"], keys["snr_db"], keys["length"], colour))
    drawn = [value for p in points for value in (p.y, p.low, p.high) if value > 0]
    least = min(drawn, default=1e-6) / 3
    if limits and x in PLACES and not (x == "rate" and level == "ebn0_db"):
        cases = [case for case in cases if math.isfinite(case.rate + case.snr_db)]
        layers += limit_layers(cases, x, least if y == "fer" else None)
    ticks = sorted({_along(point, x) for point in points})
    whole = x not in PLACES and len(ticks) <= 12 and all(tick.is_integer() for tick in ticks)
    x_ticks = [int(tick) for tick in ticks if whole]
    return Panel(title, AXES.get(x, x), AXES[y], layers, "y", least, x_ticks)


def _reference(name: str, y: str) -> list[Measured]:
    if (stem := name.strip().lower()) not in reference_names():
        raise InputError(unknown("reference", name, reference_names()))
    if y != "fer":
        raise InputError(f"the reference {stem} has frame error rates only, and no {y}")
    rows = read_curves(REFERENCES / f"{stem}.csv")
    return _points(stem, [Row(f"the reference {stem}", row.cells) for row in rows], y)


def _points(source: str, rows: Sequence[Row], y: str) -> list[Measured]:
    """A point that joined files hold twice is drawn once, from its longer run."""
    longest: dict[object, Measured] = {}
    for number, row in enumerate(rows):
        if _is_point(row, rows):
            point = _measured(source, row, y)
            key = str(point.keys) if row.text("settings") else number
            if row.count("frames") >= longest.get(key, point).row.count("frames"):
                longest[key] = point
    if not longest:
        raise InputError(f"{source}: holds no point that has been run")
    if all(math.isnan(point.y) for point in longest.values()):
        raise InputError(f"{source}: holds no {y}")
    return list(longest.values())


def _is_point(row: Row, rows: Sequence[Row]) -> bool:
    if is_total(row):
        among_sweeps = "settings" in row.cells
        if among_sweeps or not (row.text("rate") and row.text("snr_db")):
            return False
        if sum(other.text("code") == row.text("code") for other in rows) == 1 < len(rows):
            raise InputError(f"{row.place}: a row of totals is no point; remove it")
    check_format(row)
    return bool(row.text("frames") or row.text("frame_errors")) and row.count("frames") > 0


def _measured(source: str, row: Row, y: str) -> Measured:
    frames = row.count("frames")
    errors = row.count("frame_errors")
    if errors > frames:
        raise row.fault("frame_errors", "at most frames")
    settings = settings_of(row) if row.text("settings") else {}
    given = settings.get("parameters")
    parameters = given if isinstance(given, dict) else {}

    def number(column: str, needed: bool = False) -> float:
        return row.number(column) if needed or row.text(column) else math.nan

    # Only the points of graphs and functions may have no place.
    rate, snr_db = (number(column, needed=given is None) for column in ("rate", "snr_db"))
    if rate < 1e-6 or rate > 64:
        raise row.fault("rate", "from 1e-6 to 64")
    if abs(snr_db) > MAX_DB:
        raise row.fault("snr_db", f"from -{MAX_DB} to {MAX_DB}")
    shift = 10 * math.log10(2 * rate)
    if math.isnan(snr_db):
        snr_db = number("ebn0_db") + shift
    channel = row.text("channel") or ("gaussian" if given is None else "")
    keys = {
        "rate": rate,
        "snr_db": snr_db,
        "ebn0_db": number("ebn0_db") if math.isnan(rate) else snr_db - shift,
        **{key: value for key, value in parameters.items() if key not in PLACES},
        "graph": row.text("graph") or None,
        "channel": channel,
        "length": row.count("length") or math.nan if row.text("length") else math.nan,
        "file": source,
        **_other_settings(settings, parameters),
    }
    values = (errors / frames, *fer_interval(errors, frames))
    return Measured(
        row,
        row.text("code") or Path(source).stem,
        keys,
        tuple(key for key in parameters if key not in PLACES),
        Channel.parse(channel),
        *(values if y == "fer" else (number(y, needed=given is None), math.nan, math.nan)),
        number("predicted_ser") if y == "ser" else math.nan,
    )


def _other_settings(settings: Mapping[str, Any], parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Those that may tell two curves apart, and do not follow from the place or the parameters."""
    skipped = "sparclink", "stop", "parameters", "connections", "arguments"
    told = {*PLACES, *(key.rpartition(".")[2] for key in parameters)}
    return {
        key.removeprefix("blocks."): value
        for key, value in flat(settings).items()
        if key.partition(".")[0] not in skipped and key.rpartition(".")[2] not in told
    }


def _message_bits(point: Measured) -> float:
    """A sweep has counted them. Otherwise they follow from the length, to a bit or two."""
    row = point.row
    with suppress(InputError, ZeroDivisionError):
        return row.count("counted_bits") / (row.count("frames") - row.count("lost_frames"))
    return float(point.keys["length"] * point.keys["rate"])


def _distinct(points: Sequence[Measured], key: str) -> int:
    return len({(point.code, _label(key, point.keys.get(key))) for point in points})


def _level(points: Sequence[Measured]) -> str:
    """Whether the SNR or Eb/N0 was chosen: the one with fewer values, or the one that was typed."""
    typed = all("--ebn0-db" in point.row.text("command") for point in points)
    levels = ["ebn0_db", "snr_db"] if typed else ["snr_db", "ebn0_db"]
    known = [key for key in levels if all(math.isfinite(point.keys[key]) for point in points)]
    return min(known or levels, key=lambda key: _distinct(points, key))


def _swept(points: Sequence[Measured], level: str) -> str:
    """The rate if that varies more than the SNR, or the SNR, or else the most varied parameter."""
    x = "rate" if _distinct(points, "rate") > _distinct(points, level) else level
    if _distinct(points, x) > _distinct(points, "file") or not any(p.parameters for p in points):
        return x
    numbers = [
        key
        for key in (x, *points[0].parameters)
        if all(
            isinstance(p.keys.get(key), int | float) and p.keys[key] == p.keys[key] for p in points
        )
    ]
    return max(numbers or [x], key=lambda key: _distinct(points, key))


def _axis(points: Sequence[Measured], given: str) -> str:
    allowed = [*PLACES, *dict.fromkeys(key for point in points for key in point.parameters)]
    for key in allowed:
        if column_name(given) in (column_name(key), column_name(parameter_column(key))):
            return key
    raise InputError(unknown("x", given, allowed))


def _along(point: Measured, x: str) -> float:
    value = point.keys.get(x)
    return float(value) if isinstance(value, int | float) else math.nan


def _series(points: Sequence[Measured], left_out: set[str]) -> dict[str, list[Measured]]:
    """Each curve's label has its code, and just what tells it from that code's other curves."""
    by_code: dict[str, list[Measured]] = defaultdict(list)
    for point in points:
        by_code[point.code].append(point)
    several_channels = len({point.keys["channel"] for point in points}) > 1
    series: dict[str, list[Measured]] = defaultdict(list)
    for code, members in by_code.items():
        labels = [code] * len(members)
        for key in dict.fromkeys(key for p in members for key in p.keys if key not in left_out):
            if key == "channel" and any(point.parameters for point in members):
                continue  # it follows from them
            details = [_label(key, point.keys.get(key)) for point in members]
            longer = [", ".join(filter(None, pair)) for pair in zip(labels, details, strict=True)]
            telling = key == "channel" and several_channels and len(set(labels)) == 1
            if len(set(longer)) > len(set(labels)) or telling:
                labels = longer
        for label, point in zip(labels, members, strict=True):
            series[label].append(point)
    return series


def _label(key: str, value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if key in ("file", "graph", "channel"):
        return str(value)
    return f"{key} {round(value, 6):z.5g}" if key in PLACES else f"{key} {shown(value)}"
