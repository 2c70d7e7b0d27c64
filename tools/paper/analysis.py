"""The figures that are theory alone. Quadrature makes them quick, so they have one size."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sparclink.blocks.core.arrays import Doubles
from sparclink.tools import theory
from sparclink.tools.plots import Curve, Heat, Panel
from sparclink.tools.plots.panels import AXES

from .lab import Lab

SIZES = [2**power for power in range(1, 11)]
SNRS = 7, 15, 100
SIZE = "section size B"


def transitions(sizes: Sequence[int], snr: float) -> Doubles:
    """R_BP and R_opt by size, as two rows. NaN is for no transition."""
    found = [theory.thresholds(size, snr) for size in sizes]
    return np.array([(each.r_bp, each.r_opt) for each in found], float).T


def distance(rate: ArrayLike, limit: ArrayLike) -> Doubles:
    """10 log10(limit / rate): the paper's "dB", which is a ratio of rates and no gap in SNR."""
    return 10 * np.log10(np.divide(limit, rate, dtype=float))


def _power_law(label: str, x: Sequence[float], y: ArrayLike, colour: str) -> list[Curve]:
    """The points, and the line that fits them best on logarithmic axes."""
    known = np.isfinite(y)
    slope, offset = np.polyfit(np.log(x)[known], np.log(y)[known], 1)
    fit = np.where(known, np.exp(offset) * np.power(x, slope), np.nan)
    return [
        Curve(label, x, y, "dots", colour, legend=""),
        Curve(f"{label}: exponent {slope:.2f}", x, fit, "dashed", colour),
    ]


def potential(lab: Lab) -> list[Panel]:
    """The replica potential at B = 2, by rate and by snr."""
    table = theory.section(2)
    strengths = np.linspace(0, 7.5, 300)
    settings = [(100, "R", 1.7), (100, "R_BP", transitions([2], 100)[0, 0])]
    settings += [(snr, "R_opt", transitions([2], snr)[1, 0]) for snr in (100, 60, 40)]
    by_rate = []
    for snr, name, rate in settings:
        heights = theory.potential(table.mse(strengths), 2, snr, rate)
        label = f"snr {snr}, {name} = {rate:.3f}"
        by_rate.append(Curve(label, table.ser(strengths), heights - heights.max()))

    errors = np.geomspace(1e-5, 0.5, 200)
    snrs = range(28, 47, 2)
    by_snr = [
        Curve(
            f"snr {snr}",
            errors,
            theory.potential(errors, 2, snr, 1.8),
            legend=None if snr in (28, 46) else "",
        )
        for snr in snrs
    ]
    floors = [theory.analyse(2, snr, 1.8).floor_mse for snr in snrs]
    tops = [theory.potential(mse, 2, snr, 1.8) for mse, snr in zip(floors, snrs, strict=True)]
    by_snr.append(Curve("error floor", floors, tops, "dots", "k"))
    return [
        Panel("B = 2", AXES["ser"], "potential, less its maximum", by_rate, "x"),
        Panel("B = 2, R = 1.8, snr 28 to 46", "mean square error", "potential", by_snr, "x"),
    ]


def phase_diagram(lab: Lab) -> list[Panel]:
    """R_BP and R_opt against B, in dB of rate below capacity."""
    panels = []
    for snr in SNRS:
        r_bp, r_opt = transitions(SIZES, snr)
        capacity = theory.capacity(snr)
        limit = distance([theory.large_b_threshold(snr)] * len(SIZES), capacity)
        curves = [
            Curve("R_BP", SIZES, distance(r_bp, capacity), "measured"),
            Curve("R_opt", SIZES, distance(r_opt, capacity), "measured"),
            Curve("R_BP as B grows", SIZES, limit, "dashed", "k"),
        ]
        panels.append(
            Panel(
                f"snr {snr}",
                SIZE,
                "dB of rate, not of SNR: 10 log10(capacity / R)",
                curves,
                "x",
                x_ticks=SIZES,
            )
        )
    return panels


def threshold_scaling(lab: Lab) -> list[Panel]:
    """How fast R_opt and R_BP approach their limits as B grows."""
    optimal, amp = [], []
    for number, snr in enumerate(SNRS):
        r_bp, r_opt = transitions(SIZES, snr)
        style = f"snr {snr}", SIZES
        optimal += _power_law(*style, theory.capacity(snr) - r_opt, f"C{number}")
        amp += _power_law(*style, r_bp - theory.large_b_threshold(snr), f"C{number}")
    return [
        Panel("optimal threshold", SIZE, "capacity - R_opt", optimal, "xy", x_ticks=SIZES),
        Panel("BP threshold", SIZE, "R_BP - its limit", amp, "xy", x_ticks=SIZES),
    ]


def optimal_ser(lab: Lab) -> list[Panel]:
    """The best decoder's SER at R = 1.3, against B and against snr."""
    snrs = [10, 14, 20, 28, 40, 56]
    by_size = [theory.analyse(size, 15, 1.3).optimal_ser for size in SIZES]
    by_snr = [theory.analyse(2, snr, 1.3).optimal_ser for snr in snrs]
    cuts = ("snr 15", SIZE, SIZES, by_size), ("B = 2", "snr", snrs, by_snr)
    return [
        Panel(
            f"R = 1.3, {fixed}", name, "optimal SER", _power_law(fixed, x, y, "C0"), "xy", x_ticks=x
        )
        for fixed, name, x, y in cuts
    ]


def error_floor(lab: Lab) -> list[Panel]:
    """The error floor over B and rate, at four snrs."""
    panels = []
    bits = np.log2(SIZES)
    for snr in 0.5, 1, 7, 15:
        rates = np.linspace(0.3, 1, 29) * theory.capacity(snr)
        floors = [[theory.analyse(size, snr, rate).floor_ser for size in SIZES] for rate in rates]
        layers: list[Curve | Heat] = [Heat("SER", bits, rates, floors, 1e-10)]
        if np.isfinite(r_opt := transitions(SIZES, snr)[1]).any():
            layers.append(Curve("R_opt", bits, r_opt, "measured", "C3"))
        panels.append(Panel(f"snr {snr}", "log2 B", AXES["rate"], layers))
    return panels


def large_sections(lab: Lab) -> list[Panel]:
    """The potential and the thresholds as B grows without bound."""
    errors = np.linspace(0, 1, 201)
    r_bp = theory.large_b_threshold(10)
    capacity = theory.capacity(10)
    potentials = []
    for name, rate in ("R", 0.55), ("R_BP", r_bp), ("R", 1.0), ("C", capacity), ("R", 2.2):
        heights = theory.large_b_potential(errors, 10, rate)
        potentials.append(Curve(f"{name} = {rate:.3f}", errors, heights - heights[0]))
    noises = np.geomspace(0.01, 100, 81)
    limits = [
        Curve("capacity", noises, [theory.capacity(1 / noise) for noise in noises]),
        Curve("R_BP", noises, [theory.large_b_threshold(1 / noise) for noise in noises]),
    ]
    return [
        Panel("snr 10", "mean square error", "potential, less its value at 0", potentials),
        Panel("thresholds", "1 / snr", AXES["rate"], limits, "xy"),
    ]
