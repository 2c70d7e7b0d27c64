"""The point of any graph, and grids of points."""

import itertools
import logging
import math
from collections.abc import Iterable, Mapping
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias, overload

import numpy as np

from sparclink.blocks import Awgn, Decoder, Encoder, Fading, Feedback, InputError
from sparclink.blocks.core.block import fresh
from sparclink.blocks.core.settings import check
from sparclink.blocks.core.table import Table
from sparclink.blocks.sparc.catalogue import name_of
from sparclink.flowgraphs import Graph
from sparclink.flowgraphs.graph.settings import addressed
from sparclink.tools.baselines import nr
from sparclink.tools.sweeps.counts import Outcomes
from sparclink.tools.theory.channels import ChannelModel

from .base import BasePoint, Settings, as_json, code_name
from .description import GraphSettings, describe, swept_fields
from .function import Function, FunctionPoint
from .overhead import overhead
from .pipeline import Pipeline
from .trial import Trial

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
        segment: Restart the blocks that keep state after so many frames, or with 0, never. By
            default the radio's are restarted after 16, and feedback or a user's block never is.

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
        segment: int | None = None,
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
        self._pipeline = Pipeline.of(graph, segment)
        values = {key: self._value(key) for key in keys}
        listed = {key: values[key] for key in varied if not self._is_placed(key)}
        self._describe(name or code_name(keys.get("code")), graph_name, as_json(listed))

    @classmethod
    def _of(cls, pipeline: Pipeline, name: str, graph: str, parameters: Settings) -> "GraphPoint":
        point = cls.__new__(cls)
        point._pipeline = pipeline
        point._describe(name, graph, parameters)
        return point

    def _describe(self, name: str, graph: str, parameters: Settings) -> None:
        pipeline = self._pipeline
        self.code = pipeline.code
        self.name = name or name_of(self.code.fingerprint) or graph
        noisy = (getattr(block, "snr_db", None) for block in pipeline.blocks.values())
        self.snr_db: float | None = next((each for each in noisy if each is not None), None)
        """That of its first block that has one."""
        self._channel = ChannelModel.of(pipeline.blocks.values(), self.code.length)
        self._overhead = overhead(pipeline)
        channel = self._channel and str(self._channel)
        place = {"code": self.name, "snr_db": self.snr_db, "graph": graph, "channel": channel}
        settings = {"parameters": parameters, "name": self.name, "graph": graph}
        super().__init__(place, parameters, settings | describe(pipeline), pipeline.segment)

    @property
    def ebn0_db(self) -> float | None:
        """All the energy that is sent for a message bit, over N0, in dB.

        For a bare codeword it is snr / (2 rate). With feedback it is not fixed, and is None.
        """
        if self.snr_db is None or (overhead_db := self._overhead.energy_db) is None:
            return None
        antennas = self._channel.tx if self._channel else 1  # which share the power
        return self.snr_db - 10 * math.log10(2 * self.code.rate * antennas) + overhead_db

    def place(self) -> dict[str, Any]:
        sizes = {"rate": self.code.rate, "length": self.code.length}
        return self._place | sizes | {"ebn0_db": self.ebn0_db}

    def outcomes(self, first: int, count: int) -> Outcomes:
        pipeline = self._pipeline
        if first == 0:
            self._warn_of_limits()
        outcomes = pipeline.outcomes(first, count)
        outcomes["channel_uses"] = np.round(outcomes["channel_uses"] * self._overhead.channel_uses)
        if any(isinstance(block, nr.NrDecoder) for block in pipeline.blocks.values()):
            outcomes["sections"] = outcomes["section_errors"] = 0  # it has none
        return outcomes

    def replay(self, frame: int) -> Trial:
        return self._pipeline.replay(frame)

    def _warn_of_limits(self) -> None:
        pipeline = self._pipeline
        if self._settings.get("folders") and (name := pipeline.unrepeatable()):
            _warn(
                f"{name} gives something else for the same frame, so these counts cannot be "
                "repeated. Draw its random numbers with "
                "np.random.default_rng([seed, frame.sequence])."
            )
        for name, block in pipeline.blocks.items():
            if isinstance(block, Feedback) and block.delay is None:
                _warn(f"{name} has no delay, so these counts depend on timing. Give it one.")
        if pipeline.segment > 1 and pipeline.stateful:
            _warn(
                f"Every {pipeline.segment} frames, the sweep restarts the blocks that keep state: "
                f"{', '.join(pipeline.stateful)}. With --segment 0 it runs one stream, as run does."
            )

    def _holders(self, key: str) -> dict[str, Any]:
        """The value of a key in each block that has it, and that a sweep runs."""
        blocks = self._pipeline.blocks
        try:
            names, field = addressed(
                key, {name: swept_fields(each) for name, each in blocks.items()}
            )
        except InputError:
            return {}
        return {name: getattr(blocks[name], field) for name in names}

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


