"""The radio's cases: each waveform's front end, and its search of noise."""

from functools import partial
from typing import Literal

import numpy as np

from sparclink.blocks import Batch, BurstReceiver, BurstTransmitter, Failure, Frame, Impairments
from sparclink.blocks.core.block import drive

from .codec import DENSE, DENSE_DB, SPARSE, SPARSE_DB, codewords
from .timing import Cases, Groups, Work, each

Waveform = Literal["single-carrier", "ofdm"]
PIECE = 50_000
"""The samples in a frame that a receiver is given."""
_CHANNELS = {
    "single-carrier": Impairments(
        snr_db=SPARSE_DB + 0.4, frequency_offset=0.02, clock_ppm=100, dc_db=-20
    ),
    "ofdm": Impairments(
        snr_db=DENSE_DB - 0.8,  # a carrier has 0.9 dB more
        frequency_offset=0.05,
        clock_ppm=40,
        dc_db=-20,
        samples_per_symbol=1,
        backoff_db=8,
    ),
}
_CODES = {"single-carrier": SPARSE, "ofdm": DENSE}


def warm_up() -> None:
    """Load the kernels, which belong to no case's memory."""
    front_end("single-carrier", frames=1).round()
    front_end("ofdm", frames=1).round()


def front_end(waveform: Waveform, frames: int) -> Work:
    """From impaired samples to the batches that the decoder takes. A frame is a codeword."""
    transmitter = BurstTransmitter(code=_CODES[waveform], waveform=waveform)
    sent = (Frame(*numbered) for numbered in enumerate(codewords(transmitter.codec, frames)))
    on_air = _CHANNELS[waveform].stream(filter(None, transmitter.stream(sent)))
    pieces = _pieces(np.concatenate([frame.payload for frame in on_air if frame]))

    def receive(_: object) -> None:
        if (found := _received(waveform, pieces)) != frames:
            raise Failure(f"the front end found {found} of {frames} codewords; no time is given")

    return Work(lambda: each(receive, [None])() / frames, transmitter.codec.message_bits)


def idle_search(waveform: Waveform, millions: int) -> Work:
    """A frame is a million samples of noise."""
    noise = np.random.default_rng(0).standard_normal(2 * 10**6, np.float32).view(np.complex64)
    pieces = _pieces(noise) * millions
    return Work(lambda: each(partial(_received, waveform), [pieces])() / millions)


def _pieces(samples: np.ndarray) -> list[Batch]:
    starts = range(0, len(samples), PIECE)
    return [Batch.of(Frame(0, samples[start : start + PIECE])) for start in starts]


def _received(waveform: Waveform, pieces: list[Batch]) -> int:
    receiver = BurstReceiver(code=_CODES[waveform], waveform=waveform)
    return sum(map(len, filter(None, drive(receiver, iter(pieces)))))


CASES: Cases = {
    "front end": partial(front_end, "single-carrier", frames=30),
    "search 10^6 samples": partial(idle_search, "single-carrier", millions=2),
    "OFDM front end": partial(front_end, "ofdm", frames=1024),
    "OFDM search 10^6 samples": partial(idle_search, "ofdm", millions=25),
}

GROUPS: Groups = {
    "radio": [("front end", "decode r1.5"), ("search 10^6 samples", None)],
    "ofdm": [("OFDM front end", "decode dense-1.5"), ("OFDM search 10^6 samples", None)],
}
