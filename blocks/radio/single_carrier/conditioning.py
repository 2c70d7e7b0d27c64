"""Taking interference out of a stretch of samples: narrow signals, and short loud ones.

`period` is the samples a symbol. Samples that need nothing are given back as the same array.
"""

import math
from statistics import NormalDist

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy import ndimage

from sparclink.blocks.core.arrays import Doubles, Reals
from sparclink.blocks.radio.dsp.resampling import mix
from sparclink.blocks.radio.dsp.samples import Samples
from sparclink.blocks.radio.dsp.spectrum import spectrogram, surroundings, wrapped

MAX_NOTCHES = 4
_PEAK = 4  # times the spectrum around it. An echo gives 2, and chance a little more.
_SKIRT = 1.5  # three standard deviations of a smoothed spectrum
_HALF_WIDTH = 0.12  # of a narrow signal, in symbol rates
_BLOCK = 8  # symbols whose power is judged together
_LOUD_SAMPLE = 15  # times the power around it. A Gaussian sample passes this once in 10^7,
_LOUD_BLOCK = 4  # and a block this once in 10^8.


def normalised(samples: Samples, mean: complex) -> Samples:
    """The samples less their DC, with a mean magnitude of 1."""
    out: Samples = samples - np.complex64(mean)
    out *= 1 / (np.abs(out).mean() + np.float32(1e-30))
    return out


def clipping_distortion(samples: Samples) -> float:
    """What a converter's limit has added to a Gaussian signal, in band and against its power.

    The share of I and Q at the limit gives that limit, and Bussgang's theorem the distortion, of
    which a little over half stays in band.
    """
    parts = np.abs(samples.view(np.float32))
    share = int(np.count_nonzero(parts > 0.99 * parts.max())) / len(parts)
    if share < 0.01:
        return 0
    share = min(share, 0.99)
    limit = -NormalDist().inv_cdf(share / 2)
    power = 1 - share - 2 * limit * NormalDist().pdf(limit) + share * limit**2
    return 0.55 * (power / (1 - share) ** 2 - 1)


def blank(samples: Samples, period: float) -> tuple[Samples, NDArray[np.bool_] | None]:
    """Zero the impulses, and the bursts of noise of up to 140 symbols. Also, which those were."""
    size = round(_BLOCK * period)
    whole = len(samples) // size * size
    powers = (np.abs(samples[:whole]) ** 2).reshape(-1, size)
    levels = np.einsum("ij->i", powers) / size
    # Above the median, so that the start of a burst is compared with the burst, not the silence.
    usual = ndimage.percentile_filter(levels, 62, min(97, len(levels)), mode="mirror")
    loud = powers > _LOUD_SAMPLE * usual[:, None]
    if not loud.any() and not (levels > _LOUD_BLOCK * usual).any():
        return samples, None
    rest = np.einsum("ij,ij->i", powers, ~loud) / size
    loud[(rest > _LOUD_BLOCK * usual) | (loud.sum(axis=1) > size / 4)] = True
    blanked = np.pad(loud.ravel(), (0, len(samples) - whole))
    return np.where(blanked, np.complex64(0), samples), blanked


def notch(samples: Samples, period: float, band: float = math.inf) -> Samples:
    """Subtract the narrow signals within `band` symbol rates of 0, the strongest first."""
    size = 2 ** int(math.log2(min(360 * period, len(samples) / 12)))
    if size < 16 * period:
        return samples
    frequencies = np.fft.fftfreq(size)
    in_band = np.abs(frequencies) * period < band
    for _ in range(MAX_NOTCHES):
        spectrum = _spectrum(samples, size)
        if not (_prominence(spectrum, period, at_most=True)[in_band] > _PEAK).any():
            break
        prominence = _prominence(spectrum, period)
        peak = int(np.argmax(prominence * in_band))
        if not prominence[peak] > _PEAK:
            break
        near = np.abs(wrapped(frequencies - frequencies[peak])) * period < _HALF_WIDTH
        near &= ndimage.uniform_filter1d(prominence, 3, mode="wrap") > _SKIRT
        # A pure tone can go at no cost to our signal, where a filter would take a piece of it.
        rest = samples - _tone(samples, frequencies[peak], size // 8)
        if _prominence(_spectrum(rest, size), period)[near].max(initial=0) > _PEAK / 2:
            wiener = near * (1 - 1 / np.maximum(prominence, 1))
            rest = samples - _narrow_signal(samples, wiener)
        samples = rest
    return samples


def _spectrum(samples: Samples, size: int) -> Reals:
    """Each stretch counts the same, or one loud moment would leave its own random peaks."""
    rows = spectrogram(samples, size, max(size // 2, len(samples) // 32))
    weights = size / len(rows) / (np.einsum("ij->i", rows) + np.float32(1e-20))
    return np.asarray(np.einsum("i,ij->j", weights, rows))


def _prominence(spectrum: Reals, period: float, at_most: bool = False) -> Doubles:
    """Each bin's power over that of the bins around it; or a quick bound on that."""
    floor = surroundings(spectrum, int(0.5 * len(spectrum) / period), least=at_most)
    return np.asarray(spectrum / np.maximum(floor, 0.01), float)


def _tone(samples: Samples, frequency: float, run: int) -> Samples:
    """The pure tone that fits best, near `frequency`. Sums of `run` samples keep it whole."""
    sums = mix(samples, -frequency)[: len(samples) // run * run].reshape(-1, run).sum(axis=1)
    lines = np.abs(np.fft.fft(sums, 8 * len(sums)))
    offset = np.fft.fftfreq(len(lines))[lines.argmax()]
    times = np.arange(len(sums)) - (len(sums) - 1) / 2
    for _ in range(2):  # Gauss-Newton
        turned = sums * np.exp(-2j * np.pi * offset * times)
        slope = (np.vecdot(times, turned) / (turned.mean() + 1e-30)).imag / np.vecdot(times, times)
        offset += np.clip(slope / (2 * np.pi), -1 / len(lines), 1 / len(lines))
    return _fitted(mix(np.ones_like(samples), frequency + offset / run), samples)


def _narrow_signal(samples: Samples, wiener: Doubles) -> Samples:
    """What a filter of these gains passes.

    If that has a steady envelope, as FSK and FM do, only its phase is kept. This halves what it
    takes of our signal, and restores its sidelobes, which lie under ours.
    """
    size = scipy.fft.next_fast_len(len(samples) + len(wiener))
    gains = np.interp(
        np.arange(size) * (len(wiener) / size), np.arange(len(wiener) + 1), [*wiener, wiener[0]]
    ).astype(np.float32)
    narrow: Samples = scipy.fft.ifft(scipy.fft.fft(samples, size) * gains)[: len(samples)]
    if (envelope := np.abs(narrow)).std() > 0.3 * envelope.mean():
        return narrow
    return _fitted(narrow / (envelope + np.float32(1e-20)), samples)


def _fitted(unit: Samples, samples: Samples) -> Samples:
    """A signal of magnitude 1, at the gain that explains most of the samples."""
    return unit * np.complex64((unit.conj() * samples).mean())
