"""The point of any graph, and grids of points."""

import itertools
import logging
import math
from collections.abc import Iterable, Mapping
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias, overload

from sparclink.blocks import InputError
from sparclink.blocks.core.settings import check
from sparclink.blocks.core.table import Table
from sparclink.blocks.sparc.catalogue import name_of
from sparclink.flowgraphs import Graph
from sparclink.tools.sweeps.counts import Outcomes
from sparclink.tools.theory.channels import ChannelModel

from .base import BasePoint, Settings, as_json, code_name
from .description import GraphSettings, describe, swept_fields
from .function import Function, FunctionPoint
from .pipeline import Pipeline, Trial

MAX_POINTS = 10_000
GraphLike: TypeAlias = Graph | str | PathLike[str]


class GraphPoint(BasePoint):
    """A graph with some of its keys set.

    Its frames come from a `random_source`, and are counted at its `ser_sink` or `comparator`.
    One that never gets there is lost, and counts as failed.

    Args:
        graph: A bundled graph, a graph file or a `Graph`.
        parameters: The values that tell this point from others, as `{"block.key": value}`, or
            `{"key": value}` for every block that has the key. Each is a column in the results.
        fixed: More values, which all the points of a sweep share.
        name: Its label in tables and plots; by default, its code's name.
        allow_python: Let a graph file load and run its user's blocks.

    Raises:
        InputError: No block has a key, a value is not allowed, or the graph cannot be swept.

    Examples:
        >>> point = GraphPoint("fading", {"fading.k_factor": 10}, {"code": "small", "snr_db": 14})
        >>> print(point)
        small in fading at rate 1.3 and 14 dB, fading.k_factor 10
        >>> point.replay(0).bit_errors
        0
    """

    def __init__(
        self,
        graph: GraphLike,
        parameters: Mapping[str, Any] | None = None,
        fixed: Mapping[str, Any] | None = None,
        *,
        name: str = "",
        allow_python: bool = False,
    ) -> None:
        varied = {key.strip().lower(): value for key, value in (parameters or {}).items()}
        keys = {**(fixed or {}), **varied}
        if isinstance(graph, Graph):
            graph_name = "graph"
            graph = graph.configured(keys)
        elif isinstance(graph, str | PathLike):
            graph_name = Path(graph).name.removesuffix(".toml")
            graph = Graph.load(graph, keys, allow_python=allow_python)
        else:
            raise InputError(f"graph must be a Graph, a bundled name or a path, not {graph!r:.60}")
        self._pipeline = Pipeline.of(graph)
        self.code = self._pipeline.code
        name = name or code_name(keys.get("code"))
        self.name = name or name_of(self.code.fingerprint) or graph_name
        noisy = (getattr(block, "snr_db", None) for block in self._pipeline.blocks.values())
        self.snr_db: float | None = next((each for each in noisy if each is not None), None)
        """That of its first block that has one."""
        channel = ChannelModel.of(self._pipeline.blocks.values(), self.code.length)
        values = {key: self._value(key) for key in keys}
        listed = as_json({key: values[key] for key in varied if not self._is_placed(key)})
        description = describe(self._pipeline, graph.blocks[self._pipeline.sink])
        super().__init__(
            {"graph": graph_name, "channel": channel and str(channel)},
            listed,
            {"parameters": listed, "name": self.name, "graph": graph_name, **description},
        )

    @property
    def segment(self) -> int:
        """The frames in each stream through its blocks: 16 if one of them keeps state."""
        return self._pipeline.segment

    @property
    def ebn0_db(self) -> float | None:
        """Eb/N0 = snr / (2 rate), in dB."""
        return None if self.snr_db is None else self.snr_db - 10 * math.log10(2 * self.code.rate)

    def place(self) -> dict[str, Any]:
        return {
            "code": self.name,
            "rate": self.code.rate,
            "snr_db": self.snr_db,
            "ebn0_db": self.ebn0_db,
            "length": self.code.length,
            **self._place,
        }

    def outcomes(self, first: int, count: int) -> Outcomes:
        if first == 0 and self._settings.get("folders") and (name := self._pipeline.unrepeatable()):
            _warn_unrepeatable(name)
        return self._pipeline.outcomes(first, count)

    def replay(self, frame: int) -> Trial:
        return self._pipeline.replay(frame)

    def _holders(self, key: str) -> dict[str, Any]:
        """The value of a key in each block that has it, and that a sweep runs."""
        block_name, _, field = key.strip().lower().rpartition(".")
        return {
            name: getattr(block, field)
            for name, block in self._pipeline.blocks.items()
            if block_name in ("", name.lower()) and field in swept_fields(block)
        }

    def _value(self, key: str) -> Any:
        for value in self._holders(key).values():
            return value
        raise InputError(
            f"{key}: has no bearing on a sweep, which sets its own frames and workers, and runs "
            "only the blocks that lead to the error sink"
        )

    def _is_placed(self, key: str) -> bool:
        """Whether the key sets the code or the SNR that the results name anyway."""
        field = key.rpartition(".")[2]
        first = [name for name, value in self._holders(field).items() if value is not None][:1]
        return field in ("code", "snr_db") and bool(self._holders(key).keys() & first)


