"""The table of a sweep: live on a terminal or in a notebook, and a line a point in a log."""

import html
import itertools
import shutil
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from sparclink.blocks.core.words import counted
from sparclink.tools.labels import rounded, shown, telling_keys
from sparclink.tools.sweeps.counts import Counts, Stop
from sparclink.tools.sweeps.points.base import AnyPoint, BasePoint, other_settings, title

from .files import summary

REDRAW_SECONDS = 0.25
LOG_SECONDS = 30
NOTEBOOK_ROWS = 30
SPARE = "false ok", "Eb/N0"  # left out, in this order, where a terminal is too narrow
RESULTS = {
    *("rate", "SNR", "Eb/N0", "failed", "lost", "false ok", "FER", "95% interval", "BER", "SER"),
    *("throughput", "theory", "iter", "Mb/s", "stop"),
}
Item = tuple[BasePoint, Counts, Stop]
Progress = Callable[[Mapping[AnyPoint, Counts]], None]


def print_table(counts: Mapping[Any, Counts], stop: Stop) -> None:
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize
    print(*table_lines([(*item, stop) for item in counts.items()], width), sep="\n")


def in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def live_table(stop: Stop) -> AbstractContextManager[Progress[Any]]:
    """A sweep's `progress`, shown in the notebook or on standard error."""
    if in_notebook():
        return _in_notebook(stop)
    console = Console(stderr=True)
    return _on_terminal(console, stop) if console.is_terminal else nullcontext(_log(stop))


