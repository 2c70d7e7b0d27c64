"""The steps of the dense codes."""

import threading
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from sparclink.blocks.core.arrays import LANES, Bits, Doubles, Indices, Reals, aligned_zeros
from sparclink.blocks.kernels.compiler import specialized
from sparclink.blocks.sparc.observation import Observation, bearable_noise
from sparclink.blocks.sparc.steps import Estimates, Options, Steps

from . import encoder, fast, pam, plain
from .code import MAX_ODD_FACTOR, DenseCode
from .encoder import Construction
from .linear import MAX_MODES_PER_VALUE
from .propagation import NAT

MAX_TRACE = 4096  # iterations; a decoder that makes progress ends long before
_NO_GAINS = np.empty((0, 0), np.float32)
_decode = specialized(fast.decode)
_add_parity = specialized(encoder.add_parity)
_superpose = specialized(encoder.superpose)


class DenseSteps(Steps):
    """A symbol is 16 coded bits, the first lowest: one block column of the LDPC code."""

    def __init__(self, code: DenseCode) -> None:
        super().__init__(code.message_bits, 2**LANES, np.ones(code.symbol_count, np.float32))
        self.code = code
        self._local = threading.local()

    @cached_property
    def construction(self) -> Construction:
        return Construction.of(self.code)

    def wrong_sections(self, sent: Indices, decided: Indices) -> NDArray[np.bool_]:
        wrong = pam.by_section(_unpack(sent ^ decided), self.code.section_bits)
        return np.asarray(wrong.any(axis=-1))

    def decode(self, observation: Observation, options: Options) -> Estimates:
        out = self._run(observation, options)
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
            estimates = estimates._replace(llrs=message, posteriors=self._posteriors(llrs))
        return estimates

    def _run(self, observation: Observation, options: Options) -> fast.Outputs:
        received, noises, gains = observation
        frames = len(received)
        construction = self.construction
        out = fast.Outputs(
            np.empty((frames, self.symbol_count), np.uint32),
            np.empty(frames, bool),
            np.empty(frames, np.int64),
            np.empty((frames, self.symbol_count * LANES * options.soft), np.int16),
            np.empty((frames, min(options.max_iterations, MAX_TRACE) * options.trace)),
        )
        too_few_modes = construction.size > MAX_MODES_PER_VALUE * received.shape[1]
        if gains is None and (too_few_modes or options.algorithm == "plain"):
            gains = np.ones_like(received)
        known = noises is not None
        noises = self._guess_noise(frames, gains) if noises is None else noises
        if gains is not None and options.algorithm == "plain":
            for frame in range(frames):
                iterations = plain.decode(
                    construction, received[frame], gains[frame], noises[frame], known
                )
                self._record(islice(iterations, min(options.max_iterations, MAX_TRACE)), out, frame)
            return out
        if not hasattr(self._local, "workspace"):
            self._local.workspace = fast.Workspace.of(construction)
        _decode(
            construction,
            self._local.workspace,
            np.ascontiguousarray(received, np.float32),
            _NO_GAINS if gains is None else np.ascontiguousarray(gains, np.float32),
            np.ascontiguousarray(noises, float),
            known,
            options.schedule == "layered",
            min(int(options.max_iterations), 2**62),
            out,
        )
        return out

    def _guess_noise(self, frames: int, gains: Reals | None) -> Doubles:
        """Nearly the most that can be borne. With less noise, a frame has room for the mismatch."""
        if gains is None:
            return np.array([bearable_noise(self.code.rate)] * frames)
        live = np.maximum(np.count_nonzero(gains, axis=1), 1)
        rates = np.minimum(self.code.message_bits / live, 16)
        power = np.einsum("ij,ij->i", gains, gains) / live
        noises: Doubles = power * bearable_noise(rates)
        return noises

    def _record(self, iterations: Iterator[plain.Iteration], out: fast.Outputs, frame: int) -> None:
        """Run the plain decoder on a frame, and keep what the fast one would."""
        last = plain.Iteration(np.zeros(self.code.coded_bits), 1.0, False)
        count = 0
        for count, last in enumerate(iterations, 1):
            out.variances[frame, count - 1 : count] = last.variance
        out.symbols[frame] = _pack(last.llrs < 0)
        out.ok[frame] = last.checks_met and encoder.verify(self.construction, out.symbols[frame])
        out.iterations[frame] = count
        if out.llrs.size:
            out.llrs[frame] = np.round(last.llrs * NAT).clip(-32767, 32767)

    def _watch(self, observation: Observation, options: Options, out: fast.Outputs) -> None:
        """The kernel does not pause, so each iteration is reached afresh."""
        assert options.watch
        for frame, count in enumerate(out.iterations):
            one = Observation(*(None if x is None else x[frame : frame + 1] for x in observation))  # type: ignore[arg-type]
            for stop in range(1, count + 1):
                options.watch(self._run(one, replace(options, max_iterations=stop)).symbols[0])

    def _posteriors(self, llrs: Reals) -> Reals:
        """Of each label, as the product over its bits."""
        ones = (1 - np.tanh(pam.by_section(llrs, self.code.section_bits) / 2)) / 2
        labels = pam.labels(self.code.section_bits)
        return np.asarray(np.where(labels, ones[..., None, :], 1 - ones[..., None, :]).prod(-1))

    def _to_symbols(self, bits: Bits) -> Indices:
        packed = np.zeros((len(bits), 2 * self.symbol_count), np.uint8)
        packed[:, : -(-bits.shape[1] // 8)] = np.packbits(bits, axis=1, bitorder="little")
        symbols = packed.view("<u2").astype(np.uint32)
        _add_parity(self.construction, symbols)
        return symbols

    def _to_bits(self, symbols: Indices) -> Bits:
        return _unpack(symbols, self._message_bits)

    def _superpose(self, symbols: Indices, amplitudes: Reals) -> Reals:
        construction = self.construction
        if not hasattr(self._local, "work"):
            self._local.work = aligned_zeros(construction.size + MAX_ODD_FACTOR * LANES)
        out = np.empty((len(symbols), len(construction.modes)), np.float32)
        _superpose(construction, symbols, amplitudes, self._local.work, out)
        return out


def _pack(bits: NDArray[np.bool_]) -> NDArray[np.uint16]:
    return np.packbits(bits, bitorder="little").view("<u2")


def _unpack(symbols: Indices, count: int | None = None) -> Bits:
    data = symbols.astype("<u2", order="C").view(np.uint8)
    return np.unpackbits(data, axis=-1, count=count, bitorder="little")
