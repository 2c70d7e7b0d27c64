"""The long runs behind docs/radio.md: python tests/campaigns/radio.py --help."""

import itertools
import math
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import click
import numpy as np
import zmq

from sparclink.blocks import BurstReceiver, BurstTransmitter, Codec, Frame, Impairments
from sparclink.blocks.core.randomness import add_noise, random_bits
from sparclink.blocks.radio.common.header import BYTES, SEQUENCES, VERSION, WIDTHS, Header
from sparclink.blocks.radio.single_carrier.layout import Layout
from sparclink.blocks.radio.single_carrier.receiver import BurstFinder
from sparclink.blocks.radio.single_carrier.transmitter import transmit
from sparclink.blocks.sparc.construction.code import SparseCode

OFFSETS = dict(gain_db=-40, frequency_offset=0.02, clock_ppm=100, dc_db=-20)


def codewords(codec, count):
    for number in range(count):
        yield Frame(number, codec.encode(random_bits(0, number, codec.message_bits)))


def on_air(codec, count, samples_per_symbol=2, **impairments):
    """The impaired samples of `count` bursts, a frame each."""
    both = dict(samples_per_symbol=samples_per_symbol)
    transmitter, air = BurstTransmitter(code=codec, **both), Impairments(**both, **impairments)
    return air.stream(map(transmitter, codewords(codec, count)))


def by_radio(codec, count, samples_per_symbol=2, **impairments):
    receiver = BurstReceiver(code=codec, samples_per_symbol=samples_per_symbol)
    return receiver.stream(on_air(codec, count, samples_per_symbol, **impairments))


def by_ideal_channel(codec, count, snr_db):
    for frame in codewords(codec, count):
        yield frame.carrying(add_noise(frame.payload, 10 ** (-snr_db / 10), 0, frame.sequence))


def lost(codec, count, frames):
    """How many of `count` messages do not come out of these frames: undetected bursts too."""
    return count - sum(
        (
            codec.decode(frame.payload).bits == random_bits(0, frame.sequence, codec.message_bits)
        ).all()
        for frame in frames
    )


