"""A sweep from start to end: resumed, shared out to workers, counted in order, and saved."""

import logging
import time
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import nullcontext
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Generic

from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.output import PIPE, _is_stream, check_output
from sparclink.blocks.core.words import counted

from .counts import Counts, Outcomes, Stop, advance
from .points.base import AnyPoint, BasePoint
from .results.files import resumed
from .results.results import Results
from .results.table import Progress, in_notebook, live_table
from .workers import Workers, WorkersLike, as_workers

SAVE_SECONDS = 2
TASK_SECONDS = 0.2  # long beside the cost of handing a task out, and short to wait for
FIRST_STREAM = 64
log = logging.getLogger("sparclink")


def measure(point: BasePoint, stop: Stop | None = None, workers: WorkersLike = None) -> Counts:
    """The counts of one point.

    Args:
        point: A `Point`, `GraphPoint` or `FunctionPoint`.
        stop: When it ends; by default, after 10,000 frames or 100 failed ones.
        workers: As for `sweep`; by default, a process for each core.

    Examples:
        >>> from sparclink.tools.sweeps import Point
        >>> measure(Point("small", snr_db=5), Stop(max_errors=3), workers=1).failed_frames
        (0, 1, 2)
    """
    return sweep([point], stop, workers)[point]


def sweep(
    points: Iterable[AnyPoint],
    stop: Stop | None = None,
    workers: WorkersLike = None,
    *,
    resume: Mapping[AnyPoint, Counts] | None = None,
    progress: Progress[AnyPoint] | None = None,
    output: str | PathLike[str] | None = None,
    extend: bool = False,
    force: bool = False,
) -> Results[AnyPoint]:
    """Count the errors at each point.

    Frames are counted in order, so the counts are the same on any workers, unless a point ends
    by time. In a notebook, the table is shown as it fills.

    Args:
        points: Each a `Point`, `GraphPoint` or `FunctionPoint`. `grid` makes many.
        stop: When a point ends; by default, after 10,000 frames or 100 failed ones.
        workers: A number of processes, or what `local_workers` or `dask_workers` gives; by
            default, a process for each core.
        resume: Counts to carry on from.
        progress: Given the counts so far whenever they change, and twice a second at least.
        output: A CSV file to save to as the sweep runs, and to resume from if it exists.
        extend: Resume `output` with more points or higher limits.
        force: Start `output` again, whatever it holds.

    Raises:
        InputError: `output` holds another sweep.
        Failure: A block or a worker failed.

    Examples:
        >>> from sparclink.tools.sweeps import Point
        >>> results = sweep([Point("small", 5), Point("small", 12)], Stop(10), workers=1)
        >>> [counts.fer for counts in results.values()]
        [1.0, 0.0]
    """
    if not isinstance(stop, Stop | None):
        raise InputError(f"stop must be a Stop, such as Stop(max_frames=1000), not {stop!r:.60}")
    path = None if output is None else Path(output)
    run = SavedSweep(_listed(points), stop or Stop(), path, "", force=force, extend=extend)
    if resume:
        for point, counts in run.counts.items():
            longer = max(counts, resume.get(point, counts), key=lambda each: each.frames)
            run.counts[point] = longer
    with as_workers(workers) as pool:
        return run.run(pool, progress=progress, show=progress is None and in_notebook())


def _listed(points: Iterable[AnyPoint]) -> list[AnyPoint]:
    listed = list(points) if isinstance(points, Iterable) else [points]
    for point in listed:
        if not isinstance(point, BasePoint):
            raise InputError(f"each point must be such as Point('r1.5', 10), not {point!r:.60}")
    return listed


