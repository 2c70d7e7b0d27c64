"""A simulation that is a user's function."""

import hashlib
import inspect
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from numbers import Real
from types import CodeType
from typing import Any

import numpy as np
from pydantic import BaseModel

from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.table import unknown
from sparclink.tools.sweeps.counts import SUMMED, Counts, Outcomes, blank_outcomes, count_pairs

from .base import NUMBERS, BasePoint, Settings, as_json, checked_segment, source_digest

Function = Callable[["FunctionPoint", int], Counts | bool]
MAX_DEPTH = 24


class FunctionPoint(BasePoint):
    """A point whose frames a function simulates.

    Args:
        function: Called as `function(point, frame)`, with this point and a frame's number. It
            returns whether the frame failed, or the frame's `Counts`. It must draw its random
            numbers from `frame`, so that they do not depend on the worker.
        parameters: What the function reads as `point[key]`; a column each in the results. Plots
            and tables know `snr_db`, `ebn0_db`, `rate`, `length` and `channel`.
        name: Its label in tables and plots; by default, the function's name.
        segment: Frames may fail together within each group of so many, as when the function draws
            a fade from `frame // segment`. The interval on the frame error rate allows for that.

    Examples:
        >>> from sparclink.tools.sweeps import Stop, measure
        >>> def uncoded(point, frame):
        ...     noise = np.random.default_rng(frame).normal(size=100)
        ...     wrong = (noise > 10 ** (point["snr_db"] / 20)).sum()
        ...     return Counts(frame_errors=wrong > 0, bit_errors=wrong, bits=100)
        >>> point = FunctionPoint(uncoded, {"snr_db": 0})
        >>> round(measure(point, Stop(1000, None), workers=1).ber, 2)
        0.16
    """

    def __init__(
        self,
        function: Function,
        parameters: Mapping[str, Any] | None = None,
        name: str = "",
        *,
        segment: int = 1,
    ) -> None:
        if not callable(function):
            raise InputError(f"function must take a point and a frame, not be {function!r:.60}")
        self._function = function
        self._values = dict(parameters or {})
        bound = function if isinstance(function, partial) else partial(function)
        self.name = name or getattr(bound.func, "__name__", type(function).__name__)
        definition: Any = getattr(bound.func, "__code__", None) or type(function)
        settings = as_json(
            {
                "function": self.name,
                "source": source_digest(definition),
                "arguments": [*bound.args, *bound.keywords.items()],
                "parameters": self._values,
            }
        )
        variables = _variables(bound.func)
        for key, value in (*enumerate(bound.args), *bound.keywords.items(), *self._values.items()):
            if not _is_plain(value):
                variables[f"{key}_digest"] = value
        if variables:
            settings["captured"] = {key: _summary(value) for key, value in variables.items()}
        if (segment := checked_segment(segment, 1)) > 1:
            settings["segment"] = segment
        super().__init__(*place_and_parameters(settings), settings, segment)

    def __getitem__(self, key: str) -> Any:
        if key not in self._values:
            raise InputError(f"{self.name}: {unknown('parameter', key, self._values)}")
        return self._values[key]

    def outcomes(self, first: int, count: int) -> Outcomes:
        earlier = first % self.segment
        outcomes = blank_outcomes(earlier + count)
        for frame, outcome in enumerate(outcomes, first - earlier):
            start = time.perf_counter()
            counts = self._counts(frame)
            outcome["seconds"] = time.perf_counter() - start
            outcome["failed"] = any((counts.frame_errors, counts.bit_errors, counts.lost_frames))
            outcome["ok"] = counts.undetected_errors
            for name in SUMMED:
                outcome[name] = getattr(counts, name)
        count_pairs(outcomes, self.segment)
        return outcomes[earlier:]

    def _counts(self, frame: int) -> Counts:
        given = self._function(self, frame)
        if isinstance(given, bool | np.bool_):
            return Counts(frame_errors=int(given))
        if isinstance(given, Counts) and max(given.frames, given.frame_errors) <= 1:
            return given
        raise InputError(
            f"{self.name} must return whether one frame failed, or its Counts, such as "
            f"Counts(frame_errors=1, bit_errors=3, bits=1000); not {given!r:.80}"
        )


def place_and_parameters(settings: Settings) -> tuple[Settings, Settings]:
    """A function's parameters, parted into those that plots know and the others."""
    given = settings["parameters"]
    numbers = {key: float(given[key]) for key in NUMBERS if isinstance(given.get(key), Real)}
    channel = given.get("channel") if isinstance(given.get("channel"), str) else None
    others = {key: value for key, value in given.items() if key not in numbers}
    return {"code": settings["function"], "channel": channel, **numbers}, others


def _variables(function: Any) -> dict[str, Any]:
    """What a callable holds beside its source: its closure, its defaults, or its object."""
    if inspect.ismethod(function):
        return {"self": function.__self__}
    if not inspect.isfunction(function):
        return {"self": function}
    found = {
        name: parameter.default
        for name, parameter in inspect.signature(function).parameters.items()
        if parameter.default is not parameter.empty
    }
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # it has not been assigned yet
            found[name] = cell.cell_contents
    if function.__name__ == "<lambda>" or source_digest(function.__code__) is None:
        found["bytecode"] = function.__code__  # lambdas may share a line of source
    return found


def _is_plain(value: Any) -> bool:
    """Whether JSON holds all that there is to it."""
    if isinstance(value, list | tuple | dict):
        return all(map(_is_plain, value.values() if isinstance(value, dict) else value))
    return isinstance(value, str | int | float | np.generic | np.ndarray | None)


def _summary(value: Any) -> Any:
    """A number or a text as it is, and a digest of anything else."""
    if isinstance(value, str | int | float | np.number | None):
        return as_json(value)
    return hashlib.sha256(repr(_content(value, ())).encode()).hexdigest()[:12]


def _content(value: Any, parents: tuple[int, ...]) -> Any:
    """What an object is made of, in a form that is the same in every process."""
    if isinstance(value, str | bytes | int | float | complex | None):
        return value
    if id(value) in parents or len(parents) > MAX_DEPTH:
        return None
    if isinstance(value, CodeType):
        parts: Any = value.co_code, value.co_names, value.co_consts
    elif inspect.isfunction(value):
        parts = source_digest(value.__code__), _variables(value)
    elif inspect.ismodule(value) or inspect.isclass(value):
        parts = value.__name__
    elif isinstance(value, BaseModel):  # its fields, and not what it has cached
        parts = type(value), [getattr(value, name) for name in type(value).model_fields]
    elif isinstance(value, set | frozenset):
        parts = sorted(value, key=str)
    elif isinstance(value, list | tuple | dict):
        items = value.items() if isinstance(value, dict) else value
        return [_content(item, (*parents, id(value))) for item in items]
    else:
        try:
            parts = value.__reduce_ex__(4)
        except Exception:  # such as a lock or an open file
            parts = type(value)
    return _content(parts, (*parents, id(value)))
