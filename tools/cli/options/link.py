"""The options that `modem`, `air` and `modems` share."""

from collections.abc import Mapping
from typing import Any

import click

from . import common as options
from .graphs import settings_of
from .groups import option_group

SNR_DB = 15
CLOCK_PPM = 20
FREQUENCY_OFFSET = 0.005  # of the sample rate

watch = click.option(
    "--watch",
    is_flag=True,
    help="Show each way's SNR, rate, goodput, increments, delay and losses, in place of one line.",
)
air = option_group(
    "air",
    {
        "sample_rate": options.quantity(
            "--sample-rate", "Hz", "The modems' samples a second.  [default: 1M]"
        ),
        "doppler": options.quantity(
            "--doppler", "Hz", "Add Rayleigh fading with this greatest Doppler shift."
        ),
        "frequency_offset": options.quantity(
            "--frequency-offset",
            "Hz",
            "The radios are this far apart.  [default: 0.5% of the rate]",
        ),
        "turnaround": options.quantity(
            "--turnaround",
            "s",
            "Half duplex: a radio is deaf while it sends, and for this long after.",
        ),
        "fast": click.option(
            "--fast", is_flag=True, default=None, help="Go as fast as possible, not in real time."
        ),
        "seed": options.seed,
        "assignments": click.option(
            "--set",
            "assignments",
            multiple=True,
            metavar="KEY=VALUE",
            help="Set any parameter of the channel, such as echo_db=-6 or return_snr_db=0. "
            "It may be repeated.",
        ),
    },
)


def channel_settings(given: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters of a `TwoWays` block, from the options of `air`."""
    from sparclink.blocks import InputError

    rate = given.get("sample_rate", 1e6)
    if rate <= 0:
        raise InputError(f"--sample-rate must be more than 0, not {rate:g}")
    return {
        "sample_rate": rate,
        "doppler": given.get("doppler", 0) / rate,
        "frequency_offset": given.get("frequency_offset", FREQUENCY_OFFSET * rate) / rate,
        "clock_ppm": CLOCK_PPM,
        "turnaround": given.get("turnaround"),
        "real_time": not given.get("fast"),
        "seed": given["seed"],
    } | settings_of(given["assignments"])
