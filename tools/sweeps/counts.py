"""What is counted at a point, and when counting stops."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from sparclink.blocks.core.errors import InputError

LISTED_FAILURES = 100
MAX_FRAMES = 2**53
Reason = Literal["errors", "frames", "time"]

Outcomes: TypeAlias = np.ndarray[Any, Any]
"""What a sweep keeps of some frames: a record of the type `OUTCOME` for each."""
SUMMED = (
    *("section_errors", "bit_errors", "iterations", "lost_frames", "sections", "bits"),
    *("channel_uses", "delivered_bits", "failed_pairs"),
)
OUTCOME = np.dtype(
    [("failed", bool), ("ok", bool), ("seconds", float)]
    + [(name, np.int64) for name in (*SUMMED, "segment")]
)


def blank_outcomes(count: int) -> Outcomes:
    return np.zeros(count, OUTCOME).view(np.recarray)


def count_pairs(outcomes: Outcomes, segment: int) -> None:
    """Note for each failed frame how many failed before it in its segment. The first begins one."""
    failed = outcomes["failed"]
    earlier = np.cumsum(failed) - failed
    starts = np.arange(len(failed)) // segment * segment
    outcomes["failed_pairs"] = failed * (earlier - earlier[starts])
    outcomes["segment"] = segment


def fer_interval(errors: float, frames: float) -> tuple[float, float]:
    """Clopper and Pearson's 95% interval for independent frames, however few the errors are."""
    from scipy.special import betaincinv

    low = betaincinv(errors, frames - errors + 1, 0.025) if errors else 0
    high = betaincinv(errors + 1, frames - errors, 0.975) if errors < frames else 1
    return float(low), float(high)


