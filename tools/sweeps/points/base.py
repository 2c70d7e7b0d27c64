"""What a sweep asks of a point, whatever it simulates."""

import hashlib
import inspect
import json
import os
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from sparclink.blocks.core.errors import InputError
from sparclink.tools.csv_files import shown
from sparclink.tools.sweeps.counts import Outcomes

from .pipeline import Trial

Settings = dict[str, Any]
MAX_DB = 100
NUMBERS = "rate", "snr_db", "ebn0_db", "length"
"""The parts of a point's place that are numbers."""


class BasePoint:
    """One setting of a simulation. With a frame's number, it fixes all that happens to the frame.

    Points are equal if their settings are. This class only describes one, as a result file does
    whose Python has not been loaded; its subclasses can also run frames.
    """

    def __init__(self, place: Settings, parameters: Settings, settings: Settings) -> None:
        self._place = place
        self._parameters = parameters
        self._settings = settings

    @property
    def segment(self) -> int:
        """The frames that are run together, from a multiple of this number."""
        return 1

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

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BasePoint) and identity(self) == identity(other)

    def __hash__(self) -> int:
        return hash(self.place()["code"]) ^ hash(str(sorted(self.parameters.items())))

    def __str__(self) -> str:
        values = (f"{key} {shown(value)}" for key, value in self.parameters.items())
        return ", ".join([title(self.place()), *values])

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self}>"


AnyPoint = TypeVar("AnyPoint", bound=BasePoint)


def title(place: Mapping[str, Any], left_out: str = "") -> str:
    """Such as `r1.5 at rate 1.5 and 10 dB`, less one of `rate` and `snr_db`."""
    forms = {"rate": "rate {:g}", "snr_db": "{:.4g} dB"}
    known = [key for key in forms if key != left_out and place[key] is not None]
    where = " and ".join(forms[key].format(place[key]) for key in known)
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
        return getattr(other, "__qualname__", None) or str(other)

    return json.loads(json.dumps(value, default=plain))


def flat(settings: Mapping[str, Any]) -> Settings:
    """Nested keys, joined by dots. Where a user's Python lies has no bearing on the counts."""
    leaves: Settings = {}
    for key, value in settings.items():
        inner = flat(value) if isinstance(value, dict) else {"": value}
        leaves |= {f"{key}.{name}".rstrip("."): leaf for name, leaf in inner.items()}
    return {key: leaf for key, leaf in leaves.items() if not key.startswith("folders.")}


def identity(point: BasePoint) -> frozenset[tuple[str, Any]]:
    """What two points share if they count the same frames in the same way."""
    leaves = flat(point.settings()).items()
    return frozenset((key, str(leaf) if isinstance(leaf, list) else leaf) for key, leaf in leaves)


@lru_cache(maxsize=256)
def source_digest(definition: Any) -> str | None:
    """Of a user's class or function, so that no sweep resumes with another's counts."""
    try:
        return hashlib.sha256(inspect.getsource(definition).encode()).hexdigest()[:12]
    except (OSError, TypeError):
        return None
