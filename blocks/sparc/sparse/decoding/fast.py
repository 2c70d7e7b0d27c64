"""The fast decoder: AMP, with the outer code inside its loop."""

import numpy as np

from sparclink.blocks.core.arrays import LANES, Reals
from sparclink.blocks.sparc.sparse.construction.operator import Operator
from sparclink.blocks.sparc.sparse.outer.code import OuterCode

from . import joint
from .beliefs import Beliefs
from .interface import AmpDecoder, Decisions, EqualisedFrames, Watch
from .piece import FixedSpace
from .state import State


class FastDecoder(AmpDecoder):
    """A whole batch is one call of one kernel."""

    def __init__(self, operator: Operator, outer: OuterCode | None) -> None:
        self._operator = operator
        self._state = State.of(operator, with_prior=outer is not None)
        self._beliefs = None if outer is None else Beliefs.of(outer, operator.tables.alphabet)
        # Codes with an outer code, the default among them, stay in floats. Other rounding would
        # change which marginal frames fail, and their stored sweeps would no longer replay.
        self._space = FixedSpace.of(self._state) if outer is None else None

    def decode(
        self,
        batch: EqualisedFrames,
        out: Decisions,
        layered: bool,
        max_iterations: int,
        watch: Watch = None,
    ) -> None:
        decoder = self._operator.tables, self._state, self._space, self._beliefs
        arguments = *decoder, batch, out, layered
        if watch is None:
            joint.run(*arguments, min(int(max_iterations), 2**62), False)
            return
        watched = 0
        for iteration in range(max_iterations):
            finished = joint.run(*arguments, 1, iteration > 0)
            if out.iterations[0] > watched:
                watched = out.iterations[0]
                watch()
            if finished:
                break

    def posterior(self) -> Reals:
        tables = self._operator.tables
        tile, lane = np.divmod(self._operator.slots, LANES)
        by_place = self._state.posterior.reshape(-1, tables.alphabet, LANES)[tile, :, lane]
        places = (np.arange(tables.alphabet) + tables.offsets[:, None]) % tables.alphabet
        return np.take_along_axis(by_place, places, 1)
