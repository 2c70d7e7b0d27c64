"""The decoding loop: AMP, and when an outer code has its say."""

import numpy as np

from sparclink.blocks.kernels.compiler import helper, kernel
from sparclink.blocks.sparc.construction.operator import Tables, fill
from sparclink.blocks.sparc.outer.code import fill_syndrome

from .amp import State, iterate
from .beliefs import Beliefs, propagate
from .denoiser import rank

# Doubt is the sum of the sections' variances: about the count of wrong ones. For each check:
WITHIN_REACH = 5.0  # the doubt at which propagation starts to help
EASY = 1.0  # the doubt from which it finds the likeliest codeword, not just a codeword
SLOW = 0.8  # AMP, which is cheaper, goes on alone while an iteration leaves less of the doubt
SURE = 1e-4  # a section with less doubt is taken as known

PLAN = np.dtype([("doubt", "f8"), ("sure", "f8"), ("begun", "?"), ("confirming", "?")])


@kernel
def run(
    tables: Tables,
    state: State,
    graph: Beliefs,
    plans: np.ndarray,
    channel: float,
    layered: bool,
    iterations: int,
) -> bool:
    """Run up to `iterations` more, and say whether the frame is finished."""
    for _ in range(iterations):
        settled = iterate(tables, state, channel, layered)
        if _finished(tables, state, graph, plans[0], settled) if len(graph.sums) else settled:
            return True
    return False


@helper
def _finished(tables: Tables, state: State, graph: Beliefs, plan: np.void, settled: bool) -> bool:
    """Whether to stop. If not, the outer code may leave a prior for the next iteration."""
    easy = EASY * len(graph.sums)
    if not plan["begun"]:
        last, plan["doubt"] = plan["doubt"], 0
        for number, piece in enumerate(tables.pieces):
            plan["doubt"] += state.variances[number] / state.powers[number] * piece["sections"]
        if plan["doubt"] > WITHIN_REACH * len(graph.sums):
            return settled
        if easy < plan["doubt"] < SLOW * last and not settled:
            return False
    rank(tables, state.posterior, state.work, graph.symbols, graph.probabilities)
    if not fill_syndrome(graph.code, graph.symbols[0], graph.sums):
        if not plan["begun"] or plan["confirming"] or plan["doubt"] <= easy:
            return True
        plan["confirming"] = True
        for section, symbol in enumerate(graph.symbols[0]):
            graph.rival[section] = symbol
        _start_over(state, plan)
    elif plan["begun"] and settled:
        if plan["sure"] < 0:
            return True
        plan["sure"] = -1  # some section may have been sure and wrong
        _start_over(state, plan)
    else:
        if not plan["begun"]:
            graph.messages[:] = 1
            fill(state.prior, 1.0)
            plan["begun"] = True
            state.clock[0]["idle"], state.clock[0]["least_variance"] = 0, np.inf
        propagate(tables, state, graph, plan["sure"])
    return False


@helper
def _start_over(state: State, plan: np.void) -> None:
    """Drop the outer code's messages, and keep the residual that they led to."""
    plan["begun"], plan["doubt"] = False, 0
    for number in range(len(state.informed)):
        if state.informed[number]:
            state.informed[number], state.last_updates[number] = 0, -1
