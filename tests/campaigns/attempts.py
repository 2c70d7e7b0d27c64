"""What resuming, patience and retries are worth, as the tables of docs/measurements/decoder.md.

python tests/campaigns/attempts.py increments|retries

It exits 1 if the default patience costs over 1% of the length, or if retries save no frame.
"""

import sys

import numpy as np

from sparclink.blocks import Codec, IncrementalDecoder

WAYS = [(False, 50), (True, 50), (True, 12), (True, 3)]  # whether to resume, and the patience


def send(codec, variance, frames):
    rng = np.random.Generator(np.random.PCG64(0))
    bits = rng.integers(2, size=(frames, codec.message_bits))
    return bits, codec.encode(bits) + rng.normal(0, variance**0.5, (frames, codec.length))


def first_success(codec, received, variance, stops, resume, patience):
    """The length at which a frame is first `ok`, and the iterations up to then."""
    frame, start, iterations = IncrementalDecoder(codec), 0, 0
    for stop in stops:
        if not resume:
            frame, start = IncrementalDecoder(codec), 0
        frame.add(received[start:stop], variance)
        out = frame.decode(patience=patience)
        start, iterations = stop, iterations + out.iterations
        if out.ok:
            break
    return stop, iterations


def increments():
    """Values come 2% of Shannon's length at a time. A cell is the mean length, and iterations."""
    met = True
    for name, snr_db, frames in [
        ("dense-1.5", 6, 40),
        ("dense-1.5", 0, 20),
        ("dense-3.0", 14, 20),
        ("dense:1024:1.5", 5, 150),
    ]:
        variance, first = 10 ** (-snr_db / 10), Codec(name)
        shannon = first.message_bits / (np.log2(1 + 1 / variance) / 2)
        codec = first.extended(int(2 * shannon))
        stops = (shannon * np.arange(1.02, 2, 0.02)).astype(int).tolist()
        _, received = send(codec, variance, frames)
        means = [
            np.mean([first_success(codec, y, variance, stops, *way) for y in received], axis=0)
            for way in WAYS
        ]
        cells = (f"{length / shannon:.3f}; {iterations:.0f}" for length, iterations in means)
        print(f"| `{name}`", snr_db, frames, *cells, sep=" | ", end=" |\n", flush=True)
        met &= means[2][0] < 1.01 * means[0][0]
    return met


def retries():
    """The frames lost with one attempt, with retries, and with retries and the noise given."""
    met = True
    for name, gap_db, frames in [
        ("dense:256:0.5", 1.9, 3000),
        ("dense:256:1.5", 2.5, 3000),
        ("dense:1024:3", 2.7, 1500),
        ("dense:82:3.4", 35, 500),
    ]:
        codec = Codec(name)
        variance = 10 ** (-gap_db / 10) / (4**codec.rate - 1)
        bits, received = send(codec, variance, frames)
        ways = {"patience": 100}, {}, {"noise_variance": variance}
        outs = (codec.decode(received, **options) for options in ways)
        lost = [np.count_nonzero(~out.ok | (out.bits != bits).any(axis=1)) for out in outs]
        print(f"| `{name}`", gap_db, f"{frames:,}", *lost, sep=" | ", end=" |\n", flush=True)
        met &= lost[1] < lost[0]
    return met


if __name__ == "__main__":
    parts = {part.__name__: part for part in (increments, retries)}
    if len(sys.argv) != 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    sys.exit(not parts[sys.argv[1]]())
