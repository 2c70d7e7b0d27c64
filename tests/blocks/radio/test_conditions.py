"""Real oscillators and a shared band. tests/campaigns/radio.py has the long forms."""

import numpy as np
import pytest
from campaigns.radio import (
    CONDITIONS,
    OFFSETS,
    by_radio,
    codewords,
    is_right,
    lost,
    on_air,
    under,
)
from scipy import special

from sparclink.blocks import BurstReceiver, BurstTransmitter, Codec, Frame, Impairments, InputError
from sparclink.blocks.radio.single_carrier.conditioning import notch
from sparclink.blocks.radio.single_carrier.layout import Layout
from sparclink.blocks.radio.waveform import effective_snr_db

DENSE = Codec.load("dense-1.5")


def received(stream, code=DENSE, **settings):
    return list(BurstReceiver(code=code, **settings).stream([Frame(0, stream)]))


def joined(frames):
    return np.concatenate([frame.payload for frame in frames])


@pytest.mark.parametrize("name", CONDITIONS)
def test_a_few_bursts_under_each_condition(name):
    assert lost(DENSE, 4, under(name, DENSE, 4)) == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", CONDITIONS)
def test_28_of_30_bursts_under_each_condition(name):
    # At a loss of 1 in 15, over 4 of 60 are lost 37% of the time; at 1 in 5, 99%.
    codec = Codec.load("r1.5")
    assert lost(codec, 60, under(name, codec, 60)) <= (3 if "fading" in name else 4)


@pytest.mark.parametrize("period", [2, 5])
@pytest.mark.parametrize("share", [-0.25, -0.031, 0.11, 0.25])
def test_a_lone_weak_burst_is_found_anywhere_and_placed_in_hertz(share, period):
    offsets = OFFSETS | dict(frequency_offset=share * period, dc_db=10)
    (frame,) = by_radio(DENSE, 1, period, pause=5000, snr_db=5, **offsets)
    assert frame.tags["frequency_hz"] == pytest.approx(share * period * 250e3, abs=10)


def test_two_senders_far_apart_take_turns():
    senders = [on_air(DENSE, 8, 4, snr_db=15, frequency_offset=each) for each in (-0.7, 0.5)]
    stream = joined(frame for pair in zip(*senders, strict=True) for frame in pair)
    frames = received(stream, samples_per_symbol=4)
    assert [round(frame.tags["frequency_offset"], 2) for frame in frames] == [-0.7, 0.5] * 8
    assert all(is_right(DENSE, frame) for frame in frames)


@pytest.mark.parametrize("dc_db", [None, 20])
def test_once_it_is_tuned_a_burst_comes_out_as_soon_as_it_ends(dc_db):
    receiver = BurstReceiver(code=DENSE, samples_per_symbol=4).front_end({})
    stream = joined(on_air(DENSE, 10, 4, pause=3000, snr_db=15, frequency_offset=0.5, dc_db=dc_db))
    size = len(stream) // 10
    ends = size * np.arange(1, 10) + 400
    counts = [len(list(receiver.feed(piece))) for piece in np.split(stream, ends)]
    assert counts[3:9] == [1] * 6


def test_cuts_make_no_difference_while_it_retunes_notches_and_blanks():
    band = dict(frequency_offset=0.3, carrier_db=5, impulse_db=30, noise_burst_db=20, dc_db=0)
    stream = joined(on_air(DENSE, 8, pause=700, snr_db=18, rate_ratio=1.2, **band))
    results = []
    for size in len(stream), 61, 4099:
        receiver = BurstReceiver(code=DENSE, sample_rate=2.4, symbol_rate=1)
        pieces = np.split(stream, range(0, len(stream), size))
        frames = receiver.stream(Frame(0, piece) for piece in pieces)
        tags = [[np.array(v).tobytes() for v in (f.payload, *f.tags.values())] for f in frames]
        results.append((tags, receiver.report()))
    assert len(results[0][0]) >= 7
    assert results[0] == results[1] == results[2]


@pytest.mark.parametrize(
    ("first", "last", "pause"), [(64, 140, 500), (-10, 110, 0)], ids=["header", "all"]
)
def test_a_burst_survives_the_loss_of_its_head(first, last, pause):
    pieces = [frame.payload for frame in on_air(DENSE, 3, pause=pause, snr_db=18, **OFFSETS)]
    start = 2 * (pause + 40) + 13  # the channel's delay
    hit = pieces[1][start + 2 * first : start + 2 * last]
    hit[:] = np.random.default_rng(0).standard_normal(2 * len(hit), np.float32).view("c8") * 0.02
    assert lost(DENSE, 3, received(np.concatenate(pieces))) == 0


def test_a_burst_without_its_head_may_be_over_a_symbol_late():
    first, second = (frame.payload for frame in on_air(DENSE, 2, 4, snr_db=18))
    second[160:600] = np.random.default_rng(0).standard_normal(880, np.float32).view("c8") * 2
    stream = np.concatenate([first, np.zeros(5, "c8"), second, first[:60]])
    frames = received(stream, samples_per_symbol=4)
    assert [frame.tags["snr_db"] > 17 for frame in frames] == [True, True]


def test_taking_out_fsk_by_its_phase_halves_what_our_signal_loses():
    """A filter alone leaves 11.6 dB."""
    frames = by_radio(DENSE, 4, snr_db=18, fsk_db=0, fsk_rate=0.02)
    assert np.mean([frame.tags["snr_db"] for frame in frames]) > 12.8


