"""The options of the commands through which files and samples come and go."""

import functools
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import click

from sparclink.blocks.transfer.framing import MOST_REPAIR

from .network_options import Command
from .options import Between

PATTERNS = click.Choice(["push-pull", "pub-sub", "req-rep"], case_sensitive=False)


def _share(context: click.Context, option: click.Parameter, text: str) -> float:
    with suppress(ValueError):
        share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
        if 0 <= share <= MOST_REPAIR:
            return share
    raise click.BadParameter(f"must be from 0 to {MOST_REPAIR}, as in 0.2 or 20%, not {text!r}")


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
    "--replicas", type=click.IntRange(1), default=1, help="Decoders to run side by side."
)

_BOTH = {
    "format": click.option(
        "--format", help="Of raw samples: cf32, ci16, ci8 or cu8.  [default: by the file's name]"
    ),
    "pattern": click.option(
        "--pattern", type=PATTERNS, help="GNU Radio's kind of socket.  [default: push-pull]"
    ),
    "filter_key": click.option("--filter-key", help="The key of pub-sub messages."),
    "pass_tags": click.option(
        "--pass-tags", is_flag=True, default=None, help="If the GNU Radio block has Pass Tags on."
    ),
    "pdu_pattern": click.option(
        "--pdu-pattern", type=PATTERNS, help="The kind of socket for PDUs.  [default: push-pull]"
    ),
    "swap": click.option(
        "--swap", is_flag=True, default=None, help="Let --from bind, and --to connect."
    ),
    "timeout": click.option(
        "--timeout",
        type=Between(0, 1e9, min_open=True),
        metavar="SECONDS",
        help="Stop after waiting this long for a peer.  [default: wait]",
    ),
    "insecure": click.option(
        "--insecure", is_flag=True, default=None, help="Allow an address beyond loopback."
    ),
}
_OUT = {
    "sample_rate": click.option("--sample-rate", type=float, help="In Hz, to note in SigMF."),
    "frequency": click.option("--frequency", type=float, help="The centre, in Hz, likewise."),
}
_IN = {
    "live": click.option(
        "--live/--no-live",
        default=None,
        help="Drop bursts rather than hold up the sender.  [default: only for pub-sub]",
    )
}


def _gathering(options: dict[str, Any]) -> Callable[[Command], Command]:
    """A decorator that adds the options, and passes those given as one argument, `edge`."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gathered(**arguments: Any) -> Any:
            given = {name: value for name in options if (value := arguments.pop(name)) is not None}
            return command(edge=given, **arguments)

        wrapped: Command = gathered
        for option in reversed(options.values()):
            wrapped = option(wrapped)
        return wrapped

    return decorate


samples_out = _gathering(_OUT | _BOTH)
samples_in = _gathering(_IN | _BOTH)
