"""The codes named `dense:BITS:RATE`."""

import math

from sparclink.blocks.core.arrays import LANES
from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.numbers import parse_number

from .code import DenseCode

PREFIX = "dense:"
MIN_BITS, MAX_BITS = 64, 2**20
MIN_RATE, MAX_RATE = 0.05, 4


def named_code(name: str) -> DenseCode | None:
    """The code of a name such as `dense:4000:0.75` or `dense:4k:3/4`; None for any other name."""
    if not name.strip().lower().startswith(PREFIX):
        return None
    try:
        bits, rate = (parse_number(part) for part in name.strip().split(":")[1:])
    except ValueError:
        raise InputError(
            f"code {name!r}: write dense:BITS:RATE with two numbers, such as dense:4000:0.75"
        ) from None
    return sized_code(bits, rate)


def sized_code(bits: float, rate: float) -> DenseCode:
    """The code for messages of so many bits, at this rate in bits for each real channel use."""
    if not MIN_BITS <= bits <= MAX_BITS or bits != int(bits):
        raise InputError(
            f"dense:BITS:RATE takes a whole number of bits from {MIN_BITS} to {MAX_BITS:,}, "
            f"not {bits:.10g}"
        )
    if not MIN_RATE <= rate <= MAX_RATE:
        raise InputError(
            f"dense:BITS:RATE takes a rate from {MIN_RATE} to {MAX_RATE}, not {rate:g}"
        )
    return _code(int(bits), round(bits / rate))


def _code(bits: int, length: int) -> DenseCode:
    first = min(length, bits * 4 // 3)
    if bits > 3000 and bits / first < 1.5:
        m, sections = 1, LANES * math.ceil(bits / min(0.9, 0.75 * bits / first) / LANES)
    else:
        step = max(LANES, 1 << first.bit_length() - 5)
        sections = first = first // step * step
        m = math.ceil(max((bits + 76) / sections, bits / sections / 0.85))
    code = DenseCode(
        family="dense", message_bits=bits, rate=bits / first, sections=sections, levels=2**m
    )
    return code.extended(length)