def frames_from(kind, count, seed=0):
    """The frames and the report of a receiver that is given `count` samples of noise or a tone."""
    rng, size, receiver = np.random.default_rng(seed), 10**5, BurstReceiver(code="small")

    def piece(number):
        if kind == "noise":
            return rng.standard_normal(2 * size, np.float32).view(np.complex64)
        cycles = rng.uniform(-0.5, 0.5) ** 3 * 4  # most lie near the carrier
        return np.exp(2j * np.pi * cycles * np.arange(size)).astype(np.complex64)

    pieces = (Frame(number, piece(number)) for number in range(count // size))
    return list(receiver.stream(pieces)), receiver.report()


def fuzz_header(rng):
    """Bytes and symbols of any kind give a header that packs to the same bytes, or None."""
    header = Header(*(int(rng.integers(limit)) for limit in (2**32, SEQUENCES, 16)))
    assert Header.parse(header.pack()) == header
    flips = sum(1 << int(bit) for bit in rng.choice(8 * BYTES, rng.integers(1, 4), replace=False))
    assert Header.parse((int.from_bytes(header.pack()) ^ flips).to_bytes(BYTES)) is None
    junk = rng.bytes(rng.choice([BYTES, rng.integers(20)]))
    assert (parsed := Header.parse(junk)) is None or parsed.pack() == junk

    width = rng.choice(WIDTHS)
    symbols = header.modulate(width)
    assert Header.demodulate(symbols, width, 1) == header
    symbols[rng.integers(len(symbols), size=rng.integers(40))] = rng.choice([0, -1, 1e9, 1j])
    assert (parsed := Header.demodulate(symbols, width, 1)) is None or len(parsed.pack()) == BYTES


def fuzz_receiver(rng):
    """Damaged bursts, with any header, give finite numbers or nothing, however they are cut."""
    period = int(rng.integers(2, 6))
    layout = Layout(int(2 ** rng.uniform(0, 12)), rng.uniform(0.3, 3))
    pieces = []
    for _ in range(3):
        fingerprint, version = rng.choice([7, 7, 7, 8]), rng.choice([VERSION] * 5 + [0, 15])
        header = Header(int(fingerprint), int(rng.integers(SEQUENCES)), int(version))
        burst = transmit(layout, header, rng.standard_normal(layout.length), period, 12)
        first, last = np.sort(rng.integers(len(burst), size=2))
        part = burst[first : rng.choice([last, len(burst)])]
        match rng.integers(6):
            case 0:
                part[:] = np.frombuffer(rng.bytes(part.nbytes), np.complex64)
            case 1:
                part[:] = rng.choice([0, 1, np.nan, np.inf, 1e9, -1e9j, 1e-40])
            case 2:
                part *= 10 ** rng.uniform(-30, 12)
            case 3:
                burst = np.delete(burst, slice(first, last))
            case 4:
                burst *= 10 ** rng.uniform(-30, 12)
        pieces.append(burst)
    stream, results = np.concatenate(pieces), []
    for cuts in [], np.sort(rng.integers(len(stream), size=6)):
        receiver = BurstFinder(layout, 7, period)
        bursts = [burst for piece in np.split(stream, cuts) for burst in receiver.feed(piece)]
        bursts += receiver.flush()
        for burst in bursts:
            assert burst.reception.codeword.shape == (layout.length,)
            assert all((np.abs(value) <= 1e9).all() for value in vars(burst.reception).values())
        results.append((receiver.counts, [burst.reception.codeword.tobytes() for burst in bursts]))
    assert results[0] == results[1]


def fuzz_case(seed):
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(action="error"):
        for _ in range(20):
            fuzz_header(rng)
        fuzz_receiver(rng)


@click.group()
def main():
    pass


@main.command()
@click.option("--code", default="r1.5")
@click.option("--frames", default=3000)
@click.option("--samples-per-symbol", "period", default=0, help="0 is the ideal channel.")
@click.option("--phase-noise", default=0.0, help="Degrees a symbol.")
@click.option("--echo-db", type=float)
@click.argument("snrs_db", nargs=-1, type=float)
def errors(code, frames, period, snrs_db, **more):
    """Lost frames at each SNR, and the SNR for FER 1e-2 between the two points around it."""
    codec, rates = Codec.load(code), []
    for snr_db in snrs_db:
        if period:
            received = by_radio(codec, frames, period, snr_db=snr_db, **OFFSETS, **more)
        else:
            received = by_ideal_channel(codec, frames, snr_db)
        rates.append((snr_db, (count := lost(codec, frames, received)) / frames))
        click.echo(f"{snr_db:.2f} dB: {count} of {frames} lost")
    for (low, above), (high, below) in itertools.pairwise(rates):
        if above >= 0.01 > below > 0:
            share = math.log(above / 0.01) / math.log(above / below)
            click.echo(f"FER 1e-2 at {low + share * (high - low):.2f} dB")


@main.command()
@click.option("--bursts", default=2000)
def detection(bursts):
    """The bursts that are not found, in a short code of rate 0.5."""
    codec = Codec(SparseCode(sections=200, section_size=32, rate=0.5))
    for snr_db in 1.3, 0, -1, -2:
        found = sum(1 for _ in by_radio(codec, bursts, snr_db=snr_db, **OFFSETS))
        click.echo(f"{snr_db} dB: {bursts - found} of {bursts} not found")


@main.command()
@click.option("--samples", default=10**8)
def idle(samples):
    """What comes out of noise, and of tones."""
    for kind in "noise", "tone":
        frames, report = frames_from(kind, samples)
        click.echo(f"{kind}: {len(frames)} frames; {report}")


@main.command()
@click.option("--bursts", default=4000)
@click.option("--snr-db", default=10.6)
@click.option("--replicas", default=2)
@click.option("--runner", default="processes")
@click.option("--symbol-rate", type=float, help="Pace the samples, and let rx drop bursts.")
def live(bursts, snr_db, replicas, runner, symbol_rate):
    """The symbol rate that `rx` follows over ZeroMQ, in the default code."""
    sparclink, codec = [sys.executable, "-m", "sparclink.tools"], BurstReceiver().codec
    sent = subprocess.check_output(
        [*sparclink, "tx", "-", "--to", "-", "--format", "cf32"],
        input=bytes(bursts * codec.message_bits // 8),
    )
    samples = np.frombuffer(sent, np.complex64)
    pieces = (Frame(0, samples[at : at + 8192]) for at in range(0, len(samples), 8192))
    frames = list(Impairments(snr_db=snr_db, **OFFSETS).stream(pieces))
    with (
        tempfile.TemporaryDirectory() as folder,
        zmq.Context() as context,
        context.socket(zmq.PUSH) as radio,
    ):
        radio.hwm, radio.sndtimeo, radio.linger = 0, 60_000, 0
        address = f"tcp://127.0.0.1:{radio.bind_to_random_port('tcp://127.0.0.1')}"
        options = f"--timeout 3 --replicas {replicas} --runner {runner}".split()
        options += ["--live"] * bool(symbol_rate)
        command = [*sparclink, "rx", "--from", address, "--output", f"{folder}/out", *options]

        def send():
            radio.poll(60_000, zmq.POLLOUT)
            began = time.monotonic()
            for number, frame in enumerate(frames):
                due = began + number * 4096 / (symbol_rate or math.inf)
                if (early := due - time.monotonic()) > 0:
                    time.sleep(early)
                radio.send(frame.payload, copy=False)

        with subprocess.Popen(command, stderr=subprocess.PIPE) as rx, ThreadPoolExecutor() as pool:
            sending = pool.submit(send)
            times = [time.monotonic() for line in rx.stderr if line.startswith(b"burst ")]
            sending.result()
    rate = (len(times) - 1) / (times[-1] - times[0])
    symbols = len(next(on_air(codec, 1)).payload) / 2
    click.echo(f"{rate:.0f} bursts decoded a second, which is {rate * symbols:,.0f} symbols")


@main.command()
@click.option("--seconds", default=600)
def fuzz(seconds):
    """Fuzz the header's parser, alone and inside the receiver."""
    end, seed = time.monotonic() + seconds, 0
    try:
        while time.monotonic() < end:
            fuzz_case(seed := seed + 1)
    finally:
        click.echo(f"{seed} cases, each of 20 headers and a stream of 3 damaged bursts")


if __name__ == "__main__":
    main()
