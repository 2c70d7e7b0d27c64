"""The recursion of a dense code's state evolution. It is compiled, since designs run it often.

Vector AMP follows Rangan, Schniter and Fletcher (arXiv 1610.03082). Belief propagation follows an
EXIT analysis. At a bit, messages are taken to be Gaussian, and their SNRs add. At a check, the
moments of tanh(LLR / 2) multiply, whatever the distributions, and give the output's information.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sparclink.blocks.core.arrays import Doubles, Integers
from sparclink.blocks.kernels.compiler import inlined, kernel, specialized

from .ensemble import DenseEnsemble
from .pam import (
    FIRST_BIT,
    MAX_LOG_NOISE,
    MAX_PRIOR,
    MSE,
    POWERS,
    SER,
    WEIGHTS,
    min_log_noise,
    pam_tables,
)

STEPS = 256  # for each unit, in the two tables of a sign
SETTLED = 1e-9  # a change in the MSE that counts as none


def _sign_tables() -> tuple[Doubles, Doubles]:
    """A sign in noise: 1 - each moment by the root of its SNR, and that root by √-ln(1 - I)."""
    roots = np.arange(7 * STEPS) / STEPS
    points = np.linspace(-12, 12, 481)[:, None]
    weights = np.exp(-(points**2) / 2)
    tanh = np.tanh(roots * (roots + points))
    deficits = np.array([np.sum(weights * (1 - tanh**power), axis=0) for power in POWERS])
    deficits /= deficits[:, :1]
    return deficits, np.interp(roots, np.sqrt(-np.log(WEIGHTS @ deficits)), roots)


_DEFICITS, _ROOTS = _sign_tables()


class _Alphabets(NamedTuple):
    """The `pam_tables` of some alphabets, one after another."""

    tables: Doubles
    starts: Integers  # by the bits in a section
    min_log_noises: Doubles  # likewise


@lru_cache(maxsize=16)
def _alphabets(section_bits: frozenset[int]) -> _Alphabets:
    every = range(max(section_bits) + 1)
    return _Alphabets(
        np.concatenate([pam_tables(bits) for bits in sorted(section_bits)]),
        np.cumsum([0, *((FIRST_BIT + bits) * (bits in section_bits) for bits in every)]),
        np.array([min_log_noise(bits) for bits in every]),
    )


class _State(NamedTuple):
    errors: Doubles  # by segment: the variance of the extrinsic estimate of its entries
    log_noises: Doubles  # by segment: of the noise in which the linear step shows them
    channels: Doubles  # the SNR of the first codeword's LLRs, by kind of bit and place in a label
    new_bits: Doubles  # by increment: the moments of its bits' LLRs
    to_new_bits: Doubles  # by increment: the SNR of its checks' messages to its own bits
    to_first_bits: Doubles  # the SNR of a message from the LDPC code, and of one from an increment


def history(code: DenseEnsemble, noises: Doubles, iterations: int, enough: float = 0) -> Doubles:
    """The first codeword's MSE and SER, a row an iteration, until they settle or SER < `enough`.

    `noises` are equally likely values of the noise variance over the square of the gain.
    """
    segments = len(code.section_bits)
    state = _State(
        code.filled.copy(),
        np.zeros(segments),
        np.zeros((len(code.bits), code.section_bits[0])),
        np.zeros((segments, len(POWERS))),
        np.zeros(segments),
        np.zeros(2),
    )
    out = np.empty((iterations, 2))
    alphabets = _alphabets(frozenset(code.section_bits.tolist()))
    return out[: _iterate(code, alphabets, noises, float(enough), state, out)]


@specialized
@kernel
def _iterate(
    code: DenseEnsemble,
    alphabets: _Alphabets,
    noises: Doubles,
    enough: float,
    state: _State,
    out: Doubles,
) -> int:
    for iteration in range(len(out)):
        _linear_step(code, noises, state)
        _demap(code, alphabets, state)
        for _ in range(1 + iteration % 2):  # a layered pass is worth one and a half of these
            _propagate(code, state)
        mse, ser = _estimate(code, alphabets, state)
        out[iteration, MSE], out[iteration, SER] = mse, ser
        if ser < enough or (iteration > 1 and abs(mse - out[iteration - 2, MSE]) < SETTLED):
            return iteration + 1
    return len(out)


@inlined
def _linear_step(code: DenseEnsemble, noises: Doubles, state: _State) -> None:
    """t = 1 / G - v, where G is the mean over the modes of 1 / (v + noise)."""
    for segment, error in enumerate(state.errors):
        precision = 0.0
        for noise in noises:
            precision += code.sent[segment] / len(noises) / (error + code.filled[segment] * noise)
        state.log_noises[segment] = math.log(max(1 / precision - error, 1e-12))


@inlined
def _demap(code: DenseEnsemble, alphabets: _Alphabets, state: _State) -> None:
    bits = code.section_bits[0]
    for kind in range(len(code.bits)):
        prior = _prior(code, state, kind)
        for place in range(bits):
            known = _read(alphabets, bits, FIRST_BIT + place, state.log_noises[0], prior)
            known -= code.margins.information * math.sqrt(known * (1 - known))
            state.channels[kind, place] = _snr(known)
    for segment in range(1, len(code.sent)):
        bits = code.section_bits[segment]
        noise, prior = state.log_noises[segment], state.to_new_bits[segment]
        state.new_bits[segment, :] = 0
        for place in range(bits):
            snr = _snr(_read(alphabets, bits, FIRST_BIT + place, noise, prior))
            for term in range(len(POWERS)):
                state.new_bits[segment, term] += _moment(term, snr) / bits


@inlined
def _propagate(code: DenseEnsemble, state: _State) -> None:
    """The increments' checks, and then those of the LDPC code."""
    if len(code.sums):
        state.to_new_bits[:] = 0
        information = 0.0
        for term, weight in enumerate(WEIGHTS):
            incoming = _from_first_bits(code, state, 1, term)
            for segment, degree, share, edges in code.sums:
                others = weight * incoming ** (int(degree) - 1)
                state.to_new_bits[int(segment)] += share * others * incoming
                information += edges * others * state.new_bits[int(segment), term]
        state.to_first_bits[1] = _snr(information)
        for segment in range(1, len(code.sent)):
            state.to_new_bits[segment] = _snr(state.to_new_bits[segment])
    information = 0.0
    for term, weight in enumerate(WEIGHTS):
        incoming = _from_first_bits(code, state, 0, term)
        for degree, edges in code.checks:
            information += edges * weight * incoming ** max(degree - 1, 0.0)
    state.to_first_bits[0] = _snr(information)


