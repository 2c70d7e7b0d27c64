"""What a waveform, or any other block between the encoder and the channel, adds to a codeword."""

import math
from typing import NamedTuple

import numpy as np

from sparclink.blocks import Encoder, Impairments, Kind, RandomBlock
from sparclink.flowgraphs.graph.edges import upstream
from sparclink.tools.baselines.nr import NrEncoder

from .pipeline import SEGMENT, Pipeline
from .running import Streams, is_built_in, prepared


class Overhead(NamedTuple):
    """Of all that is sent for a codeword, against the bare codeword."""

    energy_db: float | None = 0
    """None if it is not known, or not fixed."""
    channel_uses: float = 1


def overhead(pipeline: Pipeline) -> Overhead:
    """It is measured on the first segment, to 0.01 dB, so that all platforms agree on it."""
    if pipeline.has_loop:
        return Overhead(None)
    path = _transmitter(pipeline)
    if len(path) < 2:
        return Overhead()
    needed = upstream(pipeline.edges, path[-1:])
    blocks = prepared({name: block for name, block in pipeline.blocks.items() if name in needed})
    streams = pipeline.run(blocks, range(max(pipeline.segment, SEGMENT)))
    (bare_energy, bare_uses), (energy, uses) = (_sums(streams, path[end]) for end in (0, -1))
    growth = 1.0
    if pipeline.kinds[path[-1], "out"] is Kind.IQ:
        noisy = (
            each for each in pipeline.blocks.values() if getattr(each, "snr_db", None) is not None
        )
        if not isinstance(channel := next(noisy, None), Impairments):
            return Overhead(None)
        # Its SNR is that of a symbol, which is two reals, at the level `backoff_db`.
        reals_per_sample = 2 / channel.samples_per_symbol
        energy *= reals_per_sample * 10 ** (channel.backoff_db / 10)
        growth = uses * reals_per_sample / bare_uses
    return Overhead(round(10 * math.log10(energy / bare_energy), 2) if energy else None, growth)


def _transmitter(pipeline: Pipeline) -> list[str]:
    """The encoder, and the blocks after it that come before the channel.

    A block that draws random numbers begins the channel. So does a user's, unless it is a waveform.
    """
    blocks = pipeline.blocks
    path = [name for name, block in blocks.items() if isinstance(block, Encoder | NrEncoder)][:1]
    while path and (after := [edge.target for edge in pipeline.edges if edge.source == path[-1]]):
        block = blocks.get(after[0])
        if block is None or len(block.takes) > 1 or isinstance(block, RandomBlock):
            break
        kind = pipeline.kinds.get((after[0], "out"))
        is_waveform = kind is Kind.IQ and Kind.REALS in block.takes.values()
        if not (is_waveform or (is_built_in(block) and kind in (Kind.REALS, Kind.IQ))):
            break
        path.append(after[0])
    return path


def _sums(streams: Streams, name: str) -> tuple[float, int]:
    """The energy and the number of the values that a block gave."""
    payloads = [batch.payloads for batch in streams[name, "out"]]
    energy = sum(np.square(np.abs(each), dtype=float).sum() for each in payloads)
    return float(energy), sum(each.size for each in payloads)
