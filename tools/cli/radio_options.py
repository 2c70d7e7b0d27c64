"""The options of `tx` and `rx` that shape the waveform, and the blocks that they choose."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import click

from . import options
from .groups import option_group

if TYPE_CHECKING:
    from sparclink.blocks import Block

Given = Mapping[str, Any]

_backoff_db = click.option(
    "--backoff-db",
    type=float,
    default=12,
    show_default=True,
    help="Keep the mean power this far under full scale. Below 10, peaks begin to be clipped.",
)
_BOTH = {"samples_per_symbol": options.samples_per_symbol}

transmit = option_group("radio", _BOTH | {"backoff_db": _backoff_db})
receive = option_group("radio", _BOTH)


def transmitter(code: str, radio: Given, sink: "Block") -> dict[str, "Block"]:
    """The blocks from codewords to the samples that `sink` takes, by name and in order."""
    from sparclink.blocks import BurstTransmitter, Codec
    from sparclink.blocks.core.settings import check

    return {"transmitter": check(BurstTransmitter, {"code": Codec.load(code), **radio}, "tx")}


def receiver(code: str | None, radio: Given, source: "Block") -> dict[str, "Block"]:
    """The blocks from the samples of `source` to codewords, by name and in order.

    With no `code`, they give the bursts of any bundled code, each tagged with its fingerprint.
    """
    from sparclink.blocks import BurstReceiver, Codec
    from sparclink.blocks.codec import DEFAULT_CODE

    return {"receiver": BurstReceiver(code=Codec.load(code or DEFAULT_CODE), **radio)}