@overload
def grid(
    subject: GraphLike,
    vary: Mapping[str, Iterable[Any]],
    fixed: Mapping[str, Any] | None = None,
    *,
    allow_python: bool = False,
) -> list[GraphPoint]: ...


@overload
def grid(
    subject: Function, vary: Mapping[str, Iterable[Any]], fixed: Mapping[str, Any] | None = None
) -> list[FunctionPoint]: ...


def grid(
    subject: GraphLike | Function,
    vary: Mapping[str, Iterable[Any]],
    fixed: Mapping[str, Any] | None = None,
    *,
    allow_python: bool = False,
) -> list[GraphPoint] | list[FunctionPoint]:
    """A point for every combination of some parameters' values. The last changes fastest.

    Args:
        subject: A graph, as `GraphPoint` takes it, or a function, as `FunctionPoint` does.
        vary: The values of each parameter.
        fixed: The value of each parameter that does not vary.
        allow_python: Let a graph file load and run its user's blocks.

    Raises:
        InputError: A parameter has no values, or there would be over 10,000 points.

    Examples:
        >>> for point in grid("link", {"max_iterations": [5, 50]}, {"code": "small"}):
        ...     print(point)
        small at rate 1.3 and 12 dB, max_iterations 5
        small at rate 1.3 and 12 dB, max_iterations 50
    """
    cells = combinations(vary)
    if callable(subject):
        return [FunctionPoint(subject, {**(fixed or {}), **cell}) for cell in cells]
    return [GraphPoint(subject, cell, fixed, allow_python=allow_python) for cell in cells]


def combinations(vary: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    if not isinstance(vary, Mapping):
        raise InputError(f"vary must be such as {{'snr_db': [9, 10]}}, not {vary!r:.60}")
    axes = {}
    for key, values in vary.items():
        several = isinstance(values, Iterable) and not isinstance(values, str | Table | dict)
        axes[key] = list(itertools.islice(values, MAX_POINTS + 1)) if several else [values]
        if not axes[key]:
            raise InputError(f"{key}: has no values")
    if math.prod(map(len, axes.values())) > MAX_POINTS:
        raise InputError(f"a sweep may have at most {MAX_POINTS} points")
    return [dict(zip(axes, cell, strict=True)) for cell in itertools.product(*axes.values())]


def restore(settings: Settings, allow_python: bool) -> GraphPoint | None:
    """The point that gave these settings. None if that would run Python which is not allowed."""
    saved = check(GraphSettings, settings, "graph")
    if saved.folders and not allow_python:
        return None
    point = GraphPoint(saved.rebuilt(allow_python), name=saved.name)
    point._place["graph"] = saved.graph
    point._parameters = saved.parameters
    point._settings |= {"graph": saved.graph, "parameters": saved.parameters}
    return point


@cache
def _warn_unrepeatable(name: str) -> None:
    logging.getLogger("sparclink").warning(
        f"{name} gives something else for the same frame, so these counts cannot be repeated. "
        "Draw its random numbers with np.random.default_rng([seed, frame.sequence])."
    )
