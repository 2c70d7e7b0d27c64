"""Finding a preamble at any frequency, and reading the header after it."""

import cmath
import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.fft

from sparclink.blocks.core.arrays import LANES, Reals
from sparclink.blocks.kernels.compiler import kernel
from sparclink.blocks.kernels.vector import complex_total, load, splat, total
from sparclink.blocks.radio.dsp.samples import Samples

from .layout import (
    BINS,
    CENTRE,
    FFT_SIZE,
    HEADER_SYMBOLS,
    PERIOD,
    PREAMBLE,
    PREAMBLE_PREFIX,
    PREAMBLE_SAMPLES,
    PREFIX,
    SYMBOL,
    layout_of,
)
from .response import rough_response
from .transform import Correction

Parsed = TypeVar("Parsed")

STEP = 32
"""The samples between the starts that are scored."""
SPAN = (PREAMBLE_SAMPLES - PERIOD) // STEP
"""The steps that one score covers, and so those over which it rises to its peak."""
HEAD = 3 * PERIOD + PREAMBLE_SAMPLES + HEADER_SYMBOLS * SYMBOL
"""The samples from a scored start that `acquire` and `read_header` may read."""
MIN_SCORE = 0.16  # noise scores this about once in 10^7 samples
MIN_MATCH = 0.33  # a periodic signal that is no preamble matches this once in 300 tries
CERTAIN = 0.5  # and this once in 10^9

_MIRROR = (CENTRE - np.arange(PERIOD)) % PERIOD  # of the even bins, about the DC carrier
_NEXT = (np.arange(PERIOD) + 1) % PERIOD
_EVEN = PREAMBLE[::2] / np.float32(2**0.5)
_TEMPLATES = np.stack([_EVEN, _EVEN[_MIRROR].conj()])  # as sent, and with I and Q swapped
_TEMPLATES = _TEMPLATES[:, _NEXT] * _TEMPLATES.conj()
_TEMPLATES = scipy.fft.fft(_TEMPLATES / np.count_nonzero(_TEMPLATES[0])).conj()


class Lock(NamedTuple):
    """What a preamble tells."""

    start: int
    """Its first sample, by the middle of the channel's delays. It may be out by whole periods."""
    correction: Correction
    response: Samples
    """The channel in each bin, apart from a phase."""
    match: float
    """From 0 to 1, how like a preamble it is."""


def scores(samples: Samples, count: int) -> Samples:
    """For `count` starts, the correlation of what may be a preamble with itself a period later.

    It is S / (S + N) at a preamble, whatever the gain, and turns with the frequency offset
    (Schmidl and Cox's metric). Each step has the same weight, so an impulse spoils only its own.
    """
    out = np.empty(count + SPAN - 1, np.complex64)
    _correlate(samples.view(np.float32), out)
    return out[:count]


@kernel
def _correlate(parts: Reals, out: Samples) -> None:
    """Over `SPAN` steps, the mean of 2 sum(conj(a) b) / sum(|a|^2 + |b|^2); b follows a."""
    vectors = 2 * STEP // LANES
    later = parts[2 * PERIOD :]
    shifted = parts[1:]  # each Q in the lane of its I
    later_shifted = later[1:]
    for step in range(len(out)):
        real = imaginary = energy = splat(np.float32(0))
        for index in range(vectors * step, vectors * (step + 1)):
            a = load(parts, index)
            b = load(later, index)
            real += a * b
            imaginary += a * load(later_shifted, index) - load(shifted, index) * b
            energy += a * a + b * b
        weight = np.float32(2 / SPAN) / (total(energy) + np.float32(1e-30))
        out[step] = complex(total(real) * weight, complex_total(imaginary).real * weight)
    for step in range(len(out) - SPAN + 1):
        following = out[step:]
        score = following[0]
        for k in range(1, SPAN):
            score += following[k]
        out[step] = score


def acquire(samples: Samples, score: complex) -> Lock | None:
    """The preamble whose score peaks at the first of these samples, if it is one."""
    level = np.partition(np.abs(samples[:PREAMBLE_SAMPLES]), SYMBOL)[SYMBOL]
    scale = math.sqrt(math.log(2) * BINS) / FFT_SIZE / (float(level) + 1e-15)
    correction = Correction(cmath.phase(score) / (2 * math.pi * PERIOD), False, scale)
    windows = np.array([PREFIX, PREFIX + FFT_SIZE])
    spectra = correction.spectra(samples, windows)
    correction.align(spectra, windows, windows.astype(float))
    weights = 1 / (np.vecdot(spectra, spectra).real + 1e-3)
    even = (weights / weights.sum()) @ spectra[:, ::2]

    # The step in phase from one carrier to the next hardly depends on the channel.
    steps = even[_NEXT] * even.conj()
    matches = scipy.fft.ifft(scipy.fft.fft(steps / (np.abs(steps) + 1e-12)) * _TEMPLATES)
    swapped, shift = divmod(int(np.abs(matches).argmax()), PERIOD)
    match = abs(complex(matches[swapped, shift]))
    if match < MIN_MATCH:
        return None
    even = even.take(np.arange(shift, shift + PERIOD), mode="wrap")
    frequency = (correction.frequency + shift / PERIOD + 0.5) % 1 - 0.5
    if swapped:
        even = even[_MIRROR].conj()
        frequency = -frequency

    even *= _EVEN.conj()
    delay = round(-cmath.phase(np.vdot(even[:-1], even[1:])) * PERIOD / (2 * math.pi))
    start = (delay + PREFIX - PREAMBLE_PREFIX + PERIOD // 2) % PERIOD - PERIOD // 2
    even *= np.exp(2j * math.pi * delay / PERIOD * np.arange(PERIOD)) / 2**0.5
    response = rough_response(even)
    return Lock(start, Correction(frequency, bool(swapped), scale), response, match)


def read_header(
    samples: Samples, lock: Lock, parse: Callable[[Samples], Parsed | None]
) -> tuple[Lock, Parsed] | None:
    """The lock with its true start, and what `parse` makes of the header's cells."""
    layout = layout_of(1, 1)  # the header's symbols are the same in every layout
    pilot_cells = layout.pilot_cells[:HEADER_SYMBOLS]
    expected = layout.pilots[:HEADER_SYMBOLS] * lock.response[layout.pilot_bins[:HEADER_SYMBOLS]]
    for periods in 0, -1, 1, -2, 2:  # noise over a part of the preamble flattens the score's peak
        start = lock.start + periods * PERIOD
        bodies = start + PREAMBLE_SAMPLES + PREFIX + SYMBOL * np.arange(HEADER_SYMBOLS)
        grid = lock.correction.spectra(samples, bodies - PREFIX // 2)
        lock.correction.align(grid, bodies - PREFIX // 2, bodies.astype(float))
        # Where a symbol is noisy, its power is the noise's, and its pilots' match is not.
        weights = np.vecdot(grid.take(pilot_cells), expected) / (np.vecdot(grid, grid) + 1e-3)
        grid[:, :BINS] *= weights[:, None] * lock.response.conj()
        values = grid.take(layout.header_cells)
        sizes = np.abs(values)
        values /= np.maximum(sizes, 2 * sizes.mean() + 1e-20)  # no one carrier may outvote a word
        if (parsed := parse(values)) is not None:
            return lock._replace(start=start), parsed
    return None
