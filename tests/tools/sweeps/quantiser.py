"""A user's block, which quantised.toml names."""

import numpy as np

from sparclink.blocks import Block, Kind, parameter


class Quantiser(Block):
    takes = {"in": Kind.REALS}
    gives = Kind.REALS

    bits: int = parameter(help="for each value", ge=1)

    def process(self, frame):
        step = 7 / 2**self.bits
        return frame.carrying(
            step * np.round(np.clip(frame.payload.astype(float), -3.5, 3.5) / step)
        )
