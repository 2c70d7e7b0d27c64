"""From a goal to a code: a shortlist from theory, a race in simulation, and a confirmation."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from sparclink.blocks.core.errors import Failure
from sparclink.blocks.sparc.catalogue import Code
from sparclink.tools.sweeps import Counts, GraphPoint, Point, Stop, sweep
from sparclink.tools.sweeps.counts import fer_interval
from sparclink.tools.sweeps.workers import Workers

from .dense import DenseProposer
from .goal import Goal
from .sparse import SparseProposer

STEP_DB = 0.05  # in the waterfall, a step about halves the FER
RACE_ERRORS = 40
EXPECTED_ERRORS = 40  # a confirmation has enough frames to lose so many at the goal's FER


class Found(NamedTuple):
    """The best code so far, and what it lost at an SNR, if it has been simulated."""

    code: Code
    snr_db: float | None = None
    counts: Counts | None = None
    confirmed: bool = False


class Status(NamedTuple):
    text: str
    transient: bool = False
    """It says what is under way, and the next status replaces it."""


def proposer_for(goal: Goal) -> SparseProposer | DenseProposer:
    return SparseProposer(goal, goal.section_size) if goal.section_size else DenseProposer(goal)


def first_guess(goal: Goal) -> Found:
    rate = goal.rate or goal.rate_at((goal.snr_db or 0) - 1.5)
    return Found(proposer_for(goal).guess(rate))


@dataclass(frozen=True)
class Search:
    """Its result follows from the goal and the seed, unless the time runs out."""

    goal: Goal
    seed: int
    seconds: float
    workers: Workers
    report: Callable[[Found | Status], None]
    start: float = field(default_factory=time.monotonic)

    def run(self) -> None:
        """The last code reported is the best, at the SNR that it needs."""
        self.report(Status("state evolution", transient=True))
        shortlist = self._shortlist(self.goal.rate or self._likely_rate())
        self._confirm(*self._race(list(shortlist), min(shortlist.values())))

    def _left(self, share: float = 1) -> float:
        """The seconds left of this share of the budget."""
        return self.start + share * self.seconds - time.monotonic()

    def _likely_rate(self) -> float:
        """The gap to capacity changes slowly with the rate, so a few rounds find it."""
        goal = self.goal
        gap = 1.5
        assert goal.snr_db is not None
        for _ in range(3):
            rate = goal.rate_at(goal.snr_db - gap)
            gap = proposer_for(goal).needs_db(rate) - goal.limit_db(rate)
        return goal.rate_at(goal.snr_db - gap)

    def _shortlist(self, rate: float) -> dict[Code, float]:
        """Codes, and the SNR that state evolution asks for each."""
        shortlist: dict[Code, float] = {}
        for name, proposals in proposer_for(self.goal).rounds(rate):
            shortlist.update(proposals)
            snr_db = min(snr_db for _, snr_db in proposals)
            self.report(Status(f"{name}: state evolution asks for {snr_db:.2f} dB"))
            self.report(Found(min(shortlist, key=shortlist.__getitem__)))
            if self._left(0.25) < 0:
                break
        return shortlist

    def _race(self, codes: list[Code], snr_db: float) -> tuple[Code, float]:
        """On the same frames, keep the better half, at an SNR where the best loses a few."""
        snr_db = round(snr_db / STEP_DB) * STEP_DB - 3 * STEP_DB
        frames = 100
        while len(codes) > 1 and self._left(0.6) > 0:
            points = [self._point(code, snr_db, self.seed + 1) for code in codes]
            stop = Stop(frames, min(RACE_ERRORS, frames // 4), self._left(0.6) / len(codes))
            counts = self._count(points, stop, f"racing {len(codes)} codes")
            ranked = sorted(counts, key=lambda counted: (counted[1].fer, counted[1].iterations))
            codes = [point.code for point, _ in ranked]
            best = ranked[0][1]
            self.report(Status(f"the best of {len(codes)} codes {_lost(ranked[0][0], best)}"))
            self.report(Found(codes[0], snr_db, best))
            if best.frame_errors and best.fer < 0.2:
                codes = codes[: -(-len(codes) // 2)]
                frames = 2 * frames
            snr_db += STEP_DB * _steps_up(best)
        return codes[0], snr_db

    def _confirm(self, code: Code, snr_db: float) -> None:
        """Raise the SNR or lower the rate until fresh frames confirm the FER, or time is up."""
        goal = self.goal
        frames = math.ceil(EXPECTED_ERRORS / self.goal.fer)
        too_many = next(
            n for n in range(EXPECTED_ERRORS + 1) if fer_interval(n, frames)[1] > goal.fer
        )
        gap = snr_db - goal.limit_db(code.rate)
        while True:
            if goal.snr_db is None:
                point = self._point(code, round(gap + goal.limit_db(code.rate), 2), self.seed)
            else:
                rate = goal.rate or goal.rate_at(goal.snr_db - gap)
                point = self._point(code.replace(rate=rate), goal.snr_db, self.seed)
            stop = Stop(frames, too_many, max(self._left(0.95), 0.1))
            [(_, counts)] = self._count([point], stop, "confirming")
            self.report(Status(f"rate {point.code.rate:g} {_lost(point, counts)}"))
            confirmed = counts.fer_interval[1] <= goal.fer
            self.report(Found(point.code, point.snr_db, counts, confirmed))
            if confirmed or self._left(0.95) <= 0 or None not in (goal.rate, goal.snr_db):
                return
            gap += STEP_DB * max(1, round(math.log2(2 * counts.fer / goal.fer)))
            if gap > 30:
                raise Failure("no code of this size reaches that FER; ask for more bits")

    def _point(self, code: Code, snr_db: float, seed: int) -> GraphPoint:
        if antennas := self.goal.model.antennas:
            keys = {"code": code, "snr_db": snr_db, "seed": seed}
            return GraphPoint(
                "mimo", fixed={**keys, "mimo.tx": antennas.tx, "mimo.rx": antennas.rx}
            )
        fades = self.goal.channel == "rayleigh"
        return Point(code, snr_db, seed, channel="rayleigh" if fades else "gaussian")

    def _count(
        self, points: list[GraphPoint], stop: Stop, task: str
    ) -> list[tuple[GraphPoint, Counts]]:
        counts = sweep(
            points,
            stop,
            self.workers,
            progress=lambda counts: self.report(
                Status(f"{task}: {sum(so_far.frames for so_far in counts.values())} frames", True)
            ),
        )
        return list(counts.items())


def _steps_up(counts: Counts) -> int:
    """Towards the SNR at which a few frames in a hundred are lost."""
    if counts.fer > 0.6:
        return 4
    if counts.fer > 0.06:
        return 1
    return 0 if counts.frame_errors else -2


def _lost(point: GraphPoint, counts: Counts) -> str:
    return f"lost {counts.frame_errors} of {counts.frames} frames at {point.snr_db:.2f} dB"
