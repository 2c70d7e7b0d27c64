"""The options of the commands through which samples and messages come and go."""

import click

from . import common as options
from . import network as network_options
from .groups import Decorator, option_group

_PATTERNS = click.Choice(["push-pull", "pub-sub", "req-rep"], case_sensitive=False)
_SAMPLES = click.IntRange(0, 2**30)

format = click.option(
    "--format", help="Samples are cf32, ci16, ci8 or cu8.  [default: by the file's name]"
)


def _number(flag: str, unit: str, help: str) -> Decorator:
    number = options.Number(click.FLOAT, unit)
    return click.option(flag, type=number, metavar=unit.upper(), help=help)


_ADDRESS = {
    "pattern": click.option(
        "--pattern", type=_PATTERNS, help="Use this kind of socket.  [default: push-pull]"
    ),
    "filter_key": click.option("--filter-key", help="Messages of pub-sub have this key."),
    "pass_tags": click.option(
        "--pass-tags", is_flag=True, default=None, help="The GNU Radio block has Pass Tags on."
    ),
    "swap": network_options.swap,
    "timeout": network_options.timeout,
    "insecure": network_options.insecure,
}
_PDUS = {
    "pdu_pattern": click.option(
        "--pdu-pattern",
        type=_PATTERNS,
        help="Use this kind of socket for PDUs.  [default: push-pull]",
    ),
    "pdu_swap": click.option(
        "--pdu-swap", is_flag=True, default=None, help="For PDUs, let tx bind, and rx connect."
    ),
}
_RADIO = {
    "antenna": click.option("--antenna", help="Use this antenna port of a radio."),
    "bandwidth": _number("--bandwidth", "Hz", "Set a radio's analogue filter to this width."),
    "ppm": _number("--ppm", "ppm", "Correct a radio whose crystal runs this much too fast."),
}
_OUT = {
    "frequency": _number(
        "--frequency", "Hz", "Transmit on this frequency, or note it in SigMF or WAV as the centre."
    ),
    "gain": _number("--gain", "dB", "Transmit with this gain.  [default: the radio's least]"),
    **_RADIO,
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
    "frequency": _number("--frequency", "Hz", "Receive on this frequency, with a radio."),
    "gain": _number("--gain", "dB", "Receive with this gain.  [default: one that does not clip]"),
    **_RADIO,
    "live": click.option(
        "--live/--no-live",
        default=None,
        help="Drop bursts rather than hold up the sender.  [default: for radios and pub-sub]",
    ),
}
_TWO_WAY = {
    "frequency": _number("--frequency", "Hz", "Transmit and receive on this frequency."),
    "tx_frequency": _number("--tx-frequency", "Hz", "Transmit on this one instead."),
    "rx_frequency": _number("--rx-frequency", "Hz", "Receive on this one instead."),
    "tx_gain": _number("--tx-gain", "dB", "Transmit with this gain.  [default: the least]"),
    "rx_gain": _number("--rx-gain", "dB", "Receive with this.  [default: one that does not clip]"),
    "tx_antenna": click.option("--tx-antenna", help="Transmit from this antenna port."),
    "rx_antenna": click.option("--rx-antenna", help="Receive at this antenna port."),
    "bandwidth": _RADIO["bandwidth"],
    "ppm": _RADIO["ppm"],
    "rx_ppm": _number("--rx-ppm", "ppm", "Correct a separate receiver by this much instead."),
    "live": _IN["live"],
}

samples_out = option_group("edge", _OUT | {"format": format} | _ADDRESS | _PDUS)
samples_in = option_group("edge", _IN | {"format": format} | _ADDRESS | _PDUS)
samples_to_record = option_group("edge", _IN | {"format": format} | _ADDRESS)
samples_both = option_group("edge", _TWO_WAY | _ADDRESS)
