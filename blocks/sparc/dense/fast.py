"""The fast decoder: `plain.decode` in 16 bits, with shortcuts for as long as progress is quick.

Each check of the first codeword waits until it has something to say, and most answer by min-sum.
Propagation makes several passes when the linear step has little to add. Levels are demapped by
max-log, and the weights of faded values are kept while they are nearly right. Once progress stalls,
all of these end. An increment of which nothing was received is left out.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparclink.blocks.core.arrays import (
    LANES,
    WIDE,
    Doubles,
    Indices,
    Integers,
    Reals,
    Shorts,
    aligned_shorts,
)
from sparclink.blocks.kernels import fixed, vector
from sparclink.blocks.kernels.compiler import helper, inlined, kernel
from sparclink.blocks.kernels.hartley import fixed_factors

from . import linear
from .construction import Construction, Segment, segment_at
from .encoder import checksum_matches
from .layout import Checks
from .linear import STATE, Modes, State
from .multilevel import ONE, Levels
from .plain import MAX_ONSAGER, MIN_NOISE, MIN_PREDICTED, PROGRESS
from .propagation import ANY_DEGREE, Beliefs, checks_met, forget, propagate
from .rotation import Rotations, rotate
from .sections import demap, estimate
from .transform import fixed_transform

MIN_CHECK_STRENGTH = 0.02  # the mean tanh of a check's message, from which it is worth sending
# A linear step can only lower the interference in r. The less of that there is, the more passes of
# propagation it pays to make before the next step.
PASSES_AT_FULL_INTERFERENCE = 0.3
MAX_PASSES = 6
MIN_SUM_STALLED = 2  # iterations without progress, after which propagation is exact
_TRUE: Any = np.True_  # for a literal, numba would compile a helper once more


class Workspace(NamedTuple):
    """The state of one frame while it is decoded, and between attempts."""

    states: NDArray[Any]  # by segment
    active: Integers  # room for the numbers of the segments that take part
    modes: Modes
    levels: Levels
    checks: Checks
    max_messages: Integers
    beliefs: Beliefs
    hartley: Shorts
    column: Shorts
    work: Shorts  # in turn: the means a, their modes, the modes of r, and r

    @classmethod
    def of(cls, code: Construction, checks: Checks, max_messages: Integers) -> "Workspace":
        return cls(
            np.zeros(len(code.layout), STATE),
            np.zeros(len(code.layout), np.int64),
            Modes.of(code),
            Levels.of(int(code.layout[:, Segment._fields.index("section_bits")].max())),
            checks,
            max_messages,
            Beliefs.of(checks),
            fixed_factors(len(code.hartley)),
            aligned_shorts(len(code.hartley) * 2 * WIDE),
            aligned_shorts(code.size),
        )


class Inputs(NamedTuple):
    """By frame. Values past the end of `received` are erased."""

    received: Reals
    gains: Reals  # with no columns if all are 1
    noises: Doubles
    rotations: Rotations


class Settings(NamedTuple):
    noise_known: bool  # or else the noises are guesses
    shortcuts: bool
    resume: bool  # whether to go on from the state in the workspace
    max_iterations: int
    max_stalled: int


class Outputs(NamedTuple):
    """By frame, of the first codeword. The last two have no columns unless they are wanted."""

    symbols: Indices
    ok: NDArray[np.bool_]
    iterations: Integers
    llrs: Shorts
    variances: Doubles  # by iteration


@kernel
def decode(
    code: Construction, space: Workspace, inputs: Inputs, settings: Settings, out: Outputs
) -> None:
    for frame in range(len(inputs.received)):
        active = space.active[: _receive(code, space, inputs, frame, settings.resume)]
        out.ok[frame], out.iterations[frame] = False, 0
        if len(active):
            out.ok[frame], out.iterations[frame] = _iterate(
                code, space, active, inputs.rotations, frame, settings, out
            )
        if not out.ok[frame]:
            _decide(space, out.symbols[frame])
        llrs = out.llrs[frame]
        for column in range(len(llrs) // LANES):
            llr = fixed.load_floats(space.beliefs.posterior, space.checks.places[column] // LANES)
            fixed.store_floats(llrs, column, vector.flip(llr, space.checks.flips[column]))


@helper
def _receive(code: Construction, space: Workspace, inputs: Inputs, frame: int, resume: bool) -> int:
    """Lay a frame out by mode, and list and count the active segments: none, if all is erased."""
    noise = inputs.noises[frame]
    rotated = inputs.rotations.antennas > 0  # then a channel use may span several segments
    count = 0
    any_heard = False
    for index in range(len(code.layout)):
        segment = segment_at(code, index)
        values = slice(segment.first_value, segment.first_value + segment.length)
        sent = code.modes[values]
        received = inputs.received[frame][values]
        gains = inputs.gains[frame][values]
        heard = _any(gains) if len(gains) else len(received) > 0
        any_heard |= heard
        if index and not heard and not rotated:
            continue
        space.active[count] = index
        count += 1
        state = space.states[index]
        if not (resume and state.started):
            _restart(space, segment, state)

        filled = segment.sections / segment.size  # values have power 1, and so must entries
        gain = linear.equal_gain(segment, gains, noise)
        state.faded = not gain or rotated or len(received) < len(sent) or state.unit != ONE
        state.in_floats = rotated or state.unit != ONE
        if state.faded:
            norm = math.sqrt(filled)
            linear.receive_faded(space.modes, segment, state, sent, received, gains, norm, noise)
            state.noise = filled
        else:
            linear.receive(space.modes, segment, state, sent, received, math.sqrt(filled) / gain)
            state.noise = filled * noise / gain**2
    return count if any_heard else 0


@helper
def _any(gains: Reals) -> bool:
    for gain in gains:  # noqa: SIM110 (numba has no generator expressions)
        if gain:
            return True
    return False


@inlined
def _restart(space: Workspace, segment: Segment, state: State) -> None:
    state.started = False
    state.unit = ONE
    state.onsager = 0.0
    state.error = segment.sections / segment.size
    for at in linear.fixed_vectors(segment):
        fixed.store(space.work, at, fixed.splat(0))
    forget(space.checks, space.beliefs, segment)


@helper
def _iterate(
    code: Construction,
    space: Workspace,
    active: Integers,
    rotations: Rotations,
    frame: int,
    settings: Settings,
    out: Outputs,
) -> tuple[bool, int]:
    """Whether the frame is decoded, and after how many iterations."""
    checks, beliefs = space.checks, space.beliefs
    first = segment_at(code, 0)
    symbols, trace = out.symbols[frame], out.variances[frame]
    first_limit, increment_limit = space.max_messages[active[-1]]
    noise_scale = 1.0
    least = math.inf
    stalled = 0
    exact = not settings.shortcuts
    max_degree = ANY_DEGREE if first.section_bits > 1 else 0
    for iteration in range(settings.max_iterations):
        change = _linear_step(code, space, active, rotations, frame, noise_scale, exact)
        if not settings.noise_known:
            noise_scale = max(noise_scale * change, MIN_NOISE)

        for index in active[1:]:
            propagate(checks, beliefs, segment_at(code, index), exact, ANY_DEGREE, increment_limit)
        useful = ANY_DEGREE if exact else _useful_degree(space.states[0].entry_noise, least)
        max_degree = max(max_degree, useful)
        passes = PASSES_AT_FULL_INTERFERENCE / space.states[0].interference
        for _ in range(1 if exact else min(max(int(passes), 1), MAX_PASSES)):
            propagate(checks, beliefs, first, exact, max_degree, first_limit)
            ok = checks_met(checks, beliefs, first)
            if ok:
                _decide(space, symbols)
                ok = checksum_matches(code, symbols)
                break
        if ok and not len(trace):
            return True, iteration + 1

        variance = _estimate(code, space, active)
        if iteration < len(trace):
            trace[iteration] = variance * first.size / first.sections
        stalled += 1
        if variance < (1 - PROGRESS) * least:
            least = variance
            stalled = 0
        if ok or stalled == settings.max_stalled:
            return ok, iteration + 1
        exact = exact or stalled == MIN_SUM_STALLED
    return False, settings.max_iterations


@inlined
def _linear_step(
    code: Construction,
    space: Workspace,
    active: Integers,
    rotations: Rotations,
    frame: int,
    noise_scale: float,
    exact: bool,
) -> float:
    """From the means to the bits' LLRs. Returns a factor that makes the noise likelier."""
    modes, work = space.modes, space.work
    for index in active:
        segment, state = segment_at(code, index), space.states[index]
        if state.started:
            _transform(space, segment)
        if state.faded and not state.in_floats:
            noise = max(state.noise * noise_scale, MIN_NOISE)
            state.in_floats = exact or not linear.renew_weights(modes, segment, state, noise)
        if state.in_floats:
            linear.faded_estimate(modes, work, segment, state)
    predicted = modes.estimate
    if rotations.antennas:
        predicted = modes.filtered
        rotate(rotations, frame, code.modes, modes.estimate, predicted, _TRUE)

    measured = expected = 0.0
    for index in active:
        segment, state = segment_at(code, index), space.states[index]
        noise = max(state.noise * noise_scale, MIN_NOISE)
        if state.in_floats:
            sums = linear.faded_filter(modes, predicted, segment, state, noise)
        else:
            sums = linear.fixed_step(modes, work, segment, state, noise)
        energies = linear.measure(segment, state, sums, noise)
        measured += energies[0]
        expected += energies[1]

    if rotations.antennas:
        rotate(rotations, frame, code.modes, modes.filtered, modes.filtered, not _TRUE)
    for index in active:
        segment, state = segment_at(code, index), space.states[index]
        if state.in_floats:
            linear.faded_correct(modes, work, segment, state)
        _transform(space, segment)
        demap(space.levels, space.beliefs, segment, work, state.unit, state.entry_noise, exact)
    return measured / expected if expected else 1.0


