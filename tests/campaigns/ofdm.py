"""The long runs behind docs/measurements/ofdm.md: python tests/campaigns/ofdm.py --help."""

import itertools
import json
import math
import shlex
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import click
import numpy as np
import scipy.fft
import zmq

from sparclink.blocks import Codec, Frame, Impairments
from sparclink.blocks.radio.ofdm.waveform import Ofdm
from sparclink.blocks.radio.waveform import MAX_RECEIVED, CodeShape
from sparclink.tools.sweeps import Stop, grid, sweep

SPARCLINK = [sys.executable, "-m", "sparclink.tools"]
DENSE = "dense-1.5"
OFDM = ["--waveform", "ofdm", "--code", DENSE]
CARRIER_DB = 10 * math.log10(256 / 208)
"""The SNR on a carrier over that in the whole sample rate."""
ECHO_DB = 10 * math.log10(2)
"""The mean power that an echo of 0 dB adds."""
CHANNEL = dict(
    samples_per_symbol=1, backoff_db=8, frequency_offset=0.05, clock_ppm=40, dc_db=-20, gain_db=-30
)
INTERFERENCE = {
    "carrier, +10 dB": dict(carrier_db=10),
    "carrier, +10 dB, on one of ours": dict(carrier_db=10, carrier_frequency=0.05 - 40 / 256),
    "carrier, +30 dB": dict(carrier_db=30),
    "FSK 2% wide, +10 dB": dict(fsk_db=10, fsk_rate=0.01),
    **{
        f"noise, +20 dB, {period // 50} of each {period} samples": dict(
            noise_burst_db=20, noise_burst_share=0.02, noise_burst_period=period
        )
        for period in (50, 800, 3200, 25_000, 100_000)
    },
    "noise, 20 dB over the floor, 64 of each 3200": dict(
        noise_burst_db=2, noise_burst_share=0.02, noise_burst_period=3200
    ),
    "gain steps of 6 dB": dict(gain_step_db=6, gain_step_period=10_000),
    "AGC of 2,000 samples": dict(agc_time=2000),
}


def lost(frames, carrier_snr_db, code=DENSE, **channel):
    """The frames that the graph `ofdm` loses at this mean SNR on a carrier, echo included."""
    echo = 10 ** (channel.get("echo_db", -math.inf) / 10)
    snr_db = carrier_snr_db - CARRIER_DB - 10 * math.log10(1 + echo)
    settings = {"code": code} | {f"channel.{key}": value for key, value in channel.items()}
    points = grid("ofdm", {"snr_db": [snr_db]}, settings)
    (counts,) = sweep(points, Stop(frames, None), workers=1).values()
    assert counts.frames == frames
    return counts.frame_errors


