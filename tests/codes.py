"""Small codes of every kind, and a way to send frames in them."""

import numpy as np

from sparclink.blocks import Codec
from sparclink.blocks.sparc.observation import observe
from sparclink.blocks.sparc.sparse.construction.code import SparseCode
from sparclink.blocks.sparc.steps import Options

SEEDED = dict(kind="seeded", columns=4, rows=5, window=2, strength=0.6, seed_ratio=1.5)
BAND = dict(kind="band", width=2, columns=3)
MATRIX = dict(kind="matrix", variances=[[1, 0], [0, 2], [0.5, 1]], row_shares=[2, 1, 1])
EXPONENTIAL = dict(kind="exponential", snr=15, groups=8, decay=0.7, flat_from=0.6)
ITERATIVE = dict(kind="iterative", snr=15, groups=8, rate_ratio=1.0)
LEVELS = dict(kind="levels", levels=[3, 2, 1.5])


def codec_of(sections, section_size, rate, **keys):
    return Codec(SparseCode(sections=sections, section_size=section_size, rate=rate, **keys))


def frames(codec, snr_db, count, seed=0):
    """Random messages, and their codewords in Gaussian noise."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        bits = rng.integers(2, size=codec.message_bits, dtype=np.uint8)
        yield bits, codec.encode(bits) + rng.normal(size=codec.length) * 10 ** (-snr_db / 20)


def lost(codec, snr_db, count, **options):
    """The frames in error among `count`."""
    sent = frames(codec, snr_db, count)
    return sum((codec.decode(y, **options).bits != bits).any() for bits, y in sent)


def batch(codec, snr_db, count, seed=0, gains=1):
    """Random messages, a row each, and their codewords through these gains in Gaussian noise."""
    rng = np.random.default_rng(seed)
    bits = rng.integers(2, size=(count, codec.message_bits), dtype=np.uint8)
    noise = rng.normal(size=(count, codec.length)) * 10 ** (-snr_db / 20)
    return bits, gains * codec.encode(bits) + noise


def estimates(codec, received, noise_variance=None, gains=None, **options):
    """All that the codec's steps make of a frame or a batch."""
    observation = observe(received, codec.length, noise_variance, gains)
    return codec.steps.decode(observation, Options(**options))


def posteriors(codec, received, noise_variance, gains=None, algorithm="fast", **options):
    """The posterior after each iteration."""
    seen = []
    decoder = codec.steps.decoder(algorithm)
    options |= dict(algorithm=algorithm, watch=lambda _: seen.append(decoder.posterior()))
    estimates(codec, received, noise_variance, gains, **options)
    return np.array(seen)
