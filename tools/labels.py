"""How settings are written in tables and legends, so that no two points look alike."""

from collections.abc import Mapping, Sequence

MAX_TYPED_DIGITS = 7


def shown(value: object) -> str:
    """A value as it was given, less a float's rounding error.

    Examples:
        >>> shown(0.1 + 0.2), shown(1.0000001), shown(2.0)
        ('0.3', '1.0000001', '2')
    """
    return f"{value:z.12g}" if isinstance(value, float) else str(value)


def rounded(value: float, form: str) -> str:
    """A number in this format, or in full if it has so few digits that somebody chose it.

    Examples:
        >>> rounded(10.125, ".4g"), rounded(11.760912590556813, ".4g")
        ('10.125', '11.76')
    """
    value = round(value, 12)
    text = format(value, f"z{form}")
    chosen = float(f"{value:.{MAX_TYPED_DIGITS}g}") == value
    return shown(value) if chosen and float(text) != value else text


def telling_keys(rows: Sequence[Mapping[str, str]]) -> list[str]:
    """The keys, in order, of which each tells apart rows that the earlier ones do not.

    Examples:
        >>> telling_keys([dict(code="a", seed="1", snr="9"), dict(code="a", seed="2", snr="8")])
        ['seed']
    """
    keys = []
    seen: list[tuple[str, ...]] = [()] * len(rows)
    for key in dict.fromkeys(key for row in rows for key in row):
        longer = [(*each, row.get(key, "")) for each, row in zip(seen, rows, strict=True)]
        if len(set(longer)) > len(set(seen)):
            keys.append(key)
            seen = longer
    return keys
