"""Error rates from result files, or from anyone's counts, beside the limits of the channel."""

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sparclink.blocks.core.errors import InputError
from sparclink.tools import theory
from sparclink.tools.sweeps.counts import fer_interval
from sparclink.tools.sweeps.point import MOST_DB
from sparclink.tools.sweeps.results import check_format
from sparclink.tools.sweeps.sheets import Row, read_sheet

from .panels import Curve, Mark, Panel

COLUMNS = "code", "rate", "snr_db", "frames", "frame_errors"
AXES = {
    "snr_db": "SNR (dB)",
    "ebn0_db": "Eb/N0 (dB)",
    "rate": "rate (bits per real channel use)",
    "fer": "frame error rate",
    "ser": "section error rate",
    "ber": "bit error rate",
}


class Measured(NamedTuple):
    """A row, as a plot needs it. NaN is for what the file does not say."""

    file: str
    code: str
    rate: float
    snr_db: float
    ebn0_db: float
    length: float
    y: float
    low: float
    high: float
    predicted: float


def error_rate_panel(
    paths: Sequence[Path], x: str | None, y: str, title: str, limits: bool
) -> Panel:
    """Without `x`, it is the rate if that varies more than the SNR does."""
    points = [point for path in dict.fromkeys(paths) for point in _read(path, y)]

    def distinct(key: str) -> int:
        return len({(point.code, round(getattr(point, key), 6)) for point in points})

    level = min("snr_db", "ebn0_db", key=distinct)
    x = x or ("rate" if distinct("rate") > distinct(level) else "snr_db")
    fixed = level if x == "rate" else "rate"
    layers: list[Curve | Mark] = []
    for number, (label, members) in enumerate(_series(points, fixed).items()):
        along, values, low, high, predicted = np.array(
            sorted((getattr(p, x), p.y, p.low, p.high, p.predicted) for p in members)
        ).T
        layers.append(Curve(label, along, values, "measured", f"C{number}", low, high))
        if limits and not np.isnan(predicted).all():
            layers.append(
                Curve(f"{label}, state evolution", along, predicted, "dashed", f"C{number}")
            )
    shown = [value for p in points for value in (p.y, p.low, p.high) if value > 0]
    least = min(shown, default=1e-6) / 3
    if limits and fixed != "ebn0_db":
        layers += _limits(points, x, least if y == "fer" else None)
    return Panel(title, AXES[x], AXES[y], layers, "y", least)


def _read(path: Path, y: str) -> list[Measured]:
    rows = read_sheet(path, COLUMNS if y == "fer" else (*COLUMNS, y))
    if points := [_measured(path, row, y) for row in rows if _was_run(row)]:
        return points
    raise InputError(f"{path}: holds no point that has been run")


def _was_run(row: Row) -> bool:
    check_format(row)
    return bool(row.text("frames") or row.text("frame_errors")) and row.count("frames") > 0


def _measured(path: Path, row: Row, y: str) -> Measured:
    frames, errors = row.count("frames"), row.count("frame_errors")
    rate, snr_db = row.number("rate"), row.number("snr_db")
    if row.text("code").lower() in ("total", "sum"):
        raise InputError(f"{row.place}: a row of totals is no point; remove it")
    if errors > frames:
        raise row.fault("frame_errors", "at most frames")
    if not 1e-6 <= rate <= 64:
        raise row.fault("rate", "from 1e-6 to 64")
    if abs(snr_db) > MOST_DB:
        raise row.fault("snr_db", f"from -{MOST_DB} to {MOST_DB}")
    length = row.count("length") if row.text("length") else 0
    has_theory = y == "ser" and row.text("predicted_ser")
    values = (errors / frames, *fer_interval(errors, frames))
    return Measured(
        str(path),
        row.text("code") or path.stem,
        rate,
        snr_db,
        snr_db - 10 * math.log10(2 * rate),
        length or math.nan,
        *(values if y == "fer" else (row.number(y), math.nan, math.nan)),
        row.number("predicted_ser") if has_theory else math.nan,
    )


def _series(points: Sequence[Measured], fixed: str) -> dict[str, list[Measured]]:
    """A curve for each file, code and fixed value. Its label says what tells it from the others."""
    groups: dict[tuple[str, str, str], list[Measured]] = defaultdict(list)
    for p in points:
        groups[p.code, f"{fixed} {getattr(p, fixed):.5g}", p.file].append(p)
    series = {}
    for key, members in groups.items():
        alike = [other for other in groups if other[0] == key[0]]
        details = [key[at] for at in (1, 2) if len({other[at] for other in alike}) > 1]
        series[", ".join([key[0], *details])] = members
    return series


def _limits(points: Sequence[Measured], x: str, least: float | None) -> list[Curve | Mark]:
    """Codes of nearly the same rate and size share their lines."""
    marks: list[Curve | Mark] = []
    fixed: list[float] = []
    sizes: list[tuple[float, float]] = []
    for point in points:
        snr, bits = 10 ** (point.snr_db / 10), point.length * point.rate
        value = snr if x == "rate" else point.rate
        shift = point.ebn0_db - point.snr_db if x == "ebn0_db" else 0
        if not any(math.isclose(value, other, rel_tol=0.005) for other in fixed):
            fixed.append(value)
            marks.append(
                Mark(f"capacity at {point.snr_db:.4g} dB", theory.capacity(snr))
                if x == "rate"
                else Mark(
                    f"Shannon limit at rate {value:g}",
                    10 * math.log10(theory.shannon_snr(value)) + shift,
                )
            )
        seen = any(
            math.isclose(value, other, rel_tol=0.005) and math.isclose(bits, size, rel_tol=0.15)
            for other, size in sizes
        )
        if least and bits > 0 and not seen:
            sizes.append((value, bits))
            with suppress(InputError):  # the shortest codes have none
                marks.append(_normal(point, x, least, shift))
    return marks


def _normal(point: Measured, x: str, least: float, shift: float) -> Curve:
    """Along the rate, a code keeps its message and changes its length."""
    fers = np.geomspace(min(least, 0.1), 0.9, 40)
    if x == "rate":
        snr, bits = 10 ** (point.snr_db / 10), point.length * point.rate
        length = max(1, round(bits / theory.capacity(snr)))
        along = [theory.normal_rate(snr, length, fer) for fer in fers]
    else:
        length = int(point.length)
        along = [10 * math.log10(theory.normal_snr(point.rate, length, f)) + shift for f in fers]
    return Curve(f"normal approximation, {length} real uses", along, fers, "dashed", "0.35")
