"""The figures that decode frames. A value that the paper leaves unsaid is marked as our choice."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from sparclink.blocks.sparc.sparse.construction.code import SparseCode
from sparclink.tools import theory
from sparclink.tools.plots import Curve, Mark, Panel
from sparclink.tools.plots.panels import AXES
from sparclink.tools.plots.wave import held
from sparclink.tools.sweeps import Counts, Point, Stop
from sparclink.tools.sweeps.points.link import mean_wave

from .analysis import SIZE, distance, transitions
from .lab import Lab


def _code(sections: int, size: int, rate: float, **keys: Any) -> SparseCode:
    return SparseCode(sections=sections, section_size=size, rate=round(float(rate), 4), **keys)


def _seeded(columns: int, strength: float, seed_ratio: float) -> dict[str, Any]:
    shape = dict(columns=columns, rows=columns + 1, window=2)
    return {"coupling": dict(kind="seeded", **shape, strength=strength, seed_ratio=seed_ratio)}


def _exponential(groups: int, flat_from: float = 1) -> dict[str, Any]:
    return {"power": dict(kind="exponential", snr=15, groups=groups, flat_from=flat_from)}


def _marks(size: int, snr: float) -> list[Mark]:
    rates = theory.capacity(snr), *transitions([size], snr)[:, 0]
    names = "capacity", "R_BP", "R_opt"
    return [Mark(name, rate) for name, rate in zip(names, rates, strict=True) if rate > 0]


def _by_rate(counts: Mapping[Point, Counts], name: str, colour: str) -> tuple[Curve, Curve]:
    """The SER and the FER of the points of this name."""
    rates, sers, fers, lows, highs = np.transpose(
        [
            (p.code.rate, c.section_errors / c.frames / p.code.sections, c.fer, *c.fer_interval)
            for p, c in counts.items()
            if p.name == name
        ]
    )
    ser = Curve(name, rates, sers, "measured", colour)
    return ser, Curve(name, rates, fers, "measured", colour, lows, highs)


def hadamard_vs_gaussian(lab: Lab) -> list[Panel]:
    """How far below R_BP each operator first decodes every frame, against B."""
    sizes = [2**power for power in range(1, lab.size(6, 9))]
    limits = transitions(sizes, 100)[0]
    operators = "hadamard", "gaussian"
    ladders = {
        (operator, size): [
            lab.point(f"{operator}, B = {size}", _code(256, size, rate, operator=operator), 100)
            for rate in limit * 10 ** (np.linspace(-2.1, 1, lab.size(32, 63)) / 10)
        ]
        for operator in operators
        for size, limit in zip(sizes, limits, strict=True)
    }
    # Among 100 frames of 256 sections, one wrong section is over the paper's SER of 1e-5.
    found = lab.highest_rates(ladders, Stop(lab.trials(10, 100), max_errors=1))
    curves = [
        Curve(name, sizes, distance([found[name, size] for size in sizes], limits), "measured")
        for name in operators
    ]
    axis = "dB of rate, not of SNR: 10 log10(R_BP / R)"
    return [Panel("L = 256, snr 100", SIZE, axis, curves, "x", x_ticks=sizes)]


def _evolution(lab: Lab, snr: float, rates: list[float], **keys: Any) -> Panel:
    """One large Hadamard frame, and the mean of small Gaussian ones. The sizes are our choice."""
    steps = np.arange(1, 17)
    curves = []
    for rate in rates:
        large = _code(lab.size(2**16, 2**19), 64, rate, **keys)
        small = large.replace(sections=lab.size(256, 512), operator="gaussian")
        histories = {
            "state evolution": theory.evolve(
                theory.Ensemble.of(large, gaussian=True), snr
            ).block_ser
        }
        for code, frames in (large, 1), (small, lab.trials(4, 100)):
            name = f"{code.operator}, L = {code.sections}"
            point = lab.point(name, code, snr, max_iterations=len(steps))
            histories[name] = mean_wave(point, range(frames), lab.workers)
        for (name, history), colour in zip(histories.items(), ("k", "C6", "C3"), strict=True):
            for block, ser in enumerate(held(history, len(steps)).T, 1):
                label = f"{name}, R = {rate}" + f", block {block}" * (history.shape[1] > 1)
                style: Any = "line" if colour == "k" else "measured"
                curves.append(Curve(label, steps, ser, style, colour, legend=name))
    title = f"B = 64, snr {snr}, R = {' and '.join(map(str, rates))}"
    return Panel(title, "iteration", AXES["ser"], curves, "y", 1e-6)


def evolution_homogeneous(lab: Lab) -> list[Panel]:
    """SER by iteration beside state evolution, at rates either side of R_BP."""
    settings = {15: [1.2, 1.6], 7: [1.0, 1.4], 3: [0.7, 0.9]}  # our choice
    return [_evolution(lab, snr, rates) for snr, rates in settings.items()]


def evolution_coupled(lab: Lab) -> list[Panel]:
    """The same for each of the four blocks of a coupled code."""
    settings = {7: [1.0], 25: [1.35]}  # the rates are our choice
    return [_evolution(lab, snr, rates, **_seeded(4, 0.6, 1.5)) for snr, rates in settings.items()]


def finite_size(lab: Lab) -> list[Panel]:
    """FER and SER of coupled codes against rate, at two lengths."""
    spans = {15: (1.3, 1.9), 100: (1.8, 3.0)}  # our choice, as is the smaller B
    settings = [(snr, size) for snr in spans for size in (16, 256)]
    name = "snr {}, B = {}, L = {}".format
    coupling = _seeded(16, 0.4, 1.8)
    points = [
        lab.point(
            name(snr, size, length), _code(length, size, rate, **coupling), snr, max_iterations=3000
        )
        for snr, size in settings
        for length in (256, 2048)
        for rate in np.linspace(*spans[snr], lab.size(7, 25))
    ]
    counts = lab.measure(points, lab.trials(20, 10_000))
    panels = []
    for snr, size in settings:
        curves = []
        for length, colour in (256, "C0"), (2048, "C1"):
            ser, fer = _by_rate(counts, name(snr, size, length), colour)
            curves.append(replace(fer, label=f"FER, L = {length}"))
            curves.append(replace(ser, label=f"SER, L = {length}", style="dashed"))
        layers: list[Curve | Mark] = [*curves, *_marks(size, snr)]
        panels.append(Panel(f"snr {snr}, B = {size}", AXES["rate"], "error rate", layers, "y"))
    return panels


def achieved_rates(lab: Lab) -> list[Panel]:
    """The highest rates that AMP and the successive decoder reach, against B."""
    sizes = lab.size([16, 64, 256], [2**power for power in range(2, 11)])
    rates = np.arange(1, 64) / 32
    large = lab.size(1024, 8192)  # the length is our choice
    coupling = _seeded(16, 0.3, 1.2)
    strict = {
        "successive, allocated, L = 100": (100, _exponential(100), "successive"),
        "AMP, L = 100": (100, {}, "parallel"),
        "AMP, coupled, L = 1024": (1024, coupling, "parallel"),
    }
    relaxed = {
        f"AMP, L = {large}": (large, {}, "parallel"),
        f"AMP, coupled, L = {large}": (large, coupling, "parallel"),
    }
    r_bp, r_opt = transitions(sizes, 15)
    curves = [
        Curve("capacity", sizes, [theory.capacity(15)] * len(sizes), "line", "k"),
        Curve("R_opt", sizes, r_opt, "dashed", "k"),
        Curve("R_BP", sizes, r_bp, "dashed", "0.5"),
    ]
    for part, schemes, trials, share in (
        ("strict", strict, lab.trials(50, 10_000), 1e-3),
        ("relaxed", relaxed, lab.trials(20, 100), 0.1),
    ):
        ladders = {
            (name, size): [
                lab.point(
                    name, _code(length, size, rate, **keys), 15, decoder=decoder, tolerated_ser=0.1
                )
                for rate in rates
            ]
            for name, (length, keys, decoder) in schemes.items()
            for size in sizes
        }
        stop = Stop(trials, math.ceil(trials * share))
        found = lab.highest_rates(ladders, stop, f"{part}-counts")
        for name in schemes:
            label = f"{name}: fewer than {stop.max_errors} of {trials} fail"
            curves.append(Curve(label, sizes, [found[name, size] for size in sizes], "measured"))
    return [
        Panel(
            "snr 15; a frame fails at SER over 0.1", SIZE, AXES["rate"], curves, "x", x_ticks=sizes
        )
    ]


@cache
def _tuned(rate: float, spread: float) -> dict[str, Any]:
    """The allocation of least predicted SER, if a frame's effective rate varies by `spread`."""
    deviations = np.arange(-2, 5)

    def predicted(keys: dict[str, Any]) -> float:
        ensemble = theory.Ensemble.of(_code(1024, 512, rate, **keys))
        varied = (
            replace(ensemble, heights=ensemble.heights / (1 + spread * z)) for z in deviations
        )
        errors = [theory.evolve(each, 15, 100).ser[-1] for each in varied]
        return float(np.exp(-(deviations**2) / 2) @ errors)

    return min((_exponential(32, flat_from=group / 32) for group in range(8, 33)), key=predicted)


