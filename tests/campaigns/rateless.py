"""The error rates and throughput of rateless dense codes, as CSV on standard output.

python tests/campaigns/rateless.py extended|rates|sizes|floors|throughput|verdict

A gap is the SNR less Shannon's for the rate. The first four parts give the decoder neither message
nor noise, and the last two give it the noise only where it also needs the gains. A part exits 1
if a code misses its limit. docs/measurements/rateless.md has the results.
"""

import math
import sys

import numpy as np

from sparclink.blocks import Codec, IncrementalDecoder
from sparclink.blocks.sparc.dense.family import sized_code
from sparclink.tools.theory.channels import ChannelModel
from sparclink.tools.theory.dense import HORIZON, gain_powers, iterations_to_decode
from sparclink.tools.theory.ensemble import DenseEnsemble, Margins

# The widest gap allowed, in dB, up to each rate.
EXTENDED = {
    "dense-1.5": ({0.24: 1.5, 1.5: 1.2}, [1.47, 1.3, 1.1, 0.9, 0.7, 0.5, 0.35, 0.25, 0.125]),
    "dense-3.0": ({3: 2.1}, [2.95, 2.6, 2.3, 2.05, 1.8, 1.55, 1.2, 0.85, 0.5]),
}
RATES = {1.5: 1.1, 2: 1.35, 3: 1.9, 3.7: 2.7, 4: math.inf}
SIZES = {
    256: {0.5: 2.3, 1.5: 3.1, 3: math.inf},
    1024: {0.5: 1.5, 1.5: 2.15, 3: 3.0},
    4096: {0.5: 1.1, 1.5: 1.25, 3: 2.3},
}


