"""The options of every command that opens a socket."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from .options import Between

Command = Callable[..., Any]
_OPTIONS = {
    "timeout": click.option(
        "--timeout",
        type=Between(0, 1e9, min_open=True),
        metavar="SECONDS",
        help="Give up after waiting this long for a peer.  [default: wait]",
    ),
    "key": click.option(
        "--key",
        type=click.Path(dir_okay=False, path_type=Path),
        help="This end's secret key, from `sparclink keygen`.",
    ),
    "peers": click.option(
        "--peer",
        "peers",
        type=click.Path(path_type=Path),
        multiple=True,
        help="A public key to accept, or a folder of them. May be repeated.",
    ),
    "insecure": click.option(
        "--insecure", is_flag=True, help="Allow a socket with no keys beyond loopback."
    ),
}

swap = click.option("--swap", is_flag=True, help="Let --from bind, and --to connect.")


def network(command: Command) -> Command:
    """Add the options, and pass those given as `network`: keywords for a socket block."""

    @functools.wraps(command)
    def gathered(**arguments: Any) -> Any:
        given = {name: value for name in _OPTIONS if (value := arguments.pop(name))}
        return command(network=given, **arguments)

    wrapped: Command = gathered
    for option in reversed(_OPTIONS.values()):
        wrapped = option(wrapped)
    return wrapped
