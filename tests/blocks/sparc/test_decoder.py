import numpy as np
import pytest
from codes import (
    BAND,
    EXPONENTIAL,
    ITERATIVE,
    LEVELS,
    MATRIX,
    SEEDED,
    batch,
    codec_of,
    estimates,
    frames,
    lost,
    posteriors,
)

from sparclink.blocks import Codec


@pytest.mark.parametrize("variance", [1 / 15, None, 0.0], ids=["true", "measured", "contradicted"])
@pytest.mark.parametrize(
    ("shape", "keys"),
    [
        ((256, 64, 1.3), {}),
        ((256, 24, 1.3), {}),
        ((256, 64, 1.4), {"coupling": SEEDED}),
        ((256, 64, 1.4), {"power": EXPONENTIAL}),
        ((256, 32, 1.3), {"coupling": BAND, "power": LEVELS}),
        ((256, 24, 1.3), {"signed": True, "coupling": BAND}),
        ((1500, 1, 1.5), {"signed": True}),
    ],
)
def test_parallel_schedule_follows_the_plain_decoder(shape, keys, variance):
    """With entries of one size, algo_AMP2 is algo_AMP: only float32 and exp2 set them apart."""
    codec = codec_of(*shape, **keys)
    [(_, received)] = frames(codec, 11.76, 1)
    fast = posteriors(codec, received, variance, max_iterations=5, schedule="parallel")
    plain = posteriors(codec, received, variance, max_iterations=5, algorithm="plain")
    assert len(plain) == 5
    np.testing.assert_allclose(fast, plain, atol=3e-3)


def test_parallel_schedule_follows_the_plain_decoder_on_a_gaussian_operator():
    """A column's own norm differs from its mean by sqrt(2 / M) = 6%, so the errors do too."""
    codec = codec_of(200, 8, 1.1, operator="gaussian")
    [(_, received)] = frames(codec, 11.76, 1)
    fast = codec.decode(received, 1 / 15, schedule="parallel", trace=True)
    plain = codec.decode(received, 1 / 15, algorithm="plain", trace=True)
    np.testing.assert_allclose(fast.trace[:4], plain.trace[:4], atol=0.06)
    assert (fast.symbols != plain.symbols).sum() <= 1  # a near tie may fall either way


@pytest.mark.parametrize("operator", ["hadamard", "gaussian"])
@pytest.mark.parametrize(
    ("shape", "keys"),
    [
        ((4, 3, 0.2), {}),
        ((1, 2, 0.05), {}),
        ((100, 2, 0.1), {}),  # M > N
        ((333, 2, 0.6), {}),
        ((101, 7, 0.8), {}),
        ((150, 100, 0.8), {}),
        ((200, 16, 0.8), {"coupling": SEEDED}),
        ((200, 16, 0.6), {"coupling": MATRIX, "power": ITERATIVE}),
        ((5, 1, 0.2), {"signed": True}),
        ((333, 1, 0.6), {"signed": True}),
        ((101, 7, 0.8), {"signed": True, "coupling": BAND}),
    ],
)
def test_any_shape_decodes_with_the_noise_given_or_measured(operator, shape, keys):
    codec = codec_of(*shape, operator=operator, **keys)
    for schedule in "layered", "parallel":
        assert lost(codec, 16, 3, schedule=schedule) == 0
        assert lost(codec, 16, 3, schedule=schedule, noise_variance=10**-1.6) == 0


@pytest.mark.parametrize("name", ["small", "paper-coupled", "r1.5"])
@pytest.mark.parametrize("snr_db", [12, 20, 40, 80, np.inf])
def test_decodes_at_every_snr_above_its_design_point(name, snr_db):
    codec = Codec.load(name)
    for bits, received in frames(codec, snr_db, 2):
        for variance in None, 10 ** (-snr_db / 10):
            out = codec.decode(received, variance)
            assert out.ok and (out.bits == bits).all()


@pytest.mark.parametrize("name", ["small", "r1.5"])
def test_what_is_no_codeword_is_not_believed_and_leaves_no_mark(name):
    codec = Codec.load(name)
    rng = np.random.default_rng(3)
    [(bits, good)] = frames(codec, 12, 1)
    [(_, drowned)] = frames(codec, 7, 1)
    first = codec.decode(good)
    noise = rng.normal(size=codec.length)
    for received in 0 * noise, noise, 1e8 * noise, 1e-20 * noise, -good, drowned:
        for variance in None, 0.0, 0.07:
            assert not codec.decode(received, variance, max_iterations=40).ok
    again = codec.decode(good)
    assert again.ok and (again.bits == bits).all() and again.iterations == first.iterations


