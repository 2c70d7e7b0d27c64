"""The channel of the commands that predict and design: `--channel` and `--antennas`."""

import re

import click

channel = click.option(
    "--channel",
    type=click.Choice(["gaussian", "rayleigh"], case_sensitive=False),
    default="gaussian",
    show_default=True,
    help="Gaussian noise alone, or after fading with a known gain for each complex symbol.",
)
antennas = click.option(
    "--antennas",
    metavar="TXxRX",
    help="Rayleigh fading between so many antennas, such as 4x4, with a new matrix for each use.",
)


def channel_name(channel: str, antennas: str | None) -> str:
    """The channel that the two options give, as a result file names it."""
    if antennas is None:
        return channel
    from sparclink.blocks.channels.mimo import MAX_ANTENNAS

    match = re.fullmatch(r"(\d{1,2})x(\d{1,2})", antennas.strip().lower())
    counts = [int(count) for count in match.groups()] if match else [0]
    if not all(1 <= count <= MAX_ANTENNAS for count in counts):
        raise click.UsageError(
            f"--antennas takes two counts from 1 to {MAX_ANTENNAS}, such as 4x4, not {antennas!r}"
        )
    source = click.get_current_context().get_parameter_source("channel")
    if channel == "gaussian" and source is not click.core.ParameterSource.DEFAULT:
        raise click.UsageError("--antennas is for fading; leave out --channel gaussian")
    return "rayleigh antennas={}x{}".format(*counts)
