"""White Gaussian noise."""

from sparclink.blocks.core.block import Block, parameter
from sparclink.blocks.core.frame import Frame, Kind
from sparclink.blocks.core.randomness import add_noise


class Awgn(Block):
    """Adds white Gaussian noise to codewords of mean power 1."""

    takes = {"in": Kind.REALS}
    gives = Kind.REALS
    keeps_length = True

    snr_db: float = parameter(help="1 / noise variance", unit="dB", ge=-100, le=300)
    seed: int = parameter(0, "fixes the noise", ge=0, lt=2**63)
    purpose: str = parameter("channel", "channels of one seed differ in their noise by this name")

    def process(self, frame: Frame) -> Frame:
        variance = 1 / 10 ** (self.snr_db / 10)
        noisy = add_noise(frame.payload, variance, self.seed, frame.sequence, self.purpose)
        return frame.carrying(noisy)
