"""The steps of the dense codes."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from sparclink.blocks.core.arrays import LANES, Bits, Doubles, Indices, Reals, aligned_zeros
from sparclink.blocks.kernels.compiler import specialized
from sparclink.blocks.sparc.mimo import equalised
from sparclink.blocks.sparc.noise import guess_noise
from sparclink.blocks.sparc.observation import Observation
from sparclink.blocks.sparc.steps import Estimates, Options, Steps

from . import encoder, fast, pam, plain
from .code import DenseCode
from .construction import Construction
from .propagation import NAT, Checks
from .rotation import NO_ROTATIONS, Rotations

MAX_TRACE = 4096  # iterations; a decoder that makes progress ends long before
_decode = specialized(fast.decode)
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
    def _checks(self) -> Checks:
        return Checks.of(self.construction)

    def wrong_sections(self, sent: Indices, decided: Indices) -> NDArray[np.bool_]:
        wrong = pam.by_section(_unpack(sent ^ decided), self.code.section_bits)
        return np.asarray(wrong.any(axis=-1))

    def resuming_decoder(self) -> Callable[[Observation, Options], Estimates]:
        return partial(self.decode, resumed=fast.Workspace.of(self.construction, self._checks))

    def decode(
        self, observation: Observation, options: Options, resumed: fast.Workspace | None = None
    ) -> Estimates:
        if options.detector == "lmmse":
            observation = equalised(observation, self.code.rate)
        out = self._run(observation, options, resumed)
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

    def _run(
        self, observation: Observation, options: Options, resumed: fast.Workspace | None = None
    ) -> fast.Outputs:
        received, noises, _, rotations = observation
        frames = len(received)
        out = fast.Outputs(
            np.empty((frames, self.symbol_count), np.uint32),
            np.empty(frames, bool),
            np.empty(frames, np.int64),
            np.empty((frames, self.symbol_count * LANES * options.soft), np.int16),
            np.empty((frames, min(options.max_iterations, MAX_TRACE) * options.trace)),
        )
        if noises is None:
            noises = guess_noise(observation, self.code.rate, self.code.length)
        if options.algorithm == "plain":
            for frame in range(frames):
                self._run_plain(observation, noises, frame, options, out)
            return out
        inputs = fast.Inputs(
            np.ascontiguousarray(received, np.float32),
            observation.gains_or_empty(),
            np.ascontiguousarray(noises, float),
            NO_ROTATIONS if rotations is None else Rotations.of(rotations),
        )
        settings = fast.Settings(
            noise_known=observation.noise_variance is not None,
            shortcuts=options.schedule == "layered",
            resume=resumed is not None,
            max_iterations=min(int(options.max_iterations), 2**62),
            max_stalled=min(int(options.patience or self.construction.max_stalled), 2**62),
        )
        _decode(self.construction, resumed or self._workspace(), inputs, settings, out)
        return out

    def _workspace(self) -> fast.Workspace:
        """This thread's own."""
        if not hasattr(self._local, "workspace"):
            self._local.workspace = fast.Workspace.of(self.construction, self._checks)
        workspace: fast.Workspace = self._local.workspace
        return workspace

    def _run_plain(
        self,
        observation: Observation,
        noises: Doubles,
        frame: int,
        options: Options,
        out: fast.Outputs,
    ) -> None:
        """Run the plain decoder on a frame, and keep what the fast one would."""
        received, variances, gains, rotations = observation
        iterations = plain.decode(
            self.construction,
            received[frame],
            np.ones_like(received[frame]) if gains is None else gains[frame],
            None if rotations is None else rotations[frame],
            noises[frame],
            known=variances is not None,
        )
        last = plain.Iteration(np.zeros(self.code.coded_bits), 1.0, False)
        ok, count = False, 0
        for count, last in enumerate(islice(iterations, min(options.max_iterations, MAX_TRACE)), 1):
            out.variances[frame, count - 1 : count] = last.variance
            if ok := last.checks_met and encoder.verify(self.construction, _pack(last.llrs < 0)):
                break
        out.symbols[frame] = _pack(last.llrs < 0)
        out.ok[frame], out.iterations[frame] = ok, count
        if out.llrs.size:
            out.llrs[frame] = np.round(last.llrs * NAT).clip(-32767, 32767)

    def _watch(self, observation: Observation, options: Options, out: fast.Outputs) -> None:
        """The kernel does not pause, so each iteration is reached afresh."""
        assert options.watch
        for frame, count in enumerate(out.iterations):
            one = observation.part(slice(frame, frame + 1))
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

    def _superpose(self, symbols: Indices, amplitudes: Reals, part: slice) -> Reals:
        construction = self.construction
        if not hasattr(self._local, "work"):
            self._local.work = aligned_zeros(construction.size + len(construction.hartley) * LANES)
        start, stop, _ = part.indices(len(construction.modes))
        out = np.empty((len(symbols), stop - start), np.float32)
        _superpose(construction, symbols, amplitudes, self._local.work, out, start)
        return out


def _pack(bits: NDArray[np.bool_]) -> Indices:
    return np.packbits(bits, bitorder="little").view("<u2").astype(np.uint32)


def _unpack(symbols: Indices, count: int | None = None) -> Bits:
    data = symbols.astype("<u2", order="C").view(np.uint8)
    return np.unpackbits(data, axis=-1, count=count, bitorder="little")
