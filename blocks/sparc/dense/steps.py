"""The steps of the dense codes."""

import threading
import weakref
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
from .retries import FIRST_ITERATIONS, MAX_RETRIED_SIZE, RETRY_ITERATIONS, RETRY_PATIENCE, retries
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
        self._short = code.transform_size < MAX_RETRIED_SIZE
        self._local = threading.local()
        self._spare: list[fast.Workspace] = []  # making one costs about as much as a frame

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
        workspace = self._take_workspace()
        workspace.states["started"] = False
        decoder = partial(self.decode, resumed=workspace)
        weakref.finalize(decoder, self._spare.append, workspace)
        return decoder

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
        """The first attempt at each frame, and any retries."""
        noises = observation.noise_variance
        if noises is None:
            noises = guess_noise(observation, self.code.rate, self.code.length)
        tuned = options.algorithm == "fast" and options.schedule == "layered"
        retried = self._short and tuned and options.patience is None
        limit = min(options.max_iterations, FIRST_ITERATIONS if retried else 2**62)
        out = self._attempt(observation, noises, options, limit, resumed)
        if retried:
            for frame in np.flatnonzero(~out.ok & (out.iterations > 0)).tolist():
                self._retry(observation, noises[frame], frame, options, out)
        return out

    def _retry(
        self,
        observation: Observation,
        noise: float,
        frame: int,
        options: Options,
        out: fast.Outputs,
    ) -> None:
        """Spend the rest of a frame's iterations. If all fail, the first attempt's bits stay."""
        impatient = replace(options, patience=RETRY_PATIENCE)
        for changed, assumed in retries(observation.part(slice(frame, frame + 1)), noise):
            spent = int(out.iterations[frame])
            limit = min(options.max_iterations - spent, RETRY_ITERATIONS)
            if not limit:
                return
            again = self._attempt(changed, np.array([assumed]), impatient, limit)
            out.iterations[frame] += again.iterations[0]
            trace = out.variances[frame, spent:]
            trace[:] = again.variances[0, : len(trace)]
            if again.ok[0]:
                out.ok[frame] = True
                out.symbols[frame], out.llrs[frame] = again.symbols[0], again.llrs[0]
                return

    def _attempt(
        self,
        observation: Observation,
        noises: Doubles,
        options: Options,
        limit: int,
        resumed: fast.Workspace | None = None,
    ) -> fast.Outputs:
        received, _, _, rotations = observation
        frames = len(received)
        out = fast.Outputs(
            np.empty((frames, self.symbol_count), np.uint32),
            np.empty(frames, bool),
            np.empty(frames, np.int64),
            np.empty((frames, self.symbol_count * LANES * options.soft), np.int16),
            np.empty((frames, min(options.max_iterations, MAX_TRACE) * options.trace)),
        )
        if options.algorithm == "plain":
            for frame in range(frames):
                self._run_plain(observation, noises, frame, options, out)
            return out
        inputs = fast.Inputs(
            np.ascontiguousarray(received, np.float32),
            observation.gains_or_empty(),
            np.ascontiguousarray(noises, float),
            NO_ROTATIONS if rotations is None else Rotations.of(rotations, self.code.length),
        )
        settings = fast.Settings(
            noise_known=observation.noise_variance is not None,
            shortcuts=options.schedule == "layered",
            resume=resumed is not None,
            max_iterations=int(limit),
            max_stalled=self._patience(options),
        )
        workspace = resumed or self._take_workspace()
        _decode(self.construction, workspace, inputs, settings, out)
        if not resumed:
            self._spare.append(workspace)
        return out

    def _patience(self, options: Options) -> int:
        return min(int(options.patience or self.construction.max_stalled), 2**62)

    def _take_workspace(self) -> fast.Workspace:
        """One that no thread or frame is using."""
        try:
            return self._spare.pop()
        except IndexError:
            return fast.Workspace.of(self.construction, self._checks)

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
            self.construction._replace(max_stalled=self._patience(options)),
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
