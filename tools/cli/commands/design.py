"""`sparclink design`: from a rate or an SNR to a code file."""

from pathlib import Path

import click

from sparclink.blocks.core.errors import Failure, InputError
from sparclink.tools.cli.options import common as options
from sparclink.tools.cli.options import fading
from sparclink.tools.cli.options import simulation as simulation_options


@click.command("design")
@click.option("--rate", type=click.FloatRange(0.01, 8), help="Message bits per real channel use.")
@click.option("--snr-db", type=click.FloatRange(-8, 60), help="The SNR at which it must work.")
@click.option(
    "--bits",
    type=click.IntRange(256, 2**20),
    default=9216,
    show_default=True,
    help="Message bits in a frame, from 256 to 2^20. A sparse code rounds up to whole sections.",
)
@click.option(
    "--family",
    type=click.Choice(["sparse", "dense"], case_sensitive=False),
    help="The paper's kind of code, or a dense one. Sparse by default, but dense for fading.",
)
@fading.channel
@fading.antennas
@click.option(
    "--section-size",
    type=click.Choice([2**k for k in range(4, 13)]),
    default=256,
    show_default=True,
    help="B, for a sparse code. Doubling it gains a little SNR, and nearly halves the speed.",
)
@click.option(
    "--fer",
    type=click.FloatRange(1e-6, 0.2),
    default=0.01,
    show_default=True,
    help="The share of frames that may be lost.",
)
@click.option(
    "--budget",
    type=click.FloatRange(1, 1e6),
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
    family: str | None,
    channel: str,
    antennas: str | None,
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
    from sparclink.tools.design.budget import search_within
    from sparclink.tools.design.goal import Goal

    channel = fading.channel_name(channel, antennas)
    dense = family == "dense" or (family is None and channel != "gaussian")
    source = click.get_current_context().get_parameter_source("section_size")
    if dense and source is not click.core.ParameterSource.DEFAULT:
        raise InputError("--section-size is for sparse codes; a dense one's levels are searched")
    if channel != "gaussian" and not dense:
        raise InputError("only dense codes are designed for fading; leave out --family sparse")
    goal = Goal(rate, snr_db, bits, fer, None if dense else section_size, channel)
    check_output(output, force=force)
    console = Console(stderr=True)
    with console.status("") as spinner:
        code, at_db, counts, confirmed = search_within(
            goal,
            seed,
            budget,
            workers,
            lambda status: (spinner.update if status.transient else console.print)(status.text),
        )
    record: dict[str, object] = {"command": simulation_options.typed_command("force", "workers")}
    if channel != "gaussian":
        record["channel"] = channel
    if confirmed and counts:
        record |= dict(snr_db=at_db, frames=counts.frames, frame_errors=counts.frame_errors)
    save(output, code.replace(design=record).to_toml().encode(), force=force)
    result = f"{output}: {code.message_bits} bits at rate {code.rate:g}; "
    if counts:
        result += f"lost {counts.frame_errors} of {counts.frames} frames at {at_db:.2f} dB"
    else:
        result += "no frame was simulated in time"
    if not confirmed:
        raise Failure(
            f"{result}, which does not confirm a FER of {fer:g}; "
            "give it a larger --budget, a higher --snr-db or a lower --rate"
        )
    click.echo(result, err=str(output) == "-")
