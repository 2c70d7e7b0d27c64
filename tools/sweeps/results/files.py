"""Result files: CSV, a row a point, each row holding all that is needed to run it again."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import fields
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError

from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.settings import describe
from sparclink.blocks.sparc.catalogue import parse_code
from sparclink.tools.csv_files import Cell, Row, column_name, read_csv
from sparclink.tools.sweeps.counts import Counts, Stop
from sparclink.tools.sweeps.points.base import (
    NUMBERS,
    AnyPoint,
    BasePoint,
    Settings,
    flat,
)
from sparclink.tools.sweeps.points.function import place_and_parameters
from sparclink.tools.sweeps.points.graph import GraphPoint, restore
from sparclink.tools.sweeps.points.link import Point

FORMATS = 1, 2
"""A row's format says what its counts mean, so any version that writes the same one resumes it.
A change to a decoder or a channel that changes counts must give those points a new number."""
SUMS = "frames", "frame_errors", "section_errors", "bit_errors", "undetected_errors"
RATES = "fer", "fer_low", "fer_high", "ser", "ber", "predicted_ser", "mean_iterations", "mbps"
TOTALS = {"lost_frames": "lost_frames", "counted_sections": "sections", "counted_bits": "bits"}
"""Columns that a `Point`'s row may lack, and their names in `Counts`."""
LATER = {
    "channel_uses": "channel_uses",
    "delivered_bits": "delivered_bits",
    "segment_frames": "segment",
    "failed_pairs": "failed_pairs",
}
"""The same for the columns that any row may lack."""
_RESERVED = {
    *("code", "rate", "snr_db", "ebn0_db", "length", "graph", "channel", "stopped"),
    *("iterations", "seconds", "failed_frames", "format", "command", "settings"),
    *(*SUMS, *RATES, *TOTALS, *LATER, "throughput"),
}


def format_of(point: BasePoint) -> int:
    """1 is for the paper's codes in Gaussian noise, unless AMP is told the variance."""
    if not isinstance(point, Point) or point.code.family != "sparse":
        return 2
    told = point.known_noise and point.decoder in ("layered", "parallel")
    return 2 if told or point.channel != "gaussian" else 1


def parameter_column(key: str) -> str:
    """A parameter's column has its name, unless a result has."""
    return f"parameter.{key}" if column_name(key) in _RESERVED else key


def summary(point: BasePoint, counts: Counts, stop: Stop) -> dict[str, Any]:
    """What a person reads of a point. One that has not been run has only its place."""
    place = point.place()
    row = {key: place[key] for key in ("code", "rate", "snr_db", "ebn0_db")}
    row |= {parameter_column(key): value for key, value in point.parameters.items()}
    if not counts.frames:
        return row | dict.fromkeys((*SUMS, *RATES, "stopped", "lost_frames", "throughput"))
    decoded = counts.frames - counts.lost_frames
    rates = (
        counts.fer,
        *counts.fer_interval,
        _known(counts.ser),
        _known(counts.ber),
        point.predicted_ser,
        counts.iterations / decoded if decoded else None,
        counts.bits / counts.seconds / 1e6 if counts.seconds else None,
    )
    row |= {name: getattr(counts, name) for name in SUMS}
    row |= zip(RATES, rates, strict=True)
    row |= {"stopped": stop.reason(counts), "lost_frames": counts.lost_frames}
    return row | {"throughput": _known(counts.throughput)}


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value


def result_row(point: BasePoint, counts: Counts, stop: Stop, command: str) -> dict[str, Cell]:
    state = {
        "iterations": counts.iterations,
        "seconds": counts.seconds,
        "failed_frames": json.dumps(counts.failed_frames),
        **{column: getattr(counts, name) for column, name in (TOTALS | LATER).items()},
    }
    # The settings are one text, in which a spreadsheet rounds no seed and sees no date.
    settings = {"sparclink": _version(), "stop": vars(stop), **point.settings()}
    return {
        **summary(point, counts, stop),
        **(state if counts.frames else dict.fromkeys(state)),
        **{key: point.place()[key] for key in ("length", "graph", "channel")},
        "format": format_of(point),
        "command": command,
        "settings": json.dumps(settings),
    }


