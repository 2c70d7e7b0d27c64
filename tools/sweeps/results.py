"""Result files: CSV, a row a point, each row holding all that is needed to run it again."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.settings import describe

from .counts import Counts, Stop
from .point import Point
from .sheets import Cell, Row, read_sheet

FORMAT = 1
SUMS = ("frames", "frame_errors", "section_errors", "bit_errors", "undetected_errors")
RATES = ("fer", "fer_low", "fer_high", "ser", "ber", "predicted_ser", "mean_iterations", "mbps")


def summary(point: Point, counts: Counts, stop: Stop) -> dict[str, Any]:
    """What a person reads of a point. One that has not been run has only its place."""
    code, frames = point.code, counts.frames
    place = dict(code=point.name, rate=code.rate, snr_db=point.snr_db, ebn0_db=point.ebn0_db)
    if not frames:
        return place | dict.fromkeys((*SUMS, *RATES, "stopped"))
    rates = (
        counts.fer,
        *counts.fer_interval,
        counts.section_errors / (frames * code.sections),
        counts.bit_errors / (frames * code.message_bits),
        point.predicted_ser,
        counts.iterations / frames,
        frames * code.message_bits / counts.seconds / 1e6 if counts.seconds else None,
    )
    sums = {name: getattr(counts, name) for name in SUMS}
    return place | sums | dict(zip(RATES, rates, strict=True), stopped=stop.reason(counts))


def result_row(point: Point, counts: Counts, stop: Stop, command: str) -> dict[str, Cell]:
    state = dict(
        iterations=counts.iterations,
        seconds=counts.seconds,
        failed_frames=json.dumps(counts.failed_frames),
    )
    return {
        **summary(point, counts, stop),
        **(state if counts.frames else dict.fromkeys(state)),
        "length": point.code.length,
        "format": FORMAT,
        "command": command,
        "settings": json.dumps(_settings(point, stop)),
    }


def read_results(path: str | Path) -> dict[Point, Counts]:
    """The points of a result file, with their counts so far."""
    return {point: counts for point, counts, _ in map(_parse, _rows(Path(path)))}


def resumed(path: Path, points: Sequence[Point], stop: Stop, extend: bool) -> dict[Point, Counts]:
    """The counts in a file that this very sweep began; with `extend`, or a part of this sweep."""
    wanted, found = {_plain(point): point for point in points}, {}
    advice = "choose another --output, or replace it with --force"
    try:
        rows = [(row, *_parse(row)) for row in _rows(path)]
    except InputError as error:
        raise InputError(f"{error}; so no sweep can resume in it: {advice}") from None
    for row, point, counts, settings in rows:
        nearest = wanted.get(point) or min(
            points, key=lambda other: len(_changes(settings, _settings(other, stop)))
        )
        changes = _changes(settings, ours := _settings(nearest, stop))
        if extend:
            changes = [key for key in changes if not _raised(key, settings, ours)]
        if changes:
            key = changes[0]
            raise InputError(
                f"{path}: holds a different sweep ({key} is {_flat(settings).get(key)} there, and "
                f"{_flat(ours).get(key)} here), made by `{row.text('command')}`; {advice}"
            )
        found[nearest] = counts
    if len(found) < len(wanted) and not extend:
        raise InputError(
            f"{path}: holds a different sweep, of {len(found)} of these {len(wanted)} points; "
            f"add the rest with --extend, {advice}"
        )
    return found


@cache
def _version() -> str:
    try:
        return version("sparclink")
    except PackageNotFoundError:
        return "not installed"


def _plain(point: Point) -> Point:
    return replace(point, code=point.code.replace())


def _settings(point: Point, stop: Stop) -> dict[str, Any]:
    """They are kept as one text, in which a spreadsheet rounds no seed and sees no date."""
    keys = {field.name: getattr(point, field.name) for field in fields(point)}
    code = point.code.model_dump(mode="json", exclude_none=True, exclude={"design"})
    return {"sparclink": _version(), "stop": vars(stop), **keys, "code": code}


def _flat(settings: Mapping[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        inner = _flat(value) if isinstance(value, dict) else {"": value}
        flat |= {f"{key}.{name}".rstrip("."): leaf for name, leaf in inner.items()}
    return flat


def _changes(theirs: Mapping[str, Any], ours: Mapping[str, Any]) -> list[str]:
    old, new = _flat(theirs), _flat(ours)
    return [key for key in old | new if old.get(key) != new.get(key)]


def _raised(key: str, theirs: Mapping[str, Any], ours: Mapping[str, Any]) -> bool:
    """Counts up to a lower limit are the start of those up to a higher one."""
    old, new = _flat(theirs).get(key), _flat(ours).get(key)
    return key.startswith("stop.") and isinstance(old, int | float) and (new is None or new > old)


def check_format(row: Row) -> None:
    if row.text("format") and row.number("format") != FORMAT:
        raise row.fault("format", f"{FORMAT}, the one that this sparclink reads")


def _rows(path: Path) -> list[Row]:
    return read_sheet(path, ("format", "settings", *SUMS))


def _parse(row: Row) -> tuple[Point, Counts, dict[str, Any]]:
    check_format(row)
    settings = _json(row, "settings", dict)
    try:
        point = _reader().validate_python(settings)
    except ValidationError as error:
        raise InputError(f"{row.place}: settings: {describe(error, settings)}") from None
    if not row.text("frames"):
        return point, Counts(), settings
    failed = _json(row, "failed_frames", list)
    sums = {name: row.count(name) for name in (*SUMS, "iterations")}
    counts = Counts(**sums, seconds=row.number("seconds"), failed_frames=tuple(failed))
    if counts.frame_errors > counts.frames:
        raise row.fault("frame_errors", "at most frames")
    if not all(isinstance(frame, int) and 0 <= frame < counts.frames for frame in failed):
        raise row.fault("failed_frames", "numbers of frames that were run")
    return point, counts, settings


@cache
def _reader() -> TypeAdapter[Point]:
    return TypeAdapter(Point)


def _json(row: Row, column: str, kind: type) -> Any:
    try:
        if isinstance(value := json.loads(row.text(column)), kind):
            return value
    except (ValueError, RecursionError):
        pass
    raise row.fault(column, "the JSON that the sweep wrote")
