"""Removing DC and strong narrow signals, which would hide a preamble and leak into every carrier.

It works on blocks at fixed places in the stream, so the result does not depend on the cuts.
"""

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from sparclink.blocks.core.arrays import LANES, Doubles, Reals
from sparclink.blocks.kernels.compiler import kernel
from sparclink.blocks.kernels.vector import load, splat, store, total
from sparclink.blocks.radio.common.symbols import Samples

BLOCK = 4096
SEGMENT = 1024
"""The samples in one spectrum. Segments overlap by half."""
_HOP = SEGMENT // 2
_WINDOW = np.sin(np.pi * (np.arange(SEGMENT) + 0.5) / SEGMENT).astype(np.float32)
_PROBE_WINDOW = _WINDOW.astype(np.complex64)  # NumPy multiplies like types fastest
_SUSPECT = 30  # a probe's highest bin over its mean, from which a block is searched for lines
_LINE = 8  # a bin's lasting power over the median bin's, from which it is removed
_DC_BLOCKS = 32  # the memory of the DC estimate
IQ_LANES = np.tile(np.eye(2, dtype=np.float32), LANES // 2).ravel()
"""A vector that picks the I of interleaved samples, and then one that picks the Q."""


class Conditioner:
    """Takes a stream in pieces, and gives it back cleaned, a block or more at a time."""

    def __init__(self) -> None:
        self._pieces: list[Samples] = []
        self._held = 0
        self._before = np.zeros(_HOP, np.complex64)  # the end of the last block, with its lines
        self._dc = np.zeros(3)  # I, Q, and the number of blocks averaged

    @property
    def ready(self) -> int:
        """The samples that `take` would give."""
        return max(self._held - _HOP, 0) // BLOCK * BLOCK

    def put(self, samples: Samples) -> None:
        self._pieces.append(samples)
        self._held += len(samples)

    def take(self) -> Samples:
        """The whole blocks that are ready."""
        return self._clean(self.ready)

    def take_all(self) -> Samples:
        """All that is held, as if silence followed."""
        return np.concatenate([self.take(), self._clean(self._held)])

    def _clean(self, count: int) -> Samples:
        blocks = -(-count // BLOCK)
        silence = max(blocks * BLOCK + _HOP - self._held, 0)
        filler = np.full(silence, complex(*self._dc[:2]), np.complex64)
        stream = np.concatenate([self._before, *self._pieces, filler])
        self._before = stream[count : count + _HOP].copy()
        self._pieces = [stream[_HOP + count : _HOP + self._held].copy()]
        self._held -= count

        clean = np.empty((blocks, BLOCK), np.complex64)
        offsets = np.empty(blocks, np.complex64)
        _remove_dc(
            stream[_HOP:].view(np.float32), IQ_LANES, self._dc, clean.view(np.float32), offsets
        )
        probes = np.abs(scipy.fft.fft(clean[:, :SEGMENT] * _PROBE_WINDOW, overwrite_x=True))
        suspect = np.flatnonzero(
            probes.max(axis=1) > np.sqrt(_SUSPECT / SEGMENT) * np.linalg.norm(probes, axis=1)
        )
        if len(suspect):
            surroundings = sliding_window_view(stream, BLOCK + SEGMENT)[suspect * BLOCK]
            clean[suspect] -= _lines(surroundings - offsets[suspect, None])
        return clean.ravel()[:count]


@kernel
def _remove_dc(stream: Reals, lanes: Reals, dc: Doubles, out: Reals, offsets: Samples) -> None:
    """Take a running mean off each block. It starts afresh where a block's own mean belies it."""
    vectors = 2 * BLOCK // LANES
    for block in range(len(out)):
        values = stream[2 * BLOCK * block :]
        sums = squares = splat(np.float32(0))
        for index in range(vectors):
            vector = load(values, index)
            sums += vector
            squares += vector * vector
        mean = complex(total(sums * load(lanes, 0)), total(sums * load(lanes, 1))) / BLOCK
        variance = total(squares) / BLOCK - abs(mean) ** 2
        change = mean - complex(dc[0], dc[1])
        dc[2] = 1 if abs(change) ** 2 > 50 * variance / BLOCK else min(dc[2] + 1, _DC_BLOCKS)
        dc[0] += change.real / dc[2]
        dc[1] += change.imag / dc[2]
        offsets[block] = complex(dc[0], dc[1])
        offset = splat(dc[0]) * load(lanes, 0) + splat(dc[1]) * load(lanes, 1)
        for index in range(vectors):
            store(out[block], index, load(values, index) - offset)


def _lines(surroundings: Samples) -> Samples:
    """The narrow signals that last through each block, given with half a segment on each side."""
    segments = sliding_window_view(surroundings, SEGMENT, axis=1)[:, ::_HOP]
    spectra = scipy.fft.fft(segments * _WINDOW, overwrite_x=True)
    # A geometric mean over time passes over what is brief, such as a preamble's own lines.
    levels = np.log(np.abs(spectra) + np.float32(1e-30)).mean(axis=1)
    medians = np.partition(levels, SEGMENT // 2, axis=1)[:, SEGMENT // 2, None]
    strong = levels > medians + np.float32(np.log(_LINE) / 2)
    # An echo's crests can pass for lines, but none stands as high as what a probe looks for.
    strong &= levels.max(axis=1, keepdims=True) > medians + np.float32(np.log(_SUSPECT) / 2)
    spectra *= (strong | np.roll(strong, 1, axis=1) | np.roll(strong, -1, axis=1))[:, None]
    parts = scipy.fft.ifft(spectra, overwrite_x=True) * _WINDOW
    lines: Samples = parts[:, :-1, _HOP:] + parts[:, 1:, :_HOP]
    return lines.reshape(-1, BLOCK)
