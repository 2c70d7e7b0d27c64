"""Counts and reports as a person would write them."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from .frame import describe
from .numbers import unit_in_name

MAX_LISTED = 8


def counted(count: int, noun: str, plural: str = "") -> str:
    """A count with its noun.

    >>> counted(1, "frame"), counted(1200, "frame"), counted(2, "process", "processes")
    ('1 frame', '1,200 frames', '2 processes')
    """
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def in_words(value: Any) -> str:
    """A block's report, or any value in one. Entries that are empty or unknown are left out.

    >>> in_words({"samples": 52000, "peak": 0.04035992547869682, "strangers": {}, "snr_db": 9.5})
    'samples 52,000, peak 0.0404, snr 9.5 dB'
    """
    match value:
        case bool() | np.bool_():
            return "yes" if value else "no"
        case Integral():
            return f"{value:,}"
        case Real():
            return f"{value:,.0f}" if 100 <= abs(float(value)) < 1e15 else f"{value:.3g}"
        case Mapping():
            texts = {str(key): _nested(each) for key, each in value.items()}
            return ", ".join(_entry(key, text) for key, text in texts.items() if text)
        case list() | tuple():
            more = [f"and {len(value) - MAX_LISTED:,} more"] if len(value) > MAX_LISTED else []
            return ", ".join([*map(_nested, value[:MAX_LISTED]), *more])
        case np.ndarray():
            return describe(value) if value.size > MAX_LISTED else _nested(value.tolist())
    return "" if value is None else str(value)


def _entry(key: str, text: str) -> str:
    """A unit at the end of a key goes after the value."""
    unit = unit_in_name(key)
    if unit and key.endswith(suffix := f"_{unit.lower()}"):
        key = key.removesuffix(suffix)
        text = f"{text} {unit}"
    return f"{key.replace('_', ' ')} {text}"


def _nested(value: Any) -> str:
    text = in_words(value)
    return f"({text})" if text and isinstance(value, Mapping | list | tuple) else text
