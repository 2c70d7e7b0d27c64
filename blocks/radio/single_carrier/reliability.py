"""Following the gain and the noise along a burst, from its known symbols."""

import math

import numpy as np

from sparclink.blocks.core.arrays import Doubles
from sparclink.blocks.kernels.compiler import kernel

_WIDTHS = 512.0, 128.0, 48.0, 16.0  # symbols over which the gain may be smoothed
_PREFERENCE = 8  # the log-likelihood by which a steady gain is favoured
_RAISED = 5  # times the usual error, above which a stretch has its own


@kernel
def _smooth(
    values: Doubles, weights: Doubles, places: Doubles, width: float, out: Doubles
) -> float:
    """Means under a window exp(-|distance| / width). Gives the leave-one-out square error.

    The first row of `out` is each value's mean with its neighbours, and the second theirs alone.
    """
    total = mass = 0.0
    usual, kept = 0.0, 1.0  # most gaps are equal, so the window's fall across one is remembered
    for k in range(len(values)):
        out[0, k], out[1, k] = total, mass
        gap = places[min(k + 1, len(values) - 1)] - places[k]
        if gap != usual:
            usual, kept = gap, math.exp(-gap / width)
        total = (total + weights[k] * values[k]) * kept
        mass = (mass + weights[k]) * kept
    total = mass = error = 0.0
    for k in range(len(values) - 1, -1, -1):
        others, their_mass = out[0, k] + total, out[1, k] + mass + 1e-30
        out[0, k] = (others + weights[k] * values[k]) / (their_mass + weights[k])
        out[1, k] = others / their_mass
        error += weights[k] * (values[k] - out[1, k]) ** 2
        gap = places[k] - places[max(k - 1, 0)]
        if gap != usual:
            usual, kept = gap, math.exp(-gap / width)
        total = (total + weights[k] * values[k]) * kept
        mass = (mass + weights[k]) * kept
    return error


def amplitudes(observed: Doubles, usable: Doubles, places: Doubles) -> Doubles | None:
    """Two rows: the gain at each known symbol, and its leave-one-out estimate. None if steady.

    `observed` is each symbol's own noisy gain. The gains have a mean square of 1.
    """
    out = np.empty((2, len(observed)))
    steady = _smooth(observed, usable, places, math.inf, out)
    error, width = min((_smooth(observed, usable, places, each, out), each) for each in _WIDTHS)
    # Under 1e-4 of the signal, what changes is the receiver's own error.
    if (error + 1e-4 * usable.sum()) * math.exp(2 * _PREFERENCE / usable.sum()) > steady:
        return None
    _smooth(observed, usable, places, width, out)
    out = np.maximum(out, 0)
    return out / math.sqrt(np.average(out[1] ** 2, weights=usable) + 1e-30)


def local_errors(errors: Doubles, usable: Doubles, places: Doubles, spacing: int) -> Doubles:
    """The known symbols' square errors, smoothed over a few pilots."""
    out = np.empty((2, len(errors)))
    _smooth(errors, usable, places, 1.5 * spacing, out)
    smoothed: Doubles = out[0]
    return smoothed


def noise_levels(
    errors: Doubles, amplitudes: Doubles | None, usable: Doubles, places: Doubles, spacing: int
) -> Doubles | None:
    """The noise at each known symbol: its local error where that is raised, else the usual one.

    The usual noise is steady under fading, and follows the gain under a receiver's gain control.
    None if the gain is steady, and the noise nowhere raised.
    """
    shape = np.ones(len(errors))
    if amplitudes is not None:
        powers = amplitudes**2 + 1e-3
        powers /= math.exp(np.average(np.log(powers), weights=usable))
        if np.vecdot(errors / powers, usable) < np.vecdot(errors, usable):  # it fits better
            shape = powers
    errors = errors / shape
    ordered = np.sort(errors[usable > 0])
    usual = max(float(ordered[len(ordered) // 2]) / math.log(2), 1e-4)
    # One bad pilot is an impulse, which tells of the whole burst and not of its neighbours.
    bounded = local_errors(np.minimum(errors, 2 * _RAISED * usual), usable, places, spacing)
    raised = bounded > _RAISED * usual
    if amplitudes is None and not raised.any():
        return None
    quiet = usable * ~raised
    usual = max(np.vecdot(errors, quiet) / max(quiet.sum(), 1), 1e-5)
    return shape * np.where(raised, local_errors(errors, usable, places, spacing), usual)
