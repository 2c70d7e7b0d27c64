"""The OFDM receiver on Gaussian values, against the noise that an ideal one would leave."""

import numpy as np
import pytest
from campaigns.ofdm import CARRIER_DB, CHANNEL, fuzz_case, received

from sparclink.blocks import Frame, Impairments
from sparclink.blocks.radio.header import BurstHeader
from sparclink.blocks.radio.ofdm.conditioning import Conditioner
from sparclink.blocks.radio.ofdm.transmitter import transmit
from sparclink.blocks.radio.ofdm.waveform import Ofdm
from sparclink.blocks.radio.waveform import CodeShape, Skipped, effective_snr_db

CODE = CodeShape(7, 5020, 1.5)
VALUES = np.random.default_rng(0).standard_normal((32, CODE.length), np.float32)


def burst(count=32, sequence=0):
    return Ofdm().transmit(CODE, sequence, VALUES[:count], 8)


def on_air(samples, snr_db, start=1234, **changes):
    channel = Impairments(**CHANNEL | changes, snr_db=snr_db - CARRIER_DB)
    return next(channel.stream([Frame(0, np.pad(samples, (start, 60)))])).payload


def receiver(**options):
    return Ofdm().receiver({7: CODE}, **options)


def sequences(receptions):
    return [each.header.sequence + n for each in receptions for n in range(each.count)]


def snrs(receptions):
    """Of each value, by its gain and the error that is really left."""
    (burst,) = receptions
    gains = np.ones_like(burst.codewords) if burst.gains is None else burst.gains
    noise = np.mean((burst.codewords - gains * VALUES[: burst.count]) ** 2)
    if burst.noise_variance is not None:
        assert burst.noise_variance == pytest.approx(noise, rel=0.2)
    return gains**2 / noise


def prefix_gain(delay=0):
    """The SNR's rise from averaging the part of the prefix that no echo reaches with its copy."""
    return 1 / (1 - 0.4 * min(32 - delay, 28) / 256)


def achieved_db(receptions):
    """The SNR of the steady channel that has the same capacity."""
    return 10 * np.log10(np.expm1(np.mean(np.log1p(snrs(receptions)))))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"frequency_offset": -0.25, "clock_ppm": -300},
        {"frequency_offset": 0.4961, "clock_ppm": 300},
        {"frequency_offset": 1 / 256, "dc_db": 20, "gain_db": -140},
        {"swap_iq": True, "gain_db": 100},
        {"bits": 8, "gain_db": -6},
    ],
    ids=str,
)
def test_a_plain_channel_costs_next_to_nothing_and_is_measured(changes):
    receptions = received(receiver(), on_air(burst(), 10, **changes))
    assert sequences(receptions) == list(range(32))
    ideal_db = 10 + 10 * np.log10(prefix_gain())
    assert achieved_db(receptions) > ideal_db - 0.2  # the mean of 160,000 errors is good to 0.02 dB
    first = receptions[0]
    given = CHANNEL | changes
    assert first.gains is None and first.noise_variance is None
    assert first.snr_db == pytest.approx(ideal_db, abs=0.3)  # 6,300 errors: 0.06 dB
    assert first.frequency == pytest.approx(given["frequency_offset"], abs=1e-4)
    assert first.clock_ppm == pytest.approx(given["clock_ppm"], abs=2)
    assert first.swapped == ("swap_iq" in changes)
    assert first.start == pytest.approx(1234 + 32, abs=2)


@pytest.mark.parametrize("clock_ppm", [-300, 100])
def test_a_burst_of_one_cycle_shows_its_clock(clock_ppm):
    code = CODE._replace(length=4000)
    samples = on_air(Ofdm().transmit(code, 0, VALUES[:1, :4000], 8), 15, clock_ppm=clock_ppm)
    (found,) = received(Ofdm().receiver({7: code}), samples)
    assert found.clock_ppm == pytest.approx(clock_ppm, abs=15)  # its spread is 3 ppm
    assert np.mean((found.codewords - VALUES[:1, :4000]) ** 2) < 10**-1.45


def test_lone_codewords_are_found_at_any_start_and_a_low_snr():
    found = []
    for seed, start in enumerate(range(0, 4700, 97)):
        found += received(receiver(), on_air(burst(1), 2, start, seed=seed))
        assert found[-1].start == pytest.approx(start + 32, abs=3)
    assert len(found) == 49
    assert np.mean([achieved_db([each]) for each in found]) > 1.6


