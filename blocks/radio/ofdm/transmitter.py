"""From codewords to the samples of their burst: OFDM, a low-pass filter, and peak reduction."""

from functools import cache

import numpy as np
import scipy.fft

from sparclink.blocks.core.arrays import Doubles, Reals
from sparclink.blocks.kernels.compiler import helper, kernel
from sparclink.blocks.radio.dsp.filters import Filter
from sparclink.blocks.radio.dsp.samples import Samples
from sparclink.blocks.radio.header import BurstHeader

from .header import modulate_header
from .layout import BINS, CENTRE, FFT_SIZE, PREAMBLE, PREAMBLE_PREFIX, PREFIX, layout_of

PADDING = 32
"""Samples at each end of a burst, which hold the filter's tails and then silence."""
CUTOFF = 0.436
"""Of the filter, in cycles a sample. It is flat to 0.41, and 45 dB down from 0.465."""
REACH = 24
CLIP_LEVEL = 0.98
FULL_SCALE = 0.999
_MAX_PASSES = 4


def transmit(header: BurstHeader, codewords: Reals, backoff_db: float) -> Samples:
    """A burst whose mean power is `backoff_db` under full scale. No sample's magnitude passes 1."""
    count, length = codewords.shape
    grid = layout_of(length, count).assemble(modulate_header(header, count), codewords)
    return shape_burst(grid, backoff_db)


def shape_burst(grid: Samples, backoff_db: float) -> Samples:
    """The samples of a grid: modulated, backed off, padded, filtered, and with peaks reduced."""
    plain = np.pad(_modulate(grid) * np.float32(10 ** (-backoff_db / 20)), PADDING + REACH)
    # At twice the rate, so that the peaks that a radio would find between samples are cut too.
    doubled = _filter().at(plain, np.arange(REACH, len(plain) - REACH, 0.5))
    _reduce_peaks(doubled, _pulse())
    return doubled[::2].copy()


def _modulate(grid: Samples) -> Samples:
    """The preamble and then each symbol, with their cyclic prefixes, at mean power 1."""
    spectra = np.roll(np.vstack([PREAMBLE, grid]), -CENTRE, axis=1)
    spectra *= np.float32(FFT_SIZE / (BINS - 1) ** 0.5)
    bodies = scipy.fft.ifft(spectra, overwrite_x=True)
    preamble = bodies[0]
    symbols = np.hstack([bodies[1:, -PREFIX:], bodies[1:]])
    return np.concatenate([preamble[-PREAMBLE_PREFIX:], preamble, preamble, symbols.ravel()])


def _low_pass(lags: Doubles) -> Doubles:
    """A sinc under a Kaiser window."""
    inside = np.abs(lags) < REACH
    window = np.i0(4 * np.sqrt(inside * (1 - (lags / REACH) ** 2))) / np.i0(4)
    response: Doubles = 2 * CUTOFF * np.sinc(2 * CUTOFF * lags) * window * inside
    return response


@cache
def _filter() -> Filter:
    return Filter(_low_pass, REACH)


@cache
def _pulse() -> Reals:
    """The filter's response at twice the sample rate, with a peak of 1."""
    return (_low_pass(np.arange(-2 * REACH, 2 * REACH + 1) / 2) / (2 * CUTOFF)).astype(np.float32)


@helper
def _power(sample: np.complex64) -> np.float32:
    return sample.real * sample.real + sample.imag * sample.imag


@kernel
def _reduce_peaks(samples: Samples, pulse: Reals) -> None:
    """Peak cancellation: x[n + k] -= x[n] (1 - CLIP_LEVEL / |x[n]|) pulse[k], at each peak n.

    The pulse is the channel filter's own response, so the distortion stays inside the channel.
    """
    reach = len(pulse) // 2
    for _ in range(_MAX_PASSES):  # one pulse's skirts can raise another peak
        settled = True
        for n in range(reach, len(samples) - reach):
            power = _power(samples[n])
            if power > (CLIP_LEVEL + 0.01) ** 2 and power >= _power(samples[n + 1]):
                excess = samples[n] * np.float32(1 - CLIP_LEVEL / np.sqrt(power))
                near = samples[n - reach :]
                for k in range(len(pulse)):
                    near[k] -= excess * pulse[k]
                settled = False
        if settled:
            break
    for n in range(len(samples)):
        if _power(samples[n]) > FULL_SCALE**2:
            samples[n] *= np.float32(FULL_SCALE / abs(samples[n]))
