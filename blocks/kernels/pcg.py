"""NumPy's random numbers, bit for bit, for many generators in one call without the GIL.

`default_rng(key)` hashes its key by `SeedSequence` into the state of PCG64 (O'Neill's 128-bit
linear congruential generator with the XSL-RR output), and draws normals by the ziggurat method of
Marsaglia and Tsang. A generator here is a row of four words: its state and its increment, high
half first.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numba.np.random import _constants as ziggurat
from numpy.typing import NDArray

from .compiler import helper, kernel

Words: TypeAlias = NDArray[np.uint64]

_MULTIPLIER = np.uint64(0x2360ED051FC65DA4), np.uint64(0x4385DF649FCCF645)
_ZERO, _ONE = np.uint64(0), np.uint64(1)
_LOW = 2**32 - 1
_POOL = 4  # the 32-bit words into which a key is hashed
_AHEAD = 128  # the words that are drawn at a time for normals

# By a layer of the ziggurat: the magnitudes that are surely under the curve, the width of one step
# of magnitude (the ninth bit is the sign), and the curve's height.
_INSIDE = ziggurat.ki_float.astype(np.uint32)
_WIDTHS = np.concatenate([ziggurat.wi_float, -ziggurat.wi_float]).astype(np.float32)
_HEIGHTS = ziggurat.fi_float.astype(np.float32)
_TAIL, _TAIL_INVERSE = ziggurat.ziggurat_nor_r_f, ziggurat.ziggurat_nor_inv_r_f


def generators(keys: NDArray[np.int64]) -> Words:
    """`default_rng(key)` for each row of whole numbers, 0 or more."""
    states = np.empty((len(keys), 4), np.uint64)
    _seed(keys, states, np.empty(_POOL + 2 * keys.shape[1], np.int64))
    return states


def random_raw(states: Words, count: int) -> Words:
    """Each generator's `bit_generator.random_raw(count)`."""
    words = np.empty((len(states), count), np.uint64)
    _fill_raw(states, words)
    return words


def scaled_normals(states: Words, count: int, scale: float) -> NDArray[np.float32]:
    """Each generator's `float32(scale) * standard_normal(count, float32)`."""
    values = np.empty((len(states), count), np.float32)
    words = np.empty(_AHEAD, np.uint64)
    _fill_normals(states, np.float32(scale), values, words, words.view(np.uint32))
    return values


@intrinsic  # type: ignore[untyped-decorator]
def _multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c modulo 2^128, each as its high and low words."""
    pair = types.UniTuple(types.uint64, 2)
    wide = ir.IntType(128)

    def emit(context: Any, builder: Any, signature: Any, pairs: Any) -> Any:
        def joined(halves: Any) -> Any:
            high, low = (builder.zext(builder.extract_value(halves, n), wide) for n in (0, 1))
            return builder.or_(builder.shl(high, wide(64)), low)

        a, b, c = map(joined, pairs)
        total = builder.add(builder.mul(a, b), c)
        halves = builder.lshr(total, wide(64)), total
        return context.make_tuple(builder, pair, [builder.trunc(h, ir.IntType(64)) for h in halves])

    return pair(pair, pair, pair), emit


@intrinsic  # type: ignore[untyped-decorator]
def _rounded_product(typing: Any, a: Any, b: Any) -> Any:
    """A product that is never fused with a sum: numba leaves an operation that has a flag alone."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fmul(*values, flags=["nnan"])

    return types.float32(types.float32, types.float32), emit


@helper
def _hash(value: int, constant: int, step: int) -> tuple[int, int]:
    """A 32-bit value's hash, and the constant for the next."""
    value ^= constant
    constant = constant * step & _LOW
    value = value * constant & _LOW
    return value ^ value >> 16, constant


