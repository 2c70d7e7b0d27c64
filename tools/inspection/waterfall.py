"""The spectrum and the level along a stream of any length, in bounded memory."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from sparclink.blocks.core.arrays import Doubles
from sparclink.blocks.radio.dsp.samples import Samples
from sparclink.blocks.radio.dsp.spectrum import spectrogram

BINS = 512
MAX_ROWS = 512


class Band(NamedTuple):
    """In cycles a sample."""

    centre: float
    width: float
    """At half its height, where a raised cosine is one symbol rate wide."""


class Waterfall:
    """Rows of `span` samples each. When there are too many, pairs are joined."""

    frequencies: Doubles = np.arange(BINS) / BINS - 0.5
    """Of the bins, in cycles a sample."""

    def __init__(self) -> None:
        self.span = BINS
        self._held = np.zeros(0, np.complex64)
        self._rows: list[Doubles] = []  # a spectrum, and the peak

    def add(self, samples: Samples) -> None:
        self._held = np.concatenate([self._held, samples])
        while len(self._held) >= self.span:
            self._add_row(self._held[: self.span])
            self._held = self._held[self.span :]
            if len(self._rows) == MAX_ROWS:
                pairs = np.reshape(self._rows, (MAX_ROWS // 2, 2, -1))
                joined = pairs.mean(axis=1)
                joined[:, -1] = pairs[:, :, -1].max(axis=1)
                self._rows = list(joined)
                self.span *= 2

    def finish(self) -> None:
        """Give a stream that is shorter than one row a row."""
        if not self._rows:
            self._add_row(np.pad(self._held, (0, self.span - len(self._held))))

    def _add_row(self, samples: Samples) -> None:
        spectrum = np.fft.fftshift(spectrogram(samples, BINS, BINS // 2).mean(axis=0, dtype=float))
        peak = np.abs(samples.view(np.float32)).max()
        self._rows.append(np.append(spectrum, peak))

    @property
    def spectra(self) -> Doubles:
        """Of shape (rows, BINS). A row's mean is its power."""
        return np.array(self._rows)[:, :BINS]

    @property
    def peaks(self) -> Doubles:
        return np.array(self._rows)[:, -1]

    def strongest_band(self) -> Band | None:
        """Where a signal stands clear of the noise, if one does."""
        spectra = self.spectra
        spectrum = ndimage.median_filter(spectra.mean(axis=0), 7, mode="wrap")
        floor = np.quantile(spectrum, 0.1)
        if len(spectra) < 8 or not spectrum.max() > 2 * floor:
            return None
        top = np.median(spectrum[spectrum > max(1.5 * floor, spectrum.max() / 30)])
        inside = spectrum > (top + floor) / 2
        turn = np.exp(2j * np.pi * self.frequencies[inside]).sum()
        return Band(float(np.angle(turn)) / (2 * np.pi), float(inside.mean()))
