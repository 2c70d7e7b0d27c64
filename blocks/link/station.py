"""A whole modem with no graph: the protocol, its codes and its waveform, on a clock of samples."""

import math
import random
from collections.abc import Iterator
from typing import Any

import numpy as np

from sparclink.blocks.radio.dsp.samples import Samples
from sparclink.blocks.radio.front_end import cleaned
from sparclink.blocks.radio.link_burst.head import VERSION
from sparclink.blocks.radio.link_burst.waveform import LinkWaveform

from . import codes
from .control import BLOCK_BYTES, Hello
from .protocol import Link

_PAUSE = 0.002  # the seconds of silence after which the protocol is asked again


class Station:
    """It gives `lead` seconds of samples at first, and then one for each that it has taken.

    Args:
        settings: Those that the peer is told.
        waveform: Where its bursts lie in the samples.
        sample_rate: Of the samples that it takes and gives.
        lead: By how much its output is ahead of its input.
        seed: Fixes its sessions and its random waits. A real station must have none.
    """

    def __init__(
        self,
        settings: Hello,
        waveform: LinkWaveform,
        sample_rate: float,
        lead: float,
        seed: int | None = None,
    ) -> None:
        self.link = Link(settings, codes.FrameDecoder, random.Random(seed))
        self._waveform = waveform
        self._sample_rate = sample_rate
        self._lead = round(lead * sample_rate)
        self._taken = 0
        self._given = 0
        self._unsent = np.zeros(0, np.complex64)  # the rest of the burst that is on its way out
        self._unreadable = 0
        self._bad_samples = 0

    @property
    def now(self) -> float:
        """The time, in seconds, of the first sample that could carry a new packet."""
        return (self._taken + self._lead) / self._sample_rate

    @property
    def mismatch(self) -> str | None:
        """While there is no link: why the station that is heard cannot be the peer."""
        if self.link.up:
            return None
        if self.link.mismatch:
            return self.link.mismatch
        if (version := self._waveform.foreign_version) is not None:
            return f"bursts of format version {version} are heard, and this modem's is {VERSION}"
        if ratio := self._waveform.foreign_rate:
            ours = self.link.settings.symbol_rate
            return (
                f"a signal like a modem's is heard at about {ratio * ours / 1e3:,.0f} kS/s, and "
                f"this one runs at {ours / 1e3:,.0f}"
            )
        return None

    def offer(self, packet: bytes) -> None:
        """Queue a packet for the peer."""
        self.link.offer(packet, self.now)

    def receive(self, given: np.ndarray, gap: bool = False, skip: bool = False) -> list[bytes]:
        """The packets that these samples complete.

        `gap` says that samples were lost before them. With `skip` it keeps time, and sheds the
        work of decoding.
        """
        samples, _, bad = cleaned(given)
        self._taken += len(samples)
        self._bad_samples += bad
        if gap:
            self._waveform.note_gap()
        packets = []
        for reception in self._waveform.feed(samples, skip):
            if read := codes.decode_control(reception):
                now = reception.end / self._sample_rate
                packets += self.link.receive(*read, reception.snr_db, now)
            else:
                self._unreadable += 1
        return packets

    def transmit(self, whole: bool = False) -> Iterator[tuple[Samples, bool]]:
        """The samples that are due, in runs, each with whether it is of a burst.

        With `whole` it runs ahead to the end of a burst, and later owes that much less.
        """
        due = self._taken + self._lead
        while self._given < due:
            if silence := self._wait_for_burst(due):
                yield np.zeros(silence, np.complex64), False
            else:
                samples = self._unsent if whole else self._unsent[: due - self._given]
                self._unsent = self._unsent[len(samples) :]
                self._given += len(samples)
                yield samples, True

    def report(self) -> dict[str, Any]:
        report = {"seconds": self._taken / self._sample_rate, **self.link.report()}
        counts = self._waveform.counts
        report["receiving"] |= {
            "unreadable_bursts": counts.unreadable + counts.cut_short + self._unreadable,
            "shed_bursts": self._waveform.skipped,
        }
        report["mismatch"] = self.mismatch
        if self._bad_samples:
            report["bad_input"] = {"samples that were NaN, infinite or huge": self._bad_samples}
        return report

    def _wait_for_burst(self, due: int) -> int:
        """Move on to where a burst is to be sent, or else to `due`, and give the samples passed."""
        start = self._given
        self._given = max(start, self._lead)
        while self._given < due and not len(self._unsent):
            if burst := self.link.transmit(self._given / self._sample_rate):
                blocks = len(burst.control) // BLOCK_BYTES
                payload = codes.encode(burst)
                self._unsent = self._waveform.transmit(burst.control_rung, blocks, payload)
            else:
                self._given = min(self._given + math.ceil(_PAUSE * self._sample_rate), due)
        return self._given - start
