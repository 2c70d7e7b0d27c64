"""`sparclink sweep`."""

import json
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.extras import require
from sparclink.blocks.core.output import PIPE
from sparclink.blocks.core.settings import check, locate
from sparclink.blocks.sparc.catalogue import CODES, DEFAULT_CODE, Code, load_code
from sparclink.tools.cli.options import common as options
from sparclink.tools.cli.options import graphs as graph_options
from sparclink.tools.cli.options import simulation as shared

if TYPE_CHECKING:
    from sparclink.tools.sweeps import GraphPoint

DECODERS = "layered", "parallel", "offline", "successive"


@click.command("sweep", context_settings={"show_default": True})
@click.option(
    "--code",
    "codes",
    multiple=True,
    default=[DEFAULT_CODE],
    help="A bundled code, dense:BITS:RATE or a code file. Repeat it to compare codes.",
)
@shared.values("--snr-db", "The SNRs, as FIRST:LAST:STEP or a list: 10:12:0.5, or 9.8,10.1.")
@shared.values("--ebn0-db", "Values of Eb/N0, in place of --snr-db.")
@shared.values("--snr", "Linear SNRs, in place of --snr-db.")
@shared.values("--rate", "Run each code at these rates, not its own.")
@click.option("--graph", help="Sweep this graph: a bundled one, such as fading or mimo, or a file.")
@click.option(
    "--vary",
    multiple=True,
    metavar="BLOCK.KEY=VALUES",
    help="Vary a key of the graph, as in fading.k_factor=0:10:5. Repeat it for a grid.",
)
@graph_options.assignments
@graph_options.allow_python
@click.option(
    "--baseline",
    type=click.Choice(["nr"], case_sensitive=False),
    help="Also measure 5G NR's LDPC code at each point. It needs the extra nr.",
)
@click.option(
    "--segment",
    type=int,
    help="Restart blocks that keep state after so many frames, or with 0, never.  "
    "[default: 16 for the radio's, else never]",
)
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
    from sparclink.tools.sweeps.engine import SavedSweep
    from sparclink.tools.sweeps.results.files import summary
    from sparclink.tools.sweeps.results.table import print_table

    if extend and (force or not output):
        shared.warn(f"--extend has no effect {'with --force' if force else 'without --output'}.")
    points = _Choices(**choices).points()
    stop = Stop(max_frames, max_errors or None, max_seconds)
    typed = shared.typed_command("extend", "force", "workers", "scheduler", "as_json")
    run = SavedSweep(points, stop, output, typed, force=force, extend=extend)
    with shared.open_workers(workers, scheduler) as pool:
        try:
            run.run(pool)
        except KeyboardInterrupt:
            if output:
                again = "the same command without --force" if force else "the same command"
                click.echo(f"Saved in {output}; {again} resumes.", err=True)
            raise
        finally:
            if as_json:
                rows = [summary(*item, stop) for item in run.counts.items()]
                click.echo(json.dumps({"points": rows}))
            elif str(output) != PIPE and any(counts.frames for counts in run.counts.values()):
                print_table(run.counts, stop)


