"""Measured error rates as curves: what goes along x, what makes a curve, and its label."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.table import unknown
from sparclink.tools.csv_files import column_name
from sparclink.tools.labels import rounded, shown, telling_keys
from sparclink.tools.theory.channels import ChannelModel

from .limits import Case, capacity_curves, limit_layers
from .panels import AXES, Curve, Mark, Panel

QUANTITIES = "fer", "ser", "ber", "throughput"
PLACES = "snr_db", "ebn0_db", "rate"


class Measurement(NamedTuple):
    """One measured point. NaN stands for what is not known."""

    origin: str
    """Its file and line, for messages."""
    code: str
    keys: dict[str, Any]
    """Its place and parameters, and then whatever else may tell it from another curve's point."""
    parameters: tuple[str, ...]
    channel: str
    length: float
    message_bits: float
    set_by_ebn0: bool
    overhead_db: float
    """By how much Eb/N0 exceeds snr / (2 rate), as it does behind a waveform."""
    y: float
    low: float
    high: float
    predicted: float


Series = Mapping[str, Sequence[Measurement]]


def error_rate_panel(
    measured: Sequence[Measurement],
    references: Sequence[Measurement],
    x: str | None,
    y: str,
    title: str,
    limits: bool,
) -> Panel:
    """A curve for each code and each value of what is not on the x axis."""
    points = [*measured, *references]
    level = _level(measured or references)
    if y == "throughput":
        return _throughput_panel(measured, references, _axis(points, x or "snr_db"), title, limits)
    x = _axis(points, x) if x else _swept(measured or references, level)
    series = _series(points, _varying_along(x, level))
    layers: list[Curve | Mark] = list(_curves(series, x, limits))
    drawn = [value for p in points for value in (p.y, p.low, p.high) if value > 0]
    least = min(drawn, default=1e-6) / 3
    if limits and x in PLACES and not (x == "rate" and level == "ebn0_db"):
        layers += limit_layers(list(_cases(series)), x, least if y == "fer" else None)
    return Panel(title, AXES.get(x, x), AXES[y], layers, "y", least, _whole_ticks(points, x))


def _throughput_panel(
    measured: Sequence[Measurement],
    references: Sequence[Measurement],
    x: str,
    title: str,
    limits: bool,
) -> Panel:
    """A reference that has many rates is one curve, through the best point of each rate."""
    best = {
        (point.keys["file"], point.keys["rate"]): point._replace(
            keys=point.keys | {"rate": math.nan, "length": math.nan}
        )
        for point in sorted(references, key=lambda point: point.y)
    }
    points = [*measured, *best.values()]
    layers = list(_curves(_series(points, _varying_along(x, "snr_db")), x, False))
    if limits and x == "snr_db":
        snrs_db = [_along(point, x) for point in points]
        channels = dict.fromkeys(ChannelModel.parse(point.channel) for point in points)
        layers += capacity_curves(filter(None, channels), min(snrs_db), max(snrs_db))
    y_label = AXES["throughput"]
    return Panel(title, AXES.get(x, x), y_label, layers, x_ticks=_whole_ticks(points, x))


def _varying_along(x: str, level: str) -> set[str]:
    """The keys that may change within one curve. The SNR and Eb/N0 count as one."""
    levels = {"snr_db", "ebn0_db"}
    if x in levels:
        return levels
    return levels - {level} | ({x, "length"} if x == "rate" else {x})


def _curves(series: Series, x: str, predictions: bool) -> Iterator[Curve]:
    lengths = {first.length for first, *_ in series.values() if first.length > 0}
    for number, (label, members) in enumerate(series.items()):
        along, values, low, high, predicted = np.array(
            sorted((_along(p, x), p.y, p.low, p.high, p.predicted) for p in members)
        ).T
        bits = members[0].message_bits
        legend = f"{label} ({bits:,.0f} bits)" if len(lengths) > 1 and bits > 0 else None
        yield Curve(label, along, values, "measured", f"C{number}", low, high, legend)
        if predictions and not np.isnan(predicted).all():
            yield Curve(f"{label}, state evolution", along, predicted, "dashed", f"C{number}")


