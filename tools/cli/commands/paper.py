"""`sparclink paper`."""

from pathlib import Path

import click

from sparclink.tools.cli.options import common as options
from sparclink.tools.cli.options import simulation as shared


@click.command("paper", context_settings={"show_default": True})
@click.argument("name", required=False)
@click.option("--full", is_flag=True, help="Use the paper's sizes and trials, for hours.")
@click.option("--trials", type=click.IntRange(1), help="Run this many frames at each point.")
@click.option(
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    default=".",
    help="Write NAME.png, NAME.csv and the counts behind them to this folder.",
)
@click.option("--force", is_flag=True, help="Start again, and replace what is there.")
@options.seed
@shared.workers
@shared.scheduler
def command(
    name: str | None,
    full: bool,
    trials: int | None,
    output: Path,
    force: bool,
    seed: int,
    workers: int | None,
    scheduler: str | None,
) -> None:
    """Remake a figure of Barbier and Krzakala's paper.

    NAME may be `all`; without it, list the names. After Ctrl-C or a kill, the same command resumes.
    """
    from sparclink.tools.paper import FIGURES, Lab, figure_named
    from sparclink.tools.plots import check_output, write

    if name is None:
        for each, (label, figure) in FIGURES.items():
            click.echo(f"{each:23} {label:23} {figure.__doc__}")
        return
    names = list(FIGURES) if name.lower() == "all" else [figure_named(name)]
    typed = shared.typed_command("force", "workers", "scheduler")
    output.mkdir(parents=True, exist_ok=True)
    with shared.open_workers(workers, scheduler) as pool:
        for each in names:
            paths = output / f"{each}.csv", output / f"{each}.png"
            if len(names) > 1 and paths[1].exists() and not force:
                click.echo(f"Keeping {paths[1]}; --force makes it again.", err=True)
                continue
            for path in paths:
                check_output(path, force)
            panels = FIGURES[each][1](Lab(pool, output / each, typed, full, trials, seed, force))
            for path in paths:
                write(panels, path, force)
                click.echo(path)
