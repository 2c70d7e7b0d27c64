"""The options that `send`, `receive`, `tx` and `rx` share."""

from contextlib import suppress

import click

from sparclink.blocks.transfer.framing import MAX_REPAIR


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
replicas = click.option(
    "--replicas",
    type=click.IntRange(1),
    default=1,
    metavar="N",
    help="Run this many decoders side by side.",
)
any_code = click.option(
    "--code",
    help="Take only this bundled code, or this code file.  [default: any bundled code]",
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
