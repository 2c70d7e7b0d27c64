"""The dense decoder's cases with gains: one antenna, extended codes, and several antennas."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from sparclink.blocks import Awgn, Batch, Codec, Decoded, Fading, Mimo
from sparclink.blocks.core.batch import batch_size
from sparclink.blocks.core.randomness import add_noise, random_bits, uniforms
from sparclink.blocks.core.tags import Tag

from .codec import DENSE, DENSE_DB, OTHER_DENSE, require_decoded
from .timing import Cases, Groups, Work

RIPPLE = 0.1  # the gains vary this much to each side of 1, which costs almost no SNR
EXTENDED_RATE = 0.75
EXTENDED_DB = 3.5  # where `dense-1.5`, extended to that rate, loses 1% of its frames
FADING = "dense-1.5-fading"
FADING_DB, MIMO_DB = 12.7, 13.9  # each about 0.8 dB above its waterfall
ANTENNAS = 4


def _timed(name: str, decode: Callable[[], Decoded], bits: int, calls: int) -> Work:
    def timed() -> float:
        start = time.perf_counter()
        verdicts = np.concatenate([decode().ok for _ in range(calls)])
        seconds = time.perf_counter() - start
        require_decoded(name, verdicts.sum(), len(verdicts))
        return seconds / len(verdicts)

    return Work(timed, bits)


def _codewords(codec: Codec) -> Batch:
    sequences = np.arange(batch_size(4 * codec.length))
    return Batch(sequences, codec.encode(random_bits(0, sequences, codec.message_bits)))


def _rippled(codec: Codec, snr_db: float) -> tuple[np.ndarray, np.ndarray]:
    """A batch of received values, and their gains."""
    sent = _codewords(codec)
    gains = 1 + RIPPLE * (2 * uniforms(0, sent.sequences, codec.length, "gains") - 1)
    return add_noise(gains * sent.payloads, 10 ** (-snr_db / 10), 0, sent.sequences), gains


def _extended() -> Codec:
    codec = Codec(DENSE)
    return codec.extended(round(codec.message_bits / EXTENDED_RATE))


def with_gains(make: Callable[[], Codec], snr_db: float) -> Work:
    codec = make()
    received, gains = _rippled(codec, snr_db)
    return _timed(repr(codec), partial(codec.decode, received, gains=gains), codec.message_bits, 20)


def given_up() -> Work:
    """Attempts at frames that are 1 dB short, as hybrid ARQ makes them."""
    codec = _extended()
    received, gains = _rippled(codec, EXTENDED_DB - 1)

    def timed() -> float:
        start = time.perf_counter()
        codec.decode(received, gains=gains, patience=4)
        return (time.perf_counter() - start) / len(received)

    return Work(timed, codec.message_bits)


def fading() -> Work:
    codec = Codec(FADING)
    out = Awgn(snr_db=FADING_DB).process_batch(Fading().process_batch(_codewords(codec)))
    decode = partial(codec.decode, out.payloads, gains=out.column(Tag.GAINS))
    return _timed(FADING, decode, codec.message_bits, 10)


def mimo(each_use: bool) -> Work:
    """With one matrix a frame, that is one of the mean capacity, so the work is the same."""
    codec = Codec(FADING)
    sent = _codewords(codec)
    matrices = Mimo(tx=ANTENNAS, rx=ANTENNAS).process_batch(sent).column(Tag.CHANNEL_MATRICES)
    if not each_use:
        powers = np.linalg.svd(matrices[0], compute_uv=False) ** 2
        capacities = np.log1p(10 ** (MIMO_DB / 10) * powers).sum(axis=1)
        matrices = matrices[0, np.argsort(abs(capacities - capacities.mean()))[: len(sent)], None]
    padded = np.pad(sent.payloads, ((0, 0), (0, -codec.length % (2 * ANTENNAS))))
    symbols = matrices @ padded.view(np.complex64).reshape(len(sent), -1, ANTENNAS, 1)
    reals = symbols.reshape(len(sent), -1).view(np.float32)
    noisy = add_noise(reals, 10 ** (-MIMO_DB / 10), 0, sent.sequences) * np.float32(0.5**0.5)
    received = noisy.view(np.complex64).reshape(len(sent), -1, ANTENNAS)
    return _timed("mimo", partial(codec.decode_mimo, received, matrices), codec.message_bits, 3)


_LEVELS = {DENSE: DENSE_DB} | {name: OTHER_DENSE[name] for name in ("dense-2.0", "dense-3.0")}

CASES: Cases = {
    **{
        f"{name}, gains": partial(with_gains, partial(Codec, name), snr_db)
        for name, snr_db in _LEVELS.items()
    },
    "extended, gains": partial(with_gains, _extended, EXTENDED_DB + 0.9),
    "extended, given up": given_up,
    "Rayleigh fading": fading,
    "4 x 4, a matrix a use": partial(mimo, each_use=True),
    "4 x 4, a matrix a frame": partial(mimo, each_use=False),
}

GROUPS: Groups = {
    "gains": [
        *((f"{name}, gains", "decode dense-1.5") for name in [*_LEVELS, "extended"]),
        ("extended, given up", "extended, gains"),
    ],
    "mimo": [(f"4 x 4, a matrix a {each}", "Rayleigh fading") for each in ("use", "frame")],
}
