"""What a picture is made of, and how it is drawn."""

import io
import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from sparclink.blocks.core import output
from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.extras import require
from sparclink.blocks.core.table import unknown
from sparclink.tools.csv_files import Cell, csv_bytes

FORMATS = "png", "svg", "pdf", "csv"
AXES = {
    "snr_db": "SNR (dB)",
    "ebn0_db": "Eb/N0 (dB)",
    "rate": "rate (bits per real channel use)",
    "fer": "frame error rate",
    "ser": "section error rate",
    "ber": "bit error rate",
    "throughput": "throughput (bits per real channel use)",
}
_SETTINGS = {"font.size": 9}
_MARKERS = "osD^PX"  # one for each round of the ten colours
_STYLES: dict[str, dict[str, Any]] = {
    "measured": dict(marker="o", markersize=3.5, linewidth=1.2),
    "dots": dict(marker="o", markersize=3.5, linestyle="none"),
    "line": dict(linewidth=1.4),
    "dashed": dict(linestyle="--", linewidth=1.1),
    "bound": dict(marker="v", markersize=5, markerfacecolor="none", linestyle="none"),
}


@dataclass(frozen=True)
class Curve:
    """Points or a line.

    Args:
        label: Its name in the legend and in a CSV file.
        x: Of shape (points,), like `y`, `low` and `high`.
        y: On a logarithmic axis, zeros are left out.
        style: `measured` is points joined by a line.
        colour: As matplotlib names it; by default, the next.
        low: The lower end of each point's interval.
        high: The upper end. A point at zero shows as a triangle there.
        legend: Its line in the legend, if not its label. Curves may share one, or have none: ''.

    Examples:
        >>> Curve("uncoded", [0, 3], [0.16, 0.08], "measured").style
        'measured'
    """

    label: str
    x: ArrayLike
    y: ArrayLike
    style: Literal["measured", "dots", "line", "dashed"] = "line"
    colour: str | None = None
    low: ArrayLike | None = None
    high: ArrayLike | None = None
    legend: str | None = None


@dataclass(frozen=True)
class Mark:
    """A vertical line. Those of one colour differ in their dashes.

    Args:
        label: Its name in the legend.
        x: Where it stands.
        colour: As matplotlib names it.

    Examples:
        >>> Mark("Shannon limit", 8.45).x
        8.45
    """

    label: str
    x: float
    colour: str = "k"


@dataclass(frozen=True)
class Heat:
    """A colour for each cell of a grid, on a logarithmic scale.

    Args:
        label: The colour bar's.
        x: The middles of the columns.
        y: The middles of the rows.
        values: Of shape (rows, columns).
        least: The low end of the scale. Its high end is 1.

    Examples:
        >>> Heat("SER", [1, 2], [1], [[0.5, 0.01]], least=1e-3).label
        'SER'
    """

    label: str
    x: ArrayLike
    y: ArrayLike
    values: ArrayLike
    least: float


@dataclass(frozen=True)
class Panel:
    """One pair of axes.

    Args:
        title: A line above it.
        x_label: The quantity along x, with its unit.
        y_label: The same for y.
        layers: What is drawn, in order.
        log: The axes that are logarithmic.
        least_y: The foot of an axis of error rates, which ends just above 1.
        x_ticks: Whole numbers to mark, in place of the usual ones.

    Examples:
        >>> len(Panel("", "SNR (dB)", "BER", [Curve("uncoded", [0, 3], [0.16, 0.08])], "y").layers)
        1
    """

    title: str
    x_label: str
    y_label: str
    layers: Sequence[Curve | Mark | Heat]
    log: Literal["", "x", "y", "xy"] = ""
    least_y: float | None = None
    x_ticks: Sequence[int] = ()


def check_output(path: Path, force: bool) -> None:
    """Raise now if `write` would, so that no work is done for nothing.

    Args:
        path: The picture's file.
        force: Whether it may be replaced.

    Raises:
        InputError: The format is unknown, matplotlib is missing, or the file cannot be written.

    Examples:
        >>> check_output(Path("curves.csv"), force=False)
    """
    path = Path(path)
    if (kind := path.suffix[1:].lower()) not in FORMATS:
        raise InputError(f"{path}: {unknown('format', kind, FORMATS)}")
    if kind != "csv":
        require("matplotlib", "plot")
    output.check_output(path, force=force)


def write(panels: Sequence[Panel], path: Path, force: bool) -> None:
    """Draw panels side by side, or write their numbers.

    Args:
        panels: Four are drawn in two rows.
        path: A .png, .svg or .pdf file, or a .csv file with a row for each point.
        force: Replace the file if it exists.

    Examples:
        >>> write([Panel("", "x", "y", [Curve("line", [0], [1])])], Path("line.csv"), force=True)
        >>> print(Path("line.csv").read_text(), end="")
        panel,curve,x,y,low,high,value
        ,line,0.0,1.0,,,
    """
    path = Path(path)
    check_output(path, force)
    kind = path.suffix[1:].lower()
    data = csv_bytes(_numbers(panels)) if kind == "csv" else _picture(figure(panels), kind)
    output.save(path, data, force=force)


