"""What a sweep asks of a point, whatever it simulates."""

import hashlib
import inspect
import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

from sparclink.tools.sweeps.counts import Outcomes

Settings = dict[str, Any]
MAX_DB = 100


class BasePoint(ABC):
    """One setting of a simulation. With a frame's number, it fixes all that happens to the frame.

    Points are equal if their settings are.
    """

    @property
    def segment(self) -> int:
        """The frames that are run together, from a multiple of this number."""
        return 1

    @property
    def parameters(self) -> Mapping[str, Any]:
        """The values that tell this point from the others of its sweep, beside its place."""
        return {}

    @property
    def predicted_ser(self) -> float | None:
        """The section error rate that theory expects, where there is a theory."""
        return None

    @abstractmethod
    def place(self) -> dict[str, Any]:
        """Its `code`, `rate`, `snr_db`, `ebn0_db`, `length`, `graph` and `channel`, or None."""

    @abstractmethod
    def settings(self) -> Settings:
        """All that its counts depend on, as JSON holds it."""

    @abstractmethod
    def outcomes(self, first: int, count: int) -> Outcomes:
        """What becomes of so many frames. It is the task that a worker is given."""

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


def shown(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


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