@pytest.mark.parametrize("delay", [3 * 256 / 208, 16, 20 * 256 / 208])
def test_an_echo_as_strong_as_the_signal_becomes_gains(delay):
    receptions = received(receiver(), on_air(burst(), 12, echo_db=0, echo_delay=delay))
    # The mean of ln(1 + s |1 + exp(j t)|^2) over t is ln((1 + 2 s + sqrt(1 + 4 s)) / 2).
    snr = 10**1.2 * prefix_gain(delay)
    ideal_db = 10 * np.log10((2 * snr - 1 + np.sqrt(1 + 4 * snr)) / 2)
    assert achieved_db(receptions) == pytest.approx(ideal_db, abs=0.2)
    assert receptions[0].snr_db == pytest.approx(effective_snr_db(snrs(receptions)), abs=0.3)


def test_the_crests_of_an_echo_are_not_cut_out_as_interference():
    samples = np.diff(burst()[:12_289])
    samples[4096:5120] += 0.2 * np.exp(1j * np.arange(1024))  # too brief to cut, but it is probed
    conditioner = Conditioner()
    conditioner.put(samples)
    assert conditioner.peek(samples[:0]) == pytest.approx(samples, abs=0.01)


@pytest.mark.parametrize("carriers", [0, 0.12, -0.12])
def test_phase_noise_costs_what_it_leaks_even_if_it_misleads_the_preamble(carriers):
    samples = burst()
    samples[:608] *= np.exp(2j * np.pi * carriers / 256 * np.arange(-608, 0))
    receptions = received(receiver(), on_air(samples, 10, phase_noise=1))
    # A walk of variance v a sample leaks 256 v / 6, and a phase from 16 pilots adds 1 / 32 to all.
    noise = (0.1 / prefix_gain() + np.radians(1) ** 2 * 256 / 6) * (1 + 1 / 32)
    assert achieved_db(receptions) == pytest.approx(-10 * np.log10(noise), abs=0.15)
    assert receptions[0].gains is None


def test_an_echo_with_a_doppler_shift_is_followed():
    direct = burst()
    echo = 0.5 * np.roll(direct, 7) * np.exp(2j * np.pi * 3e-5 * np.arange(len(direct)))
    # Under an echo weaker than the signal, the mean of ln |H|^2 is 0.
    assert achieved_db(received(receiver(), on_air(direct + echo, 18))) > 17.2


@pytest.mark.parametrize(
    ("changes", "least_db"),
    [
        ({"carrier_db": 10}, 17),
        ({"carrier_db": 30}, 16),
        ({"carrier_db": -17}, 17),  # too weak for the notch
        ({"noise_burst_db": 20, "noise_burst_share": 0.02, "noise_burst_period": 60_000}, 17),
        ({"noise_burst_db": 20, "noise_burst_share": 0.002, "noise_burst_period": 120_000}, 17.5),
        ({"noise_burst_db": 20, "noise_burst_share": 0.02, "noise_burst_period": 800}, 14.5),
        ({"impulse_db": 30, "impulse_share": 0.001}, 17),
        ({"gain_step_db": 6, "gain_step_period": 20_000}, 16.5),
        ({"phase_noise": 0.2}, 17),
    ],
    ids=str,
)
def test_what_is_disturbed_is_weighted_down(changes, least_db):
    receptions = received(receiver(), on_air(burst(), 18, **changes))
    assert len(sequences(receptions)) == 32
    assert achieved_db(receptions) > least_db
    assert receptions[0].snr_db == pytest.approx(effective_snr_db(snrs(receptions)), abs=1)


def test_the_channel_is_fitted_again_without_the_symbols_that_noise_hit():
    hits = dict(noise_burst_db=30, noise_burst_share=0.02, noise_burst_period=60_000)
    # Without the 2.5% of the symbols that are hit, and a few beside them, 24 dB are left.
    assert achieved_db(received(receiver(), on_air(burst(), 25, **hits))) > 23


def test_a_header_survives_a_carrier_too_brief_to_be_cut_out():
    for carrier in range(1, 20):
        samples = burst(1)
        samples[608:][:576] += 0.5 * np.exp(2j * np.pi * carrier / 256 * np.arange(576))
        assert len(received(receiver(), on_air(samples, 18))) == 1