def test_blocks_that_the_wave_has_not_reached_hold_nothing_of_the_last_frame():
    codec = Codec.load("paper-coupled")
    _, received = batch(codec, 12, 2)
    assert codec.decode(received[0]).ok
    out = estimates(codec, received[1], max_iterations=1, soft=True)
    np.testing.assert_array_equal(out.posteriors[0, -1], 1 / 512)


def test_trace_shows_the_wave_leave_the_seed():
    codec = Codec.load("paper-coupled")
    [(_, received)] = frames(codec, 11.76, 1)
    out = codec.decode(received, schedule="parallel", trace=True)
    assert out.trace.shape == (out.iterations, 16)
    decoded_at = (out.trace < 0.05).argmax(axis=0)
    assert decoded_at[0] < decoded_at[4] < decoded_at[8]
    assert out.trace[-1].max() < 1e-3


def test_layered_schedule_does_less_than_half_the_work():
    codec = Codec.load("paper-coupled")
    [(_, received)] = frames(codec, 11.76, 1)
    layered, parallel = (codec.decode(received, schedule=s) for s in ("layered", "parallel"))
    assert 2 * layered.iterations < parallel.iterations
    np.testing.assert_array_equal(layered.bits, parallel.bits)


@pytest.mark.parametrize("snr_db", [11, 40])
@pytest.mark.parametrize(
    ("shape", "keys"),
    [
        ((256, 512, 1.3), {}),
        ((100, 200, 1.3), {"power": EXPONENTIAL}),  # padded in both directions
        ((256, 128, 1.3), {"signed": True, "coupling": BAND}),
    ],
)
def test_16_bit_transforms_give_the_posteriors_of_floats(shape, keys, snr_db):
    """A logit is good to a few hundredths, and a probability moves by at most a quarter of that."""
    codec = codec_of(*shape, **keys)
    [(_, received)] = frames(codec, snr_db, 1)
    shorts = codec.decode(received, max_iterations=1, soft=True).posteriors
    floats = Codec(codec.code)
    floats.steps.decoder("fast")._space = None
    expected = floats.decode(received, max_iterations=1, soft=True).posteriors
    assert 0 < abs(shorts - expected).max() < 0.02


def test_row_blocks_too_short_to_layer_lose_no_more_than_on_the_parallel_schedule():
    codec = codec_of(256, 32, 1.5, coupling=dict(kind="band", width=4, columns=32))
    assert lost(codec, 15, 60) <= lost(codec, 15, 60, schedule="parallel") < 15


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("count", [3, 18])
def test_candidates_are_the_largest_of_the_posterior(signed, count):
    codec = codec_of(50, 20, 1.5, signed=signed)
    _, received = batch(codec, 6, 2)
    out = estimates(codec, received, candidates=count, soft=True)
    np.testing.assert_allclose(out.posteriors.sum(axis=2), 1, rtol=1e-5)
    np.testing.assert_array_equal(out.probabilities, -np.sort(-out.posteriors)[..., :count])
    np.testing.assert_array_equal(
        out.probabilities, np.take_along_axis(out.posteriors, out.symbols, 2)
    )


@pytest.mark.parametrize("keys", [{"coupling": SEEDED}, {"outer": {"checks": 10}}])
def test_a_frame_decodes_alike_alone_watched_and_in_a_batch(keys):
    codec = codec_of(200, 64, 1.3, **keys)
    _, received = batch(codec, 9.3, 12)
    together = estimates(codec, received, candidates=2)
    assert 0 < together.ok.sum() < 12
    for options in {}, {"trace": True}:
        for frame in reversed(range(12)):
            alone = estimates(codec, received[frame], candidates=2, **options)
            for field in "symbols", "probabilities", "ok", "iterations":
                assert (getattr(alone, field)[0] == getattr(together, field)[frame]).all()


@pytest.mark.parametrize(
    ("size", "signed"), [(16, False), (8, True), (12, False)], ids=["16", "signed 8", "12"]
)
def test_llrs_are_calibrated(size, signed):
    """Bits are wrong as often as their LLRs say. A wrong section makes several wrong at once."""
    codec = codec_of(400, size, 0.5, signed=signed)
    bits, received = batch(codec, 4.5, 40)
    llrs = estimates(codec, received, soft=True).llrs
    wrong = ((llrs < 0) != bits).sum(axis=1)
    expected = (1 / (1 + np.exp(abs(llrs)))).sum(axis=1)
    assert expected.mean() > 2
    assert abs(np.mean(wrong - expected)) < 4 * np.std(wrong - expected) / 40**0.5


def test_llrs_of_an_outer_code_are_those_of_its_message_bits():
    codec = codec_of(200, 64, 1.0, outer={"checks": 10})
    bits, received = batch(codec, 10, 2)
    out = estimates(codec, received, soft=True)
    assert out.posteriors.shape == (2, 200, 64)
    np.testing.assert_array_equal(out.llrs < 0, bits)
