"""What changes from one symbol to the next on all carriers: the clock, the phase and the gain."""

import cmath
import math

import numpy as np

from sparclink.blocks.core.arrays import Doubles, Integers
from sparclink.blocks.kernels.compiler import helper, kernel
from sparclink.blocks.radio.dsp.samples import Samples, phasor

from .layout import BINS, CENTRE, CYCLE, FFT_SIZE, PILOTS, PREAMBLE_SAMPLES, PREFIX, SYMBOL

MAX_CLOCK = FFT_SIZE / (2 * CENTRE * CYCLE * SYMBOL)
"""The offset at which the two halves of the band turn half a circle apart in a cycle."""
_FIRST_LAG = (PREAMBLE_SAMPLES + SYMBOL + PREFIX) // 2  # from middle to middle, in samples
_MEMORIES = np.array([0, 0.25, 0.5, 0.7, 0.85, 0.95, 0.99])
_SHORT_MEMORY = 0.5
_SPREAD = np.array([0.1, 0.2, 0.3, 0.2, 0.1], np.float32)  # of a pilot's error, over nearby bins


def clock_offset(pilots: Samples, bins: Integers) -> float:
    """By what share the sender's clock is faster, from how pilots turn from cycle to cycle."""
    changes = pilots[CYCLE:] * pilots[:-CYCLE].conj()
    changes *= 1 / np.maximum(np.abs(changes), 2)  # interference counts no more than signal
    slope = _slope(changes, bins, np.empty(BINS, np.complex64))
    return min(max(slope * FFT_SIZE / (2 * math.pi * CYCLE * SYMBOL), -MAX_CLOCK), MAX_CLOCK)


def clock_since_preamble(pilots: Samples, bins: Integers, response: Samples, limit: float) -> float:
    """The same, up to `limit`, from how far the first symbols have drifted from the preamble.

    It is coarser, but needs no second cycle. `response` is the preamble's.
    """
    changes = pilots * response[bins].conj()
    changes *= 1 / np.maximum(np.abs(changes), 2)
    lags = _FIRST_LAG + SYMBOL * np.arange(len(pilots))
    turns = (-2 * math.pi / FFT_SIZE) * lags[:, None] * (bins - CENTRE)
    step = 0.5 / lags[-1]  # half a sample of drift
    clocks = step * np.arange(-int(limit / step) - 2, int(limit / step) + 3)
    matches = np.abs(np.vecdot(changes.conj(), phasor(clocks[:, None, None] * turns))).sum(axis=1)
    clock = float(clocks[matches.argmax()])
    for _ in range(2):  # Gauss-Newton, with each symbol's own phase taken out
        turned = changes * phasor(clock * turns)
        turned *= turned.sum(axis=1, keepdims=True).conj()
        levers = turns - turns.mean(axis=1, keepdims=True)
        curvature = max(float(np.sum(turned.real * levers**2)), 1e-12)
        clock -= min(max(float(np.sum(turned.imag * levers)) / curvature, -step), step)
    return min(max(clock, -limit), limit)


