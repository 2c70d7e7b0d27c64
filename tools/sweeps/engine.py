"""Shares frames out to workers, and counts them in order, so that the sharing leaves no trace."""

from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field

from .counts import Counts, Outcomes, Stop, advance
from .points.interface import AnyPoint, BasePoint
from .workers import Workers

TASK_SECONDS = 0.2  # long beside the cost of handing a task out, and short to wait for
Progress = Callable[[Mapping[AnyPoint, Counts]], None]


def count(
    so_far: Mapping[AnyPoint, Counts], stop: Stop, workers: Workers, progress: Progress[AnyPoint]
) -> dict[AnyPoint, Counts]:
    """Carry each point on to its stop. `progress` is called twice a second at least."""
    counts = dict(so_far)
    jobs = {point: _Job(point, stop, each, each.frames) for point, each in counts.items()}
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
            timely = TASK_SECONDS * counts.frames / (counts.seconds * workers or 1)
            self.handed_out += max(1, int(min(wanted / workers, timely, 4 * counts.frames)))
            self.handed_out += -self.handed_out % self.point.segment
        return range(first, self.handed_out)

    def take(self, first: int, outcomes: Outcomes, workers: int) -> None:
        """Frames wait for those before them, and those past the stop are dropped."""
        self.early[first] = outcomes
        while self.counts.frames in self.early:
            outcomes = self.early.pop(self.counts.frames)
            self.counts = advance(self.counts, outcomes, self.stop, workers)
