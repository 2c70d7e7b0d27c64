"""The block that is one end of a two-way link."""

import itertools
import logging
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import model_validator

from sparclink.blocks.core.block import Block, parameter
from sparclink.blocks.core.frame import Frame, Kind
from sparclink.blocks.core.tags import Tag
from sparclink.blocks.radio.settings import Tuning, tune

from .control import MAX_NAME, Hello

if TYPE_CHECKING:  # it imports numba
    from .station import Station

LEAD = 0.01
LEAD_SAMPLES = 10_000
"""The default lead is the longer of the two."""
log = logging.getLogger("sparclink")


class Modem(Block):
    """Carries packets both ways over IQ samples, at whatever rate the channel allows.

    Both ends are the same, and find each other by themselves. Packets arrive in order, once and
    right, or are counted as dropped or given up. It keeps time by the samples that it takes: it
    gives a `lead` of silence, and then one sample for each. It ends when they do. Samples tagged
    `live` or `late` are not decoded, and a `gap` loses the burst that it cuts.

    Examples:
        >>> lead = next(Modem(sample_rate=1e6).stream(iter([])))["samples"]
        >>> lead.payload.size, bool(lead.payload.any())
        (10000, False)
    """

    takes = {"samples": Kind.IQ, "packets": Kind.BYTES}
    gives = {"samples": Kind.IQ, "packets": Kind.BYTES}
    merges_inputs = True

    sample_rate: float = parameter(help="this end's radio's", unit="Hz", ge=1e3, le=1e9)
    symbol_rate: float | None = parameter(
        None, "OFDM's own sample rate, the same at both ends; by default the radio's", "Hz", ge=1e3
    )
    offset: float | None = parameter(None, "the signal's centre, from the radio's", "Hz")
    backoff_db: float = parameter(8.0, "a burst's mean power under full scale", "dB", ge=0, le=100)
    network: str = parameter("sparclink", "it links only with a modem of the same name")
    half_duplex: bool = parameter(False, "take turns; the other end then does too")
    turnaround: float = parameter(
        0.01, "in half duplex, the pause between sending and receiving", "s", ge=0, le=10
    )
    lead: float | None = parameter(
        None,
        "the silence that it gives first; by default 10 ms or 10,000 samples",
        "s",
        ge=1e-3,
        le=10,
    )
    latency: float = parameter(0.0, "what the radios add to a round trip", "s", ge=0, le=30)
    whole_bursts: bool = parameter(False, "give each burst at once, as a frame tagged `burst`")

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if len(self.network.encode(errors="replace")) > MAX_NAME or not self.network.isprintable():
            raise ValueError(f"network: must be printable, and at most {MAX_NAME} bytes long")
        self._tuning()
        return self

    @property
    def lead_seconds(self) -> float:
        """The `lead`, or its default."""
        return self.lead or max(LEAD, LEAD_SAMPLES / self.sample_rate)

    def new_station(self, seed: int | None = None) -> "Station":
        """All that does the work, for use with no graph."""
        from sparclink.blocks.radio.link_burst.waveform import LinkWaveform

        from .station import Station

        tuning = self._tuning()
        settings = Hello(
            self.network,
            self.sample_rate / tuning.period,
            self.half_duplex,
            self.turnaround * self.half_duplex,
            self.latency + 2 * self.lead_seconds,
        )
        waveform = LinkWaveform(tuning.period, tuning.frequency, self.backoff_db)
        return Station(settings, waveform, self.sample_rate, self.lead_seconds, seed)

    def prepare(self) -> None:
        from .codes import warm_up

        warm_up()
        station = self.new_station()
        for _ in range(8):  # it hears its own hello
            station.receive(np.concatenate([samples for samples, _ in station.transmit()]))

    def stream(self, *inputs: Iterator[Any]) -> Iterator[Any]:
        station = self._station
        sample_numbers, packet_numbers = itertools.count(), itertools.count()
        told = False, station.mismatch

        def transmit() -> Iterator[dict[str, Frame]]:
            runs = list(station.transmit(self.whole_bursts))
            if len(runs) > 1 and not self.whole_bursts:
                runs = [(np.concatenate([samples for samples, _ in runs]), False)]
            for samples, is_burst in runs:
                tags = {Tag.BURST: True} if is_burst and self.whole_bursts else {}
                yield {"samples": Frame(next(sample_numbers), samples, tags)}

        yield from transmit()
        for port, frame in inputs[0]:
            if port == "packets":
                if frame:
                    station.offer(frame.payload.tobytes())
                continue
            if not frame:
                return
            tags = frame.tags
            behind = bool(tags.get(Tag.LIVE) or tags.get(Tag.LATE))
            for packet in station.receive(frame.payload, bool(tags.get(Tag.GAP)), behind):
                payload = np.frombuffer(packet, np.uint8)
                yield {"packets": Frame(next(packet_numbers), payload, {Tag.MESSAGE: True})}
            yield from transmit()
            if told != (state := (station.link.up, station.mismatch)):
                told = state
                _tell(*state)

    def report(self) -> dict[str, Any]:
        return self._station.report()

    @cached_property
    def _station(self) -> "Station":
        return self.new_station()

    def _tuning(self) -> Tuning:
        return tune("ofdm", self.sample_rate, self.symbol_rate or 0, self.offset or 0)


def _tell(up: bool, mismatch: str | None) -> None:
    if mismatch:
        log.warning("No link: %s. Give both ends the same.", mismatch)
    else:
        log.warning("The link is up." if up else "The link is down; looking for the other modem.")
