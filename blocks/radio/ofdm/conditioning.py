"""Removing DC and strong narrow signals, which would hide a preamble and leak into every carrier.

It works on blocks at fixed places in the stream, so the result does not depend on the cuts.
"""

import copy

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from sparclink.blocks.core.arrays import LANES, Doubles, Reals
from sparclink.blocks.kernels.compiler import kernel
from sparclink.blocks.kernels.vector import complex_splat, complex_total, load, splat, store, total
from sparclink.blocks.radio.dsp.samples import Samples

BLOCK = 4096
SEGMENT = 1024
"""The samples in one spectrum. Segments overlap by half."""
_HOP = SEGMENT // 2
_WINDOW = np.sin(np.pi * (np.arange(SEGMENT) + 0.5) / SEGMENT).astype(np.float32)
_PROBE_WINDOW = _WINDOW.repeat(2)  # for I and Q
_SUSPECT = 30  # a probe's highest bin over its mean, from which a block is examined
_LINE = 8  # a bin's lasting power over the median bin's, from which it is removed
_DC_BLOCKS = 32  # the memory of the DC estimate


class Conditioner:
    """Takes a stream in pieces, and gives it back cleaned, a block or more at a time."""

    def __init__(self) -> None:
        self._pieces: list[Samples] = []
        self._held = 0
        self._before = np.zeros(_HOP, np.complex64)  # the end of the last block, as it came
        self._dc = np.zeros(3)  # I, Q, and the number of blocks averaged

    @property
    def ready(self) -> int:
        """The samples that `take` would give."""
        return max(self._held - _HOP, 0) // BLOCK * BLOCK

    def put(self, samples: Samples) -> None:
        self._pieces.append(samples)
        self._held += len(samples)

    def take(self, kept: Samples) -> Samples:
        """`kept`, and after it the whole blocks that are ready."""
        return self._clean(kept, self.ready)

    def peek(self, kept: Samples) -> Samples:
        """`kept`, and after it all that is held, as if silence followed. Nothing is taken."""
        trial = copy.copy(self)
        trial._dc = self._dc.copy()
        return trial._clean(kept, self._held)

    def _clean(self, kept: Samples, count: int) -> Samples:
        blocks = -(-count // BLOCK)
        silence = max(blocks * BLOCK + _HOP - self._held, 0)
        pieces = [*self._pieces, np.full(silence, complex(*self._dc[:2]), np.complex64)]
        joined = np.concatenate([kept, *pieces])  # the only copy of a clean stream
        stream = joined[len(kept) :]
        before = self._before
        self._before = np.concatenate([before, stream[max(count - _HOP, 0) : count]])[-_HOP:]
        self._pieces = [stream[count : self._held].copy()]
        self._held -= count

        clean = stream[: blocks * BLOCK].reshape(blocks, BLOCK)
        offsets = np.empty(blocks, np.complex64)
        probes = np.empty((blocks, 2 * SEGMENT), np.float32)
        _remove_dc(clean.view(np.float32), self._dc, offsets, _PROBE_WINDOW, probes)
        spectra = scipy.fft.fft(probes.view(np.complex64), overwrite_x=True)
        sizes = np.abs(spectra)
        suspect = np.flatnonzero(
            sizes.max(axis=1) ** 2 > _SUSPECT / SEGMENT * np.vecdot(sizes, sizes)
        )
        if len(suspect):
            raw = np.concatenate([before, *pieces])
            surroundings = sliding_window_view(raw, BLOCK + SEGMENT)[suspect * BLOCK]
            clean[suspect] -= _narrow_signals(surroundings - offsets[suspect, None])
        return joined[: len(kept) + count]


@kernel
def _remove_dc(blocks: Reals, dc: Doubles, offsets: Samples, window: Reals, probes: Reals) -> None:
    """Take a running mean off each block, and give its first segment under a window.

    The DC estimate restarts when a block's mean is 7 standard deviations from it.
    """
    vectors = 2 * BLOCK // LANES
    for block, values in enumerate(blocks):
        sums = squares = splat(np.float32(0))
        for index in range(vectors):
            vector = load(values, index)
            sums += vector
            squares += vector * vector
        mean = complex_total(sums) / BLOCK
        variance = total(squares) / BLOCK - abs(mean) ** 2
        change = mean - complex(dc[0], dc[1])
        dc[2] = 1 if abs(change) ** 2 > 50 * variance / BLOCK else min(dc[2] + 1, _DC_BLOCKS)
        dc[0] += change.real / dc[2]
        dc[1] += change.imag / dc[2]
        offsets[block] = complex(dc[0], dc[1])
        offset = complex_splat(dc[0], dc[1])
        for index in range(vectors):
            store(values, index, load(values, index) - offset)
        for index in range(2 * SEGMENT // LANES):
            store(probes[block], index, load(values, index) * load(window, index))


def _narrow_signals(surroundings: Samples) -> Samples:
    """The narrow signals that last through each block, given with half a segment on each side."""
    segments = sliding_window_view(surroundings, SEGMENT, axis=1)[:, ::_HOP]
    spectra = scipy.fft.fft(segments * _WINDOW, overwrite_x=True)
    # A geometric mean over time ignores what is brief, such as a preamble's own lines.
    levels = np.log(np.abs(spectra) + np.float32(1e-30)).mean(axis=1)
    medians = np.partition(levels, SEGMENT // 2, axis=1)[:, SEGMENT // 2, None]
    strong = levels > medians + np.float32(np.log(_LINE) / 2)
    # An echo makes peaks in the spectrum too, but none as high as `_SUSPECT`.
    strong &= levels.max(axis=1, keepdims=True) > medians + np.float32(np.log(_SUSPECT) / 2)
    spectra *= (strong | np.roll(strong, 1, axis=1) | np.roll(strong, -1, axis=1))[:, None]
    parts = scipy.fft.ifft(spectra, overwrite_x=True) * _WINDOW
    lines: Samples = parts[:, :-1, _HOP:] + parts[:, 1:, :_HOP]
    return lines.reshape(-1, BLOCK)
