"""What is counted at a point, and when counting stops."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from sparclink.blocks.core.errors import InputError

from .point import Outcome

LISTED_FAILURES = 100
Reason = Literal["errors", "frames", "time"]


def fer_interval(errors: int, frames: int) -> tuple[float, float]:
    """Clopper and Pearson's 95% interval, which holds however few the errors are."""
    from scipy.special import betaincinv

    low = betaincinv(errors, frames - errors + 1, 0.025) if errors else 0
    high = betaincinv(errors + 1, frames - errors, 0.975) if errors < frames else 1
    return float(low), float(high)


class Counts(NamedTuple):
    """Sums over frames 0 to `frames` - 1 of a point, with none left out."""

    frames: int = 0
    frame_errors: int = 0
    section_errors: int = 0
    bit_errors: int = 0
    undetected_errors: int = 0
    """Frames that failed, and that the decoder called ok."""
    iterations: int = 0
    seconds: float = 0.0
    """The time that its frames took, over the number of workers that shared them."""
    failed_frames: tuple[int, ...] = ()
    """The numbers of the first 100 frames that failed."""

    @property
    def fer(self) -> float:
        return self.frame_errors / self.frames if self.frames else math.nan

    @property
    def fer_interval(self) -> tuple[float, float]:
        """With 95% confidence."""
        return fer_interval(self.frame_errors, self.frames)

    def after(self, frame: Outcome, workers: int) -> "Counts":
        listed = frame.failed and self.frame_errors < LISTED_FAILURES
        return Counts(
            self.frames + 1,
            self.frame_errors + frame.failed,
            self.section_errors + frame.section_errors,
            self.bit_errors + frame.bit_errors,
            self.undetected_errors + (frame.failed and frame.ok),
            self.iterations + frame.iterations,
            self.seconds + frame.seconds / workers,
            (*self.failed_frames, self.frames) if listed else self.failed_frames,
        )


@dataclass(frozen=True)
class Stop:
    """A point ends with the very frame that reaches one of these. None sets no limit."""

    max_frames: int = 10_000
    max_errors: int | None = 100
    max_seconds: float | None = None

    def __post_init__(self) -> None:
        for name, limit in vars(self).items():
            if limit is not None and not 0 < limit < math.inf:
                raise InputError(f"{name} must be finite and more than 0, not {limit}")

    def reason(self, counts: Counts) -> Reason | None:
        """Why these counts are enough, if they are."""
        if counts.frames >= self.max_frames:
            return "frames"
        if self.max_errors and counts.frame_errors >= self.max_errors:
            return "errors"
        if self.max_seconds and counts.seconds >= self.max_seconds:
            return "time"
        return None

    def expected_frames(self, counts: Counts) -> int:
        """The frames that the point will have in the end, judging by those so far."""
        if self.reason(counts):
            return counts.frames
        more = float(self.max_frames - counts.frames)
        if self.max_errors:
            spacing = (counts.frames + 1) / (counts.frame_errors + 1)
            more = min(more, (self.max_errors - counts.frame_errors) * spacing)
        if self.max_seconds and counts.seconds:
            more = min(more, (self.max_seconds / counts.seconds - 1) * counts.frames)
        return counts.frames + max(1, math.ceil(more))
