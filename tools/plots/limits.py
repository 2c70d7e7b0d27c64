"""What theory allows on a channel, as lines for a plot of error rates."""

import itertools
import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sparclink.blocks.core.errors import InputError
from sparclink.tools import theory
from sparclink.tools.theory.channels import ChannelModel

from .panels import Curve, Mark

MAX_FADES = 4096  # past this, the outage curve is as steep as the Shannon limit


class Case(NamedTuple):
    """A measured curve. Its length is NaN if it is not known."""

    channel: ChannelModel
    rate: float
    snr_db: float
    length: float
    overhead_db: float
    colour: str

    def shift(self, x: str) -> float:
        """From the SNR of a limit, which spends no energy on a waveform, to the x axis."""
        streams = self.channel.tx
        if x == "ebn0_db":
            return -10 * math.log10(2 * self.rate * streams)
        return -round(self.overhead_db + 10 * math.log10(streams), 2) if self.overhead_db else 0

    def like(self, other: "Case", x: str) -> bool:
        """Whether the two have the same limit."""
        if x == "rate":
            return self.channel == other.channel and abs(self.snr_db - other.snr_db) < 0.02
        alike = self.channel == other.channel and abs(self.shift(x) - other.shift(x)) < 0.05
        return alike and math.isclose(self.rate, other.rate, rel_tol=0.005)


def limit_layers(cases: Sequence[Case], x: str, least_fer: float | None) -> list[Curve | Mark]:
    """The capacity; and with `least_fer`, the normal approximation or the outage probability.

    Codes of nearly the same rate and size share their lines, in the colour of the first.
    """
    limits: list[Case] = []
    sizes: list[Case] = []
    for case in cases:
        if not any(case.like(other, x) for other in limits):
            limits.append(case)
        bits = case.length * case.rate
        if not any(
            case.like(other, x) and math.isclose(bits, other.length * other.rate, rel_tol=0.15)
            for other in sizes
        ):
            sizes.append(case)
    marks = {mark.label: mark for mark in (_capacity(case, x) for case in limits)}
    layers: list[Curve | Mark] = [
        mark if len(marks) > 1 else replace(mark, colour="k")
        for mark in marks.values()
        if math.isfinite(mark.x)
    ]
    if least_fer is None:
        return layers
    for case in limits:
        if x != "rate" and 0 < (case.channel.fades or 0) <= MAX_FADES:
            layers.append(_outage(case, x, least_fer))
    gaussian = [case for case in sizes if case.channel.k_factor is None and not case.channel.erased]
    sized = [case for case in gaussian if case.length > 0]
    for case in sized:
        alone = all(case.like(other, x) for other in sized)
        with suppress(InputError):  # the shortest codes have none
            layers.append(_normal(case, x, least_fer, alone))
    return layers


def capacity_curves(channels: Iterable[ChannelModel], low_db: float, high_db: float) -> list[Curve]:
    """Each channel's capacity over these SNRs, and a little beyond."""
    snrs_db = np.linspace(low_db - 0.5, high_db + 0.5, 60)
    curves = []
    ergodic = dict.fromkeys(replace(channel, fades=None) for channel in channels)
    for channel, grey in zip(ergodic, itertools.cycle(["k", "0.6", "0.3", "0.8"])):
        rates = [channel.capacity(10 ** (snr_db / 10)) for snr_db in snrs_db]
        curves.append(Curve(_named("capacity", channel), snrs_db, rates, "dashed", grey))
    return curves


def _named(label: str, channel: ChannelModel) -> str:
    words = [label]
    if channel.antennas:
        words.append(f"{channel.tx} x {channel.antennas.rx}")
        if channel.antennas.tx_correlation or channel.antennas.rx_correlation:
            words.append("correlation {2:g} and {3:g}".format(*channel.antennas))
    if channel.k_factor is not None:
        words.append(f"Rician, K = {channel.k_factor:g}" if channel.k_factor else "Rayleigh")
    if channel.erased:
        words.append(f"{100 * channel.erased:g}% erased")
    if channel.impaired:
        words.append("unimpaired")
    return ", ".join(words)


def _capacity(case: Case, x: str) -> Mark:
    if x == "rate":
        label = f"capacity at {case.snr_db:.4g} dB"
        place = case.channel.capacity(10 ** ((case.snr_db - case.shift(x)) / 10))
    else:
        label = f"Shannon limit at rate {case.rate:g}"
        place = case.channel.shannon_snr_db(case.rate) + case.shift(x)
    return Mark(_named(label, case.channel), place, case.colour)


def _outage(case: Case, x: str, least: float) -> Curve:
    """From where it passes 0.9 to where it leaves the plot."""
    channel = case.channel
    limit = channel.shannon_snr_db(case.rate)
    step = 1 / math.sqrt(channel.fades or 1)
    snrs_db = limit + step * np.arange(-8, 100)
    chances: list[float] = []
    for snr_db in snrs_db[np.isfinite(snrs_db)]:
        chances.append(channel.outage(10 ** (snr_db / 10), case.rate))
        if chances[-1] < max(least, 1e-3 if channel.antennas else 1e-9):  # what its samples resolve
            break
    fades = "1 fade" if channel.fades == 1 else f"{channel.fades} fades"
    label = _named(f"outage at rate {case.rate:g}, {fades} a frame", channel)
    return Curve(label, snrs_db[: len(chances)] + case.shift(x), chances, "dashed", case.colour)


def _normal(case: Case, x: str, least: float, alone: bool) -> Curve:
    """Along the rate, a code keeps its message and changes its length."""
    fers = np.geomspace(min(least, 0.1), 0.9, 40)
    if x == "rate":
        snr = 10 ** ((case.snr_db - case.shift(x)) / 10)
        length = max(1, round(case.length * case.rate / theory.capacity(snr)))
        along = np.array([theory.normal_rate(snr, length, fer) for fer in fers])
    else:
        length = int(case.length)
        snrs = [theory.normal_snr(case.rate, length, fer) for fer in fers]
        along = 10 * np.log10(snrs) + case.shift(x)
    where = (
        "" if alone else f" at {case.snr_db:.4g} dB" if x == "rate" else f" at rate {case.rate:g}"
    )
    label = _named(f"normal approximation{where}, {length} real uses", case.channel)
    return Curve(label, along, fers, "dashed", case.colour)