def coupling_vs_allocation(lab: Lab) -> list[Panel]:
    """Coupling, power allocation, both and neither, against rate."""
    # The paper's allocations suit off-line AMP, which needs a wide margin. It does not list them.
    wide, narrow = partial(_tuned, spread=0.08), partial(_tuned, spread=0.016)
    coupling = _seeded(16, 0.4, 1.4)
    rates = [1.3, 1.4, 1.5, 1.6, 1.7, 1.8]
    low, middle = lab.size(rates[:3], rates), lab.size(rates[2:5], rates)
    schemes: list[tuple[str, str, str, Mapping[float, Any]]] = [
        ("neither", "C4", "parallel", {rate: {} for rate in (1.2, 1.3, 1.35, 1.4, 1.5)}),
        ("coupled", "C1", "parallel", dict.fromkeys(rates, coupling)),
        ("allocated", "C3", "parallel", {rate: wide(rate) for rate in (1.2, *rates)}),
        ("both", "C2", "parallel", {rate: coupling | wide(rate) for rate in low}),
        ("allocated, narrow margin", "C5", "parallel", {rate: narrow(rate) for rate in middle}),
        ("allocated, off-line AMP", "C0", "offline", {rate: wide(rate) for rate in low}),
    ]
    points = [
        lab.point(name, _code(1024, 512, rate, **keys), 15, decoder=decoder)
        for name, _, decoder, codes in schemes
        for rate, keys in codes.items()
    ]
    counts = lab.measure(points, lab.trials(10, 10_000))
    sers, fers = zip(*(_by_rate(counts, *scheme[:2]) for scheme in schemes), strict=True)
    title = "L = 1024, B = 512, snr 15"
    marks = _marks(512, 15)[:2]
    return [
        Panel(f"{y.upper()}: {title}", AXES["rate"], AXES[y], [*curves, *marks], "y")
        for y, curves in (("ser", sers), ("fer", fers))
    ]
