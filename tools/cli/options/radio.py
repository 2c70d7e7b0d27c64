"""The options of `tx`, `rx` and `inspect` that shape the waveform, and the blocks they choose."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from . import common as options
from .groups import Decorator, option_group

if TYPE_CHECKING:
    from sparclink.blocks import Block, BurstReceiver

Given = Mapping[str, Any]


def _if_given(context: click.Context, option: click.Parameter, value: Any) -> Any:
    """None for a default, which the waveform or a recording may then choose otherwise."""
    source = context.get_parameter_source(str(option.name))
    return None if source in (None, ParameterSource.DEFAULT) else value


def _hertz(flag: str, help: str) -> Decorator:
    return click.option(flag, type=options.Number(click.FLOAT, "Hz"), metavar="HZ", help=help)


_RATES = {
    "samples_per_symbol": click.option(
        "--samples-per-symbol",
        type=click.IntRange(2, 64),
        default=2,
        show_default=True,
        callback=_if_given,
        help="Use this whole ratio, from 2 to 64, unless both rates are known.",
    ),
    "sample_rate": _hertz("--sample-rate", "This end's radio takes this many samples a second."),
    "symbol_rate": _hertz(
        "--symbol-rate", "Both ends use this many symbols a second, or with OFDM, samples."
    ),
    "offset": _hertz("--offset", "The signal lies this far above this end's centre frequency."),
}
_waveform = click.option(
    "--waveform",
    type=click.Choice(["single-carrier", "ofdm"], case_sensitive=False),
    default="single-carrier",
    show_default=True,
    help="Use this burst format at both ends.",
)
_backoff_db = click.option(
    "--backoff-db",
    type=float,
    default=12,
    callback=_if_given,
    help="Keep the mean power this far under full scale.  [default: 12, or 8 for OFDM]",
)
_watch = click.option(
    "--watch",
    "monitor",
    is_flag=True,
    default=None,
    help="Show the spectrum, level, offset, SNR and counts live, in place of a line a burst.",
)

rates = option_group("radio", _RATES)
transmit = option_group("radio", {"waveform": _waveform, **_RATES, "backoff_db": _backoff_db})
receive = option_group("radio", {"waveform": _waveform, **_RATES, "monitor": _watch})


def _settings(code: str, radio: Given) -> dict[str, Any]:
    from sparclink.blocks import Codec, InputError

    if (ratio := radio.get("samples_per_symbol")) is not None:
        if radio.get("waveform") == "ofdm":
            raise InputError(
                "--samples-per-symbol is for the single carrier; to resample OFDM, give "
                "--sample-rate and --symbol-rate"
            )
        both = radio.keys() >= {"sample_rate", "symbol_rate"}
        if both and radio["sample_rate"] != ratio * radio["symbol_rate"]:
            raise InputError("--samples-per-symbol disagrees with the two rates; leave it out")
    return {"code": Codec.load(code), **radio}


def transmitter(code: str, radio: Given, sink: "Block") -> dict[str, "Block"]:
    """The blocks from codewords to the samples that `sink` takes, by name and in order."""
    from sparclink.blocks import BurstTransmitter
    from sparclink.blocks.core.settings import check

    block = check(BurstTransmitter, _settings(code, radio), "tx")
    block.tuning({})
    return {"transmitter": block}


def burst_receiver(
    code: str | None, radio: Given, source: "Block", command: str
) -> "BurstReceiver":
    """With no `code`, it gives the bursts of any bundled code, each tagged with its fingerprint."""
    from sparclink.blocks import BurstReceiver, RecordingSource
    from sparclink.blocks.core.settings import check
    from sparclink.blocks.sparc.catalogue import DEFAULT_CODE

    settings = _settings(code or DEFAULT_CODE, radio) | {"any_code": code is None}
    block = check(BurstReceiver, settings, command)
    if isinstance(source, RecordingSource) and (stated := source.stated()):
        block.tuning(stated)
    return block


def receiver(code: str | None, radio: Given, source: "Block") -> dict[str, "Block"]:
    """The blocks from the samples of `source` to codewords, by name and in order."""
    return {"receiver": burst_receiver(code, radio, source, "rx")}