@kernel
def _slope(changes: Samples, bins: Integers, ramp: Samples) -> float:
    """The phase slope in radians a bin: arg(upper half x conj(lower half)) / `CENTRE`.

    Echoes move the centres of the band's halves, so it is repeated on what is left.
    """
    slope = 0.0
    for _ in range(3):
        turn = cmath.rect(1.0, -slope)
        value = 1 + 0j
        for k in range(BINS):
            ramp[k] = value
            value *= turn
        difference = 0j
        for symbol in range(len(changes)):
            lower = upper = np.complex64(0)
            for low in range(PILOTS // 2):
                high = low + PILOTS // 2
                lower += changes[symbol, low] * ramp[bins[symbol, low]]
                upper += changes[symbol, high] * ramp[bins[symbol, high]]
            difference += complex(upper * lower.conjugate())
        slope += cmath.phase(difference) / CENTRE
    return slope


def common_phases(pilots: Samples, bins: Integers, response: Samples) -> Samples:
    """Each symbol's own phasor, against a response that starts as given and follows the pilots."""
    out = np.empty(len(pilots), np.complex64)
    reference = np.zeros(BINS + len(_SPREAD) - 1, np.complex64)
    reference[len(_SPREAD) // 2 :][:BINS] = response
    _follow(pilots, bins, reference, _SPREAD, out)
    return out


@kernel
def _follow(
    pilots: Samples, bins: Integers, reference: Samples, spread: np.ndarray, out: Samples
) -> None:
    """out[s] = exp(j arg sum(pilots conj(reference))), and an LMS step of the reference."""
    centred = reference[len(spread) // 2 :]
    for symbol in range(len(pilots)):
        match = np.complex64(1e-12)
        expected = received = np.float32(1e-12)
        for k in range(PILOTS):
            pilot = pilots[symbol, k]
            known = centred[bins[symbol, k]]
            match += pilot * known.conjugate()
            expected += known.real * known.real + known.imag * known.imag
            received += pilot.real * pilot.real + pilot.imag * pilot.imag
        out[symbol] = cmath.rect(1.0, cmath.phase(match))
        back = out[symbol].conjugate()
        trust = np.float32(min(float(2 * expected / received), 1.0))  # little, in a burst of noise
        for k in range(PILOTS):
            error = (pilots[symbol, k] * back - centred[bins[symbol, k]]) * trust
            near = reference[bins[symbol, k] :]
            for offset in range(len(spread)):
                near[offset] += error * spread[offset]


def smooth_gains(gains: np.ndarray, precisions: Doubles, turn: complex) -> Samples:
    """Complex gains, which turn by about `turn` a symbol, averaged over as long as they allow.

    The window falls exponentially on both sides. Its memory is the one with the least error by
    Stein's unbiased estimate, so a steady carrier costs no tracking noise. Where the phase allows
    only a short one, the magnitudes get a window of their own, which halves the tracking noise.
    """
    out = np.empty(len(gains), np.complex64)
    sums = np.empty(len(gains), np.complex128)
    weights = np.empty(len(gains))
    gains = gains.astype(np.complex128)
    if _smooth(gains, precisions, turn, _MEMORIES, sums, weights, out) <= _SHORT_MEMORY:
        phasors = out / (np.abs(out) + np.float32(1e-12))
        sizes = (gains * phasors.conj()).real.astype(np.complex128)  # with half of the noise
        _smooth(sizes, 2 * precisions, 1 + 0j, _MEMORIES, sums, weights, out)
        out *= phasors
    return out


@kernel
def _smooth(
    gains: np.ndarray,
    precisions: Doubles,
    turn: complex,
    memories: Doubles,
    sums: np.ndarray,
    weights: Doubles,
    out: Samples,
) -> float:
    """Fill `out`, and return the memory that it was given."""
    best = 0.0
    least = np.inf
    for memory in memories:
        risk = _average(gains, precisions, turn, memory, sums, weights, out)
        if risk < least:
            best = memory
            least = risk
    _average(gains, precisions, turn, best, sums, weights, out)
    return best


@helper
def _average(
    gains: np.ndarray,
    precisions: Doubles,
    turn: complex,
    memory: float,
    sums: np.ndarray,
    weights: Doubles,
    out: Samples,
) -> float:
    """Fill `out` with means weighted by precision x memory^distance. Gives Stein's risk."""
    running = 0j
    weight = 0.0
    for symbol in range(len(gains)):
        sums[symbol] = running = running * (memory * turn) + gains[symbol] * precisions[symbol]
        weights[symbol] = weight = weight * memory + precisions[symbol]
    running = 0j
    weight = risk = 0.0
    for symbol in range(len(gains) - 1, -1, -1):
        share = 1 / (weights[symbol] + weight)
        out[symbol] = (sums[symbol] + running) * share
        error = out[symbol] - gains[symbol]
        risk += precisions[symbol] * (error.real**2 + error.imag**2 + 2 * share)
        running = (running + gains[symbol] * precisions[symbol]) * (memory * turn.conjugate())
        weight = (weight + precisions[symbol]) * memory
    return risk
