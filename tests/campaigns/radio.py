"""The long runs behind docs/measurements/radio.md: python tests/campaigns/radio.py --help."""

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
from scipy import signal

from sparclink.blocks import BurstReceiver, BurstTransmitter, Codec, Frame, Impairments
from sparclink.blocks.core.randomness import random_bits
from sparclink.blocks.radio.dsp.samples import limited
from sparclink.blocks.radio.front_end import FrontEnd
from sparclink.blocks.radio.header import BYTES, SEQUENCES, VERSION, WIDTHS, BurstHeader
from sparclink.blocks.radio.settings import Tuning
from sparclink.blocks.radio.single_carrier.layout import Layout
from sparclink.blocks.radio.single_carrier.pulse import REACH, matched_filter, shape
from sparclink.blocks.radio.single_carrier.transmitter import transmit
from sparclink.blocks.radio.waveform import CodeShape
from sparclink.blocks.sparc.sparse.construction.code import SparseCode

OFFSETS = dict(gain_db=-40, frequency_offset=0.02, clock_ppm=100, dc_db=-20)
SYMBOL_RATE = 250e3


def crystal(ppm, carrier_hz):
    """One crystal sets a radio's carrier and its clock."""
    return dict(frequency_offset=ppm * 1e-6 * carrier_hz / SYMBOL_RATE, clock_ppm=ppm)


EIGHT_BITS = dict(samples_per_symbol=8, bits=8, gain_db=-6)
CONDITIONS = {
    "100 ppm at 915 MHz": EIGHT_BITS | crystal(100, 915e6),
    "25 ppm at 2.4 GHz": EIGHT_BITS | crystal(-25, 2.4e9),
    "a quarter of the sample rate": EIGHT_BITS | dict(frequency_offset=-2),
    "2 MS/s into 2.048": EIGHT_BITS | dict(rate_ratio=1.024),
    "2 MS/s into 2.4": EIGHT_BITS | dict(rate_ratio=1.2),
    "swapped I and Q": dict(swap_iq=True, frequency_offset=0.2),
    "carrier": dict(carrier_db=20),
    "FSK at 5 kbit/s": dict(fsk_db=0, fsk_rate=0.02),
    "FSK at 10 kbit/s": dict(fsk_db=0, fsk_rate=0.04),
    "noise bursts": dict(noise_burst_db=20, noise_burst_share=0.03, noise_burst_period=3438),
    "impulses": dict(impulse_db=30, impulse_share=0.001),
    "gain steps": dict(gain_step_db=6),
    "AGC of 1 ms": dict(agc_time=250),
    "AGC of 3 ms": dict(agc_time=750),
    "Rayleigh fading": dict(snr_db=30, doppler=11 / SYMBOL_RATE),
}


def codewords(codec, count):
    for number in range(count):
        yield Frame(number, codec.encode(random_bits(0, number, codec.message_bits)))


def on_air(codec, count, samples_per_symbol=2, pause=0, **impairments):
    """The impaired samples of `count` bursts, a frame each, `pause` symbols apart."""
    both = dict(samples_per_symbol=samples_per_symbol)
    bursts = map(BurstTransmitter(code=codec, **both), codewords(codec, count))
    silence = pause * samples_per_symbol, 0
    return Impairments(**both, **impairments).stream(
        burst.carrying(np.pad(burst.payload, silence)) for burst in bursts
    )


def by_radio(codec, count, samples_per_symbol=2, **impairments):
    sample_rate = SYMBOL_RATE * samples_per_symbol * impairments.get("rate_ratio", 1)
    receiver = BurstReceiver(code=codec, sample_rate=sample_rate, symbol_rate=SYMBOL_RATE)
    return receiver.stream(on_air(codec, count, samples_per_symbol, **impairments))


def under(condition, codec, count, **more):
    """The frames that are received under one of `CONDITIONS`, by default at 18 dB."""
    return by_radio(codec, count, **OFFSETS | {"snr_db": 18} | CONDITIONS[condition] | more)


def is_right(codec, frame):
    out = codec.decode(
        frame.payload, frame.tags.get("noise_variance"), gains=frame.tags.get("gains")
    )
    return bool((out.bits == random_bits(0, frame.sequence, codec.message_bits)).all())


