"""Designs the table of increments, by state evolution.

    python -m sparclink.tools.design.increments > table.csv

The table of rule 1, blocks/sparc/dense/increments.csv, came from it. That table is a format, so a
new one needs a new rule.
"""

import math
import sys

import numpy as np

from sparclink.blocks.sparc.catalogue import load_code
from sparclink.blocks.sparc.dense.code import MAX_USES_PER_BIT, DenseCode
from sparclink.blocks.sparc.dense.increments import Band, Increment
from sparclink.tools.theory import shannon_snr
from sparclink.tools.theory.dense import HORIZON, iterations_to_decode, threshold_db
from sparclink.tools.theory.ensemble import DenseEnsemble, Margins

FIRST_CODES = (
    *("dense-0.5", "dense:8448:1", "dense:8448:1.2", "dense:8448:0.5", "dense-1.5"),
    *("dense:700:1.4", "dense:8448:1.75", "dense-2.0", "dense:8448:2.2"),
    *("dense:8448:2.4", "dense:8448:2.75", "dense-3.0"),
    *("dense:8448:3.25", "dense:8448:3.7", "dense:8448:4"),
)
ENDS = 105, 112, 125, 145, 175, 220, 300, 420, 600, 900, 1400, 2400, 4500
"""Of the bands, in percent of the first codeword's length."""
ROUNDS = 3
TRIALS = 80  # for each band in a round
LOOK_AHEAD = 4  # the bands at whose ends a change to one is judged
WORK = 0.08  # the weight of the decoder's work, against the logarithm of the iterations
MIN_SENT = 50


def design(code: DenseCode) -> list[Band]:
    """A random search, band after band, for the least iterations near each band's threshold."""
    rng = np.random.Generator(np.random.PCG64(0))
    longest = 100 * MAX_USES_PER_BIT * code.rate
    bands = [guess(code, until) for until in ENDS if until < 1.2 * longest]
    for index in [*range(len(bands))] * ROUNDS:
        counts = range(index + 1, min(index + LOOK_AHEAD, len(bands)) + 1)
        gaps = {count: gap_db(code, bands[:count]) for count in counts}
        least = _cost(code, bands, index, gaps)
        for _ in range(TRIALS):
            other = [*bands[:index], _changed(bands[index], rng), *bands[index + 1 :]]
            if other != bands and (cost := _cost(code, other, index, gaps)) < least:
                least, bands = cost, other
    return bands


def gap_db(code: DenseCode, bands: list[Band]) -> float:
    """How far from the Shannon limit the code is at the end of these bands."""
    limit = _limit_db(code, bands)
    return threshold_db(_ensemble(code, bands), limit) - limit


def _cost(code: DenseCode, bands: list[Band], index: int, gaps: dict[int, float]) -> float:
    """The widest gaps count most."""
    iterations = [
        iterations_to_decode(
            _ensemble(code, bands[:count]), _limit_db(code, bands[:count]) + gap, 2 * HORIZON
        )
        for count, gap in gaps.items()
    ]
    band = bands[index]
    work = band.section_bits * (3 + np.mean(band.degrees)) / band.sent
    share = 1 - (bands[index - 1].until if index else 100) / band.until  # of the codeword
    weights = np.power([*gaps.values()], 4)
    return float(np.average(np.log(iterations), weights=weights) + WORK * share * math.log(work))


def _limit_db(code: DenseCode, bands: list[Band]) -> float:
    return 10 * math.log10(shannon_snr(100 * code.rate / bands[-1].until))


def _ensemble(code: DenseCode, bands: list[Band]) -> DenseEnsemble:
    """Each band is taken as one increment."""
    starts = 100, *(band.until for band in bands)
    increments = []
    for start, band in zip(starts, bands, strict=False):
        length = code.length * (band.until - start) // 100
        sections = 100 * length // band.sent
        increments.append(Increment(band.section_bits, sections, length, band.degrees))
    return DenseEnsemble.of(code, increments, Margins.of(code))


def guess(code: DenseCode, until: int) -> Band:
    """Where the search starts."""
    rate = 100 * code.rate / until
    section_bits = min(code.section_bits, 1 + (rate > 0.9) + (rate > 1.7) + (rate > 2.8))
    degrees = (5, 5, 6, 6, 7) if until < 130 else (2, 3, 3, 4, 5)
    return Band(until, section_bits, 65 if section_bits == 1 else 80, degrees)


def _changed(band: Band, rng: np.random.Generator) -> Band:
    section_bits, sent, degrees = band.section_bits, band.sent, np.array(band.degrees)
    match rng.choice(["sent", "bits", "degrees"], p=[0.25, 0.1, 0.65]):
        case "sent":
            sent += rng.choice([-10, -5, 5, 10])
        case "bits":
            section_bits = np.clip(section_bits + rng.choice([-1, 1]), 1, 4)
            sent += rng.choice([10, 20, 30]) * (section_bits - band.section_bits)
        case "degrees":
            for place in rng.integers(len(degrees), size=rng.integers(1, 3)):
                degrees[place] += rng.choice([-1, 1]) * rng.integers(
                    1, 2 + abs(degrees[place]) // 2
                )
    return Band(
        band.until,
        int(section_bits),
        int(np.clip(sent, MIN_SENT, 100)),
        tuple(sorted(degrees.clip(1, 24).tolist())),
    )


def main() -> None:
    print("first_section_bits,ldpc_rate,until,section_bits,sent,g0,g1,g2,g3,g4")
    for name in FIRST_CODES:
        code = load_code(name)
        assert isinstance(code, DenseCode)
        code = code.base
        bands = design(code)
        first = code.section_bits, 100 * code.message_bits // code.coded_bits
        for band in bands:
            print(*first, band.until, band.section_bits, band.sent, *band.degrees, sep=",")
        gaps = (f"{gap_db(code, bands[: count + 1]):.2f}" for count in range(len(bands)))
        print(name, "gaps in dB:", *gaps, file=sys.stderr)


if __name__ == "__main__":
    main()