@inlined
def _transform(space: Workspace, segment: Segment) -> None:
    values = space.work[segment.first_entry : segment.first_entry + segment.size]
    rows = 1 if segment.first_entry else len(space.hartley)
    fixed_transform(values, space.hartley[:rows], space.column)


@inlined
def _estimate(code: Construction, space: Workspace, active: Integers) -> float:
    """From the bits' posteriors to the means. Returns the first codeword's mean variance."""
    variance = 0.0
    for index in active[::-1]:
        segment, state = segment_at(code, index), space.states[index]
        noise = state.entry_noise
        variance = estimate(space.levels, space.beliefs, segment, space.work, state.unit, noise)
        filled = segment.sections / segment.size
        state.started = True
        state.onsager = min(variance / noise, MAX_ONSAGER)
        error = max(variance / (1 - state.onsager), MIN_PREDICTED * min(noise, 1) * filled)
        state.error = min(error, filled)
    return variance


@inlined
def _decide(space: Workspace, symbols: Indices) -> None:
    for column in range(len(symbols)):
        place = space.checks.places[column]
        signs = fixed.sign_bits(fixed.load_halves(space.beliefs.posterior, place, place))
        symbols[column] = signs % 2**LANES ^ space.checks.flips[column]


@helper
def _useful_degree(noise: float, variance: float) -> int:
    """A check's message has about the strength (1 - mmse)^(degree - 1) of its bits'."""
    mmse = math.exp(-0.5 / noise) / math.sqrt(1 + 0.7 / noise)  # of a sign in noise, to 4%
    mmse = min(mmse, variance)  # increments may have told the bits more than that
    return int(1 + math.log(MIN_CHECK_STRENGTH) / math.log1p(-min(max(mmse, 1e-6), 0.999)))
