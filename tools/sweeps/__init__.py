"""Error rates by simulation: the same counts from the same seed, wherever the frames are run."""

from .counts import Counts, Stop
from .points.function_point import FunctionPoint
from .points.graph_point import GraphPoint, grid
from .points.point import Point
from .points.trial import Trial
from .results.results import Results, read_results
from .session import measure, sweep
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