def count(codec, gap_db, frames, allowed=math.inf, seed=0):
    """The frames tried, lost, and wrong but marked ok. It stops once too many are lost."""
    rng = np.random.Generator(np.random.PCG64([seed, codec.length, round(100 * gap_db)]))
    deviation = np.float32((4**codec.rate - 1) ** -0.5 * 10 ** (-gap_db / 20))
    tried = lost = wrong = 0
    while tried < frames and lost <= allowed:
        batch = min(max(tried // 2, 8), frames - tried, 100)
        bits = rng.integers(2, size=(batch, codec.message_bits), dtype=np.uint8)
        noise = rng.standard_normal((batch, codec.length), np.float32)
        out = codec.decode(codec.encode(bits) + deviation * noise)
        differs = (out.bits != bits).any(axis=1)
        tried += batch
        lost += np.count_nonzero(differs | ~out.ok)
        wrong += np.count_nonzero(differs & out.ok)
    return tried, lost, wrong


def needs(codec, frames, step_db=0.05):
    """The first gap, going up in steps, at which at most 1% of fresh frames are lost."""
    steps = round((0.4 + 0.3 * codec.rate) / step_db)
    while True:
        tried, lost, wrong = count(codec, steps * step_db, frames, frames // 100)
        if lost <= frames // 100 or steps * step_db > 60:
            return round(steps * step_db, 2), tried, lost, wrong
        steps += 1 + (lost > 0.15 * tried) + 2 * (lost > 0.6 * tried)


def gaps(cases):
    print("code,rate,limit_db,gap_db,frames,frame_errors,undetected_errors")
    met = True
    for name, codec, rate, limits, frames in cases:
        limit = next(gap for up_to, gap in limits.items() if rate <= up_to)
        gap, *counts = needs(codec, frames)
        print(name, rate, limit, gap, *counts, sep=",", flush=True)
        met &= gap <= limit
    return met


def extended():
    """At lengths that take no account of where increments end."""
    return gaps(
        (name, codec.extended(round(codec.message_bits / rate)), rate, limits, 400)
        for name, (limits, rates) in EXTENDED.items()
        for codec in [Codec(name)]
        for rate in rates
    )


def rates():
    return gaps(
        ("dense:8448", Codec(f"dense:8448:{rate}"), rate, RATES, 400)
        for rate in (np.arange(5, 81) / 20).tolist()
    )


def sizes():
    return gaps(
        (
            f"dense:{bits}",
            Codec(f"dense:{bits}:{rate}"),
            rate,
            limits,
            5000 if bits < 2000 else 2000,
        )
        for bits, limits in SIZES.items()
        for rate in limits
    )


def floors():
    """Sizes are even in their logarithm. Each code gets 2 dB more than it needs, and 10 dB more."""
    print("code,gap_db,frames,lost_2_db_above,lost_10_db_above,undetected_errors")
    rng = np.random.Generator(np.random.PCG64(21))
    met = True
    for _ in range(200):
        bits, rate = round(2 ** rng.uniform(6, 14)), round(rng.uniform(0.05, 4), 2)
        codec = Codec(f"dense:{bits}:{rate}")
        gap, *_ = needs(codec, 300 if bits > 2000 else 1000, 0.1 if bits > 500 else 0.25)
        (_, near, wrong), (_, far, more) = (count(codec, gap + db, 1000) for db in (2, 10))
        print(f"dense:{bits}:{rate}", gap, 1000, near, far, wrong + more, sep=",", flush=True)
        met &= max(near, far) <= 1
    return met


def send(codec, snr_db, fades, rng, first):
    """One frame: `first` values, then 2% more at a time. The values used, and if it came right."""
    bits = rng.integers(2, size=codec.message_bits, dtype=np.uint8)
    variance = 10 ** (-snr_db / 10)
    gains = np.ones(codec.length)
    if fades:  # one gain for each complex symbol
        gains = rng.rayleigh(0.5**0.5, codec.length).repeat(2)[: codec.length]
    received = gains * codec.encode(bits) + rng.normal(0, variance**0.5, codec.length)
    frame = IncrementalDecoder(codec)
    start, stop = 0, first
    while start < codec.length:
        frame.add(received[start:stop], variance if fades else None, gains[start:stop])
        if (out := frame.decode()).ok:
            return stop, (out.bits == bits).all()
        start, stop = stop, min(stop + max(stop // 50, 4), codec.length)
    return codec.length, None


def predicted_length(code, snr_db, powers):
    """The shortest extension that state evolution decodes."""
    low, high = code.first_length - 1, code.max_length
    while high > 1.005 * low:
        longer = code.extended(math.ceil(math.sqrt(low * high)))
        ensemble = DenseEnsemble.of(longer, longer.increments, Margins())
        decodes = iterations_to_decode(ensemble, snr_db, 2 * HORIZON, powers) <= 2 * HORIZON
        low, high = (low, longer.length) if decodes else (longer.length, high)
    return high


def throughput():
    """The first code is the one of 8,448 bits for which state evolution predicts the most."""
    print("code,channel,snr_db,throughput,first_rate,frames,delivered,channel_uses")
    rng = np.random.Generator(np.random.PCG64(6))
    candidates = [sized_code(8448, rate / 20) for rate in range(14, 81)]
    for channel in ChannelModel(), ChannelModel(k_factor=0):
        powers = gain_powers(channel)
        for snr_db in range(-8, 27, 2):
            capacity = channel.capacity(10 ** (snr_db / 10))
            near = [code for code in candidates if -1 < code.rate - capacity < 1.5]
            code = min(near, key=lambda code: predicted_length(code, snr_db, powers))
            first = max(code.length, round(8448 / capacity))
            codec = Codec(code.extended(min(2 * first, code.max_length)))
            frames = [send(codec, snr_db, channel.k_factor == 0, rng, first) for _ in range(40)]
            uses, right = sum(used for used, _ in frames), sum(bool(each) for _, each in frames)
            row = f"{8448 * right / uses:.4f}", f"{code.rate:.2f}", len(frames), right, uses
            print("rateless dense", channel, snr_db, *row, sep=",", flush=True)
    return True


def verdict():
    """Each SNR is too low for the first codeword, so that frames pass through the waterfall."""
    print("code,snr_db,frames,frames_extended,never_ok,wrong_but_ok")
    rng = np.random.Generator(np.random.PCG64(7))
    met = True
    for name, snr_db, frames in [
        ("dense:4096:1.5", 8.9, 85_000),
        ("dense:4096:3", 19.2, 15_000),
        ("dense:1024:0.5", 0.4, 3000),
        ("dense:1024:1.5", 9.2, 5000),
        ("dense:1024:3", 19.6, 5000),
        ("dense:256:0.5", 0.5, 5000),
        ("dense:256:1.5", 9.2, 5000),
        ("dense:64:1", 8, 5000),
    ]:
        codec = Codec(name)
        longer = codec.extended(codec.length * (5 if frames > 10_000 else 12) // 4)
        sent = [send(longer, snr_db, False, rng, codec.length) for _ in range(frames)]
        later = sum(used > codec.length for used, _ in sent)
        never = sum(right is None for _, right in sent)
        wrong = sum(right is not None and not right for _, right in sent)
        print(name, snr_db, frames, later, never, wrong, sep=",", flush=True)
        met &= codec.message_bits < 4096 or not wrong
    return met


if __name__ == "__main__":
    parts = {part.__name__: part for part in (extended, rates, sizes, floors, throughput, verdict)}
    if len(sys.argv) != 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    sys.exit(not parts[sys.argv[1]]())
