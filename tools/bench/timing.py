"""Times cases in turn, round after round, so that a machine's changing speed hits all alike."""

import statistics
import time
import tracemalloc
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Work(NamedTuple):
    """A case, ready to run."""

    round: Callable[[], float]
    """Does some frames, and returns the seconds that one took."""
    bits: int | None = None
    """The message bits in a frame."""
    in_process: bool = True
    """Whether its memory can be seen from here."""
    once: bool = False
    """It is long, so it runs in the last round alone."""
    peak: Callable[[], int] | None = None
    """The most bytes that it has held, if that is measured in other processes."""


Cases = dict[str, Callable[[], Work]]
"""What prepares each case, by name."""
Groups = dict[str, list[tuple[str, str | None]]]
"""The cases of each group, each with the case that it is compared with, if any."""


@dataclass
class Timing:
    bits: int | None
    peak_bytes: int | None
    """The most that it held at once, in arrays and Python objects."""
    seconds: list[float] = field(default_factory=list)


def each(step: Callable[[Any], object], inputs: Sequence[Any]) -> Callable[[], float]:
    """A round that gives `step` each of `inputs`."""

    def timed() -> float:
        start = time.perf_counter()
        for given in inputs:
            step(given)
        return (time.perf_counter() - start) / len(inputs)

    return timed


def measure(cases: Cases, rounds: int, doing: Callable[[str], None]) -> dict[str, Timing]:
    """A first round, not timed, warms each case up and finds its memory."""
    works = {}
    timings = {}
    for name, prepare in cases.items():
        doing(f"preparing {name}")
        tracemalloc.start()
        work = works[name] = prepare()
        if not work.in_process:
            tracemalloc.stop()
        if not work.once:
            work.round()
        timings[name] = Timing(work.bits, tracemalloc.get_traced_memory()[1] or None)
        tracemalloc.stop()
    for number in range(rounds):
        for name, work in works.items():
            if work.once and number < rounds - 1:
                continue
            doing(f"round {number + 1} of {rounds}: {name}")
            timings[name].seconds.append(work.round())
            if work.peak:
                timings[name].peak_bytes = work.peak() or None
    return timings


def summary(values: Iterable[float]) -> dict[str, float]:
    ordered = sorted(values)
    return {"median": statistics.median(ordered), "least": ordered[0], "most": ordered[-1]}
