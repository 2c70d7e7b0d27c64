"""The impairment model, against closed forms."""

import numpy as np
import pytest
from scipy import special

from sparclink.blocks import Frame, Impairments
from sparclink.blocks.core.live import update

COUNT = 40000


def through(samples, cuts=(), **impairments):
    pieces = (Frame(0, piece) for piece in np.split(samples, cuts))
    return np.concatenate([frame.payload for frame in Impairments(**impairments).stream(pieces)])


def tone(cycles):
    return np.exp(2j * np.pi * cycles * np.arange(COUNT)).astype(np.complex64)


def test_a_tone_is_scaled_and_moved_by_gain_clock_and_frequency():
    out = through(tone(0.3), gain_db=-20, clock_ppm=1000, frequency_offset=0.02)[100:]
    ratio = out * tone(0.3 * 1.001 + 0.01)[: len(out)].conj()
    assert abs(ratio.mean()) == pytest.approx(0.1, rel=2e-3)
    assert ratio.std() < 0.1 * 2e-3


def test_noise_and_dc_are_set_against_the_backed_off_signal():
    out = through(0 * tone(0), snr_db=20, dc_db=-6, samples_per_symbol=4, backoff_db=10)
    assert out.var() == pytest.approx(0.1 * 4 / 100, rel=4 / COUNT**0.5)
    assert abs(out.mean()) == pytest.approx((0.1 * 10**-0.6) ** 0.5, abs=4 * (0.004 / COUNT) ** 0.5)


def test_the_echo_is_late_and_weaker():
    pulse = np.exp(-(((np.arange(200) - 50) / 3) ** 2)).astype(np.complex64)
    energies = abs(through(pulse, echo_db=-15, echo_delay=20.25)) ** 2
    direct, echo = energies[:70], energies[70:]
    assert echo.sum() / direct.sum() == pytest.approx(10**-1.5, rel=1e-3)
    centres = [np.average(np.arange(len(part)), weights=part) for part in (direct, echo)]
    assert 70 + centres[1] - centres[0] == pytest.approx(40.5, abs=0.01)


def test_phase_noise_is_in_degrees_a_symbol():
    symbols = through(tone(0), phase_noise=1.5)[100::2]
    steps = np.angle(symbols[1:] / symbols[:-1], deg=True)
    assert steps.std() == pytest.approx(1.5, rel=4 / COUNT**0.5)


def test_cuts_make_no_difference():
    impairments = dict(snr_db=10, clock_ppm=-300, frequency_offset=0.01, phase_noise=1, echo_db=-9)
    impairments |= dict(fsk_db=0, noise_burst_db=9, impulse_db=9, gain_step_db=6, doppler=1e-3)
    impairments |= dict(agc_time=300, rate_ratio=1.2, max_delay=50)
    cut = through(tone(0.1), [0, 1, 5, 5, 900, 30001], **impairments)
    assert cut == pytest.approx(through(tone(0.1), **impairments), abs=1e-3)


def test_another_sample_rate_keeps_a_tone_s_frequency_in_hertz():
    out = through(tone(0.12), rate_ratio=1.2)[100:COUNT]
    assert (out * tone(0.1)[: len(out)].conj()).std() < 2e-3


def test_fsk_has_a_steady_envelope_and_two_tones():
    out = through(0 * tone(0), fsk_db=3, fsk_frequency=0.2, fsk_rate=0.02, backoff_db=3)
    assert abs(out) == pytest.approx(1, abs=1e-5)
    frequencies = 2 * np.angle(out[1:] / out[:-1]) / (2 * np.pi)
    assert np.quantile(frequencies, [0.1, 0.9]) == pytest.approx([0.19, 0.21], abs=1e-5)


def test_noise_bursts_and_impulses_have_their_share_and_power():
    silence = 0 * tone(0)
    out = through(silence, noise_burst_db=32, noise_burst_share=0.1, noise_burst_period=500)
    hit = out[out != 0]
    assert len(hit) == pytest.approx(0.1 * COUNT, abs=14)  # the last 13 samples are still held
    assert np.mean(abs(hit) ** 2) == pytest.approx(100, rel=4 / len(hit) ** 0.5)
    out = through(silence, impulse_db=32, impulse_share=0.01)
    assert abs(out[out != 0]) == pytest.approx(10, rel=1e-5)
    assert np.count_nonzero(out) == pytest.approx(400, abs=4 * 400**0.5)


def test_fading_has_clarke_s_correlation():
    gains = through(tone(0), doppler=0.02)[100:]
    for lag in 0, 20, 38, 61:
        correlation = np.mean(gains[lag:] * gains[: len(gains) - lag].conj())
        # 32 paths, over 400 Doppler periods, give it to about 0.04.
        assert correlation == pytest.approx(special.j0(2 * np.pi * 0.01 * lag), abs=0.15)


def test_the_agc_settles_with_its_time_constant():
    out = through(2 * tone(0), agc_time=1000, backoff_db=0)
    powers = abs(out[[2000, 4000, 30000]]) ** 2
    assert powers == pytest.approx(4 / (4 - 3 * np.exp([-1, -2, -15])), rel=2e-3)


def test_gain_steps_a_converter_and_swapped_parts():
    out = through(tone(0), gain_step_db=20, gain_step_period=1000)[100:]
    assert set(abs(out).round(1).tolist()) == {1, 10}
    out = through(2 * tone(0.01), bits=3)
    assert set(out.real.tolist()) == set(np.arange(-4, 4) / 4)
    straight, swapped = through(tone(0.1)), through(tone(0.1), swap_iq=True)
    assert (swapped.real == straight.imag).all() and (swapped.imag == straight.real).all()


def test_streams_that_begin_at_other_frames_or_follow_each_other_differ():
    def noise(*frames):
        return next(Impairments(snr_db=0).stream(frames))

    first = noise(Frame(0, 0 * tone(0)))
    for other in noise(Frame(16, 0 * tone(0))), noise(first.carrying(0 * tone(0))):
        assert abs(np.corrcoef(first.payload, other.payload)[0, 1]) < 4 / COUNT**0.5


def test_a_live_change_keeps_every_sample_and_the_phase():
    """A tone's frequency and level step, and the step between two samples is never larger."""
    block = Impairments(frequency_offset=0.01, samples_per_symbol=1)
    stream = block.stream(Frame(number, np.ones(1000, np.complex64)) for number in range(2))
    first = next(stream).payload
    update(block, {"frequency_offset": 0.03, "gain_db": -20.0})
    second = next(stream).payload
    assert len(second) == 1000
    tone = np.r_[first[100:], second]
    steps = np.angle(tone[1:] / tone[:-1]) / (2 * np.pi)
    np.testing.assert_allclose(steps, np.r_[[0.01] * (len(first) - 100), [0.03] * 999], atol=1e-4)
    np.testing.assert_allclose(abs(second), 0.1, rtol=1e-2)
