"""Power levels by state evolution, with a margin for finite length.

AMP lowers the variance phi of its residual for as long as state evolution maps phi to something
smaller. That gap is the tunnel. It must stay open from the start, phi = 1 + 1/snr, down to where
the sections hold so little equivocation that the outer code finishes the work. A finite frame
strays from state evolution, so the gap is measured in standard deviations of that error.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from sparclink.blocks.core.arrays import Doubles
from sparclink.blocks.sparc.sparse.construction.code import SparseCode
from sparclink.tools.theory import section, shannon_snr

GROUPS = 64
STEPS = 48  # the values of phi at which the gap is measured
MAX_EQUIVOCATION = 0.35  # in any one stair, of ln B: the outer code is poor at mending erasures
SPREAD = 0.7  # a section's error has about this times the variance, E (1 - E), of a coin


@dataclass(frozen=True)
class Tunnel:
    """Of a homogeneous code with an outer code, whatever its powers."""

    code: SparseCode
    margin: float
    """The least gap, in standard deviations."""
    reach: float
    """The equivocation that the outer code removes, as a share of its parity."""

    def optimise(self) -> tuple[float, list[float]]:
        """The least SNR, in dB, at which some levels open the tunnel, and those levels."""
        # The best levels form a staircase, and each count of stairs is a local optimum.
        stairs = math.ceil(self.code.rate)
        _, x = min((self._minimise(stairs + more) for more in range(4)), key=lambda end: end[0])
        shares, powers = _staircase(x)
        order = np.argsort(-powers)
        groups = min(GROUPS, self.code.sections)
        edges = np.cumsum([0, *shares[order]])
        spent = np.cumsum([0, *(shares * powers)[order]])
        levels = np.diff(np.interp(np.linspace(0, 1, groups + 1), edges, spent)) * groups
        return -10 * x[0] / math.log(10), [float(f"{level:.4g}") for level in levels]

    def _minimise(self, stairs: int) -> tuple[float, Doubles]:
        """The unknowns are logarithms: of the noise, the last phi, the shares and the powers."""
        snr = shannon_snr(self.code.rate)
        noise = -math.log(snr)
        fall = -0.8 * math.log1p(snr) * np.arange(stairs) / stairs
        x = minimize(
            lambda x: -10 * x[0],
            [noise - 0.5, noise, *np.zeros(stairs), *fall],
            method="SLSQP",
            bounds=[(noise - 6, noise), (noise - 7, math.log1p(1 / snr))]
            + [(-0.7, 0.7)] * stairs
            + [(fall[-1] - 2, 2)] * stairs,
            constraints={"type": "ineq", "fun": self._slack},
            options={"maxiter": 80, "ftol": 1e-4},
        ).x
        return -x[0] - min(0, self._slack(x).min()), x

    def _slack(self, x: Doubles) -> Doubles:
        """The constraints, each met at 0 or more: the gap at each phi, and the outer code's."""
        code = self.code
        noise = math.exp(x[0])
        shares, powers = _staircase(x)
        phi = np.geomspace(math.exp(x[1]), 1 + noise, STEPS)
        gain = code.geometry.simplex_gain
        strengths = np.sqrt(np.outer(gain * code.length / code.sections / phi, powers))
        errors = section(code.section_size).mse(strengths)
        gaps = phi - noise - gain * errors @ (shares * powers)
        of_sections = SPREAD * (errors * (1 - errors)) @ (shares * powers**2) / code.sections
        deviations = np.sqrt(of_sections + 2 * phi**2 / code.length)

        equivocations = section(code.section_size).equivocation(strengths[0]) / math.log(
            code.section_size
        )
        parity = 1 - code.message_sections / code.sections
        room = math.log(self.reach * parity / (equivocations @ shares + 1e-300))
        return np.concatenate(
            [gaps / deviations - self.margin, [10 * room], MAX_EQUIVOCATION - equivocations]
        )


def _staircase(x: Doubles) -> tuple[Doubles, Doubles]:
    """Each stair's share of the sections, and its power."""
    widths, heights = x[2:].reshape(2, -1)
    shares = softmax(widths)
    powers = np.exp(heights)
    return shares, powers / (shares @ powers)