def nr_baseline(point: GraphPoint, **keys: Any) -> GraphPoint:
    """The same point with 5G NR's LDPC code on QAM in place of its code. It needs the extra `nr`.

    The messages, the channel uses, the channel and its random numbers stay the same. The demapper
    is told the noise variance.

    Args:
        point: A `Point`, or a `GraphPoint` whose graph has one encoder and one decoder.
        **keys: `qam`, from 4 to 1024, which by default follows from the rate; `iterations`, 30 by
            default; and for several antennas `detector`: `lmmse`, `ep` (the default) or `ml`.

    Raises:
        InputError: 5G NR has no such code, or the graph no place for it.

    Examples:
        >>> from sparclink.tools.sweeps import Point
        >>> print(nr_baseline(Point("dense-1.5", 10), qam=64))
        5G NR LDPC at rate 1.5 and 10 dB, nr.qam 64
    """
    pipeline = point._pipeline
    blocks = pipeline.blocks
    ends = [
        [name for name in blocks if isinstance(blocks[name], kind)] for kind in (Encoder, Decoder)
    ]
    if any(len(names) != 1 for names in ends):
        raise InputError(f"{point}: 5G NR needs one encoder and one AMP decoder to stand in for")
    (encoder_name,), (decoder_name,) = ends
    fading = any(isinstance(block, Fading) for block in blocks.values())
    usual = {"code": point.code, "qam": nr.usual_qam(point.code.rate, fading)}
    decoder = check(nr.NrDecoder, usual | keys, "nr")
    pipeline = pipeline.with_block(decoder_name, decoder)
    pipeline = pipeline.with_block(encoder_name, nr.NrEncoder(code=point.code, qam=decoder.qam))
    for name, block in blocks.items():
        if isinstance(block, Awgn):
            pipeline = pipeline.with_block(name, fresh(block, known=True))
    kept = {
        key: value
        for key, value in point.parameters.items()
        if point._holders(key).keys() - {encoder_name, decoder_name}
    }
    kept |= {f"nr.{key}": getattr(decoder, key.strip().lower()) for key in keys}
    return GraphPoint._of(pipeline, nr.NAME, point._place["graph"], kept)


@overload
def grid(
    subject: GraphLike,
    vary: Mapping[str, Iterable[Any]],
    fixed: Mapping[str, Any] | None = None,
    *,
    allow_python: bool = False,
    segment: int | None = None,
) -> list[GraphPoint]: ...


@overload
def grid(
    subject: Function,
    vary: Mapping[str, Iterable[Any]],
    fixed: Mapping[str, Any] | None = None,
    *,
    segment: int | None = None,
) -> list[FunctionPoint]: ...


def grid(
    subject: GraphLike | Function,
    vary: Mapping[str, Iterable[Any]],
    fixed: Mapping[str, Any] | None = None,
    *,
    allow_python: bool = False,
    segment: int | None = None,
) -> list[GraphPoint] | list[FunctionPoint]:
    """A point for every combination of some parameters' values. The last changes fastest.

    Args:
        subject: A graph, as `GraphPoint` takes it, or a function, as `FunctionPoint` does.
        vary: The values of each parameter.
        fixed: The value of each parameter that does not vary.
        allow_python: Let a graph file load and run its user's blocks.
        segment: As either kind of point takes it.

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
        return [
            FunctionPoint(subject, {**(fixed or {}), **cell}, segment=segment or 1)
            for cell in cells
        ]
    return [
        GraphPoint(subject, cell, fixed, allow_python=allow_python, segment=segment)
        for cell in cells
    ]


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
    return GraphPoint._of(saved.rebuilt(allow_python), saved.name, saved.graph, saved.parameters)


@cache
def _warn(message: str) -> None:
    """Once, however many points it is true of."""
    logging.getLogger("sparclink").warning(message)
