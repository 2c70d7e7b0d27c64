"""Error rates by simulation: the same counts from the same seed, wherever the frames are run."""

from .counts import Counts, Stop
from .function_point import FunctionPoint
from .graph_point import GraphPoint, grid
from .point import Point
from .results import Results, read_results
from .session import measure, sweep
from .trial import Trial
from .workers import dask_workers, local_workers

__all__ = [
    "Counts",
    "FunctionPoint",
    "GraphPoint",
    "Point",
    "Results",
    "Stop",
    "Trial",
    "dask_workers",
    "grid",
    "local_workers",
    "measure",
    "read_results",
    "sweep",
]
