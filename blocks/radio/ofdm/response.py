"""The channel's response, smoothed across carriers and along a burst.

Across carriers it is a sum of paths, and along a burst a sum of cosines. Only the paths and the
cosines that stand out of the noise are fitted, so a plain channel pays next to nothing for them.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from sparclink.blocks.core.arrays import Reals
from sparclink.blocks.radio.dsp.samples import Samples

from .layout import BINS, CYCLE, FFT_SIZE, PERIOD, PILOT_BINS, PILOTS, PREAMBLE, USED

MAX_DELAY = 24
"""In samples, on each side of the middle of the channel's delays."""
MAX_ORDERS = 24
_SIZE = 2 * FFT_SIZE  # so that paths are half a sample apart
_PATHS = np.arange(1 - 2 * MAX_DELAY, 2 * MAX_DELAY)
_NOISE = slice(2 * MAX_DELAY + 16, -2 * MAX_DELAY - 16)  # the delays at which no path lies
_BINS = np.arange(BINS)
_GRAM = np.fft.ifft(USED, _SIZE, norm="forward")  # how alike two paths are, by delay between them
_TAPER = np.hanning(BINS + 2)[1:-1].astype(np.complex64)
_SIGNIFICANT = 12  # an order's strongest path over the noise
_MIN_NOISE = 1e-6  # of the strongest path


class Response(NamedTuple):
    """In symbol s and bin b it is the sum over orders q of cosines[s, q] terms[q, b]."""

    cosines: Reals
    terms: Samples


def fit_response(pilots: Samples) -> Response:
    """The response, from its noisy values at each symbol's pilots."""
    cosines, projections = _basis(len(pilots))
    cycles = np.zeros((projections.shape[2] * CYCLE, PILOTS), np.complex64)
    cycles[: len(pilots)] = pilots
    by_symbol = cycles.view(np.float32).reshape(-1, CYCLE, 2 * PILOTS).swapaxes(0, 1)
    raw = np.zeros((cosines.shape[1], BINS), np.complex64)
    raw[:, PILOT_BINS] = (projections @ by_symbol).view(np.complex64).swapaxes(0, 1)
    return Response(cosines, _smoothed(raw))


@lru_cache(maxsize=128)
def _basis(symbols: int) -> tuple[Reals, Reals]:
    """Cosines along a burst; and, for each symbol of a cycle, the least-squares fit to them."""
    orders = np.arange(min(max(3 * (symbols // CYCLE) // 4, 1), MAX_ORDERS))
    cosines = np.cos(np.pi / symbols * np.outer(np.arange(symbols) + 0.5, orders))
    cosines[:, 1:] *= 2**0.5
    padded = np.pad(cosines, ((0, -symbols % CYCLE), (0, 0)))
    projections = np.linalg.pinv(padded.reshape(-1, CYCLE, len(orders)).swapaxes(0, 1))
    return cosines.astype(np.float32), projections.astype(np.float32, order="C")


def _smoothed(raw: Samples) -> Samples:
    """Wiener-filter each row of bins, by their delay profile. Last rows of noise are left off."""
    powers = np.abs(scipy.fft.ifft(raw * _TAPER, _SIZE, norm="forward")) ** 2
    profiles = powers.take(_PATHS, axis=1, mode="wrap")
    peaks = profiles.max(axis=1)
    noises = powers[:, _NOISE].mean(axis=1) + (_MIN_NOISE * peaks[0] + 1e-12)
    orders = 1 + int((np.arange(len(raw)) * (peaks > _SIGNIFICANT * noises)).max())

    ratios = profiles[:orders].sum(axis=0) / noises[:orders].sum() + 1e-6
    chosen = ratios >= min(1 + 5 / orders**0.5, ratios.max())
    paths = _PATHS[chosen]
    gram = _GRAM[paths[:, None] - paths]
    gram.flat[:: len(paths) + 1] += 2.5 * gram[0, 0] / ratios[chosen]  # noise over a path's power
    matches = scipy.fft.ifft(raw[:orders], _SIZE, norm="forward")[:, paths]
    gains = np.zeros((orders, _SIZE), np.complex64)
    gains[:, paths] = np.linalg.solve(gram, matches.T).T
    return np.ascontiguousarray(scipy.fft.fft(gains, overwrite_x=True)[:, :BINS])


def rough_response(even: Samples) -> Samples:
    """The response in every bin from its noisy values in the even ones, whatever its paths."""
    response: Samples = np.vecdot(_interpolator(), even)
    return response


@cache
def _interpolator() -> Samples:
    """The Wiener filter for paths of equal power at every delay, and an SNR of 20 dB."""
    even = np.flatnonzero(PREAMBLE)
    spread = 2 * MAX_DELAY / FFT_SIZE
    among = np.sinc(spread * (even[:, None] - even)) + 0.01 * np.eye(len(even))
    weights = np.zeros((BINS, PERIOD), np.complex64)
    weights[:, even // 2] = np.linalg.solve(among, np.sinc(spread * (even[:, None] - _BINS))).T
    return weights
