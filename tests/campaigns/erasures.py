"""A code with 5% of its values erased, beside the same code at a rate 1 / 0.95 as high.

python tests/campaigns/erasures.py CODE FRAMES SNR_DB...

Each value is erased by itself. The decoder knows which, and measures the noise.
"""

import sys

import numpy as np

from sparclink.blocks import Codec

ERASED = 0.05
BATCH = 50


def count(codec, erased, snr_db, frames):
    """The frames lost, and those among them that were marked ok."""
    rng = np.random.default_rng(1)
    lost = believed = 0
    for first in range(0, frames, BATCH):
        bits = rng.integers(2, size=(min(BATCH, frames - first), codec.message_bits))
        sent = codec.encode(bits)
        gains = rng.random(sent.shape) >= erased if erased else None
        out = codec.decode(sent + rng.normal(size=sent.shape) * 10 ** (-snr_db / 20), gains=gains)
        wrong = (out.bits != bits).any(axis=1)
        lost += wrong.sum()
        believed += (wrong & out.ok).sum()
    return lost, believed


if __name__ == "__main__":
    name, frames, *snrs = sys.argv[1:]
    codec = Codec.load(name)
    faster = Codec(codec.code.replace(rate=codec.code.rate / (1 - ERASED)))
    for snr_db in map(float, snrs):
        for label, each, erased in ("5% erased", codec, ERASED), ("rate / 0.95", faster, 0):
            lost, believed = count(each, erased, snr_db, int(frames))
            print(
                f"{name}, {snr_db} dB, {label}: lost {lost} of {frames}, {believed} ok", flush=True
            )
