"""Running a graph from a command: progress on standard error, and signals."""

import signal
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Column, Table
from rich.text import Text

from sparclink.flowgraphs import Graph, Result

from . import control

Describe = Callable[[Result], str]
View = Callable[[Result], RenderableType]


def run(
    graph: Graph,
    describe: Describe,
    *,
    table: bool = False,
    view: View | None = None,
    until: Callable[[Result], object] = lambda result: False,
    web: int | None = None,
    **options: Any,
) -> Result:
    """`graph.run(**options)`, showing one line that `describe` writes, and perhaps every block.

    A terminal shows `view` in place of the line. The graph stops once `until` returns true.
    `sparclink set` can reach it, and with `web` a page at that port shows it.
    However it ends, `graph.result` has the totals, and bad input has been reported.
    """
    _interrupt_on_signals()
    console = Console(stderr=True, highlight=False, markup=False, emoji=False)
    try:
        with ExitStack() as stack:
            running = stack.enter_context(graph.start(**options))
            stack.enter_context(control.serve(running))
            if web is not None:
                from sparclink.tools.dashboard import serve  # it needs an extra

                console.print(f"Showing {stack.enter_context(serve(running, web))}")
            live = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False)
            stack.enter_context(live)
            show = _Progress(live, describe, table, view)

            def watch(result: Result) -> object:
                show(result)
                return until(result)

            return running.wait(watch)
    finally:
        if table:
            console.print(_table(_rows(graph.result, Result(0, {}))))
        for name, status in graph.result.blocks.items():
            if faults := status.report.get("bad_input"):
                counts = ", ".join(f"{count} {heading}" for heading, count in faults.items())
                console.print(f"{name}: bad input: {counts}", soft_wrap=True)


def _interrupt_on_signals() -> None:
    """Each stops the graph as Ctrl-C does. So does closing the terminal, except under nohup."""
    endings = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:
        endings.append(signal.SIGHUP)
    for ending in endings:
        signal.signal(ending, signal.default_int_handler)


class _Progress:
    """Redraws a terminal when something has changed. A log gets a line ever more rarely."""

    def __init__(self, live: Live, describe: Describe, table: bool, view: View | None) -> None:
        self._live = live
        self._describe = describe
        self._table = table
        self._view = view if live.console.is_terminal else None
        self._before = Result(0, {})
        self._due = 1.0
        self._shown: object = "", []

    def __call__(self, result: Result) -> None:
        if self._view:
            self._live.update(self._view(result), refresh=True)
        elif result.seconds >= self._due:
            self._write(result)

    def _write(self, result: Result) -> None:
        line = self._describe(result)
        rows = _rows(result, self._before) if self._table else []
        self._before = result
        self._due = result.seconds + (1 if rows else 0)
        if (line, rows) == self._shown:
            return
        self._shown = line, rows
        view: RenderableType = Group(_table(rows), Text(line)) if rows else Text(line)
        if self._live.console.is_terminal:
            self._live.update(view, refresh=True)
        else:
            self._live.console.print(view, soft_wrap=not rows)
            self._due += 0 if rows else min(result.seconds / 2, 60)


def _rows(now: Result, before: Result) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    seconds = now.seconds - before.seconds
    for name, status in now.blocks.items():
        earlier = before.blocks.get(name)
        rate = (status.frames - (earlier.frames if earlier else 0)) / seconds
        busy = min(1, (status.busy - (earlier.busy if earlier else 0)) / seconds)
        rows.append((name, f"{status.frames:,}", f"{rate:.1f}", f"{busy:.0%}", f"{status.backlog}"))
    return rows


def _table(rows: list[tuple[str, ...]]) -> Table:
    numbers = (Column(name, justify="right") for name in ("frames", "frames/s", "busy", "backlog"))
    table = Table("block", *numbers, box=None)
    for row in rows:
        table.add_row(*map(Text, row))
    return table
