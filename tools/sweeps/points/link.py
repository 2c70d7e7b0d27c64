"""A code on a channel: the point of the bundled graphs `link` and `fading`."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np

from sparclink.blocks.codec import CodeLike, as_code
from sparclink.blocks.core.arrays import Doubles
from sparclink.blocks.core.block import fresh
from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.randomness import generator
from sparclink.blocks.core.table import unknown
from sparclink.blocks.core.tags import Tag
from sparclink.blocks.sparc.catalogue import Code
from sparclink.blocks.sparc.observation import observe
from sparclink.blocks.sparc.sparse.construction.code import SparseCode
from sparclink.blocks.sparc.steps import Options
from sparclink.flowgraphs import Graph
from sparclink.tools.sweeps.counts import Outcomes
from sparclink.tools.sweeps.workers import Workers

from .base import MAX_DB, Settings, code_name
from .graph import GraphPoint
from .overhead import Overhead
from .pipeline import Pipeline
from .trial import Trial

DecoderName = Literal["layered", "parallel", "offline", "successive"]
ChannelName = Literal["gaussian", "rayleigh"]
GRAPHS = {"gaussian": "link", "rayleigh": "fading"}


@dataclass(frozen=True, repr=False, eq=False)
class Point(GraphPoint):
    """A code on a channel. With a frame's number, it fixes all that happens to that frame.

    It is a preset of `GraphPoint`: the bundled graph `link`, or `fading`, with these settings.

    Args:
        code: A bundled name, a path, a `Codec` or a code. The attribute is always a code.
        snr_db: 1 / the noise variance, in dB, from -100 to 100.
        seed: Fixes the messages, the noise and the gains.
        name: Its label in tables and plots; by default, the code's name if it was given by name.
        decoder: AMP on the `layered` or `parallel` schedule, or one of the paper's baselines:
            `offline` or `successive`.
        max_iterations: The decoder's limit for a frame.
        known_noise: Tell AMP the noise variance, as the paper does. Otherwise it measures it.
        fresh_operator: Draw a new operator for each frame, as the paper does.
        tolerated_ser: A frame fails if a bit is wrong, and more than this share of its sections.
        channel: `gaussian`, or `rayleigh`: a known gain for each complex symbol, before the noise.

    Raises:
        InputError: A value is not allowed, or the decoder cannot take this code or channel.

    Examples:
        >>> point = Point("small", snr_db=5)
        >>> print(point)
        small at rate 1.3 and 5 dB
        >>> point.replay(0).decoded.ok
        False
    """

    code: Code
    snr_db: float
    seed: int = 0
    name: str = "code"
    decoder: DecoderName = "layered"
    max_iterations: int = 500
    known_noise: bool = False
    fresh_operator: bool = False
    tolerated_ser: float = 0.0
    channel: ChannelName = "gaussian"

    if TYPE_CHECKING:

        def __init__(self, code: CodeLike, snr_db: float, *more: Any, **named: Any) -> None: ...

    def __post_init__(self) -> None:
        given: CodeLike = self.code
        if self.name == "code":
            object.__setattr__(self, "name", code_name(given) or "code")
        object.__setattr__(self, "code", as_code(given))
        if not isinstance(self.snr_db, Real) or not -MAX_DB <= self.snr_db <= MAX_DB:
            raise InputError(f"snr_db must be from -{MAX_DB} to {MAX_DB}, not {self.snr_db!r:.60}")
        object.__setattr__(self, "snr_db", float(self.snr_db))
        for key, least in ("seed", 0), ("max_iterations", 1):
            if not isinstance(value := getattr(self, key), Integral) or int(value) < least:
                raise InputError(f"{key} must be a whole number, {least} or more, not {value!r}")
            object.__setattr__(self, key, int(value))
        for key, names in ("decoder", DecoderName), ("channel", ChannelName):
            if getattr(self, key) not in get_args(names):
                raise InputError(unknown(key, getattr(self, key), get_args(names)))
        code = self.code
        plain = isinstance(code, SparseCode) and not (code.coupling or code.outer or code.signed)
        if self.decoder in ("offline", "successive") and not (plain and self.channel == "gaussian"):
            raise InputError(
                f"{self.name}: the {self.decoder} decoder needs Gaussian noise, and a sparse code "
                "with no [coupling], no [outer] and no signs"
            )
        # What `GraphPoint` reads off its graph, which is not built yet.
        place = dict(
            code=self.name, snr_db=self.snr_db, graph=GRAPHS[self.channel], channel=self.channel
        )
        vars(self).update(_place=place, _parameters={}, _settings={}, _segment=1)
        vars(self).update(_channel=None, _overhead=Overhead())

    @property
    def snr(self) -> float:
        """1 / the noise variance."""
        return math.pow(10, self.snr_db / 10)

    @cached_property
    def predicted_ser(self) -> float | None:
        """Where state evolution ends; None with an outer code, fading or hard decisions."""
        from sparclink.tools.theory import evolve

        if not isinstance(self.code, SparseCode) or self.code.outer:
            return None
        if self.decoder == "successive" or self.channel != "gaussian":
            return None
        return float(evolve(self.code, self.snr, self.max_iterations).ser[-1])

    def settings(self) -> Settings:
        """Its arguments, with the whole code, as JSON holds them."""
        keys = {field.name: getattr(self, field.name) for field in fields(self)}
        code = self.code.model_dump(mode="json", exclude_none=True, exclude={"design"})
        return keys | {"code": code}

    def replay(self, frame: int) -> Trial:
        return self._pipeline_of(frame).replay(frame)

    def wave(self, frame: int) -> Doubles:
        """The frame's true SER: a row for each iteration, and a column for each block."""
        if self.decoder != "layered" and self.decoder != "parallel":
            raise InputError(f"the {self.decoder} decoder cannot be watched; use parallel")
        pipeline = self._pipeline_of(frame)
        steps = pipeline.sink.codec.steps
        one_iteration = fresh(
            pipeline.blocks["decoder"], max_iterations=1
        )  # only its input is wanted
        trial = pipeline.with_block("decoder", one_iteration).replay(frame)
        sent = trial.symbols[None]
        received = trial.frames["channel"]
        wrong = []
        options = Options(
            self.decoder,
            max_iterations=self.max_iterations,
            watch=lambda decided: wrong.append(steps.wrong_sections(sent, decided[None])[0]),
        )
        gains = received.tags.get(Tag.GAINS)
        steps.decode(observe(received.payload, self.code.length, self._noise, gains), options)
        code = self.code
        edges = code.geometry.block_edges if isinstance(code, SparseCode) else [0, code.sections]
        errors: Doubles = np.add.reduceat(wrong, edges[:-1], axis=1) / np.diff(edges)
        return errors

    def outcomes(self, first: int, count: int) -> Outcomes:
        if not self.fresh_operator:
            return super().outcomes(first, count)
        each = [
            self._pipeline_of(frame).outcomes(frame, 1, prepare=frame == first)
            for frame in range(first, first + count)
        ]
        return np.concatenate(each).view(np.recarray)

    @property
    def _pipeline(self) -> Pipeline:  # type: ignore[override]
        """Built on first use: a figure of the paper has thousands of points, and runs few."""
        return _link(self)

    def _pipeline_of(self, frame: int) -> Pipeline:
        if not self.fresh_operator:
            return self._pipeline
        seed = generator(self.seed, "operator", frame).bit_generator.random_raw() >> 1
        return self._pipeline.with_code(self.code.replace(seed=int(seed)))

    @property
    def _noise(self) -> float | None:
        return 1 / self.snr if self.known_noise else None


