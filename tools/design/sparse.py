"""Proposes homogeneous codes of the paper's kind, with power levels and an outer code."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist

from sparclink.blocks.core.settings import check
from sparclink.blocks.sparc.sparse.construction.code import SparseCode

from .goal import Goal
from .tunnel import Tunnel

REACHES = 0.75, 0.95, 1.3  # the last suits low rates, where the outer code helps from the start


@dataclass(frozen=True)
class SparseProposer:
    goal: Goal
    section_size: int

    def guess(self, rate: float) -> SparseCode:
        """A code that takes no time to find."""
        return self._code(rate, self._checks()[0])

    def needs_db(self, rate: float) -> float:
        """Roughly the SNR that the best code of this rate needs."""
        return min(self._propose(rate, checks, 0.95)[1] for checks in self._checks()[::3])

    def rounds(self, rate: float) -> Iterator[tuple[str, list[tuple[SparseCode, float]]]]:
        """More and more checks, until state evolution finds that they cost more than they give."""
        best = math.inf
        for checks in self._checks():
            proposals = [self._propose(rate, checks, reach) for reach in REACHES]
            snr_db = min(snr_db for _, snr_db in proposals)
            if snr_db > best + 0.1:
                return
            best = min(best, snr_db)
            yield f"{checks} checks", proposals

    def _checks(self) -> list[int]:
        """Counts to try. With fewer, many sections share a pair of checks, and errors cancel."""
        first = math.sqrt(self._message_sections() / 2) + 3
        return [round(first * 1.45**k) for k in range(9) if k < 2 or 1.45**k < first * 0.9]

    def _message_sections(self) -> int:
        return math.ceil(self.goal.bits / math.log2(self.section_size))

    def _code(self, rate: float, checks: int) -> SparseCode:
        keys = dict(
            sections=self._message_sections() + checks,
            section_size=self.section_size,
            rate=rate,
            outer=dict(checks=checks),
        )
        return check(SparseCode, keys, "the code asked for")

    def _propose(self, rate: float, checks: int, reach: float) -> tuple[SparseCode, float]:
        code = self._code(rate, checks)
        snr_db, levels = Tunnel(code, NormalDist().inv_cdf(1 - self.goal.fer), reach).optimise()
        if len(set(levels)) > 1:
            code = code.replace(power=dict(kind="levels", levels=levels))
        return code, snr_db