def figure(panels: Sequence[Panel]) -> Any:
    """The panels as a matplotlib Figure, which a notebook shows with no help from pyplot."""
    columns = 2 if len(panels) == 4 else len(panels)
    rows = len(panels) // columns
    width, height = (4.6, 4) if panels[1:] else (7.2, 5)
    with require("matplotlib", "plot").rc_context(_SETTINGS):
        drawn = require("matplotlib.figure", "plot").Figure(
            (width * columns, height * rows), dpi=110, layout="constrained"
        )
        for number, panel in enumerate(panels, 1):
            _draw(drawn.add_subplot(rows, columns, number), panel)
    drawn._repr_png_ = partial(_picture, drawn, "png")
    return drawn


def _picture(drawn: Any, kind: str) -> bytes:
    with require("matplotlib", "plot").rc_context(_SETTINGS):
        drawn.savefig(data := io.BytesIO(), format=kind)
    return data.getvalue()


def _numbers(panels: Sequence[Panel]) -> list[dict[str, Cell]]:
    """All that the panels show, a row a point."""
    rows = []
    for panel in panels:
        for layer in panel.layers:
            arrays = {name: getattr(layer, name, None) for name in ("x", "y", "low", "high")}
            if isinstance(layer, Heat):
                arrays |= dict(y=np.reshape(layer.y, (-1, 1)))
            arrays["value"] = getattr(layer, "values", None)
            for cells in np.broadcast(*(np.asarray(array, float) for array in arrays.values())):
                known = [None if math.isnan(cell) else float(cell) for cell in cells]
                names: dict[str, Cell] = dict(panel=panel.title, curve=layer.label)
                rows.append(names | dict(zip(arrays, known, strict=True)))
    return rows


def _literal(text: str) -> str:
    """Labels are users' text, in which a dollar sign starts no formula."""
    return text.replace("$", r"\$")


def _draw(axes: Any, panel: Panel) -> None:
    axes.set(xlabel=_literal(panel.x_label), ylabel=panel.y_label, title=_literal(panel.title))
    if "x" in panel.log:
        axes.set_xscale("log")
    if "y" in panel.log:
        axes.set_yscale("log", nonpositive="mask")
    if panel.x_ticks:
        axes.set_xticks(panel.x_ticks, map(str, panel.x_ticks))
        axes.set_xticks([], minor=True)
    handles = {}
    dashes: dict[str, Iterator[str]] = defaultdict(lambda: itertools.cycle(["-", ":", "-.", "--"]))
    for layer in panel.layers:
        if isinstance(layer, Heat):
            scale = require("matplotlib.colors", "plot").LogNorm(layer.least, 1)
            values = np.maximum(layer.values, layer.least)
            mesh = axes.pcolormesh(layer.x, layer.y, values, norm=scale, shading="nearest")
            axes.figure.colorbar(mesh, label=layer.label)
        elif isinstance(layer, Mark):
            dash = next(dashes[layer.colour])
            handles[layer.label] = axes.axvline(layer.x, color=layer.colour, linewidth=1, ls=dash)
        else:
            handles[layer.label if layer.legend is None else layer.legend] = _line(axes, layer)
    handles.pop("", None)
    if panel.least_y is not None:
        axes.set_ylim(panel.least_y, 1.5)
    if any(line.get_marker() == "v" and len(line.get_xdata()) for line in axes.lines):
        (handles["no errors: upper bound"],) = axes.plot([], [], color="0.35", **_STYLES["bound"])
    if len(handles) > 3:  # too many to find a corner for
        below = dict(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2, frameon=False)
        axes.legend(handles.values(), map(_literal, handles), fontsize=7.5, **below)
    elif handles:
        axes.legend(handles.values(), map(_literal, handles), fontsize=7.5)
    axes.grid(alpha=0.25)


def _line(axes: Any, curve: Curve) -> Any:
    x, y = np.asarray(curve.x, float), np.asarray(curve.y, float)
    (line,) = axes.plot(x, y, color=curve.colour, **_STYLES[curve.style])
    if curve.style == "measured" and (number := re.fullmatch(r"C(\d+)", curve.colour or "")):
        line.set_marker(_MARKERS[int(number[1]) // 10 % len(_MARKERS)])
    if curve.low is not None and curve.high is not None:
        low, high, colour = np.asarray(curve.low), np.asarray(curve.high), line.get_color()
        axes.vlines(x[y > 0], low[y > 0], high[y > 0], colour, linewidth=1)
        bounded = (y == 0) & (high > 0)
        axes.plot(x[bounded], high[bounded], color=colour, **_STYLES["bound"])
    return line