@pytest.mark.parametrize("first", range(0, 1100, 100))
def test_a_head_survives_noise_over_a_seventh_of_it(first):
    samples = burst(1)
    noise = np.random.default_rng(first).standard_normal(330).view(complex) * 2.8  # 20 dB up
    samples[32 + first :][:165] += noise
    assert len(received(receiver(), on_air(samples, 18))) == 1


def test_any_cuts_give_the_same_bits():
    stream = on_air(np.concatenate([burst(3), burst(1, 3), burst(2, 4)]), 15, carrier_db=10)
    whole = received(receiver(), stream)
    assert len(sequences(whole)) == 6
    for size in 61, 4096, 5000:
        pieces = received(receiver(), stream, range(size, len(stream), size))
        for one, other in zip(whole, pieces, strict=True):
            assert (one.start, one.snr_db) == (other.start, other.snr_db)
            assert one.codewords.tobytes() == other.codewords.tobytes()
            assert np.array_equal(one.gains, other.gains)


def test_a_pause_gives_what_is_whole_and_keeps_what_is_not():
    stream = on_air(np.concatenate([burst(1), burst(1, 1)]), 20)
    ours = receiver()
    assert not list(ours.feed(stream[:8000]))
    assert sequences(ours.drain()) == [0]
    (second,) = received(ours, stream[8000:])
    assert second.start == pytest.approx(1234 + len(burst(1)) + 32, abs=2)
    assert achieved_db([second]) > 19


def test_a_pause_gives_a_full_burst_that_lacks_only_its_padding():
    ours = receiver()
    assert len(sequences([*ours.feed(burst()[:-32]), *ours.drain()])) == 32


def test_lost_samples_cost_only_the_burst_that_they_hit():
    ours = receiver()
    stream = np.concatenate([burst(8)[:3000], burst(1, 8), burst(4, 9)[:-400]])
    receptions = received(ours, on_air(stream, 20))
    assert sequences(receptions) == [8]
    assert ours.counts.cut_short == 8 + 4


def test_a_skipped_burst_gives_its_header():
    found = list(receiver().feed(np.pad(burst(3, 5), 5000), skip=True))
    assert found == [Skipped(BurstHeader(7, 5, 2), 3)]


def test_other_codes_versions_and_spoilt_headers_are_counted():
    spoilt = burst(1)
    spoilt[620:1180] = 0
    other_code = transmit(BurstHeader(8, 0, 2), VALUES[:1], 8)
    other_version = transmit(BurstHeader(7, 0, 3), VALUES[:1], 8)
    too_long = transmit(BurstHeader(7, 0, 2), VALUES[:, :10].repeat(2, axis=0), 8)
    ours = receiver()
    stream = np.concatenate([spoilt, other_code, other_version, too_long])
    assert not received(ours, on_air(stream, 20))
    assert ours.counts.foreign == {(2, 8): 1, (3, 7): 1}
    assert ours.counts.unreadable == 2


def test_noise_tones_and_silence_give_nothing():
    rng = np.random.default_rng(0)
    tones = np.exp(1j * np.outer(rng.uniform(-3, 3, 10), np.arange(10_000))).ravel()
    ours = receiver()
    stream = np.concatenate([rng.standard_normal(10**6).view(complex), tones, np.zeros(9000)])
    assert not received(ours, stream)
    assert ours.counts == receiver().counts


def test_diagnostics_show_the_echo_and_the_noise():
    samples = on_air(burst(), 20, echo_db=-6, echo_delay=8)
    samples[50_000:51_000] += 0.01 * np.random.default_rng(0).standard_normal(2000).view(complex)
    first, *_ = received(receiver(diagnose=True), samples)
    seen = first.diagnostics
    sizes = abs(seen.response)
    assert sizes.max() / sizes.min() == pytest.approx(3, rel=0.1)
    assert sizes[32:104] == pytest.approx(sizes[:72], rel=0.05)  # a period of 256 / 8 carriers
    assert 50_000 < first.start + seen.times[seen.errors.argmax()] < 51_000
    assert np.median(abs(seen.pilots**4 + 1)) < 0.6  # QPSK


def test_fuzzed_bursts():
    for seed in range(60):
        fuzz_case(seed)
