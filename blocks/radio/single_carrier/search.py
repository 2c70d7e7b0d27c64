"""Finding preambles, whatever their gain, phase, frequency and DC offset."""

from typing import NamedTuple

import numpy as np

from sparclink.blocks.core.arrays import LANES, Doubles, Reals
from sparclink.blocks.kernels.compiler import kernel
from sparclink.blocks.kernels.vector import load, maximum, splat, store
from sparclink.blocks.radio.dsp.samples import Samples, phasor
from sparclink.blocks.radio.header import WIDTHS, BurstHeader

from .layout import LONGEST_HEAD, PREAMBLE, SCRAMBLER, SEGMENT
from .pulse import matched_filter

LENGTH = len(PREAMBLE)
_SEGMENTS = LENGTH // SEGMENT
_BANK: Doubles = np.arange(-6, 7) * np.pi / LENGTH  # radians a symbol: to 4.7% of the symbol rate
_BANK_TURNS = phasor(-np.outer(_BANK, SEGMENT * np.arange(_SEGMENTS))).view(np.float32)
_FINE: Doubles = np.arange(-56, 57) * np.pi / (8 * LENGTH)
_FINE_PREAMBLES = PREAMBLE * phasor(np.outer(_FINE, np.arange(LENGTH)))
_SHIFTS = np.arange(-4, 5) / 8


@kernel
def _score(real: Reals, imag: Reals, signs: Reals, turns: Reals, parts: Reals, out: Reals) -> None:
    """max over w of |sum(x[k] signs[k] exp(-j w k))|^2 / (LENGTH sum(|x[k] - mean(x)|^2)).

    Each lane is one start. Segments are matched once, and then added up at each frequency.
    """
    zero = splat(np.float32(0))
    for vector in range(len(out) // LANES):
        energy = sum_i = sum_q = best = zero
        for segment in range(_SEGMENTS):
            part_i = part_q = zero
            for k in range(SEGMENT * segment, SEGMENT * (segment + 1)):
                i, q = load(real[2 * k :], vector), load(imag[2 * k :], vector)
                part_i += i * splat(signs[k])
                part_q += q * splat(signs[k])
                energy += i * i + q * q
                sum_i += i
                sum_q += q
            store(parts, 2 * segment, part_i)
            store(parts, 2 * segment + 1, part_q)
        for turn in turns:
            match_i = match_q = zero
            for segment in range(_SEGMENTS):
                i, q = load(parts, 2 * segment), load(parts, 2 * segment + 1)
                cos, sin = splat(turn[2 * segment]), splat(turn[2 * segment + 1])
                match_i += i * cos - q * sin
                match_q += i * sin + q * cos
            best = maximum(match_i * match_i + match_q * match_q, best)
        # A trace of the DC stays in, or rounding errors would be matched where there is only DC.
        spread = energy * splat(np.float32(LENGTH + 1e-3)) - (sum_i * sum_i + sum_q * sum_q)
        store(out, vector, best / maximum(spread, splat(np.float32(1e-30))))


def scores(halves: Samples) -> Reals:
    """For each start, the share of the power in 64 symbols that a preamble explains.

    `halves` is the matched filter's output at two instants a symbol.
    """
    starts = len(halves) - 2 * LENGTH
    out = np.empty(-(-starts // LANES) * LANES, np.float32)
    real, imag = np.zeros((2, len(halves) + LANES), np.float32)
    real[: len(halves)], imag[: len(halves)] = halves.real, halves.imag
    _score(real, imag, PREAMBLE, _BANK_TURNS, np.empty(2 * _SEGMENTS * LANES, np.float32), out)
    return out[:starts]


class Lock(NamedTuple):
    """Where a burst lies in time and in frequency."""

    start: float
    """The instant of its first symbol, in samples."""
    period: float
    """Samples a symbol."""
    frequency: float
    """Radians a symbol."""
    swapped: bool = False
    """I and Q are exchanged. The frequency is still that seen in the samples."""


def acquire(samples: Samples, start: float, period: float) -> Lock:
    """The best lock on a preamble that begins within half a symbol of `start`."""
    times = start + period * (_SHIFTS[:, None] + np.arange(LENGTH))
    symbols = matched_filter(period).at(samples, times)
    matches = np.abs(np.vecdot(_FINE_PREAMBLES, symbols[:, None] - symbols.mean()))
    shift, frequency = np.unravel_index(matches.argmax(), matches.shape)
    return Lock(start + period * float(_SHIFTS[shift]), period, float(_FINE[frequency]))


def read_header(samples: Samples, lock: Lock, width: int) -> tuple[BurstHeader | None, bool]:
    """The header after a preamble, tried at `width` first, and whether I and Q are swapped.

    The preamble is real, so it looks the same either way.
    """
    places = np.arange(LONGEST_HEAD)
    symbols = matched_filter(lock.period).at(samples, lock.start + lock.period * places)
    symbols = (symbols - symbols[: 2 * LENGTH].mean()) * phasor(-lock.frequency * places)
    for each in sorted(WIDTHS, key=lambda other: other != width):
        for swapped, ordered in (False, symbols), (True, symbols.conj()):
            phase = complex((ordered[LENGTH // 2 : LENGTH] * PREAMBLE[LENGTH // 2 :]).sum())
            if header := BurstHeader.demodulate(ordered[LENGTH:] * SCRAMBLER.conj(), each, phase):
                return header, swapped
    return None, False