class SavedSweep(Generic[AnyPoint]):
    """`counts` are those so far, at first those of the file at `path`, and after Ctrl-C too."""

    def __init__(
        self,
        points: Sequence[AnyPoint],
        stop: Stop,
        path: Path | None,
        command: str,
        *,
        force: bool = False,
        extend: bool = False,
    ) -> None:
        self.counts = Results(dict.fromkeys(points, Counts()), dict.fromkeys(points, stop), command)
        self._stop = stop
        self._path = path
        self._save_seconds = 0.0
        self._begun = self._due = time.monotonic()
        if path:
            check_output(path, force=True)
        self._rewritable = path and str(path) != PIPE and not _is_stream(path)
        if path and self._rewritable and path.exists() and path.stat().st_size and not force:
            self.counts.update(resumed(path, points, stop, extend))
            frames = sum(counts.frames for counts in self.counts.values())
            log.warning(f"Resuming {path} after {counted(frames, 'frame')}.")

    def run(
        self,
        workers: Workers,
        only: Sequence[AnyPoint] = (),
        *,
        progress: Progress[AnyPoint] | None = None,
        show: bool = True,
    ) -> Results[AnyPoint]:
        """Run every point, or `only` some of them for now."""

        def update(counts: Mapping[AnyPoint, Counts]) -> None:
            self.counts.update(counts)
            for watcher in filter(None, (table, progress)):
                watcher(counts)
            if self._rewritable and time.monotonic() > self._due:
                self._save()

        if self._rewritable:
            self._save()  # from now on, no other sweep takes the file
        try:
            with live_table(self._stop) if show else nullcontext() as table:
                so_far = {point: self.counts[point] for point in only or self.counts}
                _count(so_far, self._stop, workers, update)
        finally:
            self._save()
        return self.counts

    def _save(self) -> None:
        start = time.monotonic()
        if self._path:
            self.counts.save(self._path, force=True)
        # Save often at first, and for at most a twentieth of the time. The faster of the last two
        # saves stands for the cost of one.
        before = self._save_seconds
        self._save_seconds = time.monotonic() - start
        pause = min(SAVE_SECONDS, (start - self._begun) / 20)
        self._due = start + max(pause, 20 * min(before, self._save_seconds))


def _count(
    so_far: Mapping[AnyPoint, Counts], stop: Stop, workers: Workers, progress: Progress[AnyPoint]
) -> dict[AnyPoint, Counts]:
    """Carry each point on to its stop. `progress` is called twice a second at least."""
    counts = dict(so_far)
    jobs = {
        point: (_Job if point.segment else _StreamJob)(point, stop, each, each.frames)
        for point, each in counts.items()
    }
    running: dict[Future[Outcomes], tuple[AnyPoint, _Job, int]] = {}
    while jobs:
        size = max(workers.size(), 1)
        # Each worker has a task waiting. Those that one point cannot use go to the next.
        for point, job in jobs.items():
            while len(running) < 2 * size - (size == 1) and (frames := job.next_frames(size)):
                future = workers.submit(point.outcomes, frames.start, len(frames))
                running[future] = point, job, frames.start
        for future in wait(running, 0.5, FIRST_COMPLETED).done:
            point, job, first = running.pop(future)
            job.take(first, workers.result(future), size)
            counts[point] = job.counts
        progress(counts)
        for point in [point for point, job in jobs.items() if stop.reason(job.counts)]:
            del jobs[point]
    return counts


@dataclass
class _Job:
    """A point in progress."""

    point: BasePoint
    stop: Stop
    counts: Counts
    handed_out: int
    early: dict[int, Outcomes] = field(default_factory=dict)

    def next_frames(self, workers: int) -> range:
        """The frames of a task; none if enough seem to be under way."""
        first = self.handed_out
        counts = self.counts
        wanted = self.stop.expected_frames(counts) - first
        if wanted > 0:
            in_one_task = TASK_SECONDS * counts.frames / (counts.seconds * workers or 1)
            self.handed_out += max(1, int(min(wanted / workers, in_one_task, 4 * counts.frames)))
            self.handed_out += -self.handed_out % self.point.segment
        return range(first, self.handed_out)

    def take(self, first: int, outcomes: Outcomes, workers: int) -> None:
        """Frames wait for those before them, and those past the stop are dropped."""
        self.early[first] = outcomes
        while self.counts.frames in self.early:
            outcomes = self.early.pop(self.counts.frames)
            self.counts = advance(self.counts, outcomes, self.stop, workers)


class _StreamJob(_Job):
    """A point that is one stream from frame 0, as in a run.

    A stream cannot be suspended, so it is run again, four times as long, until it reaches the stop.
    The lengths are fixed, so the counts do not depend on the workers.
    """

    def next_frames(self, workers: int) -> range:
        if self.handed_out > self.counts.frames or self.stop.reason(self.counts):
            return range(0)
        length = FIRST_STREAM
        while length <= self.counts.frames:
            length *= 4
        self.handed_out = length if 2 * length < self.stop.max_frames else self.stop.max_frames
        return range(self.handed_out)

    def take(self, first: int, outcomes: Outcomes, workers: int) -> None:
        self.counts = advance(Counts(), outcomes, self.stop, 1)
