"""Bits to section symbols and back, a word at a time. The last word may be short."""

import numpy as np

from sparclink.blocks.core.arrays import Bits, Doubles, Indices, Reals
from sparclink.blocks.kernels.compiler import kernel

from .words import capacity_in_bits, word_shape

MIN_PROBABILITY = 1e-15  # which bounds an LLR at 34.5


def to_symbols(bits: Bits, sections: int, size: int) -> Indices:
    """The symbols, each below `size`, of a batch of messages: (frames, k) -> (frames, sections)."""
    symbols = np.empty((len(bits), sections), np.uint32)
    _to_symbols(bits, symbols, size, *word_shape(size))
    return symbols


def to_bits(symbols: Indices, size: int) -> Bits:
    """The inverse of `to_symbols`. A word that no bits map to loses its overflow."""
    bits = np.empty((len(symbols), capacity_in_bits(symbols.shape[1], size)), np.uint8)
    _to_bits(np.ascontiguousarray(symbols), bits, size, *word_shape(size))
    return bits


def to_llrs(posterior: Reals) -> Reals:
    """ln P(0) / P(1) of each bit, from one frame's posterior of shape (sections, size).

    It is exact when a word is one section. In a longer word, each section is taken to flip bits
    as it would with the others at their likeliest, which is right while one at most is uncertain.
    """
    size = posterior.shape[1]
    likeliest = posterior.argmax(axis=1).astype(np.uint32)
    bits = to_bits(likeliest[None], size)[0]
    flips = np.zeros(len(bits))
    _flips(posterior, likeliest, flips, *word_shape(size))
    flips = flips.clip(MIN_PROBABILITY, 1 - MIN_PROBABILITY)
    return np.asarray((1 - 2.0 * bits) * np.log(1 / flips - 1), np.float32)


@kernel
def _to_symbols(messages: Bits, out: Indices, size: int, digits: int, width: int) -> None:
    for frame in range(len(out)):
        bits = messages[frame]
        symbols = out[frame]
        for number, first in enumerate(range(0, len(symbols), digits)):
            word = 0
            for place in range(number * width, min(number * width + width, len(bits))):
                word = 2 * word + bits[np.uint64(place)]
            for section in range(min(first + digits, len(symbols)) - 1, first, -1):
                word, symbols[section] = word // size, word % size
            symbols[first] = word


@kernel
def _to_bits(messages: Indices, out: Bits, size: int, digits: int, width: int) -> None:
    for frame in range(len(out)):
        symbols = messages[frame]
        bits = out[frame]
        for number, first in enumerate(range(0, len(symbols), digits)):
            word = 0
            for section in range(first, min(first + digits, len(symbols))):
                word = size * word + symbols[np.uint64(section)]
            for place in range(min(number * width + width, len(bits)) - 1, number * width - 1, -1):
                word, bits[np.uint64(place)] = word >> 1, word & 1


@kernel
def _flips(posterior: Reals, likeliest: Indices, flips: Doubles, digits: int, width: int) -> None:
    """The chance that each bit differs from that of the likeliest symbols."""
    sections, size = posterior.shape
    for number, first in enumerate(range(0, sections, digits)):
        stop = min(first + digits, sections)
        end = min(number * width + width, len(flips))
        word = 0
        for section in range(first, stop):
            word = size * word + likeliest[section]
        weight = 1
        for section in range(stop - 1, first - 1, -1):
            rest = word - weight * likeliest[section]
            for place in range(number * width, end):
                flip = 0.0
                for symbol in range(size):
                    changed = (rest + weight * symbol ^ word) >> end - 1 - place & 1
                    flip += changed * posterior[section, symbol]
                flips[place] += flip * (1 - 2 * flips[place])
            weight *= size
