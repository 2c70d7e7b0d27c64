"""A point whose trials each run two modems, and count the bits of the packets that cross."""

from collections.abc import Mapping
from typing import Any

from sparclink.blocks import TwoModems
from sparclink.blocks.core.settings import check
from sparclink.tools.sweeps.counts import Counts

from .function import FunctionPoint

SETTLING_SECONDS = 1
"""Of air before the counting begins, in which the link forms and finds its rate."""


def goodput_point(settings: Mapping[str, Any]) -> FunctionPoint:
    """For these parameters of `TwoModems`, with `seconds`. Its throughput is half the goodput."""
    checked = check(TwoModems, settings, "modems")
    given = {key: getattr(checked, key) for key in sorted(checked.model_fields_set | {"seed"})}
    snr_db = given.pop("snr_db")
    channel = "rayleigh" if checked.doppler else "gaussian"
    return FunctionPoint(_trial, {"snr_db": snr_db, "channel": channel, "air": given}, "modem")


def _trial(point: FunctionPoint, number: int) -> Counts:
    """It fails if a packet arrives wrong, twice or out of order."""
    air = point["air"]
    modems = TwoModems(**air | {"snr_db": point["snr_db"], "seed": air["seed"] + number})
    modems.advance(SETTLING_SECONDS)
    goodput = modems.advance(air["seconds"])[0]
    samples = air["seconds"] * modems.sample_rate
    return Counts(
        frame_errors=any(way.wrong or way.misplaced for way in modems.traffic),
        delivered_bits=round(goodput * samples),
        channel_uses=round(2 * samples),
    )