class Counts(NamedTuple):
    """Sums over frames 0 to `frames` - 1 of a point, with none left out.

    Attributes:
        frames: The frames that were sent.
        frame_errors: Those with a wrong message bit, and those that were lost.
        section_errors: The wrong sections, out of `sections`.
        bit_errors: The wrong message bits, out of `bits`.
        undetected_errors: Frames that failed, and that the decoder called ok.
        iterations: The decoder's passes over a message.
        seconds: The time that the frames took, over the number of workers that shared them.
        failed_frames: The numbers of the first 100 frames that failed, counted from 0.
        lost_frames: Frames that never reached the error sink, such as undetected bursts.
        sections: The sections in the frames that arrived.
        bits: The message bits in the frames that arrived.
        channel_uses: The real channel uses that all the frames took.
        delivered_bits: The message bits of the frames that did not fail.
        segment: Frames may fail together within each group of so many; 1 if they are independent.
        failed_pairs: The pairs of failed frames that share such a group.

    Examples:
        >>> counts = Counts(frames=1000, frame_errors=14, bit_errors=70, bits=10**6)
        >>> counts.fer, counts.ber
        (0.014, 7e-05)
        >>> [round(end, 4) for end in counts.fer_interval]
        [0.0077, 0.0234]
    """

    frames: int = 0
    frame_errors: int = 0
    section_errors: int = 0
    bit_errors: int = 0
    undetected_errors: int = 0
    iterations: int = 0
    seconds: float = 0.0
    failed_frames: tuple[int, ...] = ()
    lost_frames: int = 0
    sections: int = 0
    bits: int = 0
    channel_uses: int = 0
    delivered_bits: int = 0
    segment: int = 1
    failed_pairs: int = 0

    def __repr__(self) -> str:
        hidden = "seconds", "failed_frames", "channel_uses", "delivered_bits", "segment"
        shown = [f"{name}={n}" for name, n in self._asdict().items() if n and name not in hidden]
        return f"Counts({', '.join(shown)})"

    @property
    def fer(self) -> float:
        """The frame error rate; NaN with no frames."""
        return self.frame_errors / self.frames if self.frames else math.nan

    @property
    def ser(self) -> float:
        """The section error rate of the frames that arrived; NaN with none."""
        return self.section_errors / self.sections if self.sections else math.nan

    @property
    def ber(self) -> float:
        """The bit error rate of the frames that arrived; NaN with none."""
        return self.bit_errors / self.bits if self.bits else math.nan

    @property
    def throughput(self) -> float:
        """Delivered bits for each real channel use; NaN if no uses were counted."""
        return self.delivered_bits / self.channel_uses if self.channel_uses else math.nan

    @property
    def fer_interval(self) -> tuple[float, float]:
        """Clopper and Pearson's 95% interval on the frame error rate.

        Where frames fail together, it is that of the number of independent frames which would tell
        as much, after Korn and Graubard.
        """
        effect = self._design_effect()
        return fer_interval(self.frame_errors / effect, self.frames / effect)

    def _design_effect(self) -> float:
        """The variance of the errors between segments, over that of independent frames.

        Half a segment that fails whole is added to both, for the bursts that have not been seen.
        """
        if self.segment == 1 or self.frames <= self.segment:
            return max(1, min(self.segment, self.frames))
        errors = self.frame_errors
        segments = self.frames / self.segment
        squares = errors + 2 * self.failed_pairs
        variance = (squares - errors**2 / segments) * segments / (segments - 1)
        independent = errors * (1 - self.fer)
        effect = (variance + self.segment**2 / 2) / (independent + self.segment / 2)
        return min(max(effect, 1), self.segment)

    def after(self, frame: Outcomes, workers: int) -> "Counts":
        """These counts with the next outcome, or array of them, that so many workers shared."""
        outcomes = np.atleast_1d(frame)
        failures = self.frames + np.flatnonzero(outcomes["failed"])
        listed = failures[: max(0, LISTED_FAILURES - self.frame_errors)]
        undetected = int(np.count_nonzero(outcomes["failed"] & outcomes["ok"]))
        return self._replace(
            frames=self.frames + len(outcomes),
            frame_errors=self.frame_errors + len(failures),
            undetected_errors=self.undetected_errors + undetected,
            seconds=self.seconds + float(outcomes["seconds"].sum()) / workers,
            failed_frames=(*self.failed_frames, *map(int, listed)),
            segment=int(outcomes["segment"].max(initial=self.segment)),
            **{name: getattr(self, name) + int(outcomes[name].sum()) for name in SUMMED},
        )


@dataclass(frozen=True)
class Stop:
    """When a point ends: with the very frame that reaches one of these limits.

    Args:
        max_frames: The frames sent.
        max_errors: The frames that failed. None sets no limit.
        max_seconds: The time taken. None sets no limit.

    Raises:
        InputError: A limit is not a number above 0.

    Examples:
        >>> Stop(max_frames=1e4, max_errors=50).reason(Counts(frames=900, frame_errors=50))
        'errors'
    """

    max_frames: int = 10_000
    max_errors: int | None = 100
    max_seconds: float | None = None

    def __post_init__(self) -> None:
        if self.max_frames is None:
            object.__setattr__(self, "max_frames", MAX_FRAMES)
        for name, limit in vars(self).items():
            if limit is None:
                continue
            if not isinstance(limit, Real) or not 0 < float(limit) < math.inf:
                raise InputError(f"{name} must be finite and more than 0, not {limit!r}")
            plain = float(limit) if name == "max_seconds" else math.ceil(limit)
            object.__setattr__(self, name, plain)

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


def advance(counts: Counts, outcomes: Outcomes, stop: Stop, workers: int) -> Counts:
    """The counts with the next frames, as far as the one that reaches a limit."""
    if stop.reason(counts):
        return counts
    errors = counts.frame_errors + np.cumsum(outcomes["failed"])
    seconds = counts.seconds + np.cumsum(outcomes["seconds"]) / workers
    within = (errors < (stop.max_errors or math.inf)) & (seconds < (stop.max_seconds or math.inf))
    taken = min(int(within.sum()) + 1, stop.max_frames - counts.frames)
    return counts.after(outcomes[:taken], workers)
