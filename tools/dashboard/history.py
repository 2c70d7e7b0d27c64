"""The plots of error rates and throughput over time."""

from collections import Counter
from itertools import chain
from typing import Any

from bokeh.models import ColumnDataSource, DataRange1d, Legend, Range1d
from bokeh.palettes import Category10_10

from sparclink.flowgraphs import Result

from .signals import new_figure

SECONDS = 60
MAX_POINTS = 256
_NONE = 1e-7  # where an interval without errors is drawn, at the foot of the logarithmic axis
_RATES = {"FER": ("frame_errors", "frames"), "BER": ("bit_errors", "bits")}
Sections = dict[str, dict[str, Any]]


class History:
    """Each point is of the time since the one before, so it follows a change at once.

    Where no block counts errors, the throughput is the sinks' frames a second, and the error rate
    is the share of frames that the decoder says have failed. A modem shows the goodput of each way,
    and the increments that a frame needs.
    """

    def __init__(self, sinks: list[str]) -> None:
        self._sinks = sinks
        times = DataRange1d(follow="end", follow_interval=SECONDS, range_padding=0.02)
        self.errors = new_figure(
            "Error rates",
            "seconds",
            "",
            x_range=times,
            y_axis_type="log",
            y_range=Range1d(_NONE / 2, 2),
        )
        self.errors.yaxis.major_label_overrides = {_NONE: "0"}
        self.errors.yaxis.ticker.desired_num_ticks = 8
        self.throughput = new_figure("Throughput", "seconds", "", x_range=times)
        self.throughput.y_range.start = 0
        for figure in self.errors, self.throughput:
            legend = Legend(orientation="horizontal", border_line_color=None, padding=0, margin=2)
            figure.add_layout(legend, "above")
        self._lines: dict[str, Any] = {}

    def add(self, now: Result, before: Result) -> None:
        if ways := _ways(now):
            self._add_ways(ways, _ways(before), now.seconds)
        else:
            self._add_counts(now, before)

    def _add_ways(self, ways: Sections, earlier: Sections, seconds: float) -> None:
        for name, way in ways.items():
            self._plot(self.throughput, f"{name}, Mb/s", seconds, way["goodput"] / 1e6)
            last = earlier.get(name, way)
            if frames := way["frames"] - last["frames"]:
                share = max((way["increments"] - last["increments"]) / frames, _NONE)
                self._plot(self.errors, f"{name}, increments a frame", seconds, share)

    def _add_counts(self, now: Result, before: Result) -> None:
        seconds = now.seconds - before.seconds
        rates = {
            name: (status.frames - before.blocks[name].frames) / seconds
            for name, status in now.blocks.items()
        }
        totals, earlier = _totals(now), _totals(before)
        for name, total in totals.items():
            prefix = f"{name} " if len(totals) > 1 else ""
            last = earlier.get(name, Counter())
            counts = total if total["frames"] < last["frames"] else total - last  # if it was reset
            for rate, (errors, trials) in _RATES.items():
                if counts[trials]:
                    share = max(counts[errors] / counts[trials], _NONE)
                    self._plot(self.errors, prefix + rate, now.seconds, share)
            if total["bits"]:
                megabits = rates[name] * total["bits"] / (total["frames"] - total["lost"]) / 1e6
                right = 1 - counts["frame_errors"] / max(counts["frames"], 1)
                self._plot(self.throughput, f"{prefix}Mb/s decoded", now.seconds, megabits)
                self._plot(self.throughput, f"{prefix}Mb/s right", now.seconds, megabits * right)
        for name in self._sinks:
            if name not in now.error_counts():
                self._plot(self.throughput, f"{name}, frames/s", now.seconds, rates[name])

    def _plot(self, figure: Any, label: str, seconds: float, value: float) -> None:
        if label not in self._lines:
            self._lines[label] = source = ColumnDataSource({"x": [], "y": []}, name=label)
            colour = Category10_10[len(figure.renderers) % len(Category10_10)]
            figure.line(source=source, legend_label=label, color=colour, line_width=2)
        self._lines[label].stream({"x": [seconds], "y": [value]}, MAX_POINTS)


def sections(name: str, report: dict[str, Any]) -> Sections:
    """A report's own entries, and then each report within it, under a heading."""
    found = {
        name: {str(key): value for key, value in report.items() if not isinstance(value, dict)}
    }
    for key, value in report.items():
        if isinstance(value, dict):
            found |= sections(f"{name} {key}".replace("_", " ").strip(), value)
    return found


def _ways(result: Result) -> Sections:
    """The counts of each way of a modem that has carried packets."""
    return {
        heading: counts
        for name in result.blocks
        for heading, counts in sections("", result[name]).items()
        if {"goodput", "frames", "increments"} <= counts.keys() and counts.get("packets")
    }


def _totals(result: Result) -> dict[str, Counter[str]]:
    """The counts of each error sink, and of each block that counts the decoder's verdicts."""
    totals = {
        name: Counter({key: report.get(key, 0) for key in ("lost", *chain(*_RATES.values()))})
        for name, report in result.error_counts().items()
    }
    verdicts = {
        name: Counter(frames=report["ok"] + report["failed"], frame_errors=report["failed"])
        for name in result.blocks
        if {"ok", "failed"} <= (report := result[name]).keys()
    }
    return totals or verdicts
