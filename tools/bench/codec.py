"""The codec's cases: the transform, the encoders and the bare decoders."""

import itertools
import math
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from sparclink.blocks import Codec, Failure
from sparclink.blocks.codec import load_code
from sparclink.blocks.core.arrays import Reals, aligned_zeros
from sparclink.blocks.core.batch import batch_size
from sparclink.blocks.core.randomness import add_noise, random_bits
from sparclink.blocks.kernels.hadamard import both_stages
from sparclink.blocks.sparc.steps import Schedule

from .baseline import Baseline, fht_cpu
from .timing import Cases, Groups, Work, each

SNR_15 = 10 * math.log10(15)
SPARSE, SPARSE_DB = "r1.5", 10.1
DENSE, DENSE_DB = "dense-1.5", 10.2
OTHER_DENSE = {  # each about 0.8 dB above its waterfall, as DENSE_DB is
    "dense-0.5": 1.7,
    "dense-1.0": 6.5,
    "dense-2.0": 13.7,
    "dense-3.0": 20.4,
    "dense-1.5-short": 10.6,
    "dense-1.5-long": 9.9,
    "dense-1.5-fading": 10.9,
}
SPARSE_FRAMES = 300
TRANSFORM = 2**15


def warm_up() -> None:
    """Load the kernels, which belong to no case's memory."""
    decoder(SPARSE, SPARSE_DB, frames=1).round()
    decoder(DENSE, DENSE_DB, frames=1).round()
    both_stages(aligned_zeros(TRANSFORM))


def transform(ours: bool) -> Work:
    return Work(each(both_stages if ours else fht_cpu.fht, [aligned_zeros(TRANSFORM)] * 5000))


def encoder(name: str, batched: bool = False) -> Work:
    codec = Codec(name)
    size = batch_size(4 * codec.length) if batched else 1
    bits = random_bits(0, np.arange(size) if batched else 0, codec.message_bits)
    timed = each(codec.encode, [bits] * 200)
    return Work(lambda: timed() / size, codec.message_bits)