@pytest.mark.parametrize("delay", [1, 2, 5, 8])
def test_the_peaks_that_an_echo_makes_are_not_notched(delay):
    for frame in on_air(DENSE, 3, snr_db=25, echo_db=-3, echo_delay=delay, seed=delay):
        assert notch(frame.payload, 2) is frame.payload


def test_a_clean_channel_gives_the_decoder_no_weights():
    frames = list(by_radio(DENSE, 20, snr_db=10, **OFFSETS))
    assert len(frames) == 20 and sum("gains" in frame.tags for frame in frames) <= 1


@pytest.mark.parametrize("name", ["noise bursts", "gain steps", "impulses"])
def test_the_weights_describe_the_errors(name):
    pairs = zip(codewords(DENSE, 6), under(name, DENSE, 6), strict=True)
    ratios = [
        (frame.payload - frame.tags["gains"] * sent.payload) ** 2 / frame.tags["noise_variance"]
        for sent, frame in pairs
        if "gains" in frame.tags
    ]
    assert len(ratios) >= 4 and 0.7 < np.mean(ratios) < 1.4


def test_what_was_blanked_is_erased():
    erased = [np.mean(frame.tags["gains"] < 0.1) for frame in under("noise bursts", DENSE, 3)]
    assert erased == pytest.approx([0.033] * 3, abs=0.005)  # 3%, and the blocks at its ends


def test_noise_too_weak_to_be_blanked_gets_a_variance_of_its_own():
    hits = dict(noise_burst_db=0, noise_burst_share=0.1, noise_burst_period=3438)
    for sent, frame in zip(codewords(DENSE, 3), by_radio(DENSE, 3, snr_db=18, **hits), strict=True):
        errors = (frame.payload - frame.tags["gains"] * sent.payload) ** 2
        variances = frame.tags["noise_variance"]
        # The true variances beat their mean by ln(1 + 6.3) - 0.1 ln(1 + 63) = 1.6 nats a value.
        assert np.log(errors.mean()) + 1 - np.mean(np.log(variances) + errors / variances) > 0.6


@pytest.mark.parametrize(
    "fault",
    [
        dict(noise_burst_db=20, noise_burst_share=0.3, noise_burst_period=2700),
        dict(noise_burst_db=20, noise_burst_share=0.2, noise_burst_period=100),
        dict(impulse_db=12, impulse_share=0.03),
        dict(fsk_db=6, fsk_rate=0.1),
        dict(gain_db=30, bits=8),
    ],
    ids=["long noise", "frequent noise", "weak impulses", "wide FSK", "clipping"],
)
def test_the_snr_explains_a_failure(fault):
    failed = [f for f in by_radio(DENSE, 5, snr_db=18, **fault) if not is_right(DENSE, f)]
    assert failed and max(frame.tags["snr_db"] for frame in failed) < 10


def test_the_snr_shows_interference_that_misses_every_pilot():
    (burst,) = on_air(DENSE, 1, snr_db=25)
    layout = Layout(DENSE.length, DENSE.rate)
    pilots = layout.known_places[layout.head :]
    between = (2 * (40 + pilots[:-1, None]) + layout.spacing + np.arange(-5, 8)).ravel()
    noise = np.random.default_rng(0).standard_normal(2 * len(between), np.float32).view("c8")
    burst.payload[between] += 0.3 * noise
    (frame,) = received(burst.payload)
    assert not is_right(DENSE, frame) and frame.tags["snr_db"] < 9


def test_the_effective_snr_against_closed_forms():
    assert effective_snr_db(np.full(9, 20.0)) == pytest.approx(10 * np.log10(20))
    rayleigh = -20 * np.log((np.arange(10**5) + 0.5) / 10**5)
    share = np.exp(1 / 8) * special.exp1(1 / 8) / 8
    assert 10 ** (effective_snr_db(rayleigh) / 10) == pytest.approx((1 / share - 1) / 0.4, rel=1e-3)


@pytest.mark.parametrize("waveform", ["single-carrier", "ofdm"])
def test_each_end_has_its_own_sample_rate_and_offset(waveform):
    both = dict(code=DENSE, waveform=waveform, symbol_rate=300e3)
    burst = BurstTransmitter(**both, sample_rate=2e6, offset=-400e3)(next(codewords(DENSE, 1)))
    # In the air it is 400 kHz down. The receiver is tuned 900 kHz down, and errs by 6 kHz.
    air = Impairments(
        samples_per_symbol=2 / 0.3, rate_ratio=1.2, frequency_offset=906 / 300, snr_db=20
    )
    samples = joined(air.stream([burst, Frame(0, np.zeros(500, "c8"))]))
    stated = Frame(0, samples, {"sample_rate": 2.4e6, "offset": 1.0})
    (frame,) = BurstReceiver(**both, offset=500e3).stream([stated])
    assert is_right(DENSE, frame) and frame.tags["snr_db"] > 19
    assert frame.tags["frequency_hz"] == pytest.approx(6000, abs=5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (dict(offset=5), "needs a sample rate"),
        (dict(symbol_rate=1e5, offset=5e4), "may be 37,500 Hz either way"),
        (dict(symbol_rate=1e6), "1,000,000 Hz is 1 times"),
    ],
)
def test_rates_that_do_not_fit_are_refused(settings, message):
    stated = {"sample_rate": 1e6} if "times" in message else {}
    with pytest.raises(InputError, match=message):
        BurstReceiver(**settings).tuning(stated)
