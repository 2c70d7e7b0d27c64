"""5G NR's LDPC code on QAM, in Sionna, as blocks that stand in for the encoder and the decoder.

It carries a code's messages in the same number of channel uses. Segmentation, rate matching and
interleaving follow 3GPP TS 38.212, sections 5.2.2, 5.4.2 and 7.2.2, but no bit is spent on a CRC.
"""

import math
from bisect import bisect_left
from functools import lru_cache
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from sparclink.blocks import Batch, CodedBlock, InputError, Kind, parameter
from sparclink.blocks.core.arrays import Reals
from sparclink.blocks.core.extras import require
from sparclink.blocks.core.tags import Tag

NAME = "5G NR LDPC"
QAMS = 4, 16, 64, 256, 1024
MIN_BITS = 12
MAX_CODE_RATE = 0.95
MAX_ML_VECTORS = 4096
BITS_AT_ONCE = 2**16  # Sionna's decoder is fastest while its messages stay in the cache
Detector = Literal["lmmse", "ep", "ml"]


def usual_qam(rate: float, fading: bool) -> int:
    """The one that needs the least SNR. They change where their BICM capacities cross."""
    highest_rates = (0.5, 1.2, 2.1, 3.2) if fading else (0.75, 1.6, 2.6, 3.65)
    return QAMS[bisect_left(highest_rates, rate)]


