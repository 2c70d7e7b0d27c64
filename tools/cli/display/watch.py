"""The live display of `rx --watch`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from rich.console import Console, ConsoleOptions, Group, RenderableType, RenderResult
from rich.text import Text

from sparclink.blocks.radio.reports import describe

_HEIGHT = 8
_MARGIN = 8  # columns for the scale


@dataclass(frozen=True)
class _Spectrum:
    """Bars as wide as the terminal, under a scale in steps of 10 dB."""

    levels_db: list[float]
    sample_rate: float | None

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        width = max(min(options.max_width - _MARGIN, len(self.levels_db)), 1)
        edges = np.arange(width) * len(self.levels_db) // width
        levels = np.maximum.reduceat(self.levels_db, edges)
        top = 10 * np.ceil(levels.max() / 10)
        step = 5 if top - np.quantile(levels, 0.1) < 4.5 * _HEIGHT else 10
        bars = " ....####" if options.ascii_only else " ▁▂▃▄▅▆▇█"
        for row in range(_HEIGHT):
            filled = np.clip((levels - top) / step + row + 1, 0, 1)
            label = f"{top - row * step:z.0f} dB " if row % 2 == 0 else ""
            line = "".join(bars[eighths] for eighths in np.rint(8 * filled).astype(int))
            yield Text.assemble((label.rjust(_MARGIN), "dim"), (line, "cyan"), no_wrap=True)
        edge = f"{self.sample_rate / 2e3:,g} kHz" if self.sample_rate else "1/2"
        axis = f"-{edge}".ljust(width // 2) + "0" + f"+{edge}".rjust(width - width // 2 - 1)
        yield Text(" " * _MARGIN + axis, "dim", no_wrap=True)


def display(monitor: Mapping[str, Any] | None, counts: str) -> RenderableType:
    """What a `BurstReceiver` reports under `monitor`, and a line of counts."""
    if monitor is None:
        return Text("waiting for samples")
    level = Text(f"level {monitor['level_db']:.1f} dB of full scale")
    if clipped := monitor["clipped"]:
        level.append(f", {clipped:.2%} clipped: lower the gain", "bold red")
    return Group(
        _Spectrum(monitor["spectrum_db"], monitor["sample_rate"]),
        level,
        Text(f"latest burst: {describe(monitor['burst']) if monitor['burst'] else 'none yet'}"),
        Text(counts),
    )
