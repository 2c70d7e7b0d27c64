"""The options of the commands through which samples and messages come and go."""

import click

from . import network as network_options
from .groups import option_group

_PATTERNS = click.Choice(["push-pull", "pub-sub", "req-rep"], case_sensitive=False)
_SAMPLES = click.IntRange(0, 2**30)

format = click.option(
    "--format", help="Samples are cf32, ci16, ci8 or cu8.  [default: by the file's name]"
)
_BOTH = {
    "format": format,
    "pattern": click.option(
        "--pattern", type=_PATTERNS, help="Use this kind of socket.  [default: push-pull]"
    ),
    "filter_key": click.option("--filter-key", help="Messages of pub-sub have this key."),
    "pass_tags": click.option(
        "--pass-tags", is_flag=True, default=None, help="The GNU Radio block has Pass Tags on."
    ),
    "swap": network_options.swap,
    "pdu_pattern": click.option(
        "--pdu-pattern",
        type=_PATTERNS,
        help="Use this kind of socket for PDUs.  [default: push-pull]",
    ),
    "pdu_swap": click.option(
        "--pdu-swap", is_flag=True, default=None, help="For PDUs, let tx bind, and rx connect."
    ),
    "timeout": network_options.timeout,
    "insecure": network_options.insecure,
}
_OUT = {
    "frequency": click.option(
        "--frequency", type=float, help="Note this centre frequency, in Hz, in SigMF or WAV."
    ),
    "lead_in": click.option(
        "--lead-in",
        type=_SAMPLES,
        metavar="SAMPLES",
        help="Send a socket this much silence first.  [default: 16384]",
    ),
    "flush": click.option(
        "--flush",
        type=_SAMPLES,
        metavar="SAMPLES",
        help="Send it this much at the end, and when the source pauses.  [default: 262144]",
    ),
    "continuous": click.option(
        "--continuous",
        is_flag=True,
        default=None,
        help="Send it silence whenever no burst is ready, so that a radio never runs dry.",
    ),
}
_IN = {
    "live": click.option(
        "--live/--no-live",
        default=None,
        help="Drop bursts rather than hold up the sender.  [default: only for pub-sub]",
    )
}

samples_out = option_group("edge", _OUT | _BOTH)
samples_in = option_group("edge", _IN | _BOTH)
