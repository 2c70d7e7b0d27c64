"""Each common fault, built into both waveforms: `inspect` must name it, and no other."""

import re
from functools import cache
from itertools import pairwise, permutations

import numpy as np
import pytest
from campaigns.radio import codewords

from sparclink.blocks import BurstReceiver, BurstTransmitter, Codec, Frame, Impairments
from sparclink.blocks.radio.link_burst.waveform import LinkWaveform
from sparclink.blocks.recordings.samples import sample_type
from sparclink.tools.inspection.examination import examine
from sparclink.tools.inspection.findings import findings
from sparclink.tools.plots.inspection import figure

DENSE = Codec.load("dense-1.5")
FORMATS = "cf32_le", "ci16_le", "ci8", "cu8"
CAUSES = {
    "format": "sample format",
    "rate": "rate is wrong",
    "clock": "past the limit",
    "late": "sample late",
    "clipping": "clipped",
    "lost": "were lost",
    "extra": "were put into",
    "echoes": "echoes",
    "narrow": "narrow signal|DC offset",
}
both = pytest.mark.parametrize("waveform", ["single-carrier", "ofdm"])


def first_quick(*cases):
    return [cases[0], *(pytest.param(each, marks=pytest.mark.slow) for each in cases[1:])]


@cache
def sent(waveform, period):
    rates = dict(sample_rate=period, symbol_rate=1) if period else {}
    transmitter = BurstTransmitter(code=DENSE, waveform=waveform, backoff_db=14, **rates)
    return np.concatenate([burst.payload for burst in transmitter.stream(codewords(DENSE, 3))])


def heard(waveform, period=None, **impairments):
    air = Impairments(
        **{"snr_db": 25, "frequency_offset": 0.01, "clock_ppm": 20} | impairments,
        samples_per_symbol=period or (1 if waveform == "ofdm" else 2),
        backoff_db=14,
    )
    return next(air.stream([Frame(0, np.pad(sent(waveform, period), 1000))])).payload


def examined(samples, **rates):
    return examine([Frame(0, samples)], BurstReceiver(code=DENSE, waveform="ofdm", **rates), 10**9)


def said(samples, causes, stored="cf32_le", **rates):
    """The findings, which must name just these causes."""
    words = " ".join(findings(examined(samples, **rates), sample_type(stored)))
    assert [name for name, sign in CAUSES.items() if re.search(sign, words)] == causes, words
    return words


def number_after(text, words):
    return float(re.search(rf"{text} ([+\-\d.,]*\d)", words)[1].replace(",", ""))


@both
@pytest.mark.parametrize(
    "fault",
    first_quick(
        dict(snr_db=6),
        dict(snr_db=None),
        dict(snr_db=7, clock_ppm=290, swap_iq=True),
        dict(snr_db=8, bits=5),
        dict(phase_noise=5, seed=1),
        dict(doppler=3e-4, snr_db=12),
        dict(noise_burst_db=20, noise_burst_share=0.2),
    ),
    ids=str,
)
def test_no_cause_is_made_up(waveform, fault):
    said(heard(waveform, **fault), [])


