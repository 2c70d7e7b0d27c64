import numpy as np
import pytest
from codes import frames
from scipy.stats import binomtest

from sparclink.blocks import Codec
from sparclink.blocks.core.settings import bundled
from sparclink.blocks.sparc.catalogue import CODES
from sparclink.blocks.sparc.dense import plain
from sparclink.blocks.sparc.observation import Observation
from sparclink.blocks.sparc.steps import Options
from sparclink.tools.theory.dense import RAYLEIGH, evolve_dense

DENSE = [name for name in bundled(CODES) if name.startswith("dense")]
SHAPES = {  # keys, and an SNR at which they decode
    "2 levels": (dict(message_bits=1872, sections=2048, rate=1.5), 10.5),
    "padded": (dict(message_bits=2300, sections=2656, rate=1.25), 9.2),
    "low rate": (dict(message_bits=200, sections=2048, rate=0.1), -3),
    "few modes": (dict(message_bits=256, sections=1024, rate=1.0), 30),
    "4 levels": (dict(message_bits=2600, sections=1536, levels=4, rate=2), 14),
    "8 levels": (dict(message_bits=3500, sections=1280, levels=8, rate=2.9), 20),
    "16 levels": (dict(message_bits=3800, sections=1024, levels=16, rate=3.8), 26),
}
EXTENSIONS = {  # of a shape, to a length; and the SNR
    "one value more": ("2 levels", 1249, 10.5),
    "padded, extended": ("padded", 3001, 4.5),
    "8 levels, extended": ("8 levels", 2000, 12),
    "rate 0.3": ("2 levels", 6240, -2.9),
}


def batch(codec, snr_db, count):
    return map(np.array, zip(*frames(codec, snr_db, count), strict=True))


@pytest.mark.parametrize("faded", [False, True])
@pytest.mark.parametrize("shape", [*SHAPES, *EXTENSIONS])
def test_the_fast_decoder_follows_the_plain_one(shape, faded):
    first, length, snr_db = EXTENSIONS.get(shape, (shape, None, None))
    keys, first_snr_db = SHAPES[first]
    codec, rng = Codec.build(family="dense", **keys), np.random.default_rng(0)
    codec, snr_db = codec.extended(length or codec.length), snr_db or first_snr_db
    gains = rng.uniform(0.9, 1.6, codec.length) if faded else None
    sent = codec.encode(rng.integers(2, size=codec.message_bits))
    received = (gains if faded else 1) * sent + rng.normal(size=len(sent)) * 10 ** (-snr_db / 20)
    options = dict(gains=gains, schedule="parallel", trace=True, soft=True, max_iterations=4)
    fast, slow = (codec.decode(received, algorithm=each, **options) for each in ("fast", "plain"))
    rows = min(fast.iterations, slow.iterations)
    np.testing.assert_allclose(fast.trace[:rows], slow.trace[:rows], rtol=0.05, atol=3e-3)
    assert np.mean(np.abs(np.tanh(fast.llrs / 2) - np.tanh(slow.llrs / 2))) < 0.03


@pytest.mark.parametrize("algorithm", ["fast", "plain"])
def test_a_lost_increment_is_an_erasure(algorithm):
    """With the last ones lost, the decoder does just what that of the shorter code does."""
    codec = Codec.load("dense-1.5-short").extended(3000)
    [bits], [received] = batch(codec, 6, 1)
    ends = codec.code.boundaries
    places = np.arange(codec.length)
    options = dict(algorithm=algorithm, soft=True, max_iterations=3)
    cut = codec.decode(np.ma.masked_where(places >= ends[2], received), 0.25, **options)
    shorter = codec.extended(ends[2]).decode(received[: ends[2]], 0.25, **options)
    np.testing.assert_allclose(cut.llrs, shorter.llrs, atol=0.02)
    holed = np.ma.masked_where((ends[0] <= places) & (places < ends[2]), received)
    out = codec.decode(holed, algorithm=algorithm)
    assert out.ok and (out.bits == bits).all()


@pytest.mark.parametrize("snr_db", [-8, 0, 20, 300])
def test_the_longest_extension_does_not_overflow(snr_db):
    first = Codec.load("dense-1.5-short")
    codec = first.extended(first.code.max_length)
    bits, received = batch(codec, snr_db, 2)
    for variance in None, 10 ** (-snr_db / 10):
        out = codec.decode(received, variance)
        assert out.ok.all() and (out.bits == bits).all()


def test_patience_is_the_iterations_after_the_last_progress():
    codec = Codec.load("dense-1.5")
    _, [received] = batch(codec, 7, 1)
    brief, longer = (codec.decode(received, patience=each).iterations for each in (20, None))
    assert longer - brief == 50 - 20


@pytest.mark.parametrize("variance", [None, 10**-1.07])
def test_retries_save_short_frames_within_max_iterations(variance):
    """They save about half of the 30 or more that fail. A fifth is over 3 deviations under that."""
    codec = Codec.load("dense:256:1.5")
    bits, received = batch(codec, 10.7, 1000)
    once = codec.decode(received, variance, patience=100).ok
    out = codec.decode(received, variance, trace=True, max_iterations=300)
    assert (out.bits == bits)[out.ok].all()
    assert np.count_nonzero(~once) >= 30
    assert np.count_nonzero(~out.ok) < 0.8 * np.count_nonzero(~once)
    assert out.iterations.max() == 300
    assert all(((trace >= 0) & (trace <= 1)).all() for trace in out.trace)


