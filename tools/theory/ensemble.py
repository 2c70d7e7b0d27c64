"""A dense code as state evolution sees it: shares and degrees, with no graph."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sparclink.blocks.core.arrays import Doubles, Integers
from sparclink.blocks.sparc.dense.code import DenseCode
from sparclink.blocks.sparc.dense.increments import Increment


class Margins(NamedTuple):
    """How much worse than state evolution the first codeword is taken to do, at each step."""

    information: float = 0.0
    error: float = 0.0

    @classmethod
    def of(cls, code: DenseCode) -> "Margins":
        """Those at which the threshold is near the SNR that a frame of this size needs.

        Each follows the standard deviation of its quantity. The factors are fitted to the SNR for
        FER 1e-2 of 166 codes of 256 to 8,448 bits, which they give to 0.16 dB on average.
        """
        return cls(
            2.8 * (1 + 8 / math.sqrt(code.checks + 1)) / math.sqrt(code.coded_bits),
            0.9 / math.sqrt(code.sections),
        )


class DenseEnsemble(NamedTuple):
    """The first segment is the first codeword, and the others are increments."""

    section_bits: Integers
    """By segment."""
    filled: Doubles
    """By segment: the share of its entries that are sections."""
    sent: Doubles
    """By segment: the share of its modes that are sent."""
    bits: Doubles
    """For each kind of bit in the first codeword: edges to the LDPC code, to increments; share."""
    checks: Doubles
    """For each kind of check in the LDPC code: its degree, and its share of the edges."""
    sums: Doubles
    """For each kind of check in an increment: its segment, the bits that it sums, its share of
    that segment's checks, and its share of all increments' edges."""
    margins: Margins

    @classmethod
    def of(
        cls, code: DenseCode, increments: Sequence[Increment], margins: Margins
    ) -> "DenseEnsemble":
        """The first codeword of `code`, followed by these increments."""
        kinds = [
            (segment, degree, count / len(each.degrees), each.sections * each.section_bits)
            for segment, each in enumerate(increments, 1)
            for degree, count in Counter(each.degrees).items()
        ]
        edges = sum(degree * share * checks for _, degree, share, checks in kinds)
        sums = [(at, degree, share, degree * share * n / edges) for at, degree, share, n in kinds]
        fewer, more = divmod(edges / code.coded_bits, 1)  # the bits are used evenly
        bits = [
            (degree, fewer + extra, share * part)
            for degree, share in code.degrees or [(0, 1.0)]
            for extra, part in enumerate((1 - more, more))
            if part
        ]
        ldpc_edges = code.coded_bits * sum(degree * share for degree, share in code.degrees)
        mean = sum(weight * share for weight, share in code.check_degrees)
        checks = [
            (weight / mean * ldpc_edges / code.checks, weight / mean * share)
            for weight, share in code.check_degrees
            if code.checks
        ]
        size = code.transform_size
        return cls(
            np.array([code.section_bits] + [i.section_bits for i in increments]),
            np.array([code.sections / size] + [1.0] * len(increments)),
            np.array([code.first_length / size] + [i.length / i.sections for i in increments]),
            np.array(bits, float),
            np.array(checks, float).reshape(-1, 2),
            np.array(sums, float).reshape(-1, 4),
            margins,
        )
