"""Measuring a signal's own rate without receiving it. Both methods ignore its frequency."""

import math

import numpy as np
import scipy.fft
import scipy.signal

from .samples import Samples
from .spectrum import spectrogram

_SIGNIFICANT = 5  # times the median correlation; chance gives that once in 3 x 10^7 lags
_MAX_LEVEL = 200  # times the spectrum's mean, at which a tone's bins are cut off
_REACH = 32  # lags on each side of a peak, from which it is interpolated
_FINE = 256  # steps a sample
_SYMBOLS = 2**13  # in one spectrum of the power


def repetition_lag(samples: Samples, shortest: float, longest: float) -> float | None:
    """The lag, in samples, at which the autocorrelation peaks; None if only chance is there.

    The cyclic prefixes of OFDM make a peak at the length of its transform.
    """
    lags = np.arange(max(int(shortest), _REACH), min(math.ceil(longest), len(samples) - _REACH))
    if not len(lags):
        return None
    size = scipy.fft.next_fast_len(len(samples) + int(lags[-1]) + _REACH)
    powers = np.abs(scipy.fft.fft((samples - samples.mean()).astype(complex), size)) ** 2
    correlations = scipy.fft.ifft(np.minimum(powers, _MAX_LEVEL * powers.mean()))
    sizes = np.abs(correlations[lags])
    if not sizes.max() > _SIGNIFICANT * np.median(sizes):
        return None
    first = int(lags[sizes.argmax()]) - _REACH
    fine = scipy.signal.resample(correlations[first : first + 2 * _REACH], 2 * _REACH * _FINE)
    return first + int(np.abs(fine).argmax()) / _FINE


def symbol_period(samples: Samples, shortest: float, longest: float) -> float:
    """The samples a symbol of a single carrier, by the line that its power has at the symbol rate.

    This is Oerder and Meyr's square-law line. Noise gives an arbitrary period in the range.
    """
    doubled = scipy.signal.resample(samples - samples.mean(), 2 * len(samples))  # or it aliases
    powers = np.abs(doubled / (np.abs(doubled).max() + 1e-30)) ** 2
    size = 2 ** math.ceil(math.log2(2 * longest * _SYMBOLS))
    padded = np.pad(powers - powers.mean(), (size // 2, size))
    spectrum = spectrogram(padded, size, size // 2).mean(axis=0)
    bins = np.arange(int(size / (2 * longest)), math.ceil(size / (2 * shortest)))
    return float(size / (2 * bins[spectrum[bins].argmax()]))
