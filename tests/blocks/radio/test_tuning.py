"""The faults of tuning, alone and together, as one grid over both waveforms."""

from itertools import product

import numpy as np
import pytest

from sparclink.blocks import Batch, BurstReceiver, BurstTransmitter, Codec, Frame, Impairments

CODEC = Codec.load("dense-1.5")
VALUES = np.random.default_rng(0).standard_normal((3, CODEC.length), np.float32)
WAVEFORMS = "single-carrier", "ofdm"
SYMBOL_RATE = 250e3
SNR_DB = 15


def heard(waveform, sample_rate=1e6, offset=0, error=0, rate_ratio=1, first=0, **impairments):
    """Three bursts of one codeword, after a while of noise, with `error` in Hz."""
    rates = dict(sample_rate=sample_rate, symbol_rate=SYMBOL_RATE, offset=offset)
    transmitter = BurstTransmitter(code=CODEC, waveform=waveform, backoff_db=12, **rates)
    bursts = [transmitter(Frame(first + n, row)).payload for n, row in enumerate(VALUES)]
    period = sample_rate / SYMBOL_RATE
    air = Impairments(
        **{"snr_db": SNR_DB, "max_delay": 5000, "dc_db": -10} | impairments,
        samples_per_symbol=period,
        frequency_offset=error / SYMBOL_RATE,
        rate_ratio=rate_ratio,
    )
    return next(air.stream([Frame(0, np.pad(np.concatenate(bursts), 200))])).payload


def receiver(waveform, sample_rate=1e6, offset=0):
    rates = dict(sample_rate=sample_rate, symbol_rate=SYMBOL_RATE, offset=offset)
    return BurstReceiver(code=CODEC, waveform=waveform, **rates)


def snr_db(frames):
    """By the error that is really left on each codeword."""
    assert [frame.sequence for frame in frames] == [0, 1, 2]
    gains = [frame.tags.get("gains", 1) for frame in frames]
    errors = [f.payload - g * row for f, g, row in zip(frames, gains, VALUES, strict=True)]
    return -10 * np.log10(np.mean(np.square(errors), axis=1))


def grid():
    errors = 0, 15e3, -60e3, 170e3
    for number, case in enumerate(product(errors, (0, -150e3), (1, 1.2), (False, True))):
        yield pytest.param(number, *case, marks=[pytest.mark.slow] * (number % 3 != 1))


@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.parametrize(("seed", "error", "offset", "rate_ratio", "swapped"), list(grid()))
def test_no_fault_of_tuning_costs_a_burst(waveform, seed, error, offset, rate_ratio, swapped):
    clock_ppm = (-1) ** seed * 280
    faults = dict(error=error, rate_ratio=rate_ratio, swap_iq=swapped, clock_ppm=clock_ppm)
    samples = heard(waveform, offset=offset, seed=seed, **faults)
    frames = list(receiver(waveform, 1e6 * rate_ratio, offset).stream([Frame(0, samples)]))
    assert min(snr_db(frames)) > SNR_DB - 0.6  # the mean of 6,000 errors is good to 0.08 dB
    for tags in (frame.tags for frame in frames):
        assert tags["frequency_hz"] == pytest.approx(error + offset * clock_ppm * 1e-6, abs=10)
        assert tags["clock_ppm"] == pytest.approx(clock_ppm, abs=50)
        assert tags.get("swapped", False) == swapped


@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.parametrize("sample_rate", [320e3, 500e3, 8e6])
@pytest.mark.parametrize("share", [-0.25, 0.07])
def test_any_ratio_of_rates_takes_a_quarter_of_the_sample_rate(waveform, sample_rate, share):
    samples = heard(waveform, sample_rate, error=share * sample_rate, dc_db=10)
    frames = list(receiver(waveform, sample_rate).stream([Frame(0, samples)]))
    assert min(snr_db(frames)) > SNR_DB - 0.6


@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.parametrize("size", [997, 9001])
def test_cuts_change_nothing_and_pauses_lose_nothing(waveform, size):
    samples = heard(waveform, error=-170e3)
    whole = list(receiver(waveform).stream([Frame(0, samples)]))
    pieces = [Frame(0, each) for each in np.split(samples, range(size, len(samples), size))]
    cut = receiver(waveform).stream(pieces)
    assert [f.payload.tobytes() for f in cut] == [f.payload.tobytes() for f in whole]

    def source():
        for piece in pieces:
            yield from (Batch.of(piece), None)
        assert len(paused) == 3  # with no wait for the end

    paused = []
    for batch in filter(None, receiver(waveform).stream_batches(source())):
        paused += batch
    assert snr_db(paused) == pytest.approx(snr_db(whole), abs=0.2)


def test_ofdm_keeps_to_its_channel_once_it_has_heard_a_burst_there():
    quiet = dict(max_delay=0, dc_db=None)
    ours = heard("ofdm", **quiet)
    neighbour = 2 * np.tile(heard("ofdm", offset=300e3, first=500, snr_db=40, **quiet), 3)
    neighbour[len(ours) // 2 :][: len(ours)] += ours
    frames = list(receiver("ofdm").stream([Frame(0, neighbour)]))
    assert [frame.sequence for frame in frames] == [500, 0, 1, 2]
