"""The options of every command that opens a socket."""

from pathlib import Path

import click

from .groups import option_group

timeout = click.option(
    "--timeout",
    type=click.FloatRange(0, 1e9, min_open=True),
    metavar="SECONDS",
    help="Give up after waiting this long for a peer.  [default: wait]",
)
insecure = click.option(
    "--insecure", is_flag=True, default=None, help="Allow a socket with no keys beyond loopback."
)
swap = click.option("--swap", is_flag=True, default=None, help="Let --from bind, and --to connect.")
_key = click.option(
    "--key",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Use this secret key, from `sparclink keygen`.",
)
_peers = click.option(
    "--peer",
    "peers",
    type=click.Path(path_type=Path),
    multiple=True,
    callback=lambda context, option, paths: paths or None,
    help="Accept this public key, or a folder of them. It may be repeated.",
)
_outlive = click.option(
    "--outlive",
    type=click.Choice(["none", "failed", "any"], case_sensitive=False),
    help="Wait for the next part when a part that fails, or any part, has gone.  [default: none]",
)
_SOCKETS = {"timeout": timeout, "key": _key, "peers": _peers, "insecure": insecure}

network = option_group("network", _SOCKETS)
"""Passes those given as `network`: keywords for a socket block."""
parts = option_group("network", _SOCKETS | {"outlive": _outlive})
"""The same, for a command that runs part of a graph."""
