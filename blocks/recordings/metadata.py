"""What recordings and streams state about their samples: rate, frequency and time."""

from typing import Any

from sparclink.blocks.core.tags import Tag

MAX_HERTZ = 1e12
MAX_GAP = 2**62
KEYS = Tag.SAMPLE_RATE, Tag.FREQUENCY, Tag.SYMBOL_RATE, Tag.OFFSET_HZ
"""The tags in which a source says what it knows, all in Hz."""


def stated(**values: object) -> dict[str, float]:
    """Those of `KEYS` that have a usable value. GNU Radio's "no rate" is 1."""
    return {
        key: float(value)
        for key in KEYS
        if isinstance(value := values.get(key), int | float)
        and (-MAX_HERTZ if key == Tag.OFFSET_HZ else 1) < value <= MAX_HERTZ
    }


def stamp_of(time: Any) -> tuple[int, float] | None:
    """The whole seconds and the fraction of an `rx_time` tag, if it has them."""
    match time:
        case (int(seconds), float(fraction)) if abs(fraction) <= 1:
            return seconds, fraction
    return None


class Timeline:
    """Finds a radio's overflows in GNU Radio's `rx_time` stamps."""

    def __init__(self) -> None:
        self._last: tuple[int, int, float] | None = None

    def gap(self, position: int, time: Any, sample_rate: object) -> int:
        """The samples lost just before `position`. Where time cannot tell how many, it is 1."""
        last = self._last
        self._last = (position, *stamp) if (stamp := stamp_of(time)) else None
        if last and self._last and isinstance(sample_rate, float) and 0 < sample_rate <= MAX_HERTZ:
            counted, whole, part = (new - old for new, old in zip(self._last, last, strict=True))
            return min(abs(round((whole + part) * sample_rate - counted)), MAX_GAP)
        return int(position > 0)
