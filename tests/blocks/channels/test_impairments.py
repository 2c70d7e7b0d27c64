"""The impairment model, against closed forms."""

import numpy as np
import pytest

from sparclink.blocks import Frame, Impairments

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
    cut = through(tone(0.1), [0, 1, 5, 5, 900, 30001], **impairments)
    assert cut == pytest.approx(through(tone(0.1), **impairments), abs=1e-3)
