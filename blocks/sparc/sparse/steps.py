"""The steps of the paper's codes."""

import threading
from collections.abc import Iterator
from functools import cached_property
from itertools import groupby

import numpy as np

from sparclink.blocks.core.arrays import Bits, Doubles, Indices, Reals
from sparclink.blocks.core.errors import InputError
from sparclink.blocks.sparc.mimo import equalised
from sparclink.blocks.sparc.observation import Observation
from sparclink.blocks.sparc.steps import Algorithm, Estimates, Options, Steps

from .construction import mapping
from .construction.code import SparseCode
from .construction.operator import Operator
from .decoding.fast import FastDecoder
from .decoding.interface import AmpDecoder, Decisions, EqualisedFrames, block_errors, sort_into
from .decoding.verdict import verdicts
from .outer.code import OuterCode

MAX_RANKED = 16  # candidates: past this, a sort is quicker than a pass for each
MIN_LAYERED_ROWS = 32  # in a row block: the variance measured on fewer misleads that schedule
MAX_CALL_ENTRIES = 2**22  # in the frames of one call of the decoder, which Ctrl-C must wait for


class SparseSteps(Steps):
    """A symbol is the place, and any sign, of the one entry of a section that is not zero."""

    def __init__(self, code: SparseCode) -> None:
        amplitudes = np.sqrt(code.geometry.powers).astype(np.float32)
        super().__init__(code.message_bits, code.alphabet, amplitudes)
        self.code = code
        self._local = threading.local()
        self._can_layer = bool(np.diff(code.geometry.row_edges).min() >= MIN_LAYERED_ROWS)

    @cached_property
    def operator(self) -> Operator:
        return Operator(self.code)

    @cached_property
    def outer(self) -> OuterCode | None:
        code = self.code
        if code.outer is None:
            return None
        return OuterCode.draw(code.sections, code.alphabet, code.outer.checks, code.seed)

    def decoder(self, algorithm: Algorithm) -> AmpDecoder:
        """This thread's own, since a decoder holds its frame's state."""
        decoders: dict[str, AmpDecoder] = vars(self._local)
        if algorithm not in decoders:
            if algorithm == "fast":
                decoders[algorithm] = FastDecoder(self.operator, self.outer)
            elif self.outer:
                raise InputError("the plain decoder needs a code with no [outer]")
            else:
                from .decoding.plain import PlainDecoder  # it imports SciPy

                decoders[algorithm] = PlainDecoder(self.operator)
        return decoders[algorithm]

    def decode(self, observation: Observation, options: Options) -> Estimates:
        decoder = self.decoder(options.algorithm)
        observation = equalised(observation, self.code.rate)
        frames = len(observation.received)
        count = min(options.candidates or self.alphabet, self.alphabet)
        shape = frames, self.symbol_count, count
        soft = options.soft
        out = Estimates(
            np.empty(shape, np.uint32),
            np.empty(shape, np.float32),
            np.empty(frames, bool),
            np.empty(frames, np.int64),
            [] if options.trace else None,
            np.empty((frames, self._message_bits), np.float32) if soft else None,
            np.empty((frames, self.symbol_count, self.alphabet), np.float32) if soft else None,
        )
        # Only the last frame of a call leaves its posterior.
        singly = soft or options.trace or options.watch or count > MAX_RANKED
        step = 1 if singly else max(1, MAX_CALL_ENTRIES // (self.symbol_count * self.alphabet))
        for part, faded in _runs(observation, step):
            given = observation.part(part)
            batch = EqualisedFrames.of(
                given if faded else given._replace(gains=None), self.code.rate
            )
            self._decode_part(decoder, batch, part, options, out)
        return out

    def _decode_part(
        self,
        decoder: AmpDecoder,
        batch: EqualisedFrames,
        frames: slice,
        options: Options,
        out: Estimates,
    ) -> None:
        symbols, probabilities = out.symbols[frames], out.probabilities[frames]
        count = symbols.shape[2]
        ranked = 1 if count > MAX_RANKED else count
        found = Decisions.empty(self.code, len(symbols), ranked)
        trace: list[Doubles] = []

        def watch() -> None:
            if options.trace:
                trace.append(block_errors(self.code, decoder.posterior()))
            if options.watch:
                options.watch(found.symbols[0, ::ranked].copy())

        layered = options.schedule == "layered" and self._can_layer
        watched = options.trace or options.watch
        decoder.decode(batch, found, layered, options.max_iterations, watch if watched else None)
        out.ok[frames] = verdicts(self.operator, self.outer, batch, found)
        out.iterations[frames] = found.iterations
        if ranked == count:
            symbols[:] = found.symbols.reshape(symbols.shape)
            probabilities[:] = found.probabilities.reshape(symbols.shape)
        else:
            sort_into(decoder.posterior(), symbols.ravel(), probabilities.ravel())
        if out.traces is not None:
            out.traces.append(np.array(trace))
        if out.llrs is not None and out.posteriors is not None:
            out.posteriors[frames] = posterior = decoder.posterior()
            out.llrs[frames] = mapping.to_llrs(posterior[: self.code.message_sections])

    def _to_symbols(self, bits: Bits) -> Indices:
        symbols = mapping.to_symbols(bits, self.code.message_sections, self.alphabet)
        return self.outer.encode(symbols) if self.outer else symbols

    def _to_bits(self, symbols: Indices) -> Bits:
        return mapping.to_bits(symbols[:, : self.code.message_sections], self.alphabet)

    def _superpose(self, symbols: Indices, amplitudes: Reals, part: slice) -> Reals:
        return self.operator.encode(symbols, amplitudes)[:, part]


def _runs(observation: Observation, most: int) -> Iterator[tuple[slice, bool]]:
    """Runs of at `most` so many frames, and whether those have any gain other than 1.

    The decoder rounds differently with gains, so one frame's must not bring the others that way.
    """
    start = 0
    for faded, run in groupby((observation.gains_or_empty() != 1).any(axis=1).tolist()):
        stop = start + len(list(run))
        for first in range(start, stop, most):
            yield slice(first, min(first + most, stop)), faded
        start = stop
