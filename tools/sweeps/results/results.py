"""What a sweep returns."""

import html
import sys
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from sparclink.blocks.core.extras import require
from sparclink.blocks.core.output import save
from sparclink.tools.csv_files import Cell, Row, csv_bytes
from sparclink.tools.sweeps.counts import Counts, Stop
from sparclink.tools.sweeps.points.base import AnyPoint

from .files import read_saved, result_row, summary
from .table import table_lines


class Results(dict[AnyPoint, Counts]):
    """A dict from each point to its `Counts`, which prints as a table, and can be saved and drawn.

    Examples:
        >>> from sparclink.tools.sweeps import Point, Stop, sweep
        >>> points = [Point("small", snr_db) for snr_db in (5, 12)]
        >>> results = sweep(points, Stop(max_frames=5), workers=1)
        >>> results[points[0]].fer
        1.0
        >>> list(results.to_pandas().frame_errors)
        [5, 0]
    """

    def __init__(
        self, counts: Mapping[AnyPoint, Counts], stops: Mapping[AnyPoint, Stop], command: str = ""
    ) -> None:
        super().__init__(counts)
        self._stops = stops
        self._command = command

    def __repr__(self) -> str:
        return "\n".join(table_lines(self._items(), sys.maxsize))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each point: its place, parameters, counts and rates."""
        rows = [summary(*item) for item in self._items()]
        return require("pandas", "pandas").DataFrame(rows)

    def save(self, path: str | PathLike[str], *, force: bool = False) -> None:
        """Write the CSV file that `read_results`, `sparclink plot` and `sparclink replay` read.

        Args:
            path: The file's name.
            force: Replace the file if it exists.
        """
        save(Path(path), csv_bytes(self._rows()), force=force)

    def plot(
        self,
        path: str | PathLike[str] | None = None,
        *,
        x: str | None = None,
        y: str = "fer",
        references: Sequence[str] = (),
        title: str = "",
        limits: bool = True,
        force: bool = False,
    ) -> Any:
        """Draw error rates, as `sparclink plot` does.

        Args:
            path: A .png, .svg or .pdf file to write as well.
            x: `snr_db`, `ebn0_db`, `rate` or a parameter; by default, what was swept.
            y: `fer`, `ser` or `ber`.
            references: The names of bundled curves to overlay, such as `nr-1.5`.
            title: A line above the plot.
            limits: Draw what theory allows on this channel.
            force: Replace the file if it exists.

        Returns:
            A matplotlib Figure, which a notebook shows.
        """
        from sparclink.tools.plots.curves import error_rate_panel  # it imports scipy
        from sparclink.tools.plots.panels import figure, write

        from .measurements import measurements, read_references

        rows = [Row.of(f"point {number}", row) for number, row in enumerate(self._rows(), 1)]
        measured = measurements("the results", rows, y)
        panel = error_rate_panel(measured, read_references(references, y), x, y, title, limits)
        if path is not None:
            write([panel], Path(path), force)
        return figure([panel])

    def _items(self) -> list[tuple[AnyPoint, Counts, Stop]]:
        """A point that the user has added has ended where it is."""
        return [
            (point, counts, self._stops.get(point) or Stop(counts.frames or 1, None))
            for point, counts in self.items()
        ]

    def _rows(self) -> list[dict[str, Cell]]:
        return [result_row(*item, self._command) for item in self._items()]


def read_results(path: str | PathLike[str], *, allow_python: bool = False) -> Results[Any]:
    """The points of a result file, with their counts so far.

    Args:
        path: A file that a sweep wrote, or several joined.
        allow_python: Load the users' blocks that its graphs name, so that their points can be
            replayed. This runs their files.

    Raises:
        InputError: The file is no result file; the message names the line and the column.

    Examples:
        >>> import tempfile
        >>> from sparclink.tools.sweeps import Point, Stop, sweep
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = sweep([Point("small", 5)], Stop(2), workers=1, output=f"{folder}/a.csv")
        ...     [counts.frame_errors for counts in read_results(f"{folder}/a.csv").values()]
        [2]
    """
    rows = read_saved(Path(path), allow_python)
    counts = {saved.point: saved.counts for saved in rows}
    commands = {saved.row.text("command") for saved in rows}
    command = commands.pop() if len(commands) == 1 else ""
    return Results(counts, {saved.point: saved.stop for saved in rows}, command)
