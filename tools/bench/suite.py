"""Gathers the cases and their groups from the modules that declare them, and takes the ratios."""

import statistics
from collections.abc import Callable, Iterable
from itertools import cycle
from typing import Any

from . import codec, commands, devices, gains, graph, radio
from .timing import Cases, Groups, Timing, measure, summary

MODULES = codec, gains, radio, devices, graph, commands
CASES: Cases = {name: case for module in MODULES for name, case in module.CASES.items()}
GROUPS: Groups = {name: pairs for module in MODULES for name, pairs in module.GROUPS.items()}
LONG = "file", "start", "largest"
"""The groups that run only when they are named."""


def run(groups: Iterable[str], rounds: int, doing: Callable[[str], None]) -> dict[str, Any]:
    """The figures of each case in these groups. A ratio is taken within each round."""
    pairs = [pair for group in groups for pair in GROUPS[group]]
    against = {name: other for name, other in pairs if other}
    names = [name for name in CASES if any(name in pair for pair in pairs)]
    doing("loading kernels")
    for module in codec, radio:
        if module.CASES.keys() & names:
            module.warm_up()
    timings = measure({name: CASES[name] for name in names}, rounds, doing)
    return {name: figures(timings, name, against.get(name)) for name in names}


def figures(timings: dict[str, Timing], name: str, other: str | None) -> dict[str, Any]:
    ours = timings[name]
    milliseconds = summary(1e3 * seconds for seconds in ours.seconds)
    found = {
        "ms_per_frame": milliseconds,
        "mbps": ours.bits and ours.bits / milliseconds["median"] / 1e3,
        "peak_mb": ours.peak_bytes and ours.peak_bytes / 1e6,
        "against": other,
        "speed_ratio": None,
    }
    if other:
        theirs = timings[other]
        sizes = ours.bits / theirs.bits if ours.bits and theirs.bits else 1
        paired = len(ours.seconds) == len(theirs.seconds)
        others = theirs.seconds if paired else [statistics.median(theirs.seconds)]
        ratios = [b / a for a, b in zip(ours.seconds, cycle(others))]
        found["speed_ratio"] = summary(sizes * ratio for ratio in ratios)
        found["time_ratio"] = summary(1 / ratio for ratio in ratios)
    return found
