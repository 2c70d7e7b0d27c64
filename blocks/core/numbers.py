"""Numbers as people type them."""

import re
import sys
from contextlib import suppress
from fractions import Fraction

_SCALES: dict[str, int | Fraction] = {
    "": 1,
    "%": Fraction(1, 100),
    "k": 10**3,
    "K": 10**3,
    "M": 10**6,
    "G": 10**9,
}
_UNITS = {
    "_db": "dB",
    "_hz": "Hz",
    "_ppm": "ppm",
    "sample_rate": "Hz",
    "symbol_rate": "Hz",
    "seconds": "s",
    "timeout": "s",
}
_DECIMAL = r"(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"
_NUMBER = re.compile(rf"([-+]?{_DECIMAL})(?:\s*/\s*({_DECIMAL}))?\s*([%kKMG]?)")


def parse_number(text: str, unit: str = "") -> int | float:
    """The value of `12`, `1e2`, `1/2`, `5%`, `2.4M` or `inf`: an `int` if it is whole.

    It may end in `unit`, in any letter case, but in no other: `10dB` is not a linear ratio.

    >>> parse_number("1/2"), parse_number("1e2"), parse_number("10 dB", "dB")
    (0.5, 100, 10)
    >>> parse_number("10ms", "s")
    0.01
    """
    if text.strip().lower() in ("inf", "+inf", "-inf", "infinity"):
        return float(text)
    exact = parse_fraction(text, unit)
    return int(exact) if exact.denominator == 1 else float(exact)


def parse_fraction(text: str, unit: str = "") -> Fraction:
    """The exact value of a finite number, written as for `parse_number`."""
    bare = text.strip().replace("\N{MINUS SIGN}", "-")
    if unit == "s" and bare.endswith("ms"):
        return parse_fraction(bare.removesuffix("ms")) / 1000
    if unit and bare.lower().endswith(unit.lower()):
        bare = bare[: -len(unit)].rstrip()
    if match := _NUMBER.fullmatch(bare):
        numerator, denominator, scale = match.groups()
        with suppress(ZeroDivisionError, ValueError):
            exact = Fraction(numerator) / Fraction(denominator or 1) * _SCALES[scale]
            if abs(exact) <= sys.float_info.max:
                return exact
    raise ValueError(f"{text!r:.60} is not a number{_hint(bare, unit)}")


def unit_in_name(name: str) -> str:
    """The unit that the name of a key or an option implies: dB for `snr_db`. It may be none."""
    return next((unit for ending, unit in _UNITS.items() if name.endswith(ending)), "")


def _hint(text: str, unit: str) -> str:
    if "," in text:
        return "; write decimals with a point, and thousands with no comma"
    if text.lower().endswith("db") and unit != "dB":
        return "; this one is not in dB"
    return ""