@dataclass
class _Choices:
    """The options that say what is simulated."""

    codes: Sequence[str]
    snr_db: list[float] | None
    ebn0_db: list[float] | None
    snr: list[float] | None
    rate: list[float] | None
    graph: str | None
    vary: Sequence[str]
    assignments: Sequence[str]
    allow_python: bool
    baseline: str | None
    segment: int | None
    seed: int
    decoder: str
    max_iterations: int
    known_noise: bool
    fresh_operator: bool

    def points(self) -> "Sequence[GraphPoint]":
        from sparclink.tools.sweeps.points.graph import combinations

        fixed = [graph_options.assignment(text) for text in self.assignments]
        varied = [shared.varied(text) for text in self.vary]
        nr_keys = [(key, [value]) for key, value in fixed if _is_nr(key)]
        nr_keys += [(key, values) for key, values in varied if _is_nr(key)]
        fixed, varied = ([each for each in keys if not _is_nr(each[0])] for keys in (fixed, varied))
        of_graph = self.graph or varied or fixed or self.segment is not None
        if self.levels or not of_graph:
            shared.one_of(snr_db=self.snr_db, ebn0_db=self.ebn0_db, snr=self.snr)
        cells = combinations(dict(varied))
        axes = self.codes, self.levels or [0], self.rate or [0], cells
        if math.prod(map(len, axes)) > shared.MAX_POINTS:
            raise InputError(f"a sweep may have at most {shared.MAX_POINTS} points")
        if not of_graph:
            return self._with_baseline(self._link_points(), nr_keys)
        fixed += self._typed_keys()
        chosen = {"code": shared.was_typed("codes"), "snr_db": self.levels}
        _check_once([*filter(chosen.get, chosen), *(key for key, _ in (*fixed, *varied))])
        points = [point for cell in cells for point in self._graph_points(cell, dict(fixed))]
        if len(set(points)) < len(points):
            raise click.UsageError(
                "some points are the same: a value is repeated, or overrides another"
            )
        return self._with_baseline(points, nr_keys)

    def _with_baseline(
        self, points: "list[GraphPoint]", keys: list[tuple[str, list[Any]]]
    ) -> "list[GraphPoint]":
        """Points that differ only in our encoder or decoder share their baseline."""
        from sparclink.tools.sweeps.points.graph import combinations, nr_baseline

        if not self.baseline:
            for key, _ in keys:
                raise click.UsageError(f"{key} needs --baseline nr")
            return points
        require("sionna", "nr")
        _check_once([key for key, _ in keys])
        cells = combinations({key.partition(".")[2]: values for key, values in keys})
        baselines = (nr_baseline(point, **cell) for cell in cells for point in points)
        return [*points, *dict.fromkeys(baselines)]

    @property
    def levels(self) -> list[float]:
        """The SNRs or the values of Eb/N0, in dB."""
        return self.snr_db or self.ebn0_db or [shared.decibels(snr) for snr in self.snr or []]

    def _snrs_db(self, point_at: "Callable[[float], GraphPoint]") -> list[float]:
        """Eb/N0 is as far from the SNR at every level as it is at 0 dB."""
        if not self.ebn0_db:
            return self.levels
        if (offset := point_at(0).ebn0_db) is None:
            raise click.UsageError(
                "this graph has no fixed Eb/N0, since the energy that it sends for a bit varies or "
                "is not known; give --snr-db"
            )
        return [level - offset for level in self.levels]

    def _link_points(self) -> "list[GraphPoint]":
        from sparclink.tools.sweeps import Point

        options = "seed", "decoder", "max_iterations", "known_noise", "fresh_operator"
        settings = {name: getattr(self, name) for name in options}
        points: list[GraphPoint] = []
        for name, code in _at_rates(_named_codes(self.codes), self.rate):
            point_at = partial(Point, code, name=name, **settings)
            points += map(point_at, self._snrs_db(point_at))
        return points

    def _graph_points(self, cell: dict[str, Any], fixed: dict[str, Any]) -> "list[GraphPoint]":
        """The points of one combination of the values of --vary."""
        from sparclink.tools.sweeps import GraphPoint

        point = partial(
            GraphPoint, self.graph or "link", allow_python=self.allow_python, segment=self.segment
        )
        if shared.was_typed("codes"):
            named = _named_codes(self.codes)
        else:
            own = point(cell, fixed | ({"snr_db": 0} if self.levels else {}))
            named = [(own.name, own.code)]
        others = {key: value for key, value in cell.items() if key != "code"}

        def at(name: str, code: Code, snr_db: float | None = None) -> GraphPoint:
            level = {} if snr_db is None else {"snr_db": snr_db}
            return point(others, fixed | {"code": code} | level, name=name)

        points: list[GraphPoint] = []
        for name, code in _at_rates(named, self.rate):
            point_at = partial(at, name, code)
            points += map(point_at, self._snrs_db(point_at)) if self.levels else [point_at()]
        return points

    def _typed_keys(self) -> list[tuple[str, Any]]:
        """The keys that the typed options set. The graph keeps its own for the others."""
        if self.fresh_operator or self.decoder not in DECODERS[:2]:
            flag = "--fresh-operator" if self.fresh_operator else f"--decoder {self.decoder}"
            raise click.UsageError(f"{flag} does not go with --graph, --vary or --set")
        keys = dict(
            seed="seed", decoder="schedule", max_iterations="max_iterations", known_noise="known"
        )
        return [(key, getattr(self, name)) for name, key in keys.items() if shared.was_typed(name)]


def _is_nr(key: str) -> bool:
    return key.strip().lower().startswith("nr.")


def _check_once(keys: Sequence[str]) -> None:
    folded = [key.strip().lower() for key in keys]
    for key in folded:
        if folded.count(key) > 1:
            raise click.UsageError(f"{key} is given twice, so one of its values would be dropped")


def _named_codes(given: Sequence[str]) -> list[tuple[str, Code]]:
    """A file is called by its stem, unless that is another's too."""
    stems = {
        source: source
        if source.strip().lower().startswith("dense:")
        else locate("code", source, CODES).stem
        for source in given
    }
    return [
        (stem if list(stems.values()).count(stem) == 1 else source, load_code(source))
        for source, stem in stems.items()
    ]


def _at_rates(named: list[tuple[str, Code]], rates: list[float] | None) -> list[tuple[str, Code]]:
    if rates is None:
        return named
    return list(dict.fromkeys(_at_rate(*each, rate) for each in named for rate in rates))


def _at_rate(name: str, code: Code, rate: float) -> tuple[str, Code]:
    """`dense:BITS:RATE` gives the rule's code of that rate. Any other changes only its length."""
    if re.fullmatch(r"dense:[^:]+:[^:]+", name, re.IGNORECASE):
        family = name.rpartition(":")[0]
        return family, load_code(f"{family}:{rate!r}")
    return name, check(type(code), dict(code, rate=rate), f"{name} at rate {rate:g}")
