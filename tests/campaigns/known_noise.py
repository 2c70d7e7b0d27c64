"""The true noise variance against a measured one, and layered against parallel, on the same frames.

python tests/campaigns/known_noise.py [FRAMES]

It exits 1 if being told the variance loses significantly more frames anywhere in the grid.
"""

import itertools
import sys

import numpy as np
from scipy.stats import binomtest

from sparclink.blocks import Codec
from sparclink.blocks.sparc.sparse.construction.code import SparseCode

COUPLINGS = {
    "none": None,
    "band": dict(kind="band", width=3, columns=10),
    "seeded": dict(kind="seeded", columns=8, rows=9, window=2, strength=0.4, seed_ratio=1.4),
}
POWERS = {
    "constant": dict(kind="constant"),
    "exponential": dict(kind="exponential", snr=15, groups=8, decay=0.4, flat_from=0.6),
}
SHAPES = [(1280, 4), (640, 32), (320, 256)]
SETTINGS = [(1.0, 9), (1.45, 13), (1.8, 20)]  # rate and SNR in dB
GRID = list(itertools.product(COUPLINGS, POWERS, SHAPES, SETTINGS, ["gaussian", "rayleigh"]))


def lost_frames(case, frames):
    """By schedule, and by whether the variance was given: which frames were lost."""
    coupling, power, (sections, size), (rate, snr_db), channel = case
    keys = dict(coupling=COUPLINGS[coupling], power=POWERS[power])
    codec = Codec(SparseCode(sections=sections, section_size=size, rate=rate, **keys))
    rng = np.random.default_rng(1)
    bits = rng.integers(2, size=(frames, codec.message_bits))
    received = codec.encode(bits)
    variance = 10 ** (-snr_db / 10)
    gains = None
    if channel == "rayleigh":
        gains = rng.rayleigh(0.5**0.5, received.shape)
        received = received * gains
        variance /= 3
    received = received + rng.normal(scale=variance**0.5, size=received.shape)

    def lost(schedule, given):
        out = codec.decode(received, variance if given else None, gains=gains, schedule=schedule)
        return (out.bits != bits).any(axis=1)

    return {key: lost(*key) for key in itertools.product(["layered", "parallel"], [False, True])}


def chance(worse, better):
    """Of so many frames being lost by `worse` alone, if the two were as good: a sign test."""
    alone, differing = (worse & ~better).sum(), (worse != better).sum()
    return float(binomtest(alone, differing, alternative="greater").pvalue) if differing else 1.0


def harm(lost):
    """The lesser, over the schedules, of the chances that the given variance did no harm."""
    return min(chance(lost[name, True], lost[name, False]) for name in ("layered", "parallel"))


if __name__ == "__main__":
    frames = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    level = 0.01 / len(GRID)
    totals = np.zeros(4, int)
    harmed = behind = 0
    print(f"lost of {frames}: layered measured, layered given, parallel measured, parallel given")
    for case in GRID:
        lost = lost_frames(case, frames)
        counts = [int(each.sum()) for each in lost.values()]
        hurts = harm(lost) < level
        trails = chance(lost["layered", False], lost["parallel", False]) < level
        totals += counts
        harmed += hurts
        behind += trails
        print(*case, counts, "given is worse" * hurts, "layered is worse" * trails, flush=True)
    print(f"all: {totals}; of {len(GRID)} cases, given is worse in {harmed}, layered in {behind}")
    sys.exit(harmed > 0)
