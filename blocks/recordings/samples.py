"""How a complex sample is stored: I then Q, as floats or as integers of full scale 1."""

import re
from pathlib import PurePath
from typing import Literal, NamedTuple

import numpy as np

from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.frame import Kind
from sparclink.blocks.core.output import PIPE

Format = Literal["cf32", "ci16", "ci8", "cu8"]
NAMES: dict[Format, tuple[str, ...]] = {
    "cf32": ("cf32", "cf32_le", "fc32", "32fc", "cfile", "complex", "complex64"),
    "ci16": ("ci16", "ci16_le", "cs16", "sc16", "16sc", "c16", "complex32s"),
    "ci8": ("ci8", "cs8", "sc8", "8sc", "c8", "complex16s"),
    "cu8": ("cu8", "uc8", "8uc", "complex16u"),
}
GQRX_NAME = re.compile(r"gqrx_\d+_\d+_(?P<frequency>\d+)_(?P<rate>\d+)_fc\.raw$", re.IGNORECASE)
PARTIAL = re.compile(r"(\.\d+)?\.partial$")
"""What follows the name of a recording that was interrupted."""
_DATATYPE = re.compile(r"c(f32|f64|[iu]32|[iu]16|[iu]8)(?:_(le|be))?")


class SampleType(NamedTuple):
    """The type of I and of Q, and the stored value that means 0."""

    component: np.dtype
    """`V3` stands for a little-endian integer of three bytes."""
    zero: float = 0.0
    bits: int = 0
    """Of an integer, if it does not fill its component."""

    @property
    def width(self) -> int:
        """The bytes of one sample."""
        return 2 * self.component.itemsize

    @property
    def full_scale(self) -> float:
        """The distance from `zero` of the stored value that means 1."""
        bits = self.bits or 8 * self.component.itemsize
        return 1 if self.component.kind == "f" else 2.0 ** (bits - 1)

    def decode(self, data: memoryview) -> np.ndarray:
        stored = np.frombuffer(data, self.component)
        if self.component.kind == "V":
            stored = np.pad(stored.view("u1").reshape(-1, 3), ((0, 0), (1, 0))).view("<i4") >> 8
        if self.component.kind == "f":
            with np.errstate(all="ignore"):  # the receiver counts the samples that are not finite
                return stored.astype(np.float32).view(Kind.IQ.dtype)
        values = stored.ravel().astype(np.float32)
        values *= 1 / self.full_scale
        if self.zero:
            values -= self.zero / self.full_scale
        return values.view(Kind.IQ.dtype)

    def encode(self, samples: np.ndarray) -> bytes:
        """Integers are clipped at full scale, and NaN becomes 0."""
        values = np.ascontiguousarray(samples, Kind.IQ.dtype).view(np.float32)
        if self.component.kind != "f":
            values = values.clip(-1, 1)
            values[np.isnan(values)] = 0
            values *= self.full_scale
            values += self.zero
            limits = np.iinfo(self.component)
            np.rint(values, out=values).clip(limits.min, limits.max, out=values)
        return values.astype(self.component, copy=False).tobytes()


def format_named(name: str) -> Format | None:
    """The format that goes by this name, as an option or as a file's suffix."""
    folded = name.strip().lower().removeprefix(".")
    return next((format for format, names in NAMES.items() if folded in names), None)


def suffix_of(path: str) -> str:
    """A name's suffix in lower case, before any `.partial`."""
    return PurePath(PARTIAL.sub("", path)).suffix.lower()


def format_of(path: str) -> Format | None:
    """The format that a raw file's name implies."""
    return "cf32" if GQRX_NAME.search(path) else format_named(suffix_of(path))


def datatype(format: Format) -> str:
    """SigMF's name for a format."""
    return format if format.endswith("8") else f"{format}_le"


def sample_type(datatype: str) -> SampleType | None:
    """The type that goes by any complex datatype of SigMF."""
    if not (match := _DATATYPE.fullmatch(datatype)):
        return None
    order = ">" if match[2] == "be" else "<"
    kind, bits = match[1][0], int(match[1][1:])
    zero = 2 ** (bits - 1) - 0.5 if kind == "u" else 0.0
    return SampleType(np.dtype(f"{order}{kind}{bits // 8}"), zero)


def raw_type(path: str, format: Format | None) -> SampleType:
    """How a raw file or pipe is stored: as `format` says, or else as its name does."""
    if (chosen := format or format_of(path)) and (stored := sample_type(datatype(chosen))):
        return stored
    what = "a pipe has no name to tell" if path == PIPE else f"{path}: its name does not tell"
    raise InputError(
        f"{what} the sample format; give --format ({', '.join(NAMES)}), or use a name that ends "
        "in one of those, .wav, .sigmf-meta or .sigmf, or an address such as tcp://127.0.0.1:5555"
    )