def dense_iteration(times_the_bits: int) -> Work:
    """The mean of the iterations that decode a frame."""
    code = load_code(DENSE)
    sizes = {key: times_the_bits * getattr(code, key) for key in ("message_bits", "sections")}
    codec = Codec(code.replace(**sizes))
    received = add_noise(next(codewords(codec, 1)), 10 ** (-DENSE_DB / 10), 0, 0)
    out = codec.decode(received)
    require_decoded(DENSE, out.ok, 1)
    timed = each(codec.decode, [received] * (500 // times_the_bits))
    return Work(lambda: timed() / out.iterations, codec.message_bits)


def codewords(codec: Codec, count: int) -> Iterator[Reals]:
    return (codec.encode(random_bits(0, n, codec.message_bits)) for n in range(count))


def decoder(
    name: str,
    snr_db: float = SNR_15,
    frames: int = 40,
    schedule: Schedule = "layered",
    times_the_sections: int = 1,
) -> Work:
    """From received values to bits and verdict. It is not told the noise variance."""
    code = load_code(name)
    codec = Codec(code.replace(sections=code.sections * times_the_sections))
    sent = list(codewords(codec, min(frames, 8)))
    variance = 10 ** (-snr_db / 10)

    def timed() -> float:
        """Frames are made one at a time, so that they do not count as the decoder's memory."""
        seconds = 0.0
        believed = 0
        for number, codeword in zip(range(frames), itertools.cycle(sent)):
            received = add_noise(codeword, variance, 0, number)
            start = time.perf_counter()
            believed += codec.decode(received, schedule=schedule).ok
            seconds += time.perf_counter() - start
        require_decoded(name, believed, frames)
        return seconds / frames

    return Work(timed, codec.message_bits)


def batch_decoder(name: str, snr_db: float, batches: int = 100) -> Work:
    """As `decoder`, with a full batch in each call."""
    codec = Codec(load_code(name))
    size = batch_size(4 * codec.length)
    sent = codec.encode(random_bits(0, np.arange(size), codec.message_bits))

    def timed() -> float:
        seconds = 0.0
        believed = 0
        for sequences in np.arange(batches * size).reshape(batches, size):
            received = add_noise(sent, 10 ** (-snr_db / 10), 0, sequences)
            start = time.perf_counter()
            believed += codec.decode(received).ok.sum()
            seconds += time.perf_counter() - start
        require_decoded(name, believed, batches * size)
        return seconds / (batches * size)

    return Work(timed, codec.message_bits)


def require_decoded(name: str, decoded: int, frames: int) -> None:
    """A decoder that fails is not worth timing."""
    if decoded < 0.9 * frames:
        raise Failure(f"{name} decoded only {decoded} of {frames} frames; no time is given")


def two_decoders() -> Work:
    """Two threads and no graph: the most that two cores can give a link."""
    half = decoder(SPARSE, SPARSE_DB, SPARSE_FRAMES // 2)
    pool = ThreadPoolExecutor(2)
    return Work(lambda: sum(pool.map(lambda _: half.round(), range(2))) / 4, half.bits)


def baseline() -> Work:
    """Only frames that decode count, since those that stall end early."""
    code = Baseline()
    rng = np.random.default_rng(1)

    def timed() -> float:
        while True:
            symbols = rng.integers(code.size, size=code.sections)
            received = code.encode(symbols) + rng.standard_normal(code.length) / math.sqrt(15)
            start = time.perf_counter()
            if np.mean(code.decode(received, 1 / 15) != symbols) < 0.01:
                return time.perf_counter() - start

    return Work(timed, code.sections * int(math.log2(code.size)))


CASES: Cases = {
    "fht-cpu": partial(transform, ours=False),
    "transform": partial(transform, ours=True),
    "baseline": baseline,
    "decode paper-coupled": partial(decoder, "paper-coupled"),
    "decode paper-coupled, parallel": partial(
        decoder, "paper-coupled", frames=10, schedule="parallel"
    ),
    "decode paper-flat": partial(decoder, "paper-flat"),
    "decode small": partial(decoder, "small", frames=400),
    "decode r1.5": partial(decoder, SPARSE, SPARSE_DB, SPARSE_FRAMES),
    "two bare decoders": two_decoders,
    **{f"encode {name}": partial(encoder, name) for name in ("paper-coupled", SPARSE)},
    "decode 10 x sections": partial(decoder, "paper-coupled", frames=4, times_the_sections=10),
    "decode N = 2^26": partial(decoder, "paper-coupled", 13, 1, times_the_sections=128),
    "decode dense-1.5": partial(batch_decoder, DENSE, DENSE_DB),
    "decode dense-1.5, singly": partial(decoder, DENSE, DENSE_DB, 2000),
    "decode dense-1.5, 9.5 dB": partial(batch_decoder, DENSE, 9.5, 40),
    "decode dense-1.5, 12 dB": partial(batch_decoder, DENSE, 12),
    "encode dense-1.5": partial(encoder, DENSE, batched=True),
    "encode dense-1.5, singly": partial(encoder, DENSE),
    "dense iteration": partial(dense_iteration, 1),
    "dense iteration, 10 x bits": partial(dense_iteration, 10),
    **{f"decode {name}": partial(batch_decoder, name, db, 10) for name, db in OTHER_DENSE.items()},
}

GROUPS: Groups = {
    "transform": [("transform", "fht-cpu")],
    "dense": [
        ("decode dense-1.5", "decode r1.5"),
        *(
            (f"decode dense-1.5, {how}", "decode dense-1.5")
            for how in ("singly", "9.5 dB", "12 dB")
        ),
        *((f"encode dense-1.5{how}", f"decode dense-1.5{how}") for how in ("", ", singly")),
        ("dense iteration, 10 x bits", "dense iteration"),
        *((f"decode {name}", "decode dense-1.5") for name in OTHER_DENSE),
    ],
    "decoder": [
        ("decode paper-coupled", "baseline"),
        ("decode paper-coupled, parallel", "baseline"),
        *((f"decode {name}", "decode paper-coupled") for name in ("paper-flat", "small", SPARSE)),
    ],
    "encoder": [(f"encode {name}", f"decode {name}") for name in ("paper-coupled", SPARSE)],
    "scale": [("decode 10 x sections", "decode paper-coupled")],
    "largest": [("decode N = 2^26", None)],
}
