"""The fast decoder: AMP, with the outer code inside its loop."""

import numpy as np

from sparclink.blocks.core.arrays import LANES, Indices, Reals
from sparclink.blocks.sparc.construction.operator import Operator
from sparclink.blocks.sparc.outer.code import OuterCode

from . import joint
from .amp import State
from .beliefs import Beliefs
from .denoiser import rank
from .estimate import Estimate, Watch


class FastDecoder(Estimate):
    """Decodes one frame at a time, and holds its estimate until the next. For one thread."""

    def __init__(self, operator: Operator, outer: OuterCode | None) -> None:
        super().__init__(operator, outer)
        self._state = State.of(operator, with_prior=outer is not None)
        self._beliefs = Beliefs.of(outer or OuterCode.none(), operator.tables.size)
        self._plan = np.zeros(1, joint.PLAN)
        self._received = np.zeros(0, np.float32)
        self._first_variances = self._state.powers / self._code.geometry.gain

    def decode(
        self,
        received: Reals,
        noise_variance: float | None,
        layered: bool,
        most_iterations: int,
        watch: Watch = None,
    ) -> None:
        state, tables, self._received = self._state, self._operator.tables, received
        state.residual[:], state.variances[:] = received, self._first_variances
        state.clock[0], self._plan[0] = (0, 0, False, np.inf), (np.inf, joint.SURE, False, False)
        channel = -1.0 if noise_variance is None else float(noise_variance)
        stride = 1 if watch else min(most_iterations, 2**62)
        for _ in range(0, most_iterations, stride):
            before = self.iterations
            finished = joint.run(tables, state, self._beliefs, self._plan, channel, layered, stride)
            if watch and self.iterations > before:
                watch(self)
            if finished:
                break

    @property
    def iterations(self) -> int:
        return -(-int(self._state.clock["updates"][0]) // len(self._first_variances))

    @property
    def residual(self) -> Reals:
        return self._state.residual

    def believes(self, symbols: Indices, probabilities: Reals) -> bool:
        """A confirmation that ends on another codeword must have found a likelier one."""
        rival = self._beliefs.rival
        displaced = self._plan["confirming"][0] and (rival != symbols).any()
        if displaced and self._distance(rival) < self._distance(symbols):
            return False
        return super().believes(symbols, probabilities)

    def _distance(self, symbols: Indices) -> float:
        codeword = self._operator.encode(symbols, self._state.amplitudes[self._operator.slots])
        return float(np.linalg.norm(self._received - codeword))

    def posterior(self) -> Reals:
        tables, (tile, lane) = self._operator.tables, np.divmod(self._operator.slots, LANES)
        entries = self._state.posterior.reshape(-1, tables.size, LANES)[tile, :, lane]
        places = (np.arange(tables.size) + tables.offsets[:, None]) % tables.size
        return np.take_along_axis(entries, places, 1)

    def candidates(self, count: int) -> tuple[Indices, Reals]:
        if count > 16:  # a pass for each would be slower than a sort
            return super().candidates(count)
        shape, state = (count, self._code.sections), self._state
        symbols, probabilities = np.empty(shape, np.uint32), np.empty(shape, np.float32)
        rank(self._operator.tables, state.posterior, state.work, symbols, probabilities)
        return symbols.T, probabilities.T