@helper
def _hash_key(key: NDArray[np.int64], words: NDArray[np.int64]) -> None:
    """Leave the key's hash in the first `_POOL` words."""
    count = 0
    for number in key:
        words[count] = number & _LOW
        words[count + 1] = number >> 32
        count += 2 if number >> 32 else 1
    constant = 0x43B0D7E5
    for place in range(_POOL):
        words[place], constant = _hash(words[place] if place < count else 0, constant, 0x931E8875)
    for source in range(max(_POOL, count)):
        for place in range(_POOL):
            if place != source:
                hashed, constant = _hash(words[source], constant, 0x931E8875)
                mixed = (0xCA01F9DD * words[place] & _LOW) - (0x4973F715 * hashed & _LOW) & _LOW
                words[place] = mixed ^ mixed >> 16


@kernel
def _seed(keys: NDArray[np.int64], states: Words, words: NDArray[np.int64]) -> None:
    for row in range(len(keys)):
        _hash_key(keys[row], words)
        state = states[row]
        constant = 0x8B51F9DD
        for place in range(4):
            low, constant = _hash(words[2 * place % _POOL], constant, 0x58F38DED)
            high, constant = _hash(words[(2 * place + 1) % _POOL], constant, 0x58F38DED)
            state[place] = np.uint64(high) << np.uint64(32) | np.uint64(low)
        increment = _multiply_add((state[2], state[3]), (_ZERO, _ONE + _ONE), (_ZERO, _ONE))
        start = _multiply_add((state[0], state[1]), (_ZERO, _ONE), increment)
        state[0], state[1] = _multiply_add(start, _MULTIPLIER, increment)
        state[2], state[3] = increment


@helper
def _draw(state: Words, words: Words) -> None:
    high, low = state[0], state[1]
    increment = state[2], state[3]
    for place in range(len(words)):
        high, low = _multiply_add((high, low), _MULTIPLIER, increment)
        folded = high ^ low
        turn = high >> np.uint64(58)
        words[place] = folded >> turn | folded << (np.uint64(64) - turn & np.uint64(63))
    state[0], state[1] = high, low


@kernel
def _fill_raw(states: Words, words: Words) -> None:
    for row in range(len(states)):
        _draw(states[row], words[row])


@helper
def _uniform(state: Words, words: Words, halves: Any, used: int) -> tuple[Any, int]:
    """A float32 from 0 to 1, and how many of the halves of `words` have then been used."""
    if used == len(halves):
        _draw(state, words)
        used = 0
    return np.float32(halves[used] >> 8) * np.float32(2.0**-24), used + 1


@helper
def _tail(state: Words, words: Words, halves: Any, used: int) -> tuple[Any, int]:
    """A magnitude beyond the ziggurat's base."""
    while True:
        uniform, used = _uniform(state, words, halves, used)
        beyond = _rounded_product(-_TAIL_INVERSE, math.log1p(-uniform))
        uniform, used = _uniform(state, words, halves, used)
        if np.float32(-2) * math.log1p(-uniform) > beyond * beyond:
            return _TAIL + beyond, used


@kernel
def _fill_normals(states: Words, scale: Any, values: Any, words: Words, halves: Any) -> None:
    for row in range(len(states)):
        state = states[row]
        out = values[row]
        used = len(halves)
        filled = 0
        while filled < len(out):
            if used == len(halves):
                _draw(state, words)
                used = 0
            bits = halves[np.uint64(used)]
            used += 1
            layer = bits & 0xFF
            magnitude = bits >> 9
            value = np.float32(magnitude) * _WIDTHS[bits & 0x1FF]
            if magnitude >= _INSIDE[layer]:
                if layer == 0:
                    value, used = _tail(state, words, halves, used)
                    value = -value if magnitude & 0x100 else value
                else:
                    uniform, used = _uniform(state, words, halves, used)
                    step = _rounded_product(_HEIGHTS[layer - 1] - _HEIGHTS[layer], uniform)
                    if step + _HEIGHTS[layer] >= math.exp(-0.5 * value * value):
                        continue
            out[np.uint64(filled)] = scale * value
            filled += 1
