"""What a figure is made with: how large to make it, and sweeps that are saved and can resume."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from sparclink.blocks.sparc.sparse.construction.code import SparseCode
from sparclink.tools.sweeps import Counts, Point, Stop
from sparclink.tools.sweeps.engine import SavedSweep
from sparclink.tools.sweeps.workers import Workers

Size = TypeVar("Size")


@dataclass(frozen=True)
class Lab:
    """What a figure of `FIGURES` is made with: its size, and sweeps that are saved and can resume.

    Args:
        workers: They run the frames.
        stem: Counts are saved under file names that begin so.
        command: It is recorded with the counts, as the way to remake them.
        full: Use the paper's sizes and trial counts, which takes hours.
        chosen_trials: Frames for each point, in place of the usual.
        seed: Of the messages, operators and noise.
        force: Replace saved counts, where they would otherwise resume.

    Examples:
        >>> from sparclink.tools.paper import FIGURES
        >>> label, figure = FIGURES["large-sections"]
        >>> [panel.title for panel in figure(Lab(Workers(), Path("figure"), "by hand"))]
        ['snr 10', 'thresholds']
    """

    workers: Workers
    stem: Path
    command: str
    full: bool = False
    chosen_trials: int | None = None
    seed: int = 0
    force: bool = False

    def size(self, quick: Size, full: Size) -> Size:
        """The one of the two that this lab is for."""
        return full if self.full else quick

    def trials(self, quick: int, full: int) -> int:
        """The frames for each point."""
        return self.chosen_trials or self.size(quick, full)

    def point(self, name: str, code: SparseCode, snr: float, **changes: Any) -> Point:
        """As the paper runs its trials: its schedule, the noise known, a new operator each time."""
        point = Point(code, 10 * math.log10(snr), self.seed, name, "parallel")
        return replace(point, known_noise=True, fresh_operator=True, **changes)

    def measure(self, points: Sequence[Point], trials: int) -> dict[Point, Counts]:
        """Run so many frames at each point, or go on from the saved counts."""
        return self._saved_sweep(points, Stop(trials, None), "counts").run(self.workers)

    def highest_rates(
        self, ladders: Mapping[Any, Sequence[Point]], stop: Stop, part: str = "counts"
    ) -> dict[Any, float]:
        """Bisect each list of rising rates for the highest with fewer than `max_errors` errors."""
        points = [point for ladder in ladders.values() for point in ladder]
        saved = self._saved_sweep(points, stop, part)
        brackets = {key: [-1, len(ladder)] for key, ladder in ladders.items()}
        while rungs := {k: (low + up) // 2 for k, (low, up) in brackets.items() if up - low > 1}:
            counts = saved.run(self.workers, [ladders[key][at] for key, at in rungs.items()])
            for key, at in rungs.items():
                brackets[key][counts[ladders[key][at]].frame_errors == stop.max_errors] = at
        return {
            key: ladders[key][low].code.rate if low >= 0 else math.nan
            for key, (low, _) in brackets.items()
        }

    def _saved_sweep(self, points: Sequence[Point], stop: Stop, part: str) -> SavedSweep[Point]:
        path = self.stem.with_name(f"{self.stem.name}-{part}.csv")
        return SavedSweep(points, stop, path, self.command, force=self.force)