def lost_with_known_gains(frames, carrier_snr_db, code, echo_db, echo_delay):
    """What an ideal receiver would lose on the same carriers, under the same echo."""
    codec = Codec.load(code)
    rng = np.random.default_rng(0)
    carriers = np.resize([k for k in range(-104, 105) if k], codec.length // 2 + 1).repeat(2)
    echo = 10 ** (echo_db / 20) * np.exp(-2j * np.pi * carriers[: codec.length] * echo_delay / 256)
    variance = (1 + 10 ** (echo_db / 10)) / 10 ** (carrier_snr_db / 10)
    count = 0
    for _ in range(frames // 16):
        bits = rng.integers(2, size=(16, codec.message_bits), dtype=np.uint8)
        gains = np.abs(1 + echo * np.exp(2j * np.pi * rng.uniform()))
        values = gains * codec.encode(bits) + rng.normal(0, variance**0.5, (16, codec.length))
        count += (codec.decode(values, variance, gains=gains).bits != bits).any(axis=1).sum()
    return count


def sent(size, *options):
    """A random file, and the samples that `tx` makes of it."""
    data = np.random.default_rng(0).bytes(size)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "file").write_bytes(data)
        command = [*SPARCLINK, "tx", "file", "--to", "air.cf32", *options]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return data, np.fromfile(Path(folder, "air.cf32"), np.complex64)


def budget(size):
    """The bits of a file for each sample, and the SNR on a carrier less Eb/N0, in dB."""
    _, samples = sent(size, *OFDM)
    energy = np.sum(np.abs(samples) ** 2, dtype=float) * 10 ** (Ofdm.backoff_db / 10)
    return 8 * size / len(samples), 10 * math.log10(8 * size / energy) + CARRIER_DB


def leakage(samples):
    """In dBc: beyond 0.46 of the sample rate; and in the worse neighbouring channel, one sample
    rate away, after a radio that interpolates and then clips at full scale."""
    spectrum = scipy.fft.fft(samples)
    outside = np.abs(scipy.fft.fftfreq(len(samples))) > 0.46
    guard = np.sum(np.abs(spectrum[outside]) ** 2) / np.sum(np.abs(spectrum) ** 2)
    wide = 4 * scipy.fft.ifft(np.insert(spectrum, len(samples) // 2, np.zeros(3 * len(samples))))
    powers = np.abs(scipy.fft.fft(wide / np.maximum(np.abs(wide), 1))) ** 2
    channels = np.rint(4 * scipy.fft.fftfreq(len(wide)))
    beside = max(powers[channels == side].sum() for side in (-1, 1)) / powers[channels == 0].sum()
    return 10 * math.log10(guard), 10 * math.log10(beside + 1e-15)


def received(receiver, samples, cuts=()):
    pieces = np.split(np.asarray(samples, np.complex64), cuts)
    return [*(each for piece in pieces for each in receiver.feed(piece)), *receiver.flush()]


def distortion(backoff_db):
    """The error that peak reduction leaves in Gaussian values, in dB; and the burst."""
    code = CodeShape(0, 5000, 1.5)
    values = np.random.default_rng(0).standard_normal((32, code.length), np.float32)
    samples = Ofdm().transmit(code, 0, values, backoff_db)
    (burst,) = received(Ofdm().receiver({0: code}), samples)
    errors = burst.codewords - values * (1 if burst.gains is None else burst.gains)
    return 10 * math.log10(np.mean(errors**2)), samples


def fuzz_case(seed):
    """Damaged bursts give bounded numbers or nothing, and the same however they are cut."""
    rng = np.random.default_rng(seed)
    code = CodeShape(7, int(2 ** rng.uniform(0, 14)), 1.5)
    waveform = Ofdm() if seed % 4 else Ofdm(1.7)
    bursts = []
    for number in range(3):
        count = rng.integers(min(Ofdm().max_codewords(code), 5)) + 1
        values = rng.standard_normal((count, code.length), np.float32)
        theirs = code._replace(fingerprint=int(rng.choice([7, 7, 7, 8])))
        sender = Ofdm(waveform.period, 0 if seed % 4 else 0.1 * (1 - number))
        burst = sender.transmit(theirs, int(rng.integers(2**21)), values, rng.uniform(0, 20))
        first, last = np.sort(rng.integers(len(burst), size=2))
        part = burst[first : rng.choice([last, len(burst)])]
        match rng.integers(7):
            case 0:
                part[:] = rng.standard_normal(len(part)) * 10 ** rng.uniform(-9, 8)
            case 1:
                part[:] = rng.choice([0, 1, 1e9, -1e9j, 1e-40])
            case 2:
                part *= 10 ** rng.uniform(-30, 9)
            case 3:
                burst = np.delete(burst, slice(first, last))
            case 4:
                burst *= 10 ** rng.uniform(-30, 9)
            case 5:
                part += np.exp(1j * rng.uniform(-3, 3) * np.arange(len(part))) * rng.uniform(0, 9)
        bursts.append(burst)
    stream = np.concatenate(bursts)
    results = []
    for cuts in [], np.sort(rng.integers(len(stream), size=6)):
        receiver = waveform.receiver({7: code})
        with warnings.catch_warnings(action="error"):
            receptions = received(receiver, stream, cuts)
        for each in receptions:
            assert each.codewords.shape[1:] == (code.length,)
            assert np.abs(each.codewords).max() <= MAX_RECEIVED
            assert each.gains is None or 0 <= each.gains.min() <= each.gains.max() < 1e9
            assert np.isfinite([each.snr_db, each.clock_ppm]).all()
            assert each.gains is None or np.isfinite(each.noise_variance).all()
        results.append((receiver.counts, [each.codewords.tobytes() for each in receptions]))
    assert results[0] == results[1]


def _curve(name, frames, snrs_db, shift_db=0, count=lost, **settings):
    """Print the losses at each SNR until they fall under 1%, and where they cross it."""
    counts = []
    for snr_db in snrs_db:
        counts.append((snr_db, count(frames, snr_db + shift_db, **settings)))
        if counts[-1][1] < frames / 100:
            break
    line = ", ".join(f"{errors} at {snr_db:.1f} dB" for snr_db, errors in counts[-2:])
    for (low, above), (high, below) in itertools.pairwise(counts):
        if above >= frames / 100 > below > 0:
            share = math.log(100 * above / frames) / math.log(above / below)
            line += f"; FER 1e-2 at {low + share * (high - low):.2f} dB"
    click.echo(f"{name}: of {frames} frames, lost {line}")


@click.group()
def main():
    pass


@main.command()
@click.option("--frames", default=4000)
def errors(frames):
    """The bits of a long file for each sample, and the frames lost against Eb/N0."""
    bits, shift_db = budget(3_000_000)
    click.echo(f"{bits:.3f} bits a sample; a carrier's SNR is Eb/N0 + {shift_db:.2f} dB")
    _curve("Eb/N0", frames, np.arange(5.2, 7, 0.1), shift_db)
    _curve("Eb/N0", frames, [6.4], shift_db)


@main.command()
@click.option("--frames", default=1600)
@click.option("--code", default=DENSE)
@click.option("--from-db", default=11.1)
@click.argument("delays", nargs=-1, type=float)
def echoes(frames, code, from_db, delays):
    """The SNR on a carrier that an echo of 0 dB needs, at a new phase in each burst."""
    for delay in delays or (1, 2, 4, 16):
        snrs_db = np.arange(from_db, 24, 0.3)
        echo = dict(code=code, echo_db=0, echo_delay=delay)
        _curve(f"{delay:g} samples late", frames, snrs_db, **echo)
        _curve("  with known gains", frames, snrs_db, count=lost_with_known_gains, **echo)


@main.command()
@click.option("--frames", default=1600)
@click.option("--code", default=DENSE)
@click.option("--from-db", default=9.2)
def tracking(frames, code, from_db):
    """What phase noise costs, and the frames lost in Rayleigh fading at 30 dB."""
    for degrees, more_db in (0.5, 0), (1, 0.2):
        snrs_db = np.arange(from_db + more_db, 20, 0.2)
        _curve(f"{degrees} degrees a sample", frames, snrs_db, code=code, phase_noise=degrees)
    for doppler in 1e-5, 1e-4, 3e-4:
        _curve(f"Doppler {doppler:g} of the sample rate", frames, [30], code=code, doppler=doppler)


@main.command()
@click.option("--frames", default=1600)
def interference(frames):
    """The frames lost at 18 dB beside other signals."""
    for name, channel in INTERFERENCE.items():
        _curve(name, frames, [18], **channel)


@main.command()
def peaks():
    """Distortion and leakage against the back-off."""
    for backoff_db in 5, 6, 7, 8, 9, 10:
        error_db, samples = distortion(backoff_db)
        guard, beside = leakage(samples)
        click.echo(
            f"{backoff_db} dB: distortion {error_db:.1f} dB, guard band {guard:.1f} dBc, "
            f"next channel {beside:.1f} dBc"
        )


@main.command()
@click.option("--samples", default=10**8)
def idle(samples):
    """What the receiver finds in noise."""
    rng = np.random.default_rng(0)
    receiver = Ofdm().receiver({})
    for _ in range(samples // 10**5):
        list(receiver.feed(rng.standard_normal(2 * 10**5, np.float32).view(np.complex64)))
    click.echo(receiver.counts)


def _on_air(samples, size, **channel):
    """The samples after a channel, in messages of about `size`."""
    pieces = (Frame(0, samples[at : at + size]) for at in range(0, len(samples), size))
    return [frame.payload for frame in Impairments(**channel).stream(pieces)]


@contextmanager
def _rx(messages, options, sample_rate=math.inf, environment=None):
    """A running `rx`, to which a ZeroMQ socket gives the messages, paced at `sample_rate`."""
    with (
        tempfile.TemporaryDirectory() as folder,
        zmq.Context() as context,
        context.socket(zmq.PUSH) as radio,
    ):
        radio.hwm = radio.linger = 0
        radio.sndtimeo = 120_000
        address = f"tcp://127.0.0.1:{radio.bind_to_random_port('tcp://127.0.0.1')}"

        def send():
            radio.poll(120_000, zmq.POLLOUT)
            due = time.monotonic() + 2  # so that rx has started whole
            for message in messages:
                if (early := due - time.monotonic()) > 0:
                    time.sleep(early)
                radio.send(message, copy=False)
                due += len(message) / sample_rate

        command = [*SPARCLINK, "rx", "--from", address, "--timeout", "10", "--quiet", *options]
        with (
            subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE) as rx,
            ThreadPoolExecutor() as pool,
        ):
            sending = pool.submit(send)
            yield rx
            sending.result()


def _followed(data, messages, options, environment=None):
    """The bits a second that come out of `rx`, from its first output to its last."""
    copy = bytearray()
    marks = []
    with _rx(messages, [*options, "--output", "-"], environment=environment) as rx:
        while piece := rx.stdout.read1(2**20):
            copy += piece
            marks.append((time.monotonic(), len(copy)))
    if copy != data:
        raise click.ClickException(
            f"rx gave {len(copy):,} of {len(data):,} bytes; no rate is given"
        )
    seconds, size = np.subtract(marks[-1], marks[0])
    return 8 * size / seconds


_RX_OPTIONS = click.option("--rx-options", default="", help="More options for this checkout's rx.")
_MESSAGE = click.option("--message", default=32768, help="The samples in a ZeroMQ message.")
_LIVE_CHANNEL = CHANNEL | {"snr_db": 10.3 - CARRIER_DB}


@main.command()
@click.argument("other", type=click.Path(exists=True, file_okay=False, resolve_path=True))
@click.option("--megabytes", default=10.0)
@click.option("--rounds", default=7)
@_RX_OPTIONS
@_MESSAGE
def speed(other, megabytes, rounds, rx_options, message):
    """Compare `rx` on OFDM with that of the `sparclink` package in the folder OTHER.

    Each gets the same bursts over ZeroMQ, 1 dB above the SNR that they need, as fast as it can.
    """
    from earlier import environment_of  # found only when this file runs as a script

    environment = environment_of(other)
    data, samples = sent(int(megabytes * 1e6), *OFDM)
    messages = _on_air(samples, message, **_LIVE_CHANNEL)
    options = [*OFDM, *shlex.split(rx_options)]
    ratios = []
    for _ in range(rounds):
        ours, theirs = (
            _followed(data, messages, options, each) * len(samples) / 8e6 / len(data)
            for each in (None, environment)
        )
        ratios.append(ours / theirs)
        click.echo(f"{ours:.1f} against {theirs:.1f} MS/s")
    click.echo(f"{np.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f}) times")


@main.command()
@click.argument("sample_rates", nargs=-1, type=float, required=True)
@click.option("--seconds", default=5.0)
@_RX_OPTIONS
@_MESSAGE
def live(sample_rates, seconds, rx_options, message):
    """Pace OFDM bursts at each of SAMPLE_RATES, such as 10e6, and count what `rx --live` drops."""
    for sample_rate in sample_rates:
        _, samples = sent(int(sample_rate * seconds * 1.9 / 8), *OFDM)
        messages = _on_air(samples, message, **_LIVE_CHANNEL)
        options = [*OFDM, "--live", "--json", "--output", "copy", *shlex.split(rx_options)]
        with _rx(messages, options, sample_rate) as rx:
            report = json.load(rx.stdout)
        click.echo(f"{sample_rate / 1e6:g} MS/s: {report['bursts']}, complete {report['complete']}")


if __name__ == "__main__":
    main()
