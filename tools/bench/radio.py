"""The radio's cases."""

import itertools

import numpy as np

from sparclink import blocks
from sparclink.blocks import Codec, Failure, Frame

from .codec import SPARSE, SPARSE_DB, codewords
from .timing import Cases, Groups, Work, each


def warm_up() -> None:
    """Load the kernels, which belong to no case's memory."""
    front_end(frames=1).round()


def front_end(frames: int = 30) -> Work:
    """From impaired samples, at 2 a symbol, to the values that the decoder takes."""
    codec = Codec.load(SPARSE)
    transmitter = blocks.BurstTransmitter(code=SPARSE)
    air = blocks.Impairments(
        snr_db=SPARSE_DB + 0.4, frequency_offset=0.02, clock_ppm=100, dc_db=-20
    )
    sent = map(transmitter.process, itertools.starmap(Frame, enumerate(codewords(codec, frames))))
    samples = [frame for frame in air.stream(sent) if frame]

    def receive(_: object) -> None:
        if (found := sum(map(bool, _received(samples)))) != frames:
            raise Failure(f"the front end found {found} of {frames} bursts; no time is given")

    return Work(lambda: each(receive, [None])() / frames, codec.message_bits)


def idle_search() -> Work:
    """A frame is a million samples of noise."""
    noise = np.random.default_rng(0).standard_normal(2 * 50_000, np.float32).view(np.complex64)
    samples = [Frame(number, noise) for number in range(40)]
    return Work(lambda: each(_received, [samples])() / 2)


def _received(samples: list[Frame]) -> list[Frame | None]:
    return list(blocks.BurstReceiver(code=SPARSE).stream(iter(samples)))


CASES: Cases = {"front end": front_end, "search 10^6 samples": idle_search}

GROUPS: Groups = {"radio": [("front end", "decode r1.5"), ("search 10^6 samples", None)]}
