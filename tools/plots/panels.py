"""What a picture is made of, and how it is drawn."""

import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from sparclink.blocks.core import output
from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.extras import require
from sparclink.blocks.core.table import unknown
from sparclink.tools.sweeps.sheets import Cell, sheet_bytes

FORMATS = "png", "svg", "pdf", "csv"
_STYLES: dict[str, dict[str, Any]] = {
    "measured": dict(marker="o", markersize=3.5, linewidth=1.2),
    "dots": dict(marker="o", markersize=3.5, linestyle="none"),
    "line": dict(linewidth=1.4),
    "dashed": dict(linestyle="--", linewidth=1.1),
    "bound": dict(marker="v", markersize=5, markerfacecolor="none", linestyle="none"),
}


@dataclass(frozen=True)
class Curve:
    """With `low` and `high`, a point has its interval, and one at zero shows as its upper bound."""

    label: str
    x: ArrayLike
    y: ArrayLike
    style: Literal["measured", "dots", "line", "dashed"] = "line"
    colour: str | None = None
    low: ArrayLike | None = None
    high: ArrayLike | None = None
    legend: str | None = None
    """Its line in the legend, if not its label. Curves may share one, or have an empty one."""


@dataclass(frozen=True)
class Mark:
    """A vertical line."""

    label: str
    x: float


@dataclass(frozen=True)
class Heat:
    """A colour for each of `values[y, x]`, on a logarithmic scale from `least` to 1."""

    label: str
    x: ArrayLike
    y: ArrayLike
    values: ArrayLike
    least: float


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    y_label: str
    layers: Sequence[Curve | Mark | Heat]
    log: Literal["", "x", "y", "xy"] = ""
    least_y: float | None = None
    x_ticks: Sequence[int] = ()


def check_output(path: Path, force: bool) -> None:
    """Raises now if `write` would, so that no work is done for nothing."""
    if (kind := path.suffix[1:].lower()) not in FORMATS:
        raise InputError(f"{path}: {unknown('format', kind, FORMATS)}")
    if kind != "csv":
        require("matplotlib", "plot")
    output.check_output(path, force=force)


def write(panels: Sequence[Panel], path: Path, force: bool) -> None:
    """The panels side by side, or their numbers, as the name of `path` asks."""
    check_output(path, force)
    kind = path.suffix[1:].lower()
    data = sheet_bytes(_numbers(panels)) if kind == "csv" else _picture(panels, kind)
    output.save(path, data, force=force)


def _picture(panels: Sequence[Panel], kind: str) -> bytes:
    columns = 2 if len(panels) == 4 else len(panels)
    rows, (width, height) = len(panels) // columns, (4.6, 4) if panels[1:] else (7.2, 5)
    with require("matplotlib", "plot").rc_context({"font.size": 9}):
        figure = require("matplotlib.figure", "plot").Figure(
            (width * columns, height * rows), dpi=110, layout="constrained"
        )
        for number, panel in enumerate(panels, 1):
            _draw(figure.add_subplot(rows, columns, number), panel)
        figure.savefig(data := io.BytesIO(), format=kind)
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
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label, title=_literal(panel.title))
    if "x" in panel.log:
        axes.set_xscale("log")
    if "y" in panel.log:
        axes.set_yscale("log", nonpositive="mask")
    if panel.x_ticks:
        axes.set_xticks(panel.x_ticks, map(str, panel.x_ticks))
        axes.set_xticks([], minor=True)
    handles, dashes = {}, ["-", "--", ":", "-."]
    for layer in panel.layers:
        if isinstance(layer, Heat):
            scale = require("matplotlib.colors", "plot").LogNorm(layer.least, 1)
            values = np.maximum(layer.values, layer.least)
            mesh = axes.pcolormesh(layer.x, layer.y, values, norm=scale, shading="nearest")
            axes.figure.colorbar(mesh, label=layer.label)
        elif isinstance(layer, Mark):
            handles[layer.label] = axes.axvline(layer.x, color="k", linewidth=1, ls=dashes[0])
            dashes.append(dashes.pop(0))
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
    if curve.low is not None and curve.high is not None:
        low, high, colour = np.asarray(curve.low), np.asarray(curve.high), line.get_color()
        axes.vlines(x[y > 0], low[y > 0], high[y > 0], colour, linewidth=1)
        axes.plot(x[y == 0], high[y == 0], color=colour, **_STYLES["bound"])
    return line