def lost(codec, count, frames):
    """How many of `count` messages do not come out of these frames: undetected bursts too."""
    return count - len({frame.sequence for frame in frames if is_right(codec, frame)})


def frames_from(kind, count, seed=0):
    """The frames and the report of a receiver that is given `count` samples of noise or a tone."""
    rng = np.random.default_rng(seed)
    size = 10**5
    receiver = BurstReceiver(code="small")

    def piece(number):
        if kind == "noise":
            return rng.standard_normal(2 * size, np.float32).view(np.complex64)
        cycles = rng.uniform(-0.5, 0.5) ** 3 * 4  # most lie near the carrier
        return np.exp(2j * np.pi * cycles * np.arange(size)).astype(np.complex64)

    pieces = (Frame(number, piece(number)) for number in range(count // size))
    return list(receiver.stream(pieces)), receiver.report()


def through_limiter(symbols, backoff_db, period=8):
    """The leakage into one next channel in dBc, the gain in dB, and the distortion's share."""
    samples = limited(shape(symbols * np.float32(10 ** (-backoff_db / 20)), period))
    frequencies, density = signal.welch(samples, period, nperseg=4096, return_onesided=False)
    ours, next_up = (density[abs(frequencies - centre) < 0.625].sum() for centre in (0, 1.25))
    times = period * (REACH + np.arange(len(symbols), dtype=float))
    received = matched_filter(period).at(samples, times).astype(complex)
    gain = np.vecdot(symbols, received).real / np.sum(abs(symbols) ** 2, dtype=float)
    distortion = np.mean(abs(received / gain - symbols) ** 2)
    return 10 * math.log10(next_up / ours), 20 * math.log10(gain) + backoff_db, distortion


def fuzz_header(rng):
    """Bytes and symbols of any kind give a header that packs to the same bytes, or None."""
    header = BurstHeader(*(int(rng.integers(limit)) for limit in (2**32, SEQUENCES, 16)))
    assert BurstHeader.parse(header.pack()) == header
    flips = sum(1 << int(bit) for bit in rng.choice(8 * BYTES, rng.integers(1, 4), replace=False))
    assert BurstHeader.parse((int.from_bytes(header.pack()) ^ flips).to_bytes(BYTES)) is None
    junk = rng.bytes(rng.choice([BYTES, rng.integers(20)]))
    assert (parsed := BurstHeader.parse(junk)) is None or parsed.pack() == junk

    width = rng.choice(WIDTHS)
    symbols = header.modulate(width)
    assert BurstHeader.demodulate(symbols, width, 1) == header
    symbols[rng.integers(len(symbols), size=rng.integers(40))] = rng.choice([0, -1, 1e9, 1j])
    assert (parsed := BurstHeader.demodulate(symbols, width, 1)) is None or len(
        parsed.pack()
    ) == BYTES


def fuzz_receiver(rng):
    """Damaged bursts, with any header, give finite numbers or nothing, however they are cut."""
    period = int(rng.integers(2, 6)) + rng.choice([0, 0, 0.37])
    code = CodeShape(7, int(2 ** rng.uniform(0, 12)), rng.uniform(0.3, 3))
    layout = Layout(code.length, code.rate)
    pieces = []
    for _ in range(3):
        fingerprint, version = rng.choice([7, 7, 7, 8]), rng.choice([VERSION] * 5 + [0, 15])
        header = BurstHeader(int(fingerprint), int(rng.integers(SEQUENCES)), int(version))
        burst = transmit(layout, header, rng.standard_normal(layout.length), period, 12)
        first, last = np.sort(rng.integers(len(burst), size=2))
        part = burst[first : rng.choice([last, len(burst)])]
        match rng.integers(8):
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
            case 5:
                burst *= np.exp(1j * rng.uniform(-1.5, 1.5) * np.arange(len(burst)))
            case 6:
                part += 10 ** rng.uniform(-1, 3) * np.exp(1j * rng.normal() * np.arange(len(part)))
        pieces.append(burst)
    stream = np.concatenate(pieces)
    results = []
    for cuts in [], np.sort(rng.integers(len(stream), size=6)):
        front_end = FrontEnd(Tuning("single-carrier", period, 0, None), {7: code}, diagnose=True)
        found = [each for piece in np.split(stream, cuts) for each in front_end.feed(piece)]
        receptions = [reception for _, reception in (*found, *front_end.flush())]
        for each in receptions:
            assert each.codewords.shape == (1, layout.length)
            values = each.codewords, each.gains, each.noise_variance, each.snr_db, each.clock_ppm
            assert all(np.all(np.abs(value) <= 1e9) for value in values if value is not None)
        results.append((front_end.report(), [each.codewords.tobytes() for each in receptions]))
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
@click.option("--bursts", default=300)
@click.option("--pause", default=0, help="Symbols of silence before each burst.")
@click.option("--samples-per-symbol", "period", default=8)
@click.option("--seed", default=0)
@click.argument("names", nargs=-1, type=click.Choice(list(CONDITIONS)))
def conditions(code, bursts, period, names, **more):
    """The bursts that are decoded with real oscillators, and in a shared band."""
    codec = Codec.load(code)
    for name in names or CONDITIONS:
        own = {"samples_per_symbol": CONDITIONS[name].get("samples_per_symbol", period)}
        frames = list(under(name, codec, bursts, **own, **more))
        snrs = [frame.tags["snr_db"] for frame in frames] or [math.nan]
        click.echo(
            f"{name}: {bursts - lost(codec, bursts, frames)} of {bursts} decoded; {len(frames)} "
            f"found, with a median SNR of {np.median(snrs):.1f} dB, and {min(snrs):.1f} at least"
        )


@main.command()
@click.option("--bursts", default=2000)
def detection(bursts):
    """The bursts that are not found, in a short code of rate 0.5, each after a pause."""
    codec = Codec(SparseCode(sections=200, section_size=32, rate=0.5))
    for snr_db in 1.3, 0, -1, -2:
        found = sum(1 for _ in by_radio(codec, bursts, pause=100, snr_db=snr_db, **OFFSETS))
        click.echo(f"{snr_db} dB: {bursts - found} of {bursts} not found")


@main.command()
@click.option("--code", default="dense-1.5")
@click.option("--snr-db", default=9.4, help="What that code needs.")
@click.option("--qam-snr-db", default=10.1, help="What 5G NR needs with 16-QAM, at its rate.")
def peaks(code, snr_db, qam_snr_db):
    """Leakage, and the peak power over the noise that a link needs, at each back-off."""
    values = np.concatenate([frame.payload for frame in codewords(Codec.load(code), 60)])
    levels = np.random.default_rng(0).choice([-3, -1, 1, 3], len(values)) / 5**0.5
    for name, reals, needed_db in (code, values, snr_db), ("16-QAM", levels, qam_snr_db):
        symbols = (reals[0::2] + 1j * reals[1::2]).astype(np.complex64) / 2**0.5
        for backoff_db in 2, 3, 4, 5, 6, 7, 8, 9, 10, 12:
            leakage_db, gain_db, distortion = through_limiter(symbols, backoff_db)
            room = 10 ** (-needed_db / 10) - distortion
            peak_db = backoff_db - gain_db - 10 * math.log10(room)
            click.echo(
                f"{name}, back-off {backoff_db} dB: leakage {leakage_db:.1f} dBc, distortion "
                f"{10 * math.log10(distortion):.1f} dB, needs a peak of {peak_db:.1f} dB"
            )


@main.command()
@click.option("--samples", default=10**8)
@click.option("--tones", default=10**7, help="The samples of tones, at a frequency for each 10^5.")
def idle(samples, tones):
    """What comes out of noise, and of tones."""
    for kind, count in ("noise", samples), ("tone", tones):
        frames, report = frames_from(kind, count)
        click.echo(f"{kind}: {len(frames)} frames; {report}")


@main.command()
@click.option("--bursts", default=4000)
@click.option("--snr-db", default=10.6)
@click.option("--replicas", default=2)
@click.option("--runner", default="processes")
@click.option("--symbol-rate", type=float, help="Pace the samples, and let rx drop bursts.")
def live(bursts, snr_db, replicas, runner, symbol_rate):
    """The symbol rate that `rx` follows over ZeroMQ, in the default code."""
    sparclink = [sys.executable, "-m", "sparclink.tools"]
    codec = BurstReceiver().codec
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
        radio.hwm = radio.linger = 0
        radio.sndtimeo = 60_000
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


if __name__ == "__main__":
    main()
