"""The codes named `dense:BITS:RATE`: a rule that gives a code file for any size and rate.

docs/formats/dense-codes.md specifies it; it must never change. It works in integers, and shares are
in thousandths. Its constants come from state evolution, and those for short frames from simulation.
"""

import math
from typing import NamedTuple

from sparclink.blocks.core.arrays import LANES
from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.numbers import parse_number

from .code import CORE_ROWS, MAX_SECTION_BITS, DenseCode, transform_step

PREFIX = "dense:"
MIN_BITS, MAX_BITS = 64, 2**20
MIN_RATE, MAX_RATE = 0.05, 4
MIN_CHECKS = CORE_ROWS * LANES
MIN_SECTIONS = 3 * LANES  # in fewer, the least LDPC code costs more than it gains
LONG = 2048  # bits, from which a checksum costs little


class Sent(NamedTuple):
    """Values sent for each 1,000 sections, in a long frame."""

    best: int
    least: int  # below which AMP stalls


SENT = Sent(667, 587), Sent(842, 812), Sent(908, 895), Sent(940, 940), Sent(966, 966)
"""By the bits in a section, from 1. With more bits than these, every value is sent."""
SHORT = Sent(500, 1200)
"""A short frame strays further from state evolution, and sends these / √length more."""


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
    if 10 * bits < (7 if bits >= 512 else 4) * length:
        return _precode(bits).extended(length)
    for section_bits in range(1, MAX_SECTION_BITS + 1):
        if code := _first_codeword(bits, length, section_bits):
            return code.extended(length)
    return _uncoded(bits, min(length // LANES * LANES, MIN_SECTIONS - LANES)).extended(length)


def _first_codeword(bits: int, length: int, section_bits: int) -> DenseCode | None:
    """The code of these levels, or None if they leave too little parity.

    It is shorter than `length` where the next size of the transform would make AMP stall.
    """
    sections = _best_sections(bits, length, section_bits)
    # A small odd factor is faster, and serves where the exact count of sections matters little.
    max_odd_factor = 31 if section_bits == 1 and 5 * bits < 4 * sections else 127
    step = transform_step(sections, max_odd_factor)
    sections = (sections + (step - LANES) // 2) // step * step
    coded = sections * section_bits
    checksum_bits = 16
    if bits < LONG:
        checksum_bits = 8 if coded - bits < max(2 * MIN_CHECKS, coded // 5) else 0
    checks = (coded - bits - checksum_bits) // LANES * LANES
    needed = max(MIN_CHECKS, coded // 25 + 3 * math.isqrt(coded) // 2)
    if sections < MIN_SECTIONS or checks < needed:
        return None
    length = min(length, sections)
    return _with_degrees(bits, length, sections, section_bits, checksum_bits, max_odd_factor)


def _best_sections(bits: int, length: int, section_bits: int) -> int:
    """More sections leave more parity, and too many make AMP stall."""
    sent = SENT[section_bits - 1] if section_bits <= len(SENT) else Sent(1000, 1000)
    if section_bits == 4:  # 16 levels stall sooner as their LDPC rate rises
        rising = max(sent.best, 855 + 27 * bits // length)
        sent = Sent(rising, rising)
    root = math.isqrt(length)
    best = 1000 * length // min(sent.best + SHORT.best // root, 1000)
    most = 1000 * length // min(sent.least + SHORT.least // root, 1000)
    # Where parity is scarce, go half the way to an LDPC rate of 0.81.
    sections = max(best, min(most, (best + 100 * bits // (81 * section_bits)) // 2))
    if section_bits == 1:  # at a low rate, compress less, to keep an LDPC rate of 0.53
        return max(min(sections, 100 * bits // 53), length + LANES - 1)
    return sections


def _precode(bits: int) -> DenseCode:
    """The first codeword of every low rate. As in a raptor code, little parity serves best."""
    checksum_bits = 16 if bits >= LONG else 0
    sections = bits + checksum_bits + max(bits // 10, MIN_CHECKS)
    step = transform_step(sections, 31)
    sections = -(-sections // step) * step
    length = sections * (590 + 1500 // math.isqrt(sections)) // 1000
    return _with_degrees(bits, length, sections, 1, checksum_bits, 31)


def _with_degrees(
    bits: int,
    length: int,
    sections: int,
    section_bits: int,
    checksum_bits: int,
    max_odd_factor: int,
) -> DenseCode:
    """Most parity bits have degree 2, and a low LDPC rate adds bits of degree 8.

    A high LDPC rate adds checks of few bits, whose early messages keep AMP from stalling.
    """
    coded = sections * section_bits
    checks = (coded - bits - checksum_bits) // LANES * LANES
    low = (950 if bits >= LONG else 800) * max(checks - MIN_CHECKS - LANES, 0) // coded
    high = min(max(560 - 800 * bits // coded, 0), 200) // (2 if bits >= LONG else 1)
    degrees = (2, low), (3, 1000 - low - high), (8, high)
    check_degrees: tuple[tuple[int, float], ...] = ((1, 1.0),)
    if 2 * MIN_CHECKS <= checks < coded // (6 if section_bits < 4 else 7):
        check_degrees = ((1, 0.1), (8, 0.9)) if checks < coded // 9 else ((1, 0.15), (4, 0.85))
    return DenseCode(
        family="dense",
        message_bits=bits,
        rate=bits / length,
        sections=sections,
        levels=2**section_bits,
        degrees=tuple((degree, share / 1000) for degree, share in degrees if share),
        check_degrees=check_degrees,
        checksum_bits=checksum_bits,
        max_odd_factor=max_odd_factor,
        scrambled=True,
    )


def _uncoded(bits: int, length: int) -> DenseCode:
    """A frame of so few values has no room for an LDPC code, so a checksum alone guards it."""
    section_bits = -(-(bits + 16) // length)
    return DenseCode(
        family="dense",
        message_bits=bits,
        rate=bits / length,
        sections=length,
        levels=2**section_bits,
        degrees=(),
        checksum_bits=min(section_bits * length - bits, 32),
        scrambled=True,
    )
