"""The figures of Barbier and Krzakala's paper. Each is a function from a `Lab` to panels."""

from collections.abc import Callable

from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.table import unknown
from sparclink.tools.plots import Panel

from . import analysis, experiments
from .lab import Lab

FIGURES: dict[str, tuple[str, Callable[[Lab], list[Panel]]]] = {
    "hadamard-vs-gaussian": ("fig_distToRbp", experiments.hadamard_vs_gaussian),
    "evolution-homogeneous": ("fig_SEfull", experiments.evolution_homogeneous),
    "evolution-coupled": ("fig_SEspc", experiments.evolution_coupled),
    "potential": ("fig_freeEnt", analysis.potential),
    "phase-diagram": ("fig_diagsDist", analysis.phase_diagram),
    "threshold-scaling": ("fig_CminRscaling", analysis.threshold_scaling),
    "optimal-ser": ("fig_optSER", analysis.optimal_ser),
    "error-floor": ("fig_phaseDiagsFinalSER", analysis.error_floor),
    "large-sections": ("fig:largeB", analysis.large_sections),
    "finite-size": ("fig_finiteSizeSeeded", experiments.finite_size),
    "achieved-rates": ("fig_phaseDiagSC", experiments.achieved_rates),
    "coupling-vs-allocation": ("fig_compPowaVSspC", experiments.coupling_vs_allocation),
}
"""By name: the figure's label in the paper's source, and its description."""


def figure_named(given: str) -> str:
    """The key of `FIGURES` that a name or a label of the paper stands for.

    Args:
        given: A name or a label, in any letter case.

    Returns:
        The figure's name.

    Raises:
        InputError: There is no such figure. The message lists the names.

    Examples:
        >>> figure_named("fig_diagsDist")
        'phase-diagram'
    """
    for name, (label, _) in FIGURES.items():
        if given.strip().lower() in (name, label.lower()):
            return name
    raise InputError(unknown("figure", given, [*FIGURES, "all"]))


__all__ = ["FIGURES", "Lab", "figure_named"]