class Saved(NamedTuple):
    """A row of a result file."""

    point: BasePoint
    counts: Counts
    stop: Stop
    row: Row


def read_saved(path: Path, allow_python: bool = False) -> list[Saved]:
    """A point that joined files hold twice is given once, with its longer run."""
    longest: dict[BasePoint, Saved] = {}
    for row in read_csv(path, [[column] for column in ("format", "settings", *SUMS)]):
        if not is_total(row):
            saved = _parse(row, allow_python)
            if saved.counts.frames >= longest.get(saved.point, saved).counts.frames:
                longest[saved.point] = saved
    return list(longest.values())


def resumed(
    path: Path, points: Sequence[AnyPoint], stop: Stop, extend: bool
) -> dict[AnyPoint, Counts]:
    """The counts in a file that this very sweep began; with `extend`, or a part of this sweep."""
    advice = "choose another --output, or replace it with --force"
    try:
        rows = read_saved(path)
    except InputError as error:
        raise InputError(f"{error}; so no sweep can resume in it: {advice}") from None
    wanted: dict[BasePoint, AnyPoint] = {point: point for point in points}
    found = {}
    for saved in rows:
        point = wanted.get(saved.point) or _same_function(saved.point, points)
        changes = list(_stop_changes(saved.stop, stop, extend))
        if point is None:
            theirs = saved.point.settings()
            changes = min((list(_changes(theirs, ours.settings())) for ours in points), key=len)
        if changes or point is None:
            command = saved.row.text("command")
            maker = f", made by `{command}`" if command else ""
            raise InputError(f"{path}: holds a different sweep ({changes[0]}){maker}; {advice}")
        if saved.counts.frames and saved.row.optional("format") not in (None, format_of(point)):
            raise InputError(
                f"{path}: was counted by a version of sparclink that decodes {point} in another "
                f"way, so it can be plotted but not resumed; {advice}"
            )
        found[point] = _counts(saved.row, point)  # it may know more than the row's own point
    if len(found) < len(wanted) and not extend:
        raise InputError(
            f"{path}: holds a different sweep, of {len(found)} of these {len(wanted)} points; "
            f"add the rest with --extend, {advice}"
        )
    return found


def _same_function(saved: BasePoint, points: Sequence[AnyPoint]) -> AnyPoint | None:
    """A file may not say what a function captured. It resumes if only one point can be meant."""
    settings = saved.settings()
    if "function" not in settings or "captured" in settings:
        return None
    alike = [
        point
        for point in points
        if point.settings() | {"captured": 0} == settings | {"captured": 0}
    ]
    return alike[0] if len(alike) == 1 else None


def check_format(row: Row) -> None:
    if row.text("format") and row.number("format") not in FORMATS:
        raise row.fault("format", "1 or 2, which this sparclink reads")


def is_total(row: Row) -> bool:
    """Whether a spreadsheet's user added the row, to sum those above. No sweep's row is."""
    return row.has_total_label() and not row.text("settings")


def settings_of(row: Row) -> Settings:
    settings: Settings = _json(row, "settings", dict)
    return settings


@cache
def _version() -> str:
    try:
        return version("sparclink")
    except PackageNotFoundError:
        return "not installed"


def _changes(theirs: Settings, ours: Settings) -> Iterator[str]:
    old, new = flat(theirs), flat(ours)
    for key in old | new:
        if key not in old or key not in new or old[key] != new[key]:
            yield f"{key} is {old.get(key, 'not set')} there, and {new.get(key, 'not set')} here"


