"""The steps of the dense codes."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from sparclink.blocks.core.arrays import LANES, Bits, Indices, Reals, aligned_zeros
from sparclink.blocks.kernels.compiler import specialized
from sparclink.blocks.sparc.draws import Stream, words
from sparclink.blocks.sparc.mimo import equalised
from sparclink.blocks.sparc.observation import Observation
from sparclink.blocks.sparc.steps import Estimates, Options, Steps

from . import encoder, fast, pam
from .code import DenseCode
from .construction import Construction
from .decoder import Decode, DenseDecoder
from .propagation import NAT

_add_parity = specialized(encoder.add_parity)
_superpose = specialized(encoder.superpose_from)


class DenseSteps(Steps):
    """A symbol is 16 coded bits, the first lowest: one block column of the LDPC code."""

    def __init__(self, code: DenseCode) -> None:
        super().__init__(code.message_bits, 2**LANES, np.ones(code.symbol_count, np.float32))
        self.code = code
        self._local = threading.local()

    @cached_property
    def construction(self) -> Construction:
        return Construction.of(self.code)

    @cached_property
    def _decoder(self) -> DenseDecoder:
        return DenseDecoder(self.code, self.construction)

    @cached_property
    def _scrambler(self) -> Bits:
        """What is added to the message, modulo 2."""
        symbols = words(self.code.seed, Stream.SCRAMBLER, self.symbol_count).astype(np.uint32)
        return _unpack(symbols, self._message_bits)

    def _scrambled(self, bits: Bits) -> Bits:
        """This is its own inverse."""
        return bits ^ self._scrambler if self.code.scrambled else bits

    def wrong_sections(self, sent: Indices, decided: Indices) -> NDArray[np.bool_]:
        wrong = pam.by_section(_unpack(sent ^ decided), self.code.section_bits)
        return np.asarray(wrong.any(axis=-1))

    def decode(self, observation: Observation, options: Options) -> Estimates:
        return self._estimates(self._decoder.decode, observation, options)

    def resuming_decoder(self) -> Callable[[Observation, Options], Estimates]:
        return partial(self._estimates, self._decoder.resuming())

    def _estimates(self, decode: Decode, observation: Observation, options: Options) -> Estimates:
        if options.detector == "lmmse":
            observation = equalised(observation, self.code.rate)
        out = decode(observation, options)
        if options.watch:
            self._watch(observation, options, out)
        symbols = out.symbols[:, :, None]
        probabilities = out.ok.astype(np.float32).repeat(self.symbol_count).reshape(symbols.shape)
        estimates = Estimates(symbols, probabilities, out.ok, out.iterations)
        if options.trace:
            traces = zip(out.variances, out.iterations, strict=True)
            estimates = estimates._replace(traces=[row[:count, None] for row, count in traces])
        if options.soft:
            llrs = out.llrs * np.float32(1 / NAT)
            message = llrs[:, : self.code.message_bits]
            if self.code.scrambled:
                message = np.where(self._scrambler, -message, message)
            estimates = estimates._replace(llrs=message, posteriors=self._posteriors(llrs))
        return estimates

    def _watch(self, observation: Observation, options: Options, out: fast.Outputs) -> None:
        """The kernel does not pause, so each iteration is reached afresh."""
        assert options.watch
        for frame, count in enumerate(out.iterations):
            one = observation.part(slice(frame, frame + 1))
            for stop in range(1, count + 1):
                stopped = self._decoder.decode(one, replace(options, max_iterations=stop))
                options.watch(stopped.symbols[0])

    def _posteriors(self, llrs: Reals) -> Reals:
        """Of each label, as the product over its bits."""
        ones = (1 - np.tanh(pam.by_section(llrs, self.code.section_bits) / 2)) / 2
        labels = pam.labels(self.code.section_bits)
        return np.asarray(np.where(labels, ones[..., None, :], 1 - ones[..., None, :]).prod(-1))

    def _to_symbols(self, bits: Bits) -> Indices:
        bits = self._scrambled(bits)
        packed = np.zeros((len(bits), 2 * self.symbol_count), np.uint8)
        packed[:, : -(-bits.shape[1] // 8)] = np.packbits(bits, axis=1, bitorder="little")
        symbols = packed.view("<u2").astype(np.uint32)
        _add_parity(self.construction, symbols)
        return symbols

    def _to_bits(self, symbols: Indices) -> Bits:
        return self._scrambled(_unpack(symbols, self._message_bits))

    def _superpose(self, symbols: Indices, amplitudes: Reals, part: slice) -> Reals:
        construction = self.construction
        if not hasattr(self._local, "work"):
            self._local.work = aligned_zeros(construction.size + len(construction.hartley) * LANES)
        start, stop, _ = part.indices(len(construction.modes))
        out = np.empty((len(symbols), stop - start), np.float32)
        _superpose(construction, symbols, amplitudes, self._local.work, out, start)
        return out


def _unpack(symbols: Indices, count: int | None = None) -> Bits:
    data = symbols.astype("<u2", order="C").view(np.uint8)
    return np.unpackbits(data, axis=-1, count=count, bitorder="little")
