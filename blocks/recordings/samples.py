"""How a complex sample is stored: I then Q, as floats or as integers of full scale 1."""

import re
from pathlib import PurePath
from typing import Literal

import numpy as np

from sparclink.blocks.core.frame import Kind

Format = Literal["cf32", "ci16", "ci8", "cu8"]
NAMES: dict[Format, tuple[str, ...]] = {
    "cf32": ("cf32", "cf32_le", "fc32", "32fc", "cfile", "complex", "complex64"),
    "ci16": ("ci16", "ci16_le", "cs16", "sc16", "16sc", "c16", "complex32s"),
    "ci8": ("ci8", "cs8", "sc8", "8sc", "c8", "complex16s"),
    "cu8": ("cu8", "uc8", "8uc", "complex16u"),
}
_DATATYPE = re.compile(r"c(f32|f64|[iu]32|[iu]16|[iu]8)(?:_(le|be))?")


def format_named(name: str) -> Format | None:
    """The format that goes by this name, as an option or as a file's suffix."""
    folded = name.strip().lower().removeprefix(".")
    return next((format for format, names in NAMES.items() if folded in names), None)


def format_of(path: str) -> Format | None:
    return format_named(PurePath(path).suffix)


def datatype(format: Format) -> str:
    """SigMF's name for a format."""
    return format if format.endswith("8") else f"{format}_le"


def component(datatype: str) -> np.dtype | None:
    """The type of I and of Q in any complex datatype of SigMF."""
    if not (match := _DATATYPE.fullmatch(datatype)):
        return None
    order, kind, bits = ">" if match[2] == "be" else "<", match[1][0], int(match[1][1:])
    return np.dtype(f"{order}{kind}{bits // 8}")


def to_samples(data: bytes, stored: np.dtype) -> np.ndarray:
    with np.errstate(all="ignore"):  # whoever takes the samples counts those that are not finite
        values = np.frombuffer(data, stored).astype(np.float32)
    if stored.kind != "f":
        zero, scale = _levels(stored)
        values = (values - zero) / scale
    return values.view(Kind.IQ.dtype)


def to_bytes(samples: np.ndarray, stored: np.dtype) -> bytes:
    values = np.ascontiguousarray(samples, Kind.IQ.dtype).view(np.float32)
    if stored.kind != "f":
        (zero, scale), limits = _levels(stored), np.iinfo(stored)
        levels = np.rint(np.nan_to_num(values.clip(-1, 1)) * scale + zero)
        return bytes(levels.clip(limits.min, limits.max).astype(stored).tobytes())
    return values.astype(stored).tobytes()


def _levels(stored: np.dtype) -> tuple[float, float]:
    """The stored value of 0, and the distance from there to full scale."""
    scale = 2.0 ** (8 * stored.itemsize - 1)
    return (scale - 0.5 if stored.kind == "u" else 0.0), scale
