"""What a sweep asks of a point, whatever it simulates."""

import hashlib
import inspect
import json
import math
import os
import re
from collections.abc import Mapping
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from sparclink.blocks.core.errors import InputError
from sparclink.tools.labels import rounded, shown
from sparclink.tools.sweeps.counts import Outcomes

from .trial import Trial

Settings = dict[str, Any]
MAX_DB = 100
MAX_SEGMENT = 1024
_ADDRESS = re.compile(r" at 0x[0-9a-f]+")  # in an object's default repr
NUMBERS = "rate", "snr_db", "ebn0_db", "length"
"""The parts of a point's place that are numbers."""


class BasePoint:
    """One setting of a simulation. With a frame's number, it fixes all that happens to the frame.

    Points are equal if their settings are. This class only describes one, as a result file does
    whose Python has not been loaded; its subclasses can also run frames.
    """

    def __init__(
        self, place: Settings, parameters: Settings, settings: Settings, segment: int = 1
    ) -> None:
        self._segment = segment
        self._place = place
        self._parameters = parameters
        self._settings = settings

    @property
    def segment(self) -> int:
        """The frames that are run together, from a multiple of this number; 0 for all of them."""
        return self._segment

    @property
    def parameters(self) -> Mapping[str, Any]:
        """The values that tell this point from the others of its sweep, beside its place."""
        return self._parameters

    @property
    def predicted_ser(self) -> float | None:
        """The section error rate that theory expects, where there is a theory."""
        return None

    def place(self) -> dict[str, Any]:
        """Its `code`, `rate`, `snr_db`, `ebn0_db`, `length`, `graph` and `channel`, or None."""
        return dict.fromkeys((*NUMBERS, "code", "graph", "channel")) | self._place

    def settings(self) -> Settings:
        """All that its counts depend on, as JSON holds it."""
        return self._settings

    def outcomes(self, first: int, count: int) -> Outcomes:
        """A record for each of so many frames, with `failed`, `ok`, `bit_errors` and the like."""
        raise self._cannot_run()

    def replay(self, frame: int) -> Trial:
        """The frame of this number, counted from 0, exactly as a sweep runs it."""
        raise self._cannot_run()

    def _cannot_run(self) -> InputError:
        if "function" in self._settings:
            return InputError(f"{self} is a function's point; call the function to run a frame")
        return InputError(
            f"{self} has a block in Python, which would be run; if you trust it, give "
            "--allow-python"
        )

    @cached_property
    def _identity(self) -> frozenset[tuple[str, Any]]:
        """Its settings as a set, in which True is not 1, and NaN equals itself."""
        return frozenset(
            (key, json.dumps(leaf) if isinstance(leaf, list | bool) or leaf != leaf else leaf)
            for key, leaf in flat(self.settings()).items()
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BasePoint) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __str__(self) -> str:
        values = (f"{key} {shown(value)}" for key, value in self.parameters.items())
        return ", ".join([title(self.place()), *values])

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self}>"


AnyPoint = TypeVar("AnyPoint", bound=BasePoint)


def title(place: Mapping[str, Any], left_out: str = "") -> str:
    """Such as `r1.5 at rate 1.5 and 10 dB`, less one of `rate` and `snr_db`."""
    known = []
    if place["rate"] is not None and left_out != "rate":
        known.append(f"rate {rounded(place['rate'], 'g')}")
    if place["snr_db"] is not None and left_out != "snr_db":
        known.append(f"{rounded(place['snr_db'], '.4g')} dB")
    where = " and ".join(known)
    graph = "" if place["graph"] in (None, "link") else f" in {place['graph']}"
    return f"{place['code']}{graph}{where and ' at '}{where}"


def code_name(given: object) -> str:
    """What the user called a code, with a file's stem for its path. Empty for a code itself."""
    if not isinstance(given, str | os.PathLike):
        return ""
    return Path(given).name.removesuffix(".toml") if os.path.exists(given) else str(given)  # noqa: PTH110


def as_json(value: Any) -> Any:
    """`value` as JSON gives it back, with text for what JSON cannot hold."""

    def plain(other: Any) -> Any:
        if isinstance(other, np.ndarray | np.generic):
            return other.tolist()
        if isinstance(other, set | frozenset):
            return sorted(other, key=str)
        return getattr(other, "__qualname__", None) or _ADDRESS.sub("", str(other))

    return json.loads(json.dumps(value, default=plain))


def flat(settings: Mapping[str, Any]) -> Settings:
    """Nested keys, joined by dots. Where a user's Python lies has no bearing on the counts."""
    leaves: Settings = {}
    for key, value in settings.items():
        inner = flat(value) if isinstance(value, dict) else {"": value}
        if key == "connections" and isinstance(value, list):  # in whatever order they were made
            inner = {"": sorted(value, key=lambda pair: str(pair[-1:]))}
        leaves |= {f"{key}.{name}".rstrip("."): leaf for name, leaf in inner.items()}
    return {key: leaf for key, leaf in leaves.items() if not key.startswith("folders.")}


def other_settings(settings: Mapping[str, Any], known: Mapping[str, Any]) -> Settings:
    """Those that may tell two points apart, and do not just repeat a `known` place or parameter."""
    by_field = [(key.rpartition(".")[2], value) for key, value in known.items()]

    def repeats(key: str, value: Any) -> bool:
        given = [each for field, each in by_field if field == key.rpartition(".")[2]]
        if isinstance(value, float):  # a spreadsheet rounds the place, and not the settings
            numbers = [each for each in given if isinstance(each, int | float)]
            return any(math.isclose(each, value, rel_tol=1e-3, abs_tol=1e-3) for each in numbers)
        return value in given

    return {
        key.removeprefix("blocks.").removeprefix("captured."): value
        for key, value in flat(settings).items()
        if key.partition(".")[0] not in ("parameters", "connections") and not repeats(key, value)
    }


def checked_segment(segment: object, least: int) -> int:
    if not isinstance(segment, int | np.integer) or not least <= segment <= MAX_SEGMENT:
        raise InputError(f"segment must be from {least} to {MAX_SEGMENT}, not {segment!r:.60}")
    return int(segment)


@lru_cache(maxsize=256)
def source_digest(definition: Any) -> str | None:
    """Of a user's class or function, so that no sweep resumes with another's counts."""
    try:
        return hashlib.sha256(inspect.getsource(definition).encode()).hexdigest()[:12]
    except (OSError, TypeError):
        return None
