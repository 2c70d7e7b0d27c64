"""`sparclink design`: from a rate or an SNR to a code file."""

from pathlib import Path

import click

from sparclink.blocks.core.errors import Failure
from sparclink.tools.cli import options, simulation_options


@click.command("design")
@click.option("--rate", type=options.Between(0.01, 8), help="Message bits per real channel use.")
@click.option("--snr-db", type=options.Between(-8, 60), help="The SNR at which it must work.")
@click.option(
    "--bits",
    type=click.IntRange(256, 2**20),
    default=9216,
    show_default=True,
    help="Message bits in a frame, rounded up to whole sections.",
)
@click.option(
    "--section-size",
    type=click.Choice([2**k for k in range(4, 13)]),
    default=256,
    show_default=True,
    help="B. Doubling it gains a little SNR, and nearly doubles the time to decode.",
)
@click.option(
    "--fer",
    type=options.Between(1e-6, 0.2),
    default=0.01,
    show_default=True,
    help="The share of frames that may be lost.",
)
@click.option(
    "--budget",
    type=options.Between(1, 1e6),
    default=300,
    show_default=True,
    help="The most seconds to spend.",
)
@options.seed
@simulation_options.workers
@click.option("--output", type=click.Path(path_type=Path), required=True, help="The code file.")
@options.force
def command(
    rate: float | None,
    snr_db: float | None,
    bits: int,
    section_size: int,
    fer: float,
    budget: float,
    seed: int,
    workers: int | None,
    output: Path,
    force: bool,
) -> None:
    """Design a code for a rate, an SNR, or both.

    Given a rate, it looks for the least SNR; given an SNR, for the greatest rate. If simulation
    does not confirm the FER within the budget, the best code is still written, and it exits 1.
    """
    from rich.console import Console

    from sparclink.blocks.core.output import check_output, save
    from sparclink.tools.design.record import code_text
    from sparclink.tools.design.search import Goal, Search
    from sparclink.tools.sweeps import local_workers

    goal, console = Goal(rate, snr_db, bits, section_size, fer), Console(stderr=True)
    check_output(output, force=force)
    with local_workers(workers) as pool, console.status("") as status:
        search = Search(goal, seed, budget, pool, console.print, status.update)
        point, counts = search.run()
    record: dict[str, object] = {"command": simulation_options.typed_command("force", "workers")}
    if search.met(counts):
        record |= dict(snr_db=point.snr_db, frames=counts.frames, frame_errors=counts.frame_errors)
    save(output, code_text(point.code.replace(design=record)).encode(), force=force)
    result = (
        f"{output}: {point.code.message_bits} bits at rate {point.code.rate:g}; "
        f"lost {counts.frame_errors} of {counts.frames} frames at {point.snr_db:.2f} dB"
    )
    if not search.met(counts):
        raise Failure(
            f"{result}, which does not confirm a FER of {fer:g}; "
            "give it a larger --budget, a higher --snr-db or a lower --rate"
        )
    click.echo(result, err=str(output) == "-")
