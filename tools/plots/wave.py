"""The decoding wave: each block's error, iteration by iteration, beside its prediction."""

from typing import Protocol

import numpy as np

from sparclink.blocks.core.arrays import Doubles
from sparclink.blocks.sparc.catalogue import Code
from sparclink.tools import theory

from .panels import AXES, Curve, Heat, Panel


class Link(Protocol):
    """A code on a channel, such as a sweep's `Point`. Its `str` is the title."""

    @property
    def code(self) -> Code: ...
    @property
    def snr(self) -> float: ...
    @property
    def channel(self) -> str: ...
    @property
    def max_iterations(self) -> int: ...


def held(history: Doubles, iterations: int) -> Doubles:
    """So many rows of a history. One that ends sooner stays as it ended."""
    return history[np.minimum(np.arange(iterations), len(history) - 1)]


def wave_panels(point: Link, measured: Doubles | None) -> list[Panel]:
    """A code of one block has no wave, so it gets curves. Fading has no state evolution here."""
    if point.channel != "gaussian" and measured is not None:
        ser = np.mean(measured, axis=1)
        curve = Curve("decoder", np.arange(len(ser)) + 1, ser, "measured")
        least = 0.1 / point.code.sections
        return [Panel(str(point), "iteration", AXES["ser"], [curve], "y", least)]
    predicted = theory.evolve(point.code, point.snr, point.max_iterations).block_ser
    name = "state evolution"
    if getattr(point.code, "outer", None):
        name += ", without the outer code"
    histories = {name: predicted} if measured is None else {"decoder": measured, name: predicted}
    blocks = predicted.shape[1]
    least = min(1e-3, 0.5 * blocks / point.code.sections)
    unsettled = int((abs(predicted - predicted[-1]) > least).any(axis=1).sum())
    steps = np.arange(max(unsettled + 2, 0 if measured is None else len(measured))) + 1
    errors = {name: held(history, len(steps)).T for name, history in histories.items()}
    if blocks == 1:
        curves = [Curve(name, steps, ser[0], "measured") for name, ser in errors.items()]
        return [Panel(str(point), "iteration", AXES["ser"], curves, "y", least / 10)]
    rows = np.arange(blocks) + 1
    return [
        Panel(f"{point}\n{name}", "iteration", "block", [Heat("SER", steps, rows, ser, least)])
        for name, ser in errors.items()
    ]
