"""Time the dense decoders and the front ends in turn with those of another version.

    python tests/campaigns/speed.py FOLDER [CASE]...

FOLDER holds another version of the package `sparclink`. Each version runs in a process of its own,
on one thread and the same frames, and a ratio is taken within each round.
"""

import os
import statistics
import subprocess
import sys
import time
from contextlib import ExitStack

import click
import numpy as np

EXTENDED = "dense-1.5 at rate 0.75"
DECODERS = {  # the code, the SNR in dB, and the gains
    "dense-1.5": ("dense-1.5", 10.2, None),
    "dense-1.5, 12 dB": ("dense-1.5", 12, None),
    "dense-1.5, gains": ("dense-1.5", 10.2, "ripple"),
    "dense-1.5, Rayleigh": ("dense-1.5", 13.8, "rayleigh"),
    "dense-2.0": ("dense-2.0", 13.7, None),
    "dense-2.0, gains": ("dense-2.0", 13.7, "ripple"),
    "dense-3.0": ("dense-3.0", 20.4, None),
    "dense-3.0, gains": ("dense-3.0", 20.4, "ripple"),
    "dense-0.5": ("dense-0.5", 1.7, None),
    "extended, gains": (EXTENDED, 4.4, "ripple"),
    "r1.5": ("r1.5", 10.1, None),
}
FRONT_ENDS = {  # the waveform, the code, and the channel
    "single carrier": ("single-carrier", "r1.5", {"snr_db": 10.5, "frequency_offset": 0.02}),
    "OFDM": ("ofdm", "dense-1.5", {"snr_db": 9.4, "samples_per_symbol": 1, "backoff_db": 8}),
}
THEIRS = {"extended, gains": "dense-1.5"}
"""What a case is compared with, where an earlier version lacks it."""
SECONDS = 0.1


def decoder(name, snr_db, fading):
    """A function that decodes a batch of 1 MiB, and returns its message bits."""
    from sparclink.blocks import Codec

    codec = Codec.load(name.split()[0])
    if name == EXTENDED:
        codec = codec.extended(round(codec.message_bits / 0.75))
    rng = np.random.default_rng(0)
    bits = rng.integers(2, size=(2**18 // codec.length, codec.message_bits), dtype=np.uint8)
    shape = len(bits), codec.length
    gains = {
        "ripple": rng.uniform(0.9, 1.1, shape).astype("f4"),
        "rayleigh": rng.rayleigh(0.5**0.5, shape)[:, np.arange(codec.length) // 2].astype(
            "f4", "C"
        ),
    }.get(fading)
    received = codec.encode(bits) * (1 if gains is None else gains)
    received += rng.normal(0, 10 ** (-snr_db / 20), shape).astype("f4")
    assert (codec.decode(received, gains=gains).bits == bits).all(), name
    return lambda: codec.decode(received, gains=gains).bits.size


def front_end(waveform, code, channel):
    """A function that finds the bursts in some samples, and returns their message bits."""
    from sparclink.blocks import BurstReceiver, BurstTransmitter, Frame, Impairments

    options = {"code": code} | ({"waveform": waveform} if waveform == "ofdm" else {})
    transmitter = BurstTransmitter(**options)
    codec = transmitter.codec
    bits = np.random.default_rng(0).integers(
        2, size=(520 if waveform == "ofdm" else 20, codec.message_bits)
    )
    sent = filter(
        None, transmitter.stream(Frame(n, codec.encode(row)) for n, row in enumerate(bits))
    )
    air = Impairments(clock_ppm=40, **channel).stream(sent)
    samples = np.concatenate([frame.payload for frame in air if frame])
    pieces = [Frame(0, samples[at : at + 32768]) for at in range(0, len(samples), 32768)]

    def receive():
        assert sum(map(bool, BurstReceiver(**options).stream(iter(pieces)))) == len(bits)
        return bits.size

    return receive


def serve():
    """For each case named on standard input, print its bits a second."""
    cases = {}
    for name in map(str.strip, sys.stdin):
        if name not in cases:
            cases[name] = (
                decoder(*DECODERS[name]) if name in DECODERS else front_end(*FRONT_ENDS[name])
            )
            cases[name]()
        bits = 0
        start = time.perf_counter()
        while (seconds := time.perf_counter() - start) < SECONDS:
            bits += cases[name]()
        print(bits / seconds, flush=True)


def ask(process, name):
    print(name, file=process.stdin, flush=True)
    return float(process.stdout.readline())


@click.command(help=__doc__)
@click.argument("other", type=click.Path(exists=True, file_okay=False))
@click.argument("cases", nargs=-1, type=click.Choice([*DECODERS, *FRONT_ENDS]))
@click.option("--rounds", default=15)
def main(other, cases, rounds):
    from earlier import environment_of  # found only when this file runs as a script

    command = [sys.executable, __file__, "--serve"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        ours, theirs = (
            stack.enter_context(
                subprocess.Popen(command, env=each | {"OMP_NUM_THREADS": "1"}, **pipes)
            )
            for each in (os.environ, environment_of(other))
        )
        for name in cases or [*DECODERS, *FRONT_ENDS]:
            speeds = [(ask(ours, name), ask(theirs, THEIRS.get(name, name))) for _ in range(rounds)]
            ratios = [new / old for new, old in speeds]
            new, old = np.median(speeds, axis=0) / 1e6
            click.echo(
                f"{name:20} {new:5.1f} against {old:5.1f} Mb/s: {statistics.median(ratios):.2f} "
                f"({min(ratios):.2f} to {max(ratios):.2f}) times"
            )


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else main()
