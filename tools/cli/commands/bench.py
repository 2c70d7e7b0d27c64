"""`sparclink bench`: how fast it all is, on this machine."""

import json
import os
import platform
import re
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

import click

from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.table import unknown
from sparclink.tools.cli.options import common as options


@click.command("bench")
@click.argument("groups", nargs=-1, metavar="[GROUP]...")
@click.option(
    "--rounds",
    type=click.IntRange(1, 1000),
    default=7,
    show_default=True,
    help="Time each case this often, but the longest once.",
)
@options.as_json
def command(groups: tuple[str, ...], rounds: int, as_json: bool) -> None:
    """Time the codec, the radio and the graph.

    Each speed is a ratio to a baseline from the same run. The groups file, start and largest are
    long, and run only when they are named; all others run by default. An unknown name lists the
    groups. Run nothing else meanwhile.
    """
    from rich.console import Console

    from sparclink.tools.bench import suite

    for group in groups:
        if group not in suite.GROUPS:
            raise InputError(unknown("group", group, suite.GROUPS))
    chosen = groups or [group for group in suite.GROUPS if group not in suite.LONG]
    with Console(stderr=True).status("") as status:
        cases = suite.run(chosen, rounds, status.update)
    report = {
        "processor": _processor(),
        "cores": os.cpu_count(),
        "versions": {name: version(name) for name in ("numpy", "numba", "fht-cpu", "pyzmq")},
        "rounds": rounds,
        "resident_mb": _resident_mb(),
        "cases": cases,
    }
    click.echo(json.dumps(report) if as_json else _text(report))


def _resident_mb() -> float | None:
    try:
        import resource
    except ImportError:  # only Unix has it
        return None
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    from llvmlite.binding import get_host_cpu_name

    return f"{named[1] if named else platform.machine()} ({get_host_cpu_name()})"


def _text(report: dict[str, Any]) -> str:
    versions = ", ".join(f"{name} {number}" for name, number in report["versions"].items())
    lines = [
        f"{report['processor']}, {report['cores']} cores; {versions}",
        f"Medians of {report['rounds']} rounds (least to most); speeds are in bits a second.",
        f"{'':31}{'ms a frame':28}{'Mb/s':8}{'peak MB':9}times the speed",
    ]
    for name, case in report["cases"].items():
        ratio = f"{_spread(case['speed_ratio'])} of {case['against']}" if case["against"] else ""
        lines.append(
            f"{name:31}{_spread(case['ms_per_frame']):28}"
            f"{_number(case['mbps']):8}{_number(case['peak_mb']):9}{ratio}".rstrip()
        )
    if report["resident_mb"]:
        lines.append(f"This process held {report['resident_mb']:.0f} MB at most.")
    return "\n".join(lines)


def _number(value: float | None) -> str:
    return "" if value is None else f"{float(f'{value:.3g}'):g}"


def _spread(summary: dict[str, float]) -> str:
    return "{} ({} to {})".format(*map(_number, summary.values()))