class Layout(NamedTuple):
    """How a message is cut into equal code blocks, and how each fills its symbols."""

    blocks: int
    bits: int
    """Of the message, in each block."""
    symbols: int
    """Of each block."""
    order: int
    """The bits of a symbol."""
    base_graph: str

    @classmethod
    def of(cls, message_bits: int, length: int, qam: int) -> "Layout":
        order = qam.bit_length() - 1
        rate = message_bits / max(length // 2 * order, 1)
        second = message_bits <= 292 or (message_bits <= 3824 and rate <= 0.67) or rate <= 0.25
        blocks = math.ceil(message_bits / (3840 if second else 8448))
        bits = math.ceil(message_bits / blocks)
        return cls(blocks, bits, length // 2 // blocks, order, "bg2" if second else "bg1")

    @property
    def sent(self) -> int:
        """The bits in a block's symbols."""
        return self.symbols * self.order

    @property
    def coded(self) -> int:
        """Those of them that differ. Past the base graph's lowest rate, they are repeated."""
        return min(self.sent, self.bits * (5 if self.base_graph == "bg2" else 3))

    def interleaver(self) -> np.ndarray:
        """For each bit of each symbol, the coded bit that it carries."""
        return (np.arange(self.sent) % self.coded).reshape(self.order, -1).T.ravel()


class _NrBlock(CodedBlock):
    qam: int = parameter(help="the points of the constellation")

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.qam not in QAMS:
            raise ValueError(f"qam: must be 4, 16, 64, 256 or 1024, not {self.qam}")
        layout = self.layout
        if layout.bits < MIN_BITS:
            raise ValueError(f"5G NR's LDPC code needs {MIN_BITS} message bits or more")
        if layout.bits > MAX_CODE_RATE * layout.sent:
            raise ValueError(
                f"rate {self.code.rate:g} on {self.qam}-QAM needs an LDPC code of a rate over "
                f"{MAX_CODE_RATE}, which 5G NR does not have"
            )
        return self

    @property
    def layout(self) -> Layout:
        return Layout.of(self.code.message_bits, self.code.length, self.qam)


class NrEncoder(_NrBlock):
    """Takes the message out of a code's sections, and gives its QAM symbols as reals of power 1."""

    takes = {"in": Kind.SECTIONS}
    gives = Kind.REALS

    def prepare(self) -> None:
        _encoder(self.layout)

    def process_batch(self, batch: Batch) -> Batch:
        layout = self.layout
        bits = self.codec.steps.to_bits(self.payloads_of(batch)["index"])
        blocks = _resized(bits, layout.blocks * layout.bits).reshape(-1, layout.bits)
        coded = _call(_encoder(layout), blocks.astype(np.float32))[:, layout.interleaver()]
        symbols = _call(_made("mapping.Mapper", "qam", layout.order), coded)
        reals = symbols.reshape(len(batch), -1).view(np.float32) * np.float32(math.sqrt(2))
        return batch.carrying(_resized(reals, self.code.length))


class NrDecoder(_NrBlock):
    """Demaps exactly, or detects, and then runs belief propagation. It must be told the noise.

    It gives the code's symbols for the message that it found, so that the same sink counts it.
    """

    takes = {"in": Kind.REALS}
    gives = Kind.CANDIDATES

    iterations: int = parameter(30, "of belief propagation, all of which are run", ge=1, le=1000)
    detector: Detector = parameter("ep", "for several antennas")

    def prepare(self) -> None:
        _decoder(self.layout, self.iterations)

    def process_batch(self, batch: Batch) -> Batch:
        size = max(1, BITS_AT_ONCE // (self.layout.blocks * self.layout.sent))
        bits = [self._decode(batch[at : at + size]) for at in range(0, len(batch), size)]
        symbols = self.codec.steps.to_symbols(np.concatenate(bits))
        candidates = np.ones((*symbols.shape, 1), Kind.CANDIDATES.dtype)
        candidates["index"][..., 0] = symbols
        return batch.carrying(candidates, iterations=self.iterations)

    def _decode(self, batch: Batch) -> np.ndarray:
        layout = self.layout
        variances = batch.column(Tag.NOISE_VARIANCE)
        if variances is None:
            if (snr_db := batch.column(Tag.SNR_DB)) is None:
                raise InputError("5G NR's demapper needs the tag `noise_variance` on each frame")
            variances = 10 ** (-snr_db / 10)
        variances = np.broadcast_to(variances.reshape(len(batch), -1), batch.payloads.shape)
        one_antenna = batch.column(Tag.CHANNEL_MATRICES) is None
        logits = (self._demap if one_antenna else self._detect)(batch, variances)
        logits = _resized(logits.reshape(len(batch), -1), layout.blocks * layout.sent)
        logits = logits.reshape(-1, layout.sent)
        combined = np.zeros((len(logits), layout.coded), np.float32)
        np.add.at(combined.T, layout.interleaver(), logits.T)
        bits = _call(_decoder(layout, self.iterations), combined).astype(np.uint8)
        return bits.reshape(len(batch), -1)[:, : self.code.message_bits]

    def _demap(self, batch: Batch, variances: Reals) -> Reals:
        """Each real by itself, since it has a gain and a noise of its own."""
        gains = batch.column(Tag.GAINS, 1.0).reshape(len(batch), -1)
        gains = np.where(abs(gains) < 1e-6, 1e-6, gains)
        noise = np.clip(2 * variances / gains**2, 1e-9, 1e12)  # Sionna's is of a complex value
        order = self.layout.order // 2
        demapper = _made("mapping.Demapper", "app", "pam", order)
        logits = _call(demapper, (batch.payloads / gains).astype("c8"), noise.astype("f4"))
        pairs = logits[:, : self.code.length // 2 * 2 * order].reshape(len(batch), -1, 2, order)
        return pairs.swapaxes(2, 3)  # a symbol's bits alternate between its two reals

    def _detect(self, batch: Batch, variances: Reals) -> Reals:
        matrices = batch.column(Tag.CHANNEL_MATRICES)
        rx, tx = matrices.shape[-2:]
        order = self.layout.order
        if self.detector == "ml" and self.qam**tx > MAX_ML_VECTORS:
            raise InputError(f"ml would try {self.qam**tx} vectors at each use; take ep or lmmse")
        detector = {
            "lmmse": ("mimo.LinearDetector", "lmmse", "bit", "app", "qam", order),
            "ep": ("mimo.EPDetector", "bit", order),
            "ml": ("mimo.MaximumLikelihoodDetector", "bit", "app", tx, "qam", order),
        }[self.detector]
        received = (
            (batch.payloads * math.sqrt(0.5)).astype("f4").view("c8").reshape(len(batch), -1, rx)
        )
        noise = variances.reshape(*received.shape, 2).mean(axis=-1)
        covariances = (np.maximum(noise, 1e-9)[..., None] * np.eye(rx)).astype("c8")
        matrices = np.broadcast_to(matrices, (*received.shape, tx))
        return _call(_made(*detector), received, matrices, covariances)


def _resized(rows: np.ndarray, length: int) -> np.ndarray:
    """Cut, or padded with zeros."""
    return np.pad(rows[:, :length], [(0, 0), (0, max(0, length - rows.shape[1]))])


def _encoder(layout: Layout) -> Any:
    return _made("fec.ldpc.LDPC5GEncoder", layout.bits, layout.coded, bg=layout.base_graph)


def _decoder(layout: Layout, iterations: int) -> Any:
    return _made("fec.ldpc.LDPC5GDecoder", _encoder(layout), num_iter=iterations)


@lru_cache(maxsize=32)
def _made(path: str, *arguments: Any, **named: Any) -> Any:
    """A block of `sionna.phy`."""
    module, _, name = path.rpartition(".")
    kind = getattr(require(f"sionna.phy.{module}", "nr"), name)
    require("torch", "nr").set_num_threads(1)  # a sweep has a process for each core, and forks
    return kind(*arguments, **named, device="cpu")


def _call(block: Any, *arrays: np.ndarray) -> np.ndarray:
    torch = require("torch", "nr")
    with torch.no_grad():
        result: np.ndarray = block(*(torch.from_numpy(np.array(each)) for each in arrays)).numpy()
    return np.ascontiguousarray(result)
