"""What a radio is asked for, and the limits that it reports."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from sparclink.blocks import InputError

Ranges = Sequence[tuple[float, float]]
"""The least and the most of each. With none, the radio does not say."""
START_GAIN_DB = 40  # over the least, or 60% of a smaller range; a HackRF's amplifier stays off


class Settings(NamedTuple):
    """Those of one direction of a radio, in Hz and dB. None leaves the choice to the driver."""

    sample_rate: float
    centre: float
    gain: float
    ppm: float = 0
    bandwidth: float | None = None
    antenna: str | None = None

    def __str__(self) -> str:
        return (
            f"centre {self.centre / 1e6:.10g} MHz, {self.sample_rate / 1e6:.10g} MS/s, "
            f"gain {short(self.gain)} dB"
        )

    def corrected_centre(self, applied_ppm: float = 0) -> float:
        """The frequency to ask of a radio that has itself corrected `applied_ppm` of the error."""
        return self.centre / (1 + 1e-6 * (self.ppm - applied_ppm))


class Limits(NamedTuple):
    """What one direction of a radio can do."""

    frequencies: Ranges
    sample_rates: Ranges
    gains: tuple[float, float]
    bandwidths: Ranges = ()
    antennas: Sequence[str] = ()

    @property
    def start_gain(self) -> float:
        """The gain from which a receiver works down."""
        least, most = self.gains
        return least + min(START_GAIN_DB, round(0.6 * (most - least)))

    @property
    def filters(self) -> Ranges:
        """The bandwidths that may be asked for: a driver takes the nearest that it lists."""
        return self.bandwidths and [(min(self.bandwidths)[0], max(self.bandwidths)[1])]

    def check(self, settings: Settings, address: str) -> None:
        """Raise `InputError`, with what is allowed, if the radio cannot do this."""
        for what, value, ranges in (
            ("centre frequency", settings.centre, self.frequencies),
            ("sample rate", settings.sample_rate, self.sample_rates),
            ("gain", settings.gain, [self.gains]),
            ("bandwidth", settings.bandwidth, self.filters),
        ):
            if value is not None and ranges and not _within(value, ranges):
                raise InputError(
                    f"{address}: cannot have a {what} of {short(value)}; "
                    f"allowed: {describe(ranges)}"
                )
        if settings.antenna is not None and settings.antenna not in self.antennas:
            allowed = ", ".join(self.antennas) or "none can be chosen"
            raise InputError(f"{address}: has no antenna {settings.antenna!r}; allowed: {allowed}")


def _within(value: float, ranges: Ranges) -> bool:
    slack = 1e-6 * abs(value)  # a listed rate such as 25 MHz / 96 cannot be typed exactly
    return any(least - slack <= value <= most + slack for least, most in ranges)


def short(value: float) -> str:
    """A number as an option takes it.

    >>> short(433.92e6), short(250e3), short(49.6)
    ('433.92M', '250k', '49.6')
    """
    for prefix, scale in ("G", 1e9), ("M", 1e6), ("k", 1e3):
        if abs(value) >= scale:
            return f"{value / scale:.10g}{prefix}"
    return f"{value:.6g}"


def describe(ranges: Ranges) -> str:
    """Ranges in words.

    >>> describe([(0, 61), (70, 70)]), describe([(n * 1e6, n * 1e6) for n in range(1, 21)])
    ('0 to 61, 70', '1M to 20M in steps of 1M')
    """
    steps = {after[0] - before[0] for before, after in pairwise(ranges)}
    if len(ranges) > 3 and len(steps) == 1 and all(least == most for least, most in ranges):
        return f"{short(ranges[0][0])} to {short(ranges[-1][0])} in steps of {short(*steps)}"
    return ", ".join(
        short(least) if least == most else f"{short(least)} to {short(most)}"
        for least, most in ranges
    )
