"""From samples to a grid: windows are cut, blanked, tuned and transformed, all at once."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from sparclink.blocks.core.arrays import LANES, Doubles, Integers
from sparclink.blocks.kernels.compiler import helper, kernel
from sparclink.blocks.kernels.vector import if_greater, load, maximum, splat, total
from sparclink.blocks.radio.dsp.samples import Samples

from .layout import BINS, CENTRE, FFT_SIZE

WIDTH = BINS + LANES - 1
"""The bins of a row that are worked on, in whole vectors."""
_IMPULSE = 6.3  # an I or Q over its window's mean magnitude: 5 standard deviations
_BLANK = 7  # a sample's power over that of the rest, from which it is blanked once there are any
_MAX_LEVEL = 1e4  # of a window, over the preamble. One beyond it is erased, so nothing overflows


class Correction(NamedTuple):
    """How to bring a burst's carriers into their bins."""

    frequency: float
    """Of the DC carrier, in cycles a sample, once I and Q are in order."""
    swapped: bool
    scale: float

    def spectra(self, samples: Samples, windows: Integers, overlap: int = 0) -> Samples:
        """A row for each window, which begins at that sample. `align` must follow.

        The first `overlap` samples are averaged with their copies after the window, whose noise is
        independent (a Nyquist window). The noise falls by 0.4 overlap / FFT_SIZE of itself.
        """
        mixer = np.empty(FFT_SIZE + overlap, np.complex64)
        out = np.empty((len(windows), FFT_SIZE), np.complex64)
        step = -2 * math.pi * (self.frequency - CENTRE / FFT_SIZE)
        _ramp(mixer, self.scale, 0.0, -step if self.swapped else step)
        _cut(samples, windows, mixer, out)
        if self.swapped:
            np.conjugate(out, out=out)
        spectra: Samples = scipy.fft.fft(out, overwrite_x=True)
        return spectra

    def align(self, spectra: Samples, windows: Integers, bodies: Doubles) -> None:
        """Turn each row to what it would be if its window began at that time in `bodies`."""
        slopes = (bodies - windows) * (2 * math.pi / FFT_SIZE)
        phases = windows * (-2 * math.pi * self.frequency) - CENTRE * slopes
        _rotate(spectra, phases, slopes, np.empty(WIDTH, np.complex64))


@kernel
def _ramp(out: Samples, size: float, phase: float, slope: float) -> None:
    """size exp(j (phase + slope k)), by doubling the part that is done."""
    out[0] = size * complex(math.cos(phase), math.sin(phase))
    step = complex(math.cos(slope), math.sin(slope))
    done = 1
    while done < len(out):
        rest = out[done : 2 * done]
        turn = np.complex64(step)
        for k in range(len(rest)):
            rest[k] = out[k] * turn
        step *= step
        done *= 2


@kernel
def _rotate(spectra: Samples, phases: Doubles, slopes: Doubles, ramp: Samples) -> None:
    """spectra[s, k] *= exp(j (phases[s] + slopes[s] k)), by the shift theorem."""
    for symbol in range(len(spectra)):
        _ramp(ramp, 1.0, phases[symbol], slopes[symbol])
        row = spectra[symbol]
        for k in range(WIDTH):
            row[k] *= ramp[k]


@kernel
def _cut(samples: Samples, windows: Integers, mixer: Samples, out: Samples) -> None:
    """out[s, k] = samples[windows[s] + k] mixer[k], folded modulo `FFT_SIZE`, impulses blanked."""
    zero = splat(np.float32(0))
    later = mixer[FFT_SIZE:]
    for k in range(len(later)):  # near a half, but tapered at the ends, which echoes reach first
        place = (2 * k + 1) / len(later) - 1
        share = np.float32((1 + place * abs(place)) / 2)
        mixer[k] *= share
        later[k] *= np.float32(1) - share
    for symbol in range(len(windows)):
        window = samples[windows[symbol] :]
        copies = window[FFT_SIZE:]
        row = out[symbol]
        for k in range(FFT_SIZE):
            row[k] = window[k] * mixer[k]
        for k in range(len(later)):
            row[k] += copies[k] * later[k]
        values = row.view(np.float32)
        sums = peaks = zero
        for index in range(2 * FFT_SIZE // LANES):
            sizes = maximum(load(values, index), zero - load(values, index))
            sums += sizes
            peaks = maximum(peaks, sizes)
        level = total(sums) / (2 * FFT_SIZE)
        if level > _MAX_LEVEL:
            row[:] = 0
        elif total(if_greater(peaks, splat(_IMPULSE * level), peaks, zero)) > 0:
            _blank(row)


@helper
def _blank(row: Samples) -> None:
    """Zero the samples that stand far above the rest, and make up for the signal in them."""
    limit = np.float32(np.inf)
    kept = FFT_SIZE
    for _ in range(4):  # each round finds the level of the rest more nearly
        magnitudes = np.float32(0)
        kept = 0
        for sample in row:
            power = sample.real * sample.real + sample.imag * sample.imag
            if power <= limit:
                magnitudes += np.sqrt(power)
                kept += 1
        limit = np.float32(_BLANK * 4 / math.pi * (magnitudes / kept) ** 2)
    for k in range(FFT_SIZE):
        power = row[k].real * row[k].real + row[k].imag * row[k].imag
        row[k] *= np.float32(FFT_SIZE / kept if power <= limit else 0)
