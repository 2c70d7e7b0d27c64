"""Bits to section symbols and back, a word at a time. The last word may be short."""

import numpy as np

from sparclink.blocks.core.arrays import Bits, Indices
from sparclink.blocks.kernels.compiler import kernel

from .words import capacity_in_bits, word_shape


def to_symbols(bits: Bits, sections: int, size: int) -> Indices:
    """The symbol, from 0 to B - 1, of each section."""
    symbols = np.empty(sections, np.uint32)
    _to_symbols(bits, symbols, size, *word_shape(size))
    return symbols


def to_bits(symbols: Indices, size: int) -> Bits:
    """The inverse of `to_symbols`. A word that no bits map to loses its overflow."""
    bits = np.empty(capacity_in_bits(len(symbols), size), np.uint8)
    _to_bits(symbols, bits, size, *word_shape(size))
    return bits


@kernel
def _to_symbols(bits: Bits, symbols: Indices, size: int, digits: int, width: int) -> None:
    for number, first in enumerate(range(0, len(symbols), digits)):
        word = 0
        for place in range(number * width, min(number * width + width, len(bits))):
            word = 2 * word + bits[np.uint64(place)]
        for section in range(min(first + digits, len(symbols)) - 1, first, -1):
            word, symbols[section] = word // size, word % size
        symbols[first] = word


@kernel
def _to_bits(symbols: Indices, bits: Bits, size: int, digits: int, width: int) -> None:
    for number, first in enumerate(range(0, len(symbols), digits)):
        word = 0
        for section in range(first, min(first + digits, len(symbols))):
            word = size * word + symbols[np.uint64(section)]
        for place in range(min(number * width + width, len(bits)) - 1, number * width - 1, -1):
            word, bits[np.uint64(place)] = word >> 1, word & 1
