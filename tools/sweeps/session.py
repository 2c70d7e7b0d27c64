"""A sweep as the commands run it: shown while it runs, and saved as it goes."""

import logging
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from sparclink.blocks.core.output import PIPE, _is_stream, check_output, save

from .counts import Counts, Stop
from .engine import sweep
from .point import Point
from .results import result_row, resumed
from .sheets import sheet_bytes
from .table import live_table
from .workers import Workers

SAVE_SECONDS = 2


class Recording:
    """`counts` are those so far, at first those of the file at `path`, and after Ctrl-C too."""

    def __init__(
        self,
        points: Sequence[Point],
        stop: Stop,
        path: Path | None,
        command: str,
        *,
        force: bool = False,
        extend: bool = False,
    ) -> None:
        self._stop, self._path, self._command, self._cost = stop, path, command, 0.0
        self._begun = self._due = time.monotonic()
        self.counts = dict.fromkeys(points, Counts())
        if path:
            check_output(path, force=True)
        self._rewritable = path and str(path) != PIPE and not _is_stream(path)
        if path and self._rewritable and path.exists() and path.stat().st_size and not force:
            self.counts |= resumed(path, points, stop, extend)
            frames = sum(counts.frames for counts in self.counts.values())
            logging.getLogger("sparclink").warning(f"Resuming {path} after {frames} frames.")

    def run(self, workers: Workers, only: Sequence[Point] = ()) -> dict[Point, Counts]:
        """Run every point, or `only` some of them for now."""

        def progress(counts: Mapping[Point, Counts]) -> None:
            self.counts |= counts
            show(counts)
            if self._rewritable and time.monotonic() > self._due:
                self._save()

        if self._rewritable:
            self._save()  # from now on, no other sweep takes the file
        try:
            with live_table(self._stop) as show:
                points = only or list(self.counts)
                sweep(points, self._stop, workers, resume=self.counts, progress=progress)
        finally:
            self._save()
        return self.counts

    def _save(self) -> None:
        start = time.monotonic()
        if self._path:
            rows = [result_row(*item, self._stop, self._command) for item in self.counts.items()]
            save(self._path, sheet_bytes(rows), force=True)
        # Often at first, and seldom if the file is large. One slow save says nothing of that.
        before, self._cost = self._cost, time.monotonic() - start
        pause = min(SAVE_SECONDS, (start - self._begun) / 20)
        self._due = start + max(pause, 20 * min(before, self._cost))