@inlined
def _from_first_bits(code: DenseEnsemble, state: _State, side: int, term: int) -> float:
    """A moment of their messages to the LDPC code (side 0), or to the increments (1)."""
    edges = 1e-30
    known = 0.0
    for kind in range(len(code.bits)):
        others = _prior(code, state, kind) - state.to_first_bits[side]
        weight = code.bits[kind, side] * code.bits[kind, 2]
        for channel in state.channels[kind]:
            edges += weight
            known += weight * _moment(term, channel + others)
    return known / edges


@inlined
def _estimate(code: DenseEnsemble, alphabets: _Alphabets, state: _State) -> tuple[float, float]:
    """Renew each segment's extrinsic error, and return the first one's MSE and SER."""
    bits = code.section_bits[0]
    mse = ser = 0.0
    for kind in range(len(code.bits)):
        prior = _prior(code, state, kind)
        mse += code.bits[kind, 2] * _read(alphabets, bits, MSE, state.log_noises[0], prior)
        ser += code.bits[kind, 2] * _read(alphabets, bits, SER, state.log_noises[0], prior)
    # The variance of an entry's squared error, which is mostly that of mistaking a neighbour.
    variance = mse * max(1 - mse, 0.0) * (3 / (4**bits - 1) + mse)
    for segment, log_noise in enumerate(state.log_noises):
        error = mse + code.margins.error * math.sqrt(variance)
        if segment:
            prior = state.to_new_bits[segment]
            error = _read(alphabets, code.section_bits[segment], MSE, log_noise, prior)
        noise = math.exp(log_noise)
        error = min(code.filled[segment] * error, 0.999 * noise)
        state.errors[segment] = min(error * noise / (noise - error), code.filled[segment])
    return mse, ser


@inlined
def _prior(code: DenseEnsemble, state: _State, kind: int) -> float:
    """The SNR of all the checks' messages to a bit of the first codeword."""
    checks, sums = code.bits[kind, 0], code.bits[kind, 1]
    return float(checks * state.to_first_bits[0] + sums * state.to_first_bits[1])


@inlined
def _moment(term: int, snr: float) -> float:
    return 1 - _interpolate(_DEFICITS[term], math.sqrt(max(snr, 0.0)))


@inlined
def _snr(information: float) -> float:
    return _interpolate(_ROOTS, math.sqrt(-math.log(min(max(1 - information, 1e-30), 1.0)))) ** 2


@inlined
def _interpolate(table: Doubles, x: float) -> float:
    place = min(x * STEPS, len(table) - 1.001)
    below = int(place)
    return float(table[below] + (place - below) * (table[below + 1] - table[below]))


@inlined
def _read(alphabets: _Alphabets, bits: int, which: int, log_noise: float, prior: float) -> float:
    """One of `pam_tables(bits)`, interpolated in both directions."""
    table = alphabets.tables[alphabets.starts[bits] + which]
    low = alphabets.min_log_noises[bits]
    x = min(max(log_noise - low, 0.0) / (MAX_LOG_NOISE - low), 0.99999) * (table.shape[0] - 1)
    y = min(math.sqrt(prior) / MAX_PRIOR, 0.99999) * (table.shape[1] - 1)
    row, column = int(x), int(y)
    x, y = x - row, y - column
    near = table[row, column] * (1 - y) + table[row, column + 1] * y
    far = table[row + 1, column] * (1 - y) + table[row + 1, column + 1] * y
    return float(near * (1 - x) + far * x)
