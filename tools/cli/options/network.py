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

network = option_group(
    "network", {"timeout": timeout, "key": _key, "peers": _peers, "insecure": insecure}
)
"""Passes those given as `network`: keywords for a socket block."""
