"""A transfer's progress bar, for a terminal."""

from collections.abc import Callable
from typing import NamedTuple

from rich import progress
from rich.console import Group, RenderableType
from rich.text import Text

from sparclink.flowgraphs import Result


class Progress(NamedTuple):
    """How far a transfer has come."""

    caption: RenderableType
    bytes: int
    total: float | None


def bar(measure: Callable[[Result], Progress]) -> Callable[[Result], RenderableType]:
    """A view for `running.run`: the caption, and under it a bar with the rate and the time left."""
    display = progress.Progress(
        progress.BarColumn(),
        progress.DownloadColumn(),
        progress.TransferSpeedColumn(),
        progress.TimeRemainingColumn(),
        speed_estimate_period=10,
    )
    task = display.add_task("", total=None)

    def view(result: Result) -> RenderableType:
        caption, done, total = measure(result)
        display.tasks[0].total = total  # `update` would forget the rate whenever this changes
        display.update(task, completed=done)
        heading = Text(caption) if isinstance(caption, str) else caption
        return Group(*[heading] * bool(caption), display.get_renderable())

    return view
