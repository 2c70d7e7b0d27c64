"""Runs the plain or the fast decoder on a batch: the noise to assume, retries, and workspaces."""

import weakref
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from sparclink.blocks.core.arrays import LANES, Doubles, Indices
from sparclink.blocks.kernels.compiler import specialized
from sparclink.blocks.sparc.noise import guess_noise
from sparclink.blocks.sparc.observation import Observation
from sparclink.blocks.sparc.steps import Options

from . import encoder, fast, plain
from .code import DenseCode
from .construction import Construction
from .layout import checks_of, padded
from .propagation import NAT, max_messages
from .retries import FIRST_ITERATIONS, MAX_RETRIED_SIZE, RETRY_ITERATIONS, RETRY_PATIENCE, retries
from .rotation import NO_ROTATIONS, Rotations

MAX_TRACE = 4096  # iterations; a decoder that makes progress ends long before
MAX_SPARE = 2  # workspaces, of up to 3 MB each; a modem uses many codes in turn
_decode = specialized(fast.decode)

Decode = Callable[[Observation, Options], fast.Outputs]


class DenseDecoder:
    """The decoder of one code. Threads may share it."""

    def __init__(self, code: DenseCode, construction: Construction) -> None:
        self.code = code
        self.construction = construction
        self._padded = padded(construction)
        self._checks = checks_of(construction)
        self._max_messages = max_messages(construction)
        self._short = code.transform_size < MAX_RETRIED_SIZE
        self._spare: list[fast.Workspace] = []  # making one costs about as much as a frame

    def resuming(self) -> Decode:
        """A `decode` that keeps one frame's state, in a workspace that is free once it is gone."""
        workspace = self._take_workspace()
        workspace.states["started"] = False
        decode = partial(self.decode, resumed=workspace)
        weakref.finalize(decode, self._release, workspace)
        return decode

    def decode(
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
            np.empty((frames, self.code.symbol_count), np.uint32),
            np.empty(frames, bool),
            np.empty(frames, np.int64),
            np.empty((frames, self.code.symbol_count * LANES * options.soft), np.int16),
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
        _decode(self._padded, workspace, inputs, settings, out)
        if not resumed:
            self._release(workspace)
        return out

    def _patience(self, options: Options) -> int:
        return min(int(options.patience or self.construction.max_stalled), 2**62)

    def _take_workspace(self) -> fast.Workspace:
        """One that no thread or frame is using."""
        try:
            return self._spare.pop()
        except IndexError:
            return fast.Workspace.of(self._padded, self._checks, self._max_messages)

    def _release(self, workspace: fast.Workspace) -> None:
        if len(self._spare) < MAX_SPARE:
            self._spare.append(workspace)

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


def _pack(bits: NDArray[np.bool_]) -> Indices:
    return np.packbits(bits, bitorder="little").view("<u2").astype(np.uint32)
