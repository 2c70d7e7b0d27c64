"""The channel blocks against their closed forms."""

import math

import numpy as np
import pytest
from scipy import special, stats

from sparclink.blocks import (
    Awgn,
    Batch,
    Clipper,
    Erasures,
    Fading,
    Frame,
    ImpulsiveNoise,
    Quantiser,
)

SIGMAS = 4


def through(blocks, payloads):
    batch = Batch(np.arange(len(payloads)), np.asarray(payloads, np.float32))
    for block in blocks:
        batch = block.process_batch(batch)
    return batch


def gaussian(*shape):
    return np.random.default_rng(0).standard_normal(shape, np.float32)


def assert_mean(samples, expected):
    """The samples are independent."""
    samples = np.ravel(samples).astype(float)
    assert abs(samples.mean() - expected) < SIGMAS * samples.std() / math.sqrt(len(samples))


@pytest.mark.parametrize("k_factor", [0, 1, 10])
def test_gains_follow_rices_distribution_and_the_decoder_is_told_them(k_factor):
    sent = gaussian(4, 10_000)
    out = through([Fading(k_factor=k_factor)], sent)
    gains = out.column("gains")
    assert np.array_equal(out.payloads, gains * sent)
    assert np.array_equal(gains[:, ::2], gains[:, 1::2])
    rice = stats.rice(math.sqrt(2 * k_factor), scale=math.sqrt(0.5 / (k_factor + 1)))
    assert stats.kstest(gains[:, ::2].ravel(), rice.cdf).pvalue > 1e-3


def test_uncoded_errors_on_rayleigh_fading_are_the_textbooks():
    out = through([Fading(), Awgn(snr_db=10)], np.ones((10, 40_000)))
    assert_mean(out.payloads[:, ::2] < 0, (1 - math.sqrt(5 / 6)) / 2)  # at Eb/N0 = snr / 2 = 5


@pytest.mark.parametrize(("coherence", "runs"), [(3, [6, 6, 1]), (10**6, [13])])
def test_a_block_shares_a_gain_and_no_two_blocks_or_frames_do(coherence, runs):
    gains = through([Fading(coherence=coherence)], np.ones((2, 13))).column("gains")
    assert np.array_equal(gains, np.repeat(gains[:, :: 2 * coherence], runs, axis=1))
    assert len(np.unique(gains)) == 2 * len(runs)


@pytest.mark.parametrize("doppler", [0.002, 0.05])
def test_with_doppler_the_powers_correlate_as_clarkes_model_says(doppler):
    """E[|h(0)|^2 |h(n)|^2] = 1 + J0(2 pi doppler n)^2."""
    powers = through([Fading(doppler=doppler)], np.ones((3000, 400))).column("gains")[:, ::2] ** 2
    assert stats.kstest(powers[:, -1], "expon").pvalue > 1e-3
    for lag in 1, 4, 8, 12, 60, 199:
        change = np.mean((powers[:, lag:] - powers[:, :-lag]) ** 2, axis=1) / 2
        assert_mean(change, 1 - special.j0(2 * math.pi * doppler * lag) ** 2)


@pytest.mark.parametrize("k_factor", [0, 3])
def test_noisy_gains_leave_an_error_that_is_orthogonal_and_of_the_stated_variance(k_factor):
    sent = gaussian(4, 50_001)
    out = through([Fading(k_factor=k_factor, estimation_error=0.1), Awgn(snr_db=20)], sent)
    left = 0.1 / (1 + 0.1 * (k_factor + 1))
    gains = out.column("gains")
    error = out.payloads - gains * sent
    assert out.column("noise_variance") == pytest.approx(left + 0.01)
    assert_mean(error[:, ::2] ** 2, left + 0.01)
    assert_mean((error * gains * sent)[:, ::2], 0)
    assert_mean(gains[:, ::2] ** 2, 1 - left)


@pytest.mark.parametrize("span", [1, 7])
def test_erasures_come_at_their_rate_in_whole_runs(span):
    sent = gaussian(4, 70_000)
    out = through([Erasures(probability=0.05, span=span)], sent)
    kept = out.column("gains")
    assert np.array_equal(out.payloads, np.where(kept == 1, sent, 0))
    assert np.array_equal(kept, np.repeat(kept[:, ::span], span, axis=1))
    assert_mean(kept[:, ::span] == 0, 0.05)


def test_impulses_and_noise_are_a_gaussian_mixture():
    blocks = [ImpulsiveNoise(probability=0.1, power_db=10), Awgn(snr_db=10)]
    out = through(blocks, np.zeros((2, 20_000)))

    def mixture(x):
        return 0.9 * special.ndtr(x / math.sqrt(0.1)) + 0.1 * special.ndtr(x / math.sqrt(10.1))

    assert stats.kstest(out.payloads.ravel(), mixture).pvalue > 1e-3
    assert out.column("noise_variance") is None


def test_the_tags_of_channels_in_series_describe_all_of_them():
    blocks = [
        ImpulsiveNoise(probability=0.1, power_db=10, located=True),
        Fading(),
        Fading(coherence=5),
        Erasures(probability=0.2),
        Awgn(snr_db=10),
    ]
    sent = gaussian(2, 20_000)
    out = through(blocks, sent)
    noise = out.payloads - out.column("gains") * sent
    white = noise / np.sqrt(out.column("noise_variance"))
    assert stats.kstest(white.ravel(), "norm").pvalue > 1e-3
    assert_mean(white**2, 1)


def test_a_clipper_has_bussgangs_gain():
    sent = gaussian(1, 400_000)
    out = through([Clipper(level_db=3)], sent).payloads
    assert out.max() == -out.min() == pytest.approx(10**0.15)
    assert_mean(out * sent, special.erf(10**0.15 / math.sqrt(2)))


@pytest.mark.parametrize(
    ("bits", "step", "distortion"),
    [(1, 2 * math.sqrt(2 / math.pi), 1 - 2 / math.pi), (8, 0.05, 0.05**2 / 12)],
)
def test_a_quantiser_has_the_known_distortion(bits, step, distortion):
    sent = gaussian(1, 400_000)
    quantiser = Quantiser(bits=bits, level_db=20 * math.log10(step * 2 ** (bits - 1)))
    assert_mean((through([quantiser], sent).payloads - sent) ** 2, distortion)
    assert len(np.unique(through([quantiser], 10 * sent).payloads)) == 2**bits


@pytest.mark.parametrize(
    "block",
    [
        Fading(),
        Fading(doppler=0.01, k_factor=2, estimation_error=0.1),
        Erasures(probability=0.3),
        ImpulsiveNoise(probability=0.3, power_db=0, located=True),
    ],
    ids=repr,
)
def test_a_frame_is_the_same_alone_and_in_a_batch_and_another_with_another_seed(block):
    sent = gaussian(5, 101)
    together = list(through([block], sent))[3]
    alone = block(Frame(3, sent[3]))
    assert np.array_equal(alone.payload, together.payload)
    assert alone.payload.dtype == np.float32
    reseeded = block.model_copy(update={"seed": 1})(Frame(3, sent[3]))
    assert not np.array_equal(alone.payload, reseeded.payload)


def test_two_speeds_of_fading_are_refused():
    with pytest.raises(ValueError, match="either coherence or doppler"):
        Fading(coherence=8, doppler=0.01)
