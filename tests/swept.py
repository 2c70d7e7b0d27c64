"""Graphs to sweep, and ways to look at a sweep's results."""

import pandas as pd
from inline import run

from sparclink import blocks
from sparclink.blocks import Block, Kind, parameter
from sparclink.flowgraphs import Graph

SUMS = ["frames", "frame_errors", "section_errors", "bit_errors", "undetected_errors"]


class Passing(Block):
    takes = {"in": Kind.REALS}
    gives = Kind.REALS

    def process(self, frame):
        return frame


class Lossy(Passing):
    every: int = parameter(5, "it drops the frames whose numbers this divides")

    def process(self, frame):
        return frame if frame.sequence % self.every else None


class Leaky(Passing):
    """Each frame leaks into the next."""

    def stream(self, frames):
        before = 0
        for frame in frames:
            yield frame.carrying(frame.payload + 0.2 * before)
            before = frame.payload


def link(*between, snr_db=12, frames=None, code="small"):
    code = {"code": code}
    source = blocks.RandomSource(frames=frames, **code)
    sender = (kind(**code) for kind in (blocks.Mapper, blocks.PowerAllocator, blocks.Encoder))
    receiver = (kind(**code) for kind in (blocks.Decoder, blocks.Projector, blocks.SerSink))
    return Graph().connect(source, *sender, *between, blocks.Awgn(snr_db=snr_db), *receiver)


def timeless(counts):
    return counts._replace(seconds=0)


def drawn(*arguments):
    run("plot", *arguments, "--no-limits", "--output", "drawn.csv", "--force")
    return {label: list(rows.x) for label, rows in pd.read_csv("drawn.csv").groupby("curve")}