@contextmanager
def _on_terminal(console: Console, stop: Stop) -> Iterator[Progress[Any]]:
    def draw(counts: Mapping[BasePoint, Counts]) -> None:
        done, rows = _window(counts, stop, max(1, console.height * 2 // 3 - 2))
        text = Text("\n".join(table_lines(rows, console.width)), no_wrap=True)
        live.update(Group(text, ProgressBar(len(counts), done, width=40)), refresh=True)

    # With no thread of its own, since workers may yet be forked.
    with Live(console=console, auto_refresh=False, transient=True) as live:
        yield _throttled(draw)


@contextmanager
def _in_notebook(stop: Stop) -> Iterator[Progress[Any]]:
    def draw(counts: Mapping[BasePoint, Counts]) -> None:
        done, rows = _window(counts, stop, NOTEBOOK_ROWS)
        text = html.escape("\n".join(table_lines(rows, sys.maxsize)))
        bar = f'<progress value="{done:.3f}" max="{len(counts)}"></progress>'
        area.update({"text/html": f"<pre>{text}</pre>{bar}"}, raw=True)

    blank = {"text/plain": ""}
    area = sys.modules["IPython.display"].display(blank, raw=True, display_id=True)
    try:
        yield _throttled(draw)
    finally:
        area.update(blank, raw=True)


def _throttled(draw: Callable[[Any], None]) -> Progress[Any]:
    drawn = 0.0

    def progress(counts: Mapping[BasePoint, Counts]) -> None:
        nonlocal drawn
        if time.monotonic() - drawn >= REDRAW_SECONDS:
            draw(counts)
            drawn = time.monotonic()

    return progress


def _log(stop: Stop) -> Progress[Any]:
    written = time.monotonic()
    finished: set[int] = set()

    def progress(counts: Mapping[BasePoint, Counts]) -> None:
        nonlocal written
        due = time.monotonic() - written > LOG_SECONDS
        for number, (point, so_far) in enumerate(counts.items(), 1):
            ended = stop.reason(so_far)
            if so_far.frames and (ended or due) and number not in finished:
                written = time.monotonic()
                finished.update([number] if ended else [])
                state = f"{so_far.frame_errors:,} of {counted(so_far.frames, 'frame')} failed"
                place = f"{number}/{len(counts)} {point}"
                print(f"{place}: {state}{'' if ended else ' so far'}", file=sys.stderr)

    return progress


def _window(
    counts: Mapping[BasePoint, Counts], stop: Stop, height: int
) -> tuple[float, list[Item]]:
    """How many points' worth is done, and so many rows around the one in progress."""
    done = sum(_share(each, stop) for each in counts.values())
    first = max(0, min(int(done) - height // 2, len(counts) - height))
    return done, [(*item, stop) for item in itertools.islice(counts.items(), first, first + height)]


def _share(counts: Counts, stop: Stop) -> float:
    return counts.frames / stop.expected_frames(counts)


def table_lines(items: Sequence[Item], width: int) -> list[str]:
    """What a run of rows has in common goes above it, to leave the width to the numbers."""
    places = [point.place() for point, _, _ in items]

    def distinct(key: str) -> int:
        return len({(place["code"], place[key]) for place in places})

    along = "rate" if distinct("rate") > distinct("snr_db") else "snr_db"
    titles = [title(place, left_out=along) for place in places]
    settings = _setting_cells([point for point, _, _ in items])
    rows = [
        cells | _place_cells(place, along) | _count_cells(*item)
        for cells, place, item in zip(settings, places, items, strict=True)
    ]
    columns = dict.fromkeys(column for row in (*settings, *rows) for column in row)
    header = {column: column for column in columns}
    widths = {
        key: max(len(row.get(key, "")) for row in (header, *rows))
        for key in header
        if any(row.get(key) for row in rows)
    }
    uses = (
        (counts, place["length"] or 0) for (_, counts, _), place in zip(items, places, strict=True)
    )
    if all(counts.channel_uses == counts.frames * length for counts, length in uses):
        widths.pop("throughput", None)  # it follows from the rate and the FER
    for column in SPARE:
        if sum(widths.values()) + len(widths) > width:
            widths.pop(column, None)

    def line(row: Mapping[str, str]) -> str:
        return " ".join(row.get(key, "").rjust(size) for key, size in widths.items()).rstrip()

    lines = [line(header)]
    for before, heading, row in zip([None, *titles], titles, rows, strict=False):
        lines += [line(row)] if heading == before else [heading, line(row)]
    return lines


def _setting_cells(points: Sequence[BasePoint]) -> list[dict[str, str]]:
    """Each point's parameters, and any other settings without which two would look alike."""
    rows = [dict(point.parameters) for point in points]
    if len(set(map(str, points))) < len(points):
        others = [other_settings(p.settings(), {**p.place(), **p.parameters}) for p in points]
        texts = [
            {"": str(point)} | {key: shown(value) for key, value in each.items()}
            for point, each in zip(points, others, strict=True)
        ]
        keys = telling_keys(texts)
        for row, each in zip(rows, others, strict=True):
            row |= {key: each[key] for key in keys if key in each}
    return [{_heading(key): shown(value) for key, value in row.items()} for row in rows]


def _heading(key: str) -> str:
    """A setting's column has its name, unless a result has."""
    return f"parameter.{key}" if key in RESULTS else key


def _place_cells(place: Mapping[str, Any], along: str) -> dict[str, str]:
    columns = [("rate", "rate", "g") if along == "rate" else ("SNR", "snr_db", ".4g")]
    return {
        heading: "" if place[key] is None else rounded(place[key], form)
        for heading, key, form in (*columns, ("Eb/N0", "ebn0_db", ".2f"))
    }


def _count_cells(point: BasePoint, counts: Counts, stop: Stop) -> dict[str, str]:
    if not counts.frames:
        return {}
    row = summary(point, counts, stop)
    low, high = map(_short, counts.fer_interval)
    return {
        "failed": f"{counts.frame_errors}/{counts.frames}",
        "lost": str(counts.lost_frames or ""),
        "false ok": str(counts.undetected_errors),
        "FER": _short(counts.fer) if counts.frame_errors else f"<{high}",
        "95% interval": f"{low}..{high}",
        "BER": _short(row["ber"]),
        "SER": _short(row["ser"]),
        "throughput": _formatted(row["throughput"], ".3f"),
        "theory": _short(row["predicted_ser"]),
        "iter": _formatted(row["mean_iterations"] or None, ".3g"),
        "Mb/s": _formatted(row["mbps"] or None, ".2f"),
        "stop": row["stopped"] or f"{_share(counts, stop):.0%}",
    }


def _formatted(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def _short(rate: float | None) -> str:
    if rate is None:
        return ""
    return f"{rate:.1e}".replace("e-0", "e-") if 0 < rate < 0.01 else f"{rate:.2g}"
