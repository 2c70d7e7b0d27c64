"""The settings that both ends of a radio link share, and the waveform that they choose."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

from pydantic import model_validator

from sparclink.blocks.coding import CodedBlock
from sparclink.blocks.core.block import parameter
from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.tags import Tag
from sparclink.blocks.sparc.catalogue import Code

from .ofdm.waveform import Ofdm
from .single_carrier.waveform import SingleCarrier
from .waveform import CodeShape, Waveform

MIN_PERIODS = {"single-carrier": 1.25, "ofdm": 0.99}  # OFDM has a guard band to spare
MAX_PERIOD = 1000
RATES = Tag.SAMPLE_RATE, Tag.SYMBOL_RATE, Tag.OFFSET_HZ


WAVEFORMS: dict[str, Callable[[float, float], Waveform]] = {
    "single-carrier": SingleCarrier,
    "ofdm": Ofdm,
}


def backoff_db() -> Any:
    return parameter(12.0, "a burst's mean power under full scale", "dB", ge=0, le=100)


def shape_of(code: Code) -> CodeShape:
    return CodeShape(code.fingerprint, code.length, code.message_bits / code.length)


@dataclass(frozen=True)
class Tuning:
    """Where a waveform lies in a stream of samples."""

    name: str
    period: float
    """Samples a symbol. A symbol of OFDM is here one of its own samples."""
    frequency: float
    """Cycles a sample."""
    sample_rate: float | None

    @property
    def waveform(self) -> Waveform:
        return WAVEFORMS[self.name](self.period, self.frequency)

    @property
    def tags(self) -> dict[str, float]:
        """The rates and the offset in Hz, if they are known."""
        if (rate := self.sample_rate) is None:
            return {}
        # Rounded, so that what was given comes back as it was.
        figures = rate, round(rate / self.period, 6), round(rate * self.frequency, 6)
        return dict(zip(RATES, figures, strict=True))


def tune(
    waveform: str,
    sample_rate: float | None,
    symbol_rate: float | None,
    offset: float | None,
    period: float = 1,
) -> Tuning:
    """Where a waveform lies, given rates and an offset in Hz. `period` stands in for a rate.

    Raises:
        InputError: If the signal does not fit the sample rate.
    """
    if sample_rate and symbol_rate:
        period = round(sample_rate / symbol_rate, 9)
        if not MIN_PERIODS[waveform] <= period <= MAX_PERIOD:
            raise InputError(
                f"the sample rate must be {MIN_PERIODS[waveform]} to {MAX_PERIOD} times the symbol "
                f"rate, and {sample_rate:,.0f} Hz is {period:.4g} times {symbol_rate:,.0f} Hz"
            )
    elif symbol_rate:
        sample_rate = symbol_rate * period
    if not offset:
        return Tuning(waveform, period, 0, sample_rate or None)
    if not sample_rate:
        raise InputError("an offset needs a sample rate or a symbol rate")
    tuning = Tuning(waveform, period, offset / sample_rate, sample_rate)
    if abs(tuning.frequency) > (room := (1 - tuning.waveform.bandwidth) / 2):
        raise InputError(
            f"an offset of {offset:,.0f} Hz puts the signal outside the sampled band; at these "
            f"rates it may be {room * sample_rate:,.0f} Hz either way"
        )
    return tuning


class BurstBlock(CodedBlock):
    """The base of the burst transmitter and receiver."""

    waveform: Literal["single-carrier", "ofdm"] = parameter("single-carrier", "the burst format")
    samples_per_symbol: int = parameter(
        2, "of the single carrier, unless both rates are known", ge=2, le=64
    )
    sample_rate: float | None = parameter(None, "this end's radio's", "Hz", gt=0)
    symbol_rate: float | None = parameter(
        None, "the same at both ends; for OFDM, its own sample rate", "Hz", gt=0
    )
    offset: float | None = parameter(None, "the signal's centre, from the radio's", "Hz")

    def tuning(self, stated: Mapping[str, Any], waveform: str | None = None) -> Tuning:
        """The settings, with what a stream has `stated` in place of those that were left out.

        Raises:
            InputError: If the signal does not fit the sample rate.
        """
        name = waveform or self.waveform
        own = {key: value for key in RATES if (value := getattr(self, key)) is not None}
        # A stated symbol rate that is too high for this waveform is that of the other.
        highest = stated.get(Tag.SAMPLE_RATE, math.inf) / MIN_PERIODS[name]
        if (
            stated.get(Tag.SYMBOL_RATE, 0) > highest
            or "samples_per_symbol" in self.model_fields_set
        ):
            stated = {key: value for key, value in stated.items() if key != Tag.SYMBOL_RATE}
        sample_rate, symbol_rate, offset = ({**stated, **own}.get(key) for key in RATES)
        period = 1 if name == "ofdm" else self.samples_per_symbol
        return tune(name, sample_rate, symbol_rate, offset, period)

    @model_validator(mode="after")
    def _rates_fit(self) -> Self:
        if self.sample_rate:
            self.tuning({})
        return self
