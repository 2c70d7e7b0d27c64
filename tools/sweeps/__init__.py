"""Error rates by simulation: the same counts from the same seed, wherever the frames are run."""

from .counts import Counts, Stop
from .engine import measure, sweep
from .points.function import FunctionPoint
from .points.graph import GraphPoint, grid, nr_baseline
from .points.link import Point
from .points.trial import Trial
from .results.results import Results, read_results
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
    "nr_baseline",
    "read_results",
    "sweep",
]
