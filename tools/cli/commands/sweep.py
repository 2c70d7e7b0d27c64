"""`sparclink sweep`."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sparclink.blocks.codec import CODES, DEFAULT_CODE, load_code
from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.output import PIPE
from sparclink.blocks.core.settings import check, locate
from sparclink.blocks.sparc.steps import Code
from sparclink.tools.cli.options import common as options
from sparclink.tools.cli.options import graphs as graph_options
from sparclink.tools.cli.options import simulation as shared

if TYPE_CHECKING:
    from sparclink.tools.sweeps.points.interface import BasePoint

DECODERS = "layered", "parallel", "offline", "successive"


@click.command("sweep", context_settings={"show_default": True})
@click.option(
    "--code",
    "codes",
    multiple=True,
    default=[DEFAULT_CODE],
    help="A bundled code or a code file. Repeat it to compare codes.",
)
@shared.values("--snr-db", "The SNRs, as FIRST:LAST:STEP or a list: 10:12:0.5, or 9.8,10.1.")
@shared.values("--ebn0-db", "Values of Eb/N0, in place of --snr-db.")
@shared.values("--snr", "Linear SNRs, in place of --snr-db.")
@shared.values("--rate", "Run each code at these rates, not its own.")
@click.option("--graph", help="Sweep this graph: link, fading, erasures, radio, ofdm, or a file.")
@click.option(
    "--vary",
    multiple=True,
    metavar="BLOCK.KEY=VALUES",
    help="Vary a key of the graph, as in fading.k_factor=0:10:5. Repeat it for a grid.",
)
@graph_options.assignments
@graph_options.allow_python
@click.option("--max-frames", default=10_000, help="End a point after so many frames.")
@click.option("--max-errors", default=100, help="End it after so many failed ones; 0 is no limit.")
@click.option("--max-seconds", type=float, help="End it after so much time.")
@options.seed
@click.option(
    "--decoder",
    type=click.Choice(DECODERS, case_sensitive=False),
    default=DECODERS[0],
    help="Use AMP on one of its two schedules, or a baseline of the paper.",
)
@click.option("--max-iterations", default=500, help="The decoder's limit for a frame.")
@click.option("--known-noise", is_flag=True, help="Tell the decoder the noise variance.")
@click.option("--fresh-operator", is_flag=True, help="Draw a new operator for each frame.")
@click.option("--output", type=shared.FILE, help="The CSV file to save to, and to resume from.")
@click.option("--extend", is_flag=True, help="Resume the file with more points or higher limits.")
@click.option("--force", is_flag=True, help="Start the file again, whatever it holds.")
@shared.workers
@shared.scheduler
@options.as_json
def command(
    max_frames: int,
    max_errors: int,
    max_seconds: float | None,
    output: Path | None,
    extend: bool,
    force: bool,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
    **choices: Any,
) -> None:
    """Measure error rates over SNR or any parameter.

    The same seed gives the same counts on any workers. After Ctrl-C or a kill, the same command
    carries on from its --output.
    """
    from sparclink.tools.sweeps import Stop
    from sparclink.tools.sweeps.results.files import summary
    from sparclink.tools.sweeps.session import SavedSweep
    from sparclink.tools.sweeps.table import print_table

    if extend and (force or not output):
        shared.warn(f"--extend has no effect {'with --force' if force else 'without --output'}.")
    points = _points(**choices)
    stop = Stop(max_frames, max_errors or None, max_seconds)
    typed = shared.typed_command("extend", "force", "workers", "scheduler", "as_json")
    run = SavedSweep(points, stop, output, typed, force=force, extend=extend)
    with shared.open_workers(workers, scheduler) as pool:
        try:
            run.run(pool)
        except KeyboardInterrupt:
            if output:
                again = "the same command" + " without --force" * force
                click.echo(f"Saved in {output}; {again} resumes.", err=True)
            raise
        finally:
            if as_json:
                rows = [summary(*item, stop) for item in run.counts.items()]
                click.echo(json.dumps({"points": rows}))
            elif str(output) != PIPE and any(counts.frames for counts in run.counts.values()):
                print_table(run.counts, stop)


def _points(
    codes: Sequence[str],
    snr_db: list[float] | None,
    ebn0_db: list[float] | None,
    snr: list[float] | None,
    rate: list[float] | None,
    graph: str | None,
    vary: Sequence[str],
    assignments: Sequence[str],
    allow_python: bool,
    **settings: Any,
) -> "Sequence[BasePoint]":
    from sparclink.tools.sweeps import GraphPoint, Point
    from sparclink.tools.sweeps.points.graph_point import combinations

    levels = snr_db or ebn0_db or [shared.decibels(value) for value in snr or []]
    of_graph = graph or vary or assignments
    if levels or not of_graph:
        shared.one_of(snr_db=snr_db, ebn0_db=ebn0_db, snr=snr)

    def in_db(level: float, code: Code) -> float:
        return level + (10 * math.log10(2 * code.rate) if ebn0_db else 0)

    varied = [shared.varied(text) for text in vary]
    cells = combinations(dict(varied))
    if len(codes) * len(levels or [0]) * len(rate or [0]) * len(cells) > shared.MAX_POINTS:
        raise InputError(f"a sweep may have at most {shared.MAX_POINTS} points")
    if not of_graph:
        return [
            Point(code, in_db(level, code), name=name, **settings)
            for name, code in _at_rates(_named_codes(codes), rate)
            for level in levels
        ]

    fixed = [*_graph_settings(**settings).items(), *map(graph_options.assignment, assignments)]
    chosen = ["code"] * shared.was_typed("codes") + ["snr_db"] * bool(levels)
    _check_once(chosen + [key for key, _ in (*fixed, *varied)])

    def point(cell: dict[str, Any], keys: dict[str, Any], name: str = "") -> GraphPoint:
        keys = dict(fixed) | keys
        return GraphPoint(graph or "link", cell, keys, name=name, allow_python=allow_python)

    def named_codes(cell: dict[str, Any]) -> list[tuple[str, Code]]:
        if shared.was_typed("codes"):
            return _named_codes(codes)
        own = point(cell, {"snr_db": 0} if levels else {})
        return [(own.name, own.code)]

    points = []
    for cell in cells:
        others = {key: value for key, value in cell.items() if key != "code"}
        for name, code in _at_rates(named_codes(cell), rate):
            places = [{"snr_db": in_db(level, code)} for level in levels] or [{}]
            points += [point(others, {"code": code, **place}, name) for place in places]
    if len(set(points)) < len(points):
        raise click.UsageError(
            "some points are the same: a value is repeated, or overrides another"
        )
    return points


def _graph_settings(
    seed: int, decoder: str, max_iterations: int, known_noise: bool, fresh_operator: bool
) -> dict[str, Any]:
    """The keys that the typed options set. The graph keeps its own for the others."""
    if fresh_operator or decoder not in DECODERS[:2]:
        flag = "--fresh-operator" if fresh_operator else f"--decoder {decoder}"
        raise click.UsageError(f"{flag} does not go with --graph, --vary or --set")
    keys = {
        "seed": ("seed", seed),
        "decoder": ("schedule", decoder),
        "max_iterations": ("max_iterations", max_iterations),
        "known_noise": ("known", known_noise),
    }
    return dict(setting for option, setting in keys.items() if shared.was_typed(option))


def _check_once(keys: Sequence[str]) -> None:
    folded = [key.strip().lower() for key in keys]
    for key in folded:
        if folded.count(key) > 1:
            raise click.UsageError(f"{key} is given twice, so one of its values would be dropped")


def _named_codes(given: Sequence[str]) -> list[tuple[str, Code]]:
    """A file is called by its stem, unless that is another's too."""
    stems = {source: locate("code", source, CODES).stem for source in given}
    return [
        (stem if list(stems.values()).count(stem) == 1 else source, load_code(source))
        for source, stem in stems.items()
    ]


def _at_rates(named: list[tuple[str, Code]], rates: list[float] | None) -> list[tuple[str, Code]]:
    return [
        (name, check(type(code), dict(code, rate=rate), f"{name} at rate {rate:g}"))
        for name, code in named
        for rate in rates or [code.rate]
    ]
