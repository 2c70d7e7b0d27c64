"""Seeded, damaged bursts and headers, into the receivers of both waveforms.

In tests/: python -m campaigns.fuzz_radio [--seconds 600]
"""

import time

import click
from campaigns import ofdm, radio


@click.command()
@click.option("--seconds", default=600)
def main(seconds):
    end = time.monotonic() + seconds
    seed = 0
    try:
        while time.monotonic() < end:
            seed += 1
            radio.fuzz_case(seed)
            ofdm.fuzz_case(seed)
    finally:
        click.echo(f"{seed} cases, each of 20 headers and of 3 damaged bursts in each waveform")


if __name__ == "__main__":
    main()