def test_a_tiny_frame_has_no_floor_from_the_guess_at_its_noise():
    codec = Codec.load("dense:82:3.4")
    bits, received = batch(codec, 55, 200)
    out = codec.decode(received)
    assert out.ok.all() and (out.bits == bits).all()


def test_the_kernel_is_never_given_another_layout_than_it_was_compiled_for():
    codec = Codec("dense-1.5-short")
    bits, received = batch(codec, 12, 3)
    assert codec.decode(received).ok.all()
    by_column = np.asfortranarray(received, float)
    observation = Observation(by_column, np.full(6, 0.06)[::2], np.ones_like(by_column))
    assert (codec.steps.bits_of(codec.steps.decode(observation, Options())) == bits).all()


def test_the_plain_transform_is_its_own_inverse():
    values = np.random.default_rng(0).normal(size=7 * 64)
    np.testing.assert_allclose(plain.transform(plain.transform(values)), values, atol=1e-12)


@pytest.mark.slow
def test_the_fast_decoder_loses_no_more_frames_than_the_plain_one():
    """McNemar's test, in the waterfall."""
    codec = Codec("dense-1.5-short")
    _, received = batch(codec, 9.3, 200)
    fast, slow = (codec.decode(received, algorithm=each).ok for each in ("fast", "plain"))
    assert 20 < slow.sum() < 180
    differing = max(1, np.count_nonzero(fast != slow))
    assert binomtest(np.count_nonzero(slow & ~fast), differing, alternative="greater").pvalue > 1e-3


@pytest.mark.parametrize(
    ("keys", "snr_db", "faded"),
    [
        (dict(message_bits=120_000, sections=2**17, rate=1.5), 9.4, False),
        (dict(message_bits=120_000, sections=131_200, rate=1.5), 9.8, False),
        (dict(message_bits=120_000, sections=2**17, rate=1.5), 13.2, True),
        (dict(message_bits=111_000, sections=2**16, levels=4, rate=2), 13.1, False),
    ],
)
def test_a_long_frame_follows_state_evolution(keys, snr_db, faded):
    """A variance of 0.2 over 10^5 entries strays by 0.001 an iteration, and the strays add up.

    In five iterations that is up to 0.005 for a frame, and half of it for the mean of four.
    """
    codec = Codec.build(family="dense", **keys)
    rng = np.random.default_rng(0)
    snr = 10 ** (snr_db / 10)
    gains = rng.permutation(np.resize(RAYLEIGH, codec.length)) ** 0.5 if faded else np.ones(1)
    sent = codec.encode(rng.integers(2, size=(4, codec.message_bits)))
    received = gains * sent + rng.normal(size=sent.shape) / snr**0.5
    out = codec.decode(received, 1 / snr, gains=gains, schedule="parallel", trace=True)
    predicted = evolve_dense(codec.code, np.array([snr]), 60, RAYLEIGH if faded else np.ones(1))
    mean_trace = np.mean([trace[:5] for trace in out.trace], axis=0)
    np.testing.assert_allclose(mean_trace, predicted.mse[:5], atol=0.01)
    assert out.ok.all()
    assert out.iterations.mean() == pytest.approx(np.argmax(predicted.ser < 1e-4), rel=0.3)


@pytest.mark.parametrize("name", DENSE)
def test_a_bundled_code_decodes_from_its_waterfall_up_to_no_noise(name):
    codec = Codec.load(name)
    for more in 0.7, 3, 10, 30, 300:
        snr_db = codec.code.design.snr_db + more
        bits, received = batch(codec, snr_db, 3)
        for variance in None, 10 ** (-snr_db / 10):
            out = codec.decode(received, variance)
            assert out.ok.all() and (out.bits == bits).all()


@pytest.mark.parametrize("algorithm", ["fast", "plain"])
@pytest.mark.parametrize("variance", [None, 0, 1e-3, 1e30])
def test_what_is_no_codeword_is_not_ok(algorithm, variance):
    codec, rng = Codec("dense-1.5-short"), np.random.default_rng(0)
    noise = rng.normal(size=codec.length)
    spike = np.eye(1, codec.length)[0] * 1e9
    junk = np.array([0 * noise, 1e-9 * noise, noise, 1e8 * noise, 0 * noise + 1, spike])
    for gains in None, 1e-30, rng.random(codec.length) * 1e9:
        assert not codec.decode(junk, variance, gains=gains, algorithm=algorithm).ok.any()


@pytest.mark.parametrize("algorithm", ["fast", "plain"])
def test_a_word_of_the_ldpc_code_with_a_wrong_checksum_is_not_ok(algorithm):
    codec = Codec("dense-1.5-short")
    bits, _ = batch(codec, 0, 2)
    first, second = codec.steps.to_symbols(bits)
    out = codec.decode(codec.steps.superpose(first ^ second), algorithm=algorithm)
    assert (out.symbols == first ^ second).all() and not out.ok


@pytest.mark.parametrize("fill", [0, 1])
def test_a_constant_message_has_a_gaussian_codeword(fill):
    codec = Codec("dense-1.5")
    sent = codec.encode(np.full(codec.message_bits, fill))
    assert np.mean(sent**2) == pytest.approx(1, abs=5 * (2 / len(sent)) ** 0.5)
    assert np.mean(sent**4) == pytest.approx(3, abs=5 * (96 / len(sent)) ** 0.5)
