"""The options that `send`, `receive`, `tx` and `rx` share."""

from contextlib import suppress

import click

from sparclink.blocks.transfer.framing import MAX_REPAIR

from .common import Number


def _share(context: click.Context, option: click.Parameter, text: str) -> float:
    with suppress(ValueError):
        share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
        if 0 <= share <= MAX_REPAIR:
            return share
    raise click.BadParameter(f"must be from 0 to {MAX_REPAIR}, as in 0.2 or 20%, not {text!r}")


repair = click.option(
    "--repair",
    metavar="[SHARE]",
    callback=_share,
    is_flag=False,
    flag_value="25%",
    default="0",
    help="Add this share of repair frames, as 0.2 or 20%, to survive lost ones.  [alone: 25%]",
)
latency = click.option(
    "--latency",
    type=Number(click.FloatRange(0, 1e9, min_open=True), "s"),
    metavar="SECONDS",
    help="Drop a UDP datagram that has waited this long, and send the repair of live input within "
    "this time.  [default: 1]",
)
skip_holes = click.option(
    "--skip-holes", is_flag=True, help="Go on past lost bytes, even in a pipe, and never wait."
)
replicas = click.option(
    "--replicas",
    type=click.IntRange(1),
    default=1,
    metavar="N",
    help="Run this many decoders side by side.",
)
any_code = click.option(
    "--code",
    help="Take only this code: a bundled one, dense:BITS:RATE or a code file.  "
    "[default: any bundled code]",
)
from_sender = click.option(
    "--from",
    "source",
    required=True,
    metavar="ADDRESS",
    help="Connect to a sender here, or read standard input with -.",
)
to_receiver = click.option(
    "--to",
    "target",
    required=True,
    metavar="ADDRESS",
    help="Bind here for a receiver, or write standard output with -.",
)
