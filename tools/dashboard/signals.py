"""The plots of a frame, and which of them suit each kind of connection."""

from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, LinearColorMapper, Range1d
from bokeh.plotting import figure

from sparclink.blocks import Frame, Kind
from sparclink.blocks.core.tags import Tag
from sparclink.blocks.radio.monitor import BINS, snapshot

MAX_VALUES = 128
MAX_POINTS = 1024
WATERFALL_ROWS = 60


def new_figure(title: str, x: str, y: str, **options: Any) -> Any:
    """A plot in the page's style."""
    plot = figure(
        title=title,
        x_axis_label=x,
        y_axis_label=y,
        height=250,
        sizing_mode="stretch_width",
        toolbar_location=None,
        tools="",
        **options,
    )
    plot.axis.axis_label_text_font_style = "normal"
    plot.axis.minor_tick_line_color = None
    plot.axis.axis_line_color = plot.axis.major_tick_line_color = "#94a3b8"
    plot.grid.grid_line_color = "#eef2f6"
    plot.outline_line_color = None
    return plot


def numbers(frame: Frame) -> np.ndarray:
    """A payload's finite numbers. Of sections and candidates, those are the likeliest indices."""
    values = frame.payload
    if values.dtype.names:
        values = values["index"].reshape(len(values), -1)[:, 0]
    values = values.ravel()
    return np.asarray(values[np.isfinite(values)])


class Plot:
    """A figure, and the data that it takes from each frame."""

    figure: Any

    def __init__(self, colour: str) -> None:
        self._source = ColumnDataSource({"x": [], "y": []})
        self._draw(colour)

    def show(self, frame: Frame) -> None:
        self._source.data = self._data(frame)

    def _draw(self, colour: str) -> None:
        raise NotImplementedError

    def _data(self, frame: Frame) -> dict[str, Any]:
        raise NotImplementedError


class Values(Plot):
    def _draw(self, colour: str) -> None:
        self.figure = new_figure("Values", "place in the frame", "value")
        self.figure.step(source=self._source, mode="center", color=colour, line_width=1.3)

    def _data(self, frame: Frame) -> dict[str, Any]:
        values = numbers(frame)[:MAX_VALUES].astype(float)
        return {"x": np.arange(len(values)), "y": values}


class Histogram(Plot):
    def _draw(self, colour: str) -> None:
        self.figure = new_figure("Histogram", "value", "count")
        self.figure.y_range.start = 0
        self._source.data["width"] = []
        self.figure.vbar(
            x="x", top="y", width="width", source=self._source, color=colour, alpha=0.7
        )

    def _data(self, frame: Frame) -> dict[str, Any]:
        counts, edges = np.histogram(numbers(frame).astype(float), 48)
        return {"x": (edges[:-1] + edges[1:]) / 2, "y": counts, "width": 0.85 * np.diff(edges)}


class Constellation(Plot):
    def _draw(self, colour: str) -> None:
        self.figure = new_figure("Constellation", "I", "Q", match_aspect=True)
        self.figure.scatter(source=self._source, size=3, color=colour, alpha=0.45, line_color=None)

    def _data(self, frame: Frame) -> dict[str, Any]:
        parts = np.ascontiguousarray(frame.payload).ravel().view(np.float32)
        count = min(len(parts) // 2, MAX_POINTS)
        return {"x": parts[0 : 2 * count : 2].copy(), "y": parts[1 : 2 * count : 2].copy()}


def _spectrum_db(frame: Frame) -> np.ndarray:
    samples = np.ascontiguousarray(numbers(frame)[: 32 * BINS])
    return np.array(snapshot(samples)["spectrum_db"]).clip(-140)


class Spectrum(Plot):
    def _draw(self, colour: str) -> None:
        self.figure = new_figure("Spectrum", "frequency / sample rate", "dB of full scale")
        self.figure.line(source=self._source, color=colour, line_width=1.5)

    def _data(self, frame: Frame) -> dict[str, Any]:
        return {"x": np.arange(BINS) / BINS - 0.5, "y": _spectrum_db(frame)}


class Waterfall(Plot):
    def _draw(self, colour: str) -> None:
        ranges = {"x_range": Range1d(-0.5, 0.5), "y_range": Range1d(-WATERFALL_ROWS, 0)}
        self.figure = new_figure("Waterfall", "frequency / sample rate", "spectra ago", **ranges)
        self._rows = np.full((WATERFALL_ROWS, BINS), np.nan, np.float32)
        self._source.data = {"image": []}
        colours = LinearColorMapper(palette="Viridis256", nan_color="white")
        corner = {"x": -0.5, "y": -WATERFALL_ROWS, "dw": 1, "dh": WATERFALL_ROWS}
        self.figure.image(image="image", source=self._source, color_mapper=colours, **corner)

    def _data(self, frame: Frame) -> dict[str, Any]:
        self._rows = np.vstack([self._rows[1:], _spectrum_db(frame)], dtype=np.float32)
        return {"image": [self._rows]}


class DecoderError(Plot):
    """From the tag `trace`: the mean, over the code's blocks, of the decoder's own estimate."""

    def _draw(self, colour: str) -> None:
        self.figure = new_figure("Decoder's error", "iteration", "mean square error")
        self.figure.y_range.start = 0
        self.figure.line(source=self._source, color=colour, line_width=1.5)
        self.figure.scatter(source=self._source, color=colour, size=5)

    def _data(self, frame: Frame) -> dict[str, Any]:
        errors = [np.mean(row) for row in frame.tags[Tag.TRACE]]
        return {"x": np.arange(1, len(errors) + 1), "y": errors}


def plots_for(kind: Kind) -> list[type[Plot]]:
    if kind is Kind.IQ:
        return [Spectrum, Waterfall, Constellation]
    if kind is Kind.REALS:
        return [Values, Histogram, Constellation]
    return [Values, Histogram]
