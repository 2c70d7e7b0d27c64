"""The picture of a recording: the whole of it above, and one burst below."""

from typing import Any

import numpy as np

from sparclink.blocks.core.extras import require
from sparclink.blocks.core.tags import Tag
from sparclink.blocks.radio.monitor import decibels
from sparclink.tools.inspection.examination import Examination


class _Units:
    """kHz and ms if the sample rate is known; else cycles a sample, and samples."""

    def __init__(self, rate: float | None) -> None:
        self.frequency = rate / 1e3 if rate else 1
        self.time = 1e3 / rate if rate else 1
        self.frequency_label = "frequency, kHz" if rate else "frequency, cycles a sample"
        self.time_label = "time, ms" if rate else "time, samples"


def figure(found: Examination) -> Any:
    """A Matplotlib figure of six panels."""
    drawn = require("matplotlib.figure", "plot").Figure((15, 8.5), dpi=100, layout="constrained")
    above, below = drawn.subplots(2, 3)
    units = _Units(found.tuning.sample_rate)
    for draw, axes in zip((_spectrum, _waterfall, _level), above, strict=True):
        draw(axes, found, units)
    _burst(below, found, units)
    for axes in above[0], above[2], *below:
        axes.grid(alpha=0.25)
    for axes in *above, *below:  # so that no two labels overlap
        axes.locator_params(axis="x", nbins=5)
        axes.ticklabel_format(axis="x", scilimits=(-3, 5), useMathText=True)
    return drawn


def _spectrum(axes: Any, found: Examination, units: _Units) -> None:
    spectra = found.waterfall.spectra
    frequencies = found.waterfall.frequencies * units.frequency
    axes.plot(frequencies, decibels(spectra.max(axis=0)), color="0.7", lw=0.8, label="highest")
    axes.plot(frequencies, decibels(spectra.mean(axis=0)), lw=1.2, label="mean")
    axes.set(title="Spectrum", xlabel=units.frequency_label, ylabel="density, dB of full scale")
    axes.legend()


def _waterfall(axes: Any, found: Examination, units: _Units) -> None:
    levels = decibels(found.waterfall.spectra)
    end = len(levels) * found.waterfall.span * units.time
    extent = 0, end, -units.frequency / 2, units.frequency / 2
    lowest = max(np.quantile(levels, 0.3), levels.max() - 70)
    image = axes.imshow(levels.T, "gray", origin="lower", aspect="auto", extent=extent, vmin=lowest)
    axes.figure.colorbar(image, label="dB of full scale")
    for label, colour, failed in ("decoded", "#00c8ff", False), ("failed", "#ff5a00", True):
        boxes = []
        for burst in found.bursts:
            if bool(burst.failed) == failed:
                times = burst.figures[Tag.START] + np.array([0, 0, 1, 1, 0]) * burst.duration
                edges = np.array([-1, 1, 1, -1, -1]) * burst.tuning.waveform.bandwidth / 2
                boxes.append([times * units.time, (burst.centre + edges) * units.frequency])
        if boxes:
            apart = np.pad(boxes, [(0, 0), (0, 0), (0, 1)], constant_values=np.nan)
            axes.plot(*np.hstack(list(apart)), color=colour, lw=0.9, label=label)
            axes.legend(loc="upper right", ncols=2)
    axes.set(title="Waterfall", xlabel=units.time_label, ylabel=units.frequency_label)
    axes.axis(extent)


def _level(axes: Any, found: Examination, units: _Units) -> None:
    waterfall = found.waterfall
    peaks = decibels(waterfall.peaks**2)
    times = (np.arange(len(peaks)) + 0.5) * waterfall.span * units.time
    axes.axhline(0, color="k", lw=0.8, ls="--", label="full scale")
    axes.plot(times, peaks, color="0.6", lw=0.8, label="peak of I or Q")
    axes.plot(times, decibels(waterfall.spectra.mean(axis=1)), lw=1.2, label="mean")
    if found.clipped:
        clipped = waterfall.peaks > 0.99 * waterfall.peaks.max()
        axes.plot(times[clipped], peaks[clipped], "x", color="#d62728", ms=4, label="clipped")
    axes.set(title="Level", xlabel=units.time_label, ylabel="dB of full scale")
    axes.set_ylim(bottom=max(axes.get_ylim()[0], peaks.max() - 90))
    axes.set_ylim(top=axes.get_ylim()[1] + 0.2 * np.ptp(axes.get_ylim()))
    axes.legend(loc="upper center", ncols=2)


def _burst(panels: Any, found: Examination, units: _Units) -> None:
    pilots, response, error = panels
    name = f" of burst {found.shown.burst.sequence}" if found.shown else ""
    pilots.set(title=f"Pilots{name}", xlabel="I", ylabel="Q", xlim=(-2, 2), ylim=(-2, 2), aspect=1)
    response.set(title=f"Channel{name}", xlabel=units.frequency_label, ylabel="gain, dB")
    error.set(title=f"Error{name}", xlabel=units.time_label, ylabel="dB against the signal")
    if not found.shown:
        for axes in panels:
            axes.text(0.5, 0.5, "no burst", ha="center", transform=axes.transAxes)
        return
    burst, diagnostics = found.shown.burst, found.shown.diagnostics
    pilots.plot(diagnostics.pilots.real, diagnostics.pilots.imag, ".", ms=3, alpha=0.6)
    powers = np.abs(diagnostics.response) ** 2
    gains = decibels(powers) - decibels(np.median(powers))
    response.plot(diagnostics.frequencies * units.frequency, gains)
    response.set_ylim(min(gains.min() - 1, -6), max(gains.max() + 1, 6))
    error.plot(diagnostics.times * units.time, decibels(np.maximum(diagnostics.errors, 1e-6)), lw=1)
    if (design := burst.codec.code.design) and design.snr_db is not None:
        error.axhline(-design.snr_db, color="k", lw=0.8, ls="--", label="the code's limit")
        error.legend()
