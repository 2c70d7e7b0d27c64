"""A simulation that is a user's function."""

import time
from collections.abc import Callable, Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.table import unknown
from sparclink.tools.sweeps.counts import SUMMED, Counts, Outcomes, blank_outcomes

from .base import NUMBERS, BasePoint, as_json, source_digest

Function = Callable[["FunctionPoint", int], Counts | bool]


class FunctionPoint(BasePoint):
    """A point whose frames a function simulates.

    Args:
        function: Called as `function(point, frame)`, with this point and a frame's number. It
            returns whether the frame failed, or the frame's `Counts`. It must draw its random
            numbers from `frame`, so that they do not depend on the worker.
        parameters: What the function reads as `point[key]`; a column each in the results. Plots
            and tables know `snr_db`, `ebn0_db`, `rate` and `length`.
        name: Its label in tables and plots; by default, the function's name.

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
        self, function: Function, parameters: Mapping[str, Any] | None = None, name: str = ""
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
        place = {
            key: float(value)
            for key, value in self._values.items()
            if key in NUMBERS and isinstance(value, Real)
        }
        others = {key: value for key, value in settings["parameters"].items() if key not in place}
        super().__init__({"code": self.name, **place}, others, settings)

    def __getitem__(self, key: str) -> Any:
        if key not in self._values:
            raise InputError(f"{self.name}: {unknown('parameter', key, self._values)}")
        return self._values[key]

    def outcomes(self, first: int, count: int) -> Outcomes:
        outcomes = blank_outcomes(count)
        for frame, outcome in enumerate(outcomes, first):
            start = time.perf_counter()
            counts = self._counts(frame)
            outcome["seconds"] = time.perf_counter() - start
            outcome["failed"] = any((counts.frame_errors, counts.bit_errors, counts.lost_frames))
            outcome["ok"] = counts.undetected_errors
            for name in SUMMED:
                outcome[name] = getattr(counts, name)
        return outcomes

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
