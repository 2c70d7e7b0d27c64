"""How many bits sections carry.

A word of bits is a number, most significant bit first, and its digits in base B are the symbols.
When B is a power of two a word is one section.
"""

from functools import cache


def _bits_in(sections: int, size: int) -> int:
    return int(size**sections).bit_length() - 1


@cache
def word_shape(size: int) -> tuple[int, int]:
    """The sections and bits of the shortest word below 2^63 that wastes least."""
    fitting = [count for count in range(1, 63) if size**count < 2**63]
    best = max(fitting, key=lambda count: _bits_in(count, size) / count)
    return best, _bits_in(best, size)


def capacity_in_bits(sections: int, size: int) -> int:
    """The message bits that `sections` sections of `size` entries carry."""
    digits, bits = word_shape(size)
    return sections // digits * bits + _bits_in(sections % digits, size)