def _stop_changes(theirs: Stop, ours: Stop, extend: bool) -> Iterator[str]:
    """Counts up to a lower limit are the start of those up to a higher one."""
    for key, old in vars(theirs).items():
        new = getattr(ours, key)
        if old != new and not (extend and (new or math.inf) > (old or math.inf)):
            yield f"stop.{key} is {old} there, and {new} here"


def _parse(row: Row, allow_python: bool) -> Saved:
    check_format(row)
    settings = settings_of(row)
    settings.pop("sparclink", None)
    try:
        stop = _reader(Stop).validate_python(settings.pop("stop", {}))
        point = _point(row, settings, allow_python)
    except ValidationError as error:
        raise InputError(f"{row.place}: settings: {describe(error, settings)}") from None
    except InputError as error:
        raise InputError(f"{row.place}: settings: {error}") from None
    return Saved(point, _counts(row, point), stop, row)


def _point(row: Row, settings: Settings, allow_python: bool) -> BasePoint:
    if isinstance(settings.get("parameters"), dict):
        graph_point = None if "function" in settings else restore(settings, allow_python)
        return graph_point or _described(row, settings)
    for key in settings.keys() - {field.name for field in fields(Point)}:
        raise InputError(f"has the key {key!r}, which this sparclink does not know")
    if isinstance(keys := settings.get("code"), dict):
        settings = settings | {"code": parse_code(keys, "code")}
    point: Point = _reader(Point).validate_python(settings)
    return point


def _described(row: Row, settings: Settings) -> BasePoint:
    """The point of a row whose Python has not been loaded. It has its counts, and cannot run."""
    if "function" in settings:
        return BasePoint(*place_and_parameters(settings), settings)
    place = {"code": settings["name"], "graph": settings["graph"], "channel": row.text("channel")}
    place |= {key: row.optional(key) for key in NUMBERS}
    return BasePoint(place, settings["parameters"], settings)


def _counts(row: Row, point: BasePoint) -> Counts:
    if not row.text("frames"):
        return Counts()
    failed = _json(row, "failed_frames", list)
    sums = {name: row.count(name) for name in (*SUMS, "iterations")}
    if isinstance(point, Point):  # no frame is lost, and a spreadsheet rounds long numbers
        sums["sections"] = sums["frames"] * point.code.sections
        sums["bits"] = sums["frames"] * point.code.message_bits
    else:
        sums |= {name: row.count(column) for column, name in TOTALS.items()}
    if row.text("failed_pairs"):
        sums |= {name: row.count(column) for column, name in LATER.items()}
        sums["segment"] = max(sums["segment"], 1)
    if isinstance(point, Point) or not row.text("failed_pairs"):
        sums |= _implied(point, sums["frames"], sums["frame_errors"])
    counts = Counts(**sums, seconds=row.number("seconds"), failed_frames=tuple(failed))
    if counts.frame_errors > counts.frames:
        raise row.fault("frame_errors", "at most frames")
    if not all(isinstance(frame, int) and 0 <= frame < counts.frames for frame in failed):
        raise row.fault("failed_frames", "numbers of frames that were run")
    return counts


def _implied(point: BasePoint, frames: int, errors: int) -> dict[str, int]:
    """The `LATER` counts, if each frame takes one codeword, and a segment fails whole."""
    segment = max(point.segment, 1)
    sums = {"segment": segment, "failed_pairs": errors * (segment - 1) // 2}
    if isinstance(point, GraphPoint):
        sums["channel_uses"] = frames * round(point.code.length * point._overhead.channel_uses)
        sums["delivered_bits"] = (frames - errors) * point.code.message_bits
    return sums


@cache
def _reader(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def _json(row: Row, column: str, kind: type) -> Any:
    try:
        if isinstance(value := json.loads(row.text(column)), kind):
            return value
    except (ValueError, RecursionError):
        pass
    raise row.fault(column, "the JSON that the sweep wrote")
