"""What the designer is asked for."""

import math
from dataclasses import dataclass
from functools import cached_property

from sparclink.blocks.core.errors import InputError
from sparclink.tools.theory.channels import ChannelModel


@dataclass(frozen=True)
class Goal:
    """The least SNR for a rate, or the greatest rate for an SNR, or a given rate at a given SNR."""

    rate: float | None
    snr_db: float | None
    bits: int
    fer: float
    section_size: int | None
    """B, for one of the paper's codes; None for a dense one."""
    channel: str = "gaussian"
    """Or "rayleigh", or such as "rayleigh antennas=4x4"."""

    def __post_init__(self) -> None:
        if self.rate is None and self.snr_db is None:
            raise InputError("give --rate, --snr-db, or both")
        if self.rate is not None and self.snr_db is not None:
            limit = self.model.capacity(math.pow(10, self.snr_db / 10))
            if self.rate >= limit:
                raise InputError(
                    f"rate {self.rate:g} is not under the capacity at {self.snr_db:g} dB, "
                    f"which is {limit:.4f} bit per real channel use"
                )

    def limit_db(self, rate: float) -> float:
        """Shannon's limit on this channel."""
        return self.model.shannon_snr_db(rate)

    def rate_at(self, snr_db: float) -> float:
        """The capacity, to four figures."""
        return float(f"{self.model.capacity(10 ** (snr_db / 10)):.4g}")

    @cached_property
    def model(self) -> ChannelModel:
        """The channel, as theory sees it."""
        model = ChannelModel.parse(self.channel)
        assert model is not None
        return model
