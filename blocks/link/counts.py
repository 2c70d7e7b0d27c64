"""What a station counts for each way of its link."""

from dataclasses import dataclass

_DELAY_MEMORY = 16  # frames


@dataclass
class Way:
    """What both ways have. Totals run on from one session to the next."""

    snr_db: float | None = None
    """On a carrier, which has 0.9 dB more than the whole sample rate."""
    rate: float | None = None
    """Of the latest new frame, in bits for each real."""
    goodput: float = 0
    """The bits of packets in the last second."""
    delay: float | None = None
    """A running mean, in seconds."""
    packets: int = 0
    bytes: int = 0
    frames: int = 0
    """These three count what was delivered; a sender knows it by the acknowledgements."""
    increments: int = 0
    bursts: int = 0

    def count_frame(self, packets: int, size: int, delay: float) -> None:
        self.frames += 1
        self.packets += packets
        self.bytes += size
        mean = delay if self.delay is None else self.delay
        self.delay = mean + (delay - mean) / _DELAY_MEMORY


@dataclass
class Sending(Way):
    """Its delay runs from a packet's arrival to its acknowledgement.

    Each packet `offered` is in the end one of `packets`, `dropped` and `given_up`.
    """

    offered: int = 0
    dropped: int = 0
    """Packets that the queue dropped."""
    given_up: int = 0
    """Packets that were on their way when a link ended. Some of them may have arrived."""
    repeats: int = 0
    """Frames that were sent again from their start."""


@dataclass
class Receiving(Way):
    """Its delay runs from a frame's first piece to its delivery."""

    lost_bursts: int = 0
    """By the gaps in their numbers."""