def mean_wave(point: Point, frames: range, workers: Workers | None = None) -> Doubles:
    """`Point.wave`, averaged over these frames. One that ends sooner stays as it ended."""
    pool = workers or Workers()
    waves = [pool.result(wave) for wave in [pool.submit(point.wave, frame) for frame in frames]]
    longest = max(map(len, waves))
    padded = [np.pad(wave, [(0, longest - len(wave)), (0, 0)], "edge") for wave in waves]
    mean: Doubles = np.mean(padded, axis=0)
    return mean


@lru_cache(maxsize=64)
def _link(point: Point) -> Pipeline:
    amp = point.decoder in ("layered", "parallel")
    settings = {
        "code": point.code,
        "snr_db": point.snr_db,
        "seed": point.seed,
        "decoder.schedule": point.decoder if amp else "layered",
        "decoder.max_iterations": point.max_iterations,
        "decoder.noise_variance": point._noise,
    }
    graph = Graph.load(GRAPHS[point.channel], settings)
    pipeline = replace(Pipeline.of(graph), tolerated_ser=point.tolerated_ser)
    if amp:
        return pipeline
    from sparclink.tools.baselines.paper import Baseline  # it imports numba

    baseline = Baseline(
        code=point.code, method=point.decoder, snr=point.snr, max_iterations=point.max_iterations
    )
    return pipeline.with_block("decoder", baseline)
