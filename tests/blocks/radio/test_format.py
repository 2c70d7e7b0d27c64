"""The burst as docs/formats/bursts.md specifies it."""

import hashlib
import itertools

import numpy as np
import pytest
from campaigns.radio import fuzz_case
from scipy import integrate, signal

from sparclink.blocks import BurstTransmitter, Codec, Frame
from sparclink.blocks.core.settings import bundled
from sparclink.blocks.radio.header import WORDS, BurstHeader
from sparclink.blocks.radio.single_carrier.layout import Layout
from sparclink.blocks.radio.single_carrier.pulse import root_raised_cosine
from sparclink.blocks.radio.single_carrier.transmitter import transmit
from sparclink.blocks.sparc.catalogue import CODES


def test_the_pulse_has_the_root_raised_cosine_spectrum():
    def spectrum(frequency, time):
        edge = np.clip((frequency - 0.375) / 0.25, 0, 1)
        return 2 * np.cos(np.pi / 2 * edge) * np.cos(2 * np.pi * frequency * time)

    times = np.array([0, 0.3, 1, -1, 2.5, 7])  # the textbook form is 0/0 at 0 and at 1
    expected = [integrate.quad(spectrum, 0, 0.625, (t,), points=[0.375])[0] for t in times]
    assert root_raised_cosine(times) == pytest.approx(expected, abs=1e-8)


def test_version_1_is_pinned():
    header = BurstHeader(0xDEADBEEF, 0x12345)
    assert header.pack().hex() == "112345deadbeef7354"
    symbols = Layout(6001, 1.5).assemble(header, np.arange(6001, dtype=np.float32))
    whole = np.rint(symbols.view(np.float32) * 2**0.5).astype("<i4")
    assert hashlib.sha256(whole.tobytes()).hexdigest()[:16] == "26a4fe4986b43f26"


@pytest.mark.parametrize(("width", "distance"), [(6, 3), (8, 5), (16, 12), (32, 26)])
def test_header_words_lie_far_apart(width, distance):
    bits = WORDS[:, :width].copy().view(np.float32) < 0
    assert min((a != b).sum() for a, b in itertools.combinations(bits, 2)) == distance


@pytest.mark.parametrize("name", bundled(CODES))
def test_at_most_a_tenth_is_overhead(name):
    codec = Codec.load(name)
    layout = Layout(codec.length, codec.rate)
    assert layout.overhead == pytest.approx(1 - -(-codec.length // 2) / layout.symbols)
    if name == "dense-1.5-short":  # its head alone is more, so it has the fewest pilots
        assert layout.spacing == 64 and layout.overhead < 0.19
    else:
        assert layout.overhead <= 0.1


def test_power_is_even_though_the_codeword_s_is_not():
    layout = Layout(6000, 1.5)
    symbols = layout.assemble(BurstHeader(0, 0), np.sqrt(np.linspace(0, 2, 6000, dtype=np.float32)))
    powers = (abs(symbols[layout.data_places]) ** 2).reshape(-1, 100).mean(axis=1)
    assert powers == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("period", [2, 3, 8])
def test_a_burst_is_padded_backed_off_and_inside_its_band(period):
    transmitter = BurstTransmitter(code="small", samples_per_symbol=period)
    zeros = transmitter.codec.encode(np.zeros(transmitter.codec.message_bits))
    burst = transmitter(Frame(3, zeros))
    samples = burst.payload
    assert burst.tags["burst"] and samples.dtype == np.complex64
    assert not samples[: 32 * period].any() and not samples[-32 * period :].any()
    power = np.mean(abs(samples[40 * period : -40 * period]) ** 2)
    assert 10 * np.log10(power) == pytest.approx(-12, abs=0.4)  # 4 sigma for 2,000 symbols
    frequencies, density = signal.periodogram(samples, period, return_onesided=False)
    assert density[abs(frequencies) > 0.65].sum() < 1e-4 * density.sum()


def test_peaks_stay_inside_full_scale_with_no_backoff():
    values = np.random.default_rng(0).standard_normal(2000, np.float32)
    assert 0.99 < abs(transmit(Layout(2000, 1), BurstHeader(0, 0), values, 2, 0)).max() < 1


@pytest.mark.slow
def test_fuzzed_headers_and_damaged_bursts():
    for seed in [*range(150), 31060]:  # the last once ran the clock away, and gave huge values
        fuzz_case(seed)
