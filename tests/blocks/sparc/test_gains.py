"""The paper's codes through y = h x + noise."""

import numpy as np
import pytest
from codes import BAND, SEEDED, batch, codec_of, posteriors

from sparclink.blocks import Codec
from sparclink.blocks.sparc.observation import observe
from sparclink.blocks.sparc.sparse.decoding.interface import Decisions, EqualisedFrames
from sparclink.blocks.sparc.sparse.decoding.verdict import verdicts


def rayleigh(shape):
    return np.random.default_rng(5).rayleigh(0.5**0.5, shape)


def erasures(shape, share=0.2):
    return np.random.default_rng(5).random(shape) > share


@pytest.mark.parametrize("variance", [0.05, None, 0.0], ids=["true", "measured", "contradicted"])
@pytest.mark.parametrize("channel", [rayleigh, erasures])
def test_the_fast_decoder_follows_the_plain_one(channel, variance):
    codec = codec_of(256, 32, 1.1, coupling=SEEDED)
    gains = channel(codec.length)
    _, received = batch(codec, 13, 1, gains=gains)
    fast = posteriors(codec, received, variance, gains, max_iterations=5, schedule="parallel")
    plain = posteriors(codec, received, variance, gains, max_iterations=5, algorithm="plain")
    assert len(plain) == 5
    np.testing.assert_allclose(fast, plain, atol=3e-3)


def test_the_first_iteration_is_the_matched_filter_of_a_noise_for_each_row():
    codec = codec_of(64, 16, 1.0)
    gains = rayleigh(codec.length)
    _, received = batch(codec, 10, 1, gains=gains)
    # Before any estimate, the whole codeword, of power 1, is noise too. w starts at 0.
    field = codec.steps.operator.adjoint(gains * received / (0.1 + gains**2))
    expected = np.exp(field) / np.exp(field).sum(axis=1, keepdims=True)
    [first] = posteriors(codec, received, 0.1, gains, max_iterations=1, schedule="parallel")
    np.testing.assert_allclose(first, expected, rtol=1e-3)


@pytest.mark.parametrize("variance", [0.06, None])
@pytest.mark.parametrize("scale", [1, -3, 1e-7, 1e7])
def test_one_gain_for_all_is_no_gain(scale, variance):
    codec = codec_of(256, 32, 1.3, coupling=BAND)
    _, [received] = batch(codec, 12, 1)
    scaled = variance and variance * scale**2
    for schedule in "layered", "parallel":
        options = dict(max_iterations=4, schedule=schedule)
        np.testing.assert_allclose(
            posteriors(codec, scale * received, scaled, scale, **options),
            posteriors(codec, received, variance, **options),
            atol=2e-3,
        )


@pytest.mark.parametrize("name", ["small", "paper-coupled", "r1.5"])
def test_fading_decodes_with_the_gains_and_not_by_dividing_them_out(name):
    codec = Codec.load(name)
    gains = rayleigh((2, codec.length))
    bits, received = batch(codec, 17, 2, gains=gains)
    for variance in None, 10**-1.7:
        out = codec.decode(received, variance, gains=gains)
        assert out.ok.all() and (out.bits == bits).all()
    assert not codec.decode(received / gains, max_iterations=20).ok.any()


def test_a_variance_for_each_value_rides_out_impulses():
    codec = Codec.load("small")
    bits, received = batch(codec, 15, 2)
    hit = ~erasures(received.shape, 0.05)
    received += hit * np.random.default_rng(1).normal(scale=10, size=hit.shape)
    out = codec.decode(received, 10**-1.5 + 100 * hit)
    assert out.ok.all() and (out.bits == bits).all()
    assert not codec.decode(received, 10**-1.5).ok.any()


@pytest.mark.parametrize("keys", [{}, {"outer": {"checks": 10}}], ids=["plain", "outer"])
@pytest.mark.parametrize("schedule", ["layered", "parallel"])
def test_the_verdict_is_right_from_no_erasures_to_all(keys, schedule):
    codec = codec_of(300, 64, 1.0, **keys)
    shares = np.linspace(0, 1, 21)[:, None]
    gains = erasures((21, codec.length), shares)
    bits, received = batch(codec, 25, 21, gains=gains)
    for variance in None, 10**-2.5:
        out = codec.decode(received, variance, gains=gains, schedule=schedule)
        np.testing.assert_array_equal(out.ok, (out.bits == bits).all(axis=1))
        assert out.ok[:6].all() and not out.ok[-6:].any()


@pytest.mark.parametrize("options", [{}, {"schedule": "parallel"}, {"algorithm": "plain"}])
def test_a_column_block_that_is_never_heard_fails_alone(options):
    codec = codec_of(300, 16, 0.5, coupling=dict(kind="band", width=1, columns=3))
    gains = np.arange(codec.length) >= codec.length // 3
    [bits], [received] = batch(codec, 15, 1, gains=gains)
    out = codec.decode(received, gains=gains, **options)
    assert not out.ok and (out.bits[400:] == bits[400:]).all()


def test_a_sure_decoder_is_believed_only_within_the_capacity_that_its_residual_leaves():
    """Half erased, rate 1 needs a noise variance under 1 / 15. Here it is allowed 13% more."""
    codec = codec_of(1024, 16, 1.0)
    gains = np.arange(codec.length) % 2
    frames = EqualisedFrames.of(
        observe(np.zeros((2, codec.length)), codec.length, gains=gains), codec.rate
    )
    found = Decisions.empty(codec.code, 2, 1)
    found.probabilities[:] = 1
    found.residuals[:] = np.where(gains, np.sqrt([[1.1 / 15], [1.2 / 15]]), 100)
    assert verdicts(codec.steps.operator, None, frames, found).tolist() == [True, False]