@both
@pytest.mark.parametrize(
    "formats",
    first_quick(
        ("cu8", "ci8"),
        *(pair for pair in permutations(FORMATS, 2) if pair != ("cu8", "ci8")),
        ("cf64_le", "cf32_le"),
        ("ci16_be", "ci16_le"),
        ("cu16_le", "ci16_le"),
        ("ci32_le", "cf32_le"),
    ),
    ids=" read as ".join,
)
def test_a_wrong_format(waveform, formats):
    true, assumed = formats
    data = sample_type(true).encode(heard(waveform))
    samples = sample_type(assumed).decode(memoryview(data)[: len(data) // 16 * 16])
    assert re.search(rf" {true.removesuffix('_le')}(_le)?\.", said(samples, ["format"], assumed))


@both
@pytest.mark.parametrize(
    "periods",
    first_quick((2.5, None), (4.096, 4), (2, 4), (1.6, 2), (6, None)),
    ids=str,
)
def test_a_wrong_rate(waveform, periods):
    true, given = periods
    rates = dict(sample_rate=given * 1e5, symbol_rate=1e5) if given else {}
    words = said(heard(waveform, true, snr_db=15, frequency_offset=0.1), ["rate"], **rates)
    assert number_after("it has about", words) == pytest.approx(true, rel=1e-3)
    if given:
        assert number_after("--sample-rate", words) == pytest.approx(true * 1e5, rel=1e-4)


@both
@pytest.mark.parametrize("clock_ppm", first_quick(-1500, 400, -500, 4000))
def test_a_clock_past_the_limit(waveform, clock_ppm):
    followed = waveform == "single-carrier" and abs(clock_ppm) <= 500  # and then only measured
    words = said(heard(waveform, clock_ppm=clock_ppm), [] if followed else ["clock"])
    assert number_after("clock", words) == pytest.approx(clock_ppm, abs=30)
    if not followed:
        rates = dict(sample_rate=number_after("--sample-rate that is", words), symbol_rate=1)
        assert examined(heard(waveform, clock_ppm=clock_ppm), **rates).all_decode


@both
@pytest.mark.parametrize("case", first_quick(("Q", 1, None), ("I", -1, None), ("Q", 1, 3)), ids=str)
def test_a_late_part(waveform, case):
    part, shift, period = case
    samples = heard(waveform, period)
    samples.imag = np.roll(samples.imag, shift)
    rates = dict(sample_rate=period, symbol_rate=1) if period else {}
    assert f"{part} is one sample late" in said(samples, ["late"], **rates)


@both
@pytest.mark.parametrize(
    "case",
    first_quick((12, 16, 25), (8, 8, 12), (14, 16, 15), (10, 16, 40), (4, 8, 15)),
    ids=str,
)
def test_clipping_at_any_width(waveform, case):
    bits, stored_bits, gain_db = case
    samples = heard(waveform, bits=bits, gain_db=gain_db)
    parts = samples.view(np.float32).reshape(-1, 2)
    share = ((parts == -1) | (parts == 1 - 2 / 2**bits)).any(axis=1).mean()
    words = said(samples / 2 ** (stored_bits - bits), ["clipping"])
    assert f"{share:.1%} of the samples" in words and "raise the gain" not in words


@both
@pytest.mark.parametrize(
    "case",
    first_quick((94, 0.5), (2, 0.45), (288, 0.4), (20, 0.8), (-500, 0.5)),
    ids=str,
)
def test_lost_samples(waveform, case):
    count, where = case
    samples = heard(waveform, snr_db=15)
    cut = int(where * len(samples))
    spliced = np.concatenate(
        [samples[:cut], np.zeros(max(-count, 0), "c8"), samples[cut + max(count, 0) :]]
    )
    words = said(spliced, ["lost" if count > 0 else "extra"])
    assert number_after("about", words) == pytest.approx(abs(count), abs=1)


@both
@pytest.mark.parametrize("echo", first_quick((-1, 3), (-6, 1), (0, 8), (-10, 5)), ids=str)
def test_echoes(waveform, echo):
    said(heard(waveform, echo_db=echo[0], echo_delay=echo[1], snr_db=12), ["echoes"])


@pytest.mark.parametrize(
    "case", first_quick((168_000, None), (99_000, None), (900_000, 61.44e6), (3000, 48e3)), ids=str
)
def test_no_two_labels_overlap(case):
    length, rate = case
    drawn = figure(examined(np.resize(heard("ofdm"), length), sample_rate=rate))
    drawn.draw_without_rendering()
    for axes in drawn.axes:
        low, high = axes.get_xlim()
        labels = [each for each in axes.get_xticklabels() if low <= each.get_position()[0] <= high]
        boxes = [label.get_window_extent() for label in labels]
        assert all(one.x1 + 4 < other.x0 for one, other in pairwise(boxes))


def test_a_modem_s_bursts_are_known():
    burst = LinkWaveform().transmit(0, 0, np.random.default_rng(0).standard_normal(9000, "f4"))
    air = Impairments(snr_db=10, samples_per_symbol=1, backoff_db=8)
    words = said(next(air.stream([Frame(0, np.pad(burst, 5000))])).payload, [])
    assert number_after("modem.* median SNR is", words) == pytest.approx(11, abs=0.7)
