"""The steps of the paper's codes."""

import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from sparclink.blocks.core.arrays import Bits, Doubles, Indices, Reals
from sparclink.blocks.core.errors import InputError

from .construction import mapping
from .construction.code import SparseCode
from .construction.operator import Operator
from .decoding.decoder import FastDecoder
from .decoding.estimate import Estimate, Watch
from .decoding.plain import PlainDecoder
from .observation import Observation
from .outer.code import OuterCode
from .steps import Estimates, Options, Steps


class SparseSteps(Steps):
    """A symbol is the place of the one entry of a section that is not zero."""

    def __init__(self, code: SparseCode) -> None:
        super().__init__(code, code.section_size, np.sqrt(code.geometry.powers).astype(np.float32))
        self.code = code
        self._local = threading.local()

    @cached_property
    def operator(self) -> Operator:
        return Operator(self.code)

    @cached_property
    def outer(self) -> OuterCode | None:
        code = self.code
        if code.outer is None:
            return None
        return OuterCode.draw(code.sections, code.section_size, code.outer.checks, code.seed)

    def decode(self, observation: Observation, options: Options) -> Estimates:
        if observation.gains is not None or options.soft:
            raise InputError("the paper's codes take no gains, and give no soft output")
        frames = len(observation.received)
        count = min(options.candidates or self.alphabet, self.alphabet)
        shape = (frames, self.symbol_count, count)
        traces: list[Doubles] = []
        out = Estimates(
            np.empty(shape, np.uint32),
            np.empty(shape, np.float32),
            np.empty(frames, bool),
            np.empty(frames, np.int64),
            traces if options.trace else None,
        )
        errors: list[Doubles] = []

        def watch(estimate: Estimate) -> None:
            if options.trace:
                errors.append(estimate.block_errors())
            if options.watch:
                options.watch(estimate.best()[0])

        for frame, received in enumerate(observation.received):
            noise = observation.noise_variance
            estimate = self.estimate(
                received,
                None if noise is None else float(noise[frame]),
                options,
                watch if options.trace or options.watch else None,
            )
            symbols, probabilities = estimate.candidates(count)
            out.symbols[frame] = symbols
            out.probabilities[frame] = probabilities
            out.ok[frame] = estimate.believes(symbols[:, 0], probabilities[:, 0])
            out.iterations[frame] = estimate.iterations
            traces.append(np.array(errors))
            errors.clear()
        return out

    def estimate(
        self, received: Reals, noise_variance: float | None, options: Options, watch: Watch = None
    ) -> Estimate:
        """This thread's decoder, holding its estimate of one frame."""
        if options.algorithm == "plain":
            if noise_variance is None or self.code.outer:
                raise InputError(
                    "the plain decoder needs noise_variance, and a code with no [outer]"
                )
            plain: PlainDecoder = self._own("plain", lambda: PlainDecoder(self.operator))
            plain.decode(received, noise_variance, options.max_iterations, watch)
            return plain
        fast: FastDecoder = self._own("fast", lambda: FastDecoder(self.operator, self.outer))
        layered = options.schedule == "layered"
        fast.decode(received, noise_variance, layered, options.max_iterations, watch)
        return fast

    def _own(self, name: str, make: Callable[[], Any]) -> Any:
        """A decoder holds its frame's state, so each thread has its own."""
        if not hasattr(self._local, name):
            setattr(self._local, name, make())
        return getattr(self._local, name)

    def _to_symbols(self, bits: Bits) -> Indices:
        out = np.empty((len(bits), self.symbol_count), np.uint32)
        for frame, message in enumerate(bits):
            symbols = mapping.to_symbols(message, self.code.message_sections, self.alphabet)
            out[frame] = self.outer.encode(symbols) if self.outer else symbols
        return out

    def _to_bits(self, symbols: Indices) -> Bits:
        out = np.empty((len(symbols), self._message_bits), np.uint8)
        for frame, message in enumerate(symbols[:, : self.code.message_sections]):
            out[frame] = mapping.to_bits(message, self.alphabet)
        return out

    def _superpose(self, symbols: Indices, amplitudes: Reals) -> Reals:
        out = np.empty((len(symbols), self.operator.length), np.float32)
        for frame in range(len(out)):
            out[frame] = self.operator.encode(symbols[frame], amplitudes[frame])
        return out