def _cases(series: Series) -> Iterator[Case]:
    """The curves whose limits are known. With feedback there is no fixed rate, nor Eb/N0."""
    for number, (first, *_) in enumerate(series.values()):
        rate, snr_db = first.keys["rate"], first.keys["snr_db"]
        channel = ChannelModel.parse(first.channel)
        if channel and math.isfinite(rate + snr_db + first.keys["ebn0_db"]):
            yield Case(channel, rate, snr_db, first.length, first.overhead_db, f"C{number}")


def _whole_ticks(points: Sequence[Measurement], x: str) -> list[int]:
    """The values of a parameter, if they are a few whole numbers."""
    ticks = sorted({_along(point, x) for point in points})
    whole = x not in PLACES and len(ticks) <= 12 and all(tick.is_integer() for tick in ticks)
    return [int(tick) for tick in ticks if whole]


def _distinct(points: Sequence[Measurement], key: str) -> int:
    return len({(point.code, _label(key, point.keys.get(key))) for point in points})


def _level(points: Sequence[Measurement]) -> str:
    """Whether the SNR or Eb/N0 was chosen: the one with fewer values, or the one that was typed."""
    typed = all(point.set_by_ebn0 for point in points)
    levels = ["ebn0_db", "snr_db"] if typed else ["snr_db", "ebn0_db"]
    known = [key for key in levels if all(math.isfinite(point.keys[key]) for point in points)]
    return min(known or levels, key=lambda key: _distinct(points, key))


def _swept(points: Sequence[Measurement], level: str) -> str:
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


def _axis(points: Sequence[Measurement], given: str) -> str:
    allowed = [*PLACES, *dict.fromkeys(key for point in points for key in point.parameters)]
    if given in allowed:
        return given
    for key in allowed:
        if column_name(given) in (column_name(key), column_name(f"parameter.{key}")):
            return key
    raise InputError(unknown("x", given, allowed))


def _along(point: Measurement, x: str) -> float:
    value = point.keys.get(x)
    if not isinstance(value, int | float) or not math.isfinite(value):
        hint = "; a column `rate` would give it" if math.isnan(point.keys["rate"]) else ""
        raise InputError(
            f"{point.origin}: has no {x} to be drawn against{hint if x in PLACES else ''}"
        )
    return float(value)


def _series(points: Sequence[Measurement], left_out: set[str]) -> Series:
    """Each curve's label has its code, and just what tells it from that code's other curves."""
    by_code: dict[str, list[Measurement]] = defaultdict(list)
    for point in points:
        by_code[point.code].append(point)
    several_channels = len({point.channel for point in points}) > 1
    series: dict[str, list[Measurement]] = defaultdict(list)
    for code, members in by_code.items():
        hidden = left_out | _implied_keys(members, left_out)
        texts = [
            {key: _label(key, value) for key, value in point.keys.items() if key not in hidden}
            for point in members
        ]
        keys = telling_keys(texts)
        if several_channels and len({point.channel for point in members}) == 1:
            keys.insert(0, "channel")
        for text, point in zip(texts, members, strict=True):
            series[", ".join(filter(None, [code, *map(text.get, keys)]))].append(point)
    return series


def _implied_keys(points: Sequence[Measurement], left_out: set[str]) -> set[str]:
    """The keys that follow from others: a graph's channel, or a code's shape along its rates."""
    parameters = {key for point in points for key in point.parameters}
    implied = {"channel"} - parameters if parameters else set()
    if "rate" in left_out:
        rates = len({point.keys["rate"] for point in points})
        for key in {key for point in points for key in point.keys if key.startswith("code.")}:
            if len({(p.keys["rate"], str(p.keys.get(key))) for p in points}) == rates:
                implied.add(key)
    return implied


def _label(key: str, value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if key in ("file", "graph", "channel"):
        return str(value)
    return f"{key} {rounded(value, '.5g') if key in PLACES else shown(value)}"
