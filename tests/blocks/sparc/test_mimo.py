import numpy as np
import pytest
from codes import batch, codec_of
from scipy.stats import binomtest

from sparclink.blocks import Codec, Decoder, Frame
from sparclink.blocks.core.errors import InputError
from sparclink.blocks.sparc.mimo import equalised, observe_mimo

SHORT = "dense-1.5-short"


def gaussians(rng, *shape):
    return rng.normal(0, 0.5**0.5, (*shape, 2)) @ [1, 1j]


def send(codec, tx, rx, snr_db, count, each_use=True, shape=lambda matrices: matrices):
    """Messages, received symbols, matrices and N0."""
    rng = np.random.default_rng(0)
    bits = rng.integers(2, size=(count, codec.message_bits))
    symbols = codec.encode_complex(bits)
    symbols = np.pad(symbols, ((0, 0), (0, -symbols.shape[1] % tx))).reshape(count, -1, tx, 1)
    matrices = shape(gaussians(rng, count, symbols.shape[1] if each_use else 1, rx, tx) / tx**0.5)
    received = (matrices @ symbols)[..., 0]
    variance = 10 ** (-snr_db / 10)
    return bits, received + variance**0.5 * gaussians(rng, *received.shape), matrices, variance


def real_matrix(matrices):
    """The block-diagonal matrix that acts on interleaved I and Q as these do on symbols."""
    from scipy.linalg import block_diag

    whole = block_diag(*matrices)
    return np.kron(whole.real, np.eye(2)) + np.kron(whole.imag, [[0, -1], [1, 0]])


@pytest.mark.parametrize("algorithm", ["plain", "fast"])
@pytest.mark.parametrize(("tx", "rx"), [(2, 2), (4, 2), (3, 5)])
def test_one_iteration_is_the_lmmse_step_of_dense_matrices(tx, rx, algorithm):
    """With no checks, a bit's LLR after one iteration is 2 r / t, for the r and t of vector AMP."""
    codec = Codec.build(
        family="dense", message_bits=232, sections=256, rate=232 / 176, degrees=[], checksum_bits=24
    )
    _, [received], [matrices], noise = send(codec, tx, rx, 6, 1)
    words = np.vstack([np.zeros(256), np.eye(256)]).astype(np.uint8)
    symbols = np.packbits(words, axis=1, bitorder="little").view("<u2")
    zeros, *flipped = codec.steps.superpose(symbols).astype(float)
    operator = real_matrix(matrices)[:, : codec.length] @ (zeros - flipped).T / 2
    y = 2**0.5 * received.ravel().view(float)

    inverse = np.linalg.inv(operator @ operator.T + noise * np.eye(len(y)))
    lmmse = operator.T @ inverse
    lmmse /= np.trace(lmmse @ operator) / 256
    entries = lmmse @ y
    error = (entries @ entries - noise * np.sum(lmmse**2)) / np.sum((lmmse @ operator) ** 2)
    expected = 2 * entries / (np.mean(entries**2) - error)

    out = codec.decode_mimo(
        received, matrices, noise, algorithm=algorithm, max_iterations=1, soft=True
    )
    np.testing.assert_allclose(out.llrs, expected[:232], atol=0.03, rtol=0.01)


@pytest.mark.parametrize("length", [None, 2001])
def test_the_fast_decoder_follows_the_plain_one(length):
    codec = Codec.load(SHORT).extended(length or Codec.load(SHORT).length)
    _, [received], [matrices], _ = send(codec, 3, 3, 8 if length else 14, 1)
    options = dict(schedule="parallel", trace=True, max_iterations=4)
    fast, slow = (
        codec.decode_mimo(received, matrices, algorithm=each, **options)
        for each in ("fast", "plain")
    )
    np.testing.assert_allclose(fast.trace, slow.trace, rtol=0.05, atol=3e-3)


def test_one_antenna_is_decode_complex():
    """McNemar's test in the waterfall. Only rounding differs, so few verdicts may."""
    codec = Codec.load(SHORT)
    _, received, matrices, noise = send(codec, 1, 1, 12.6, 100)
    joint = codec.decode_mimo(received, matrices, noise).ok
    single = codec.decode_complex(received[..., 0], noise, gains=matrices[..., 0, 0]).ok
    assert 20 < single.sum() < 80
    differing = np.count_nonzero(joint != single)
    assert differing <= 10
    assert binomtest(np.count_nonzero(joint & ~single), max(differing, 1)).pvalue > 1e-3


@pytest.mark.parametrize("each_use", [True, False])
@pytest.mark.parametrize(("tx", "rx"), [(1, 16), (2, 4), (5, 7), (16, 16)])
@pytest.mark.parametrize("name", ["dense", "extended", "sparse"])
def test_any_antennas_decode(name, tx, rx, each_use):
    codec = codec_of(128, 32, 0.7) if name == "sparse" else Codec.load(SHORT)
    codec = codec.extended(1777) if name == "extended" else codec
    bits, received, matrices, noise = send(codec, tx, rx, 18, 2, each_use)
    for variance in noise, None:
        out = codec.decode_mimo(received, matrices, variance)
        assert out.ok.all() and (out.bits == bits).all()


@pytest.mark.parametrize("algorithm", ["fast", "plain"])
@pytest.mark.parametrize(
    ("tx", "rx", "shape"),
    [
        (4, 2, lambda h: h),
        (16, 6, lambda h: h),
        (3, 3, lambda h: h[..., :1] @ h[..., :1, :]),
        (2, 2, lambda h: h * [1, 0]),
    ],
    ids=["fewer receivers", "16 x 6", "rank 1", "a dead antenna"],
)
def test_singular_matrices_are_ordinary(tx, rx, shape, algorithm):
    codec = Codec.load(SHORT).extended(12000)
    bits, received, matrices, noise = send(codec, tx, rx, 15, 1, shape=shape)
    out = codec.decode_mimo(received, matrices, noise, algorithm=algorithm)
    assert out.ok.all() and (out.bits == bits).all()
    assert not codec.decode_mimo(received, 0 * matrices, noise, algorithm=algorithm).ok.any()


def test_joint_detection_decodes_where_lmmse_cannot():
    codec = Codec.load("dense-1.5-fading")
    _, received, matrices, noise = send(codec, 4, 4, 13.4, 3)
    assert codec.decode_mimo(received, matrices, noise).ok.all()
    assert not codec.decode_mimo(received, matrices, noise, detector="lmmse").ok.any()


@pytest.mark.parametrize(("tx", "rx"), [(3, 3), (4, 2)])
def test_the_front_end_is_the_textbook_lmmse_equaliser(tx, rx):
    codec = codec_of(24, 16, 1.0)
    _, received, matrices, noise = send(codec, tx, rx, 10, 1)
    adjoints = matrices.conj().swapaxes(-1, -2)
    filters = np.linalg.solve(adjoints @ matrices + noise * np.eye(tx), adjoints)
    shares = np.einsum("...tr,...rt->...t", filters, matrices).real
    unbiased = 2**0.5 * (filters @ received[..., None])[..., 0] / shares
    values, variance, gains, _ = equalised(observe_mimo(received, matrices, 96, noise), 1.0)
    np.testing.assert_allclose((values / gains)[0], unbiased.ravel().view(float), atol=1e-3)
    np.testing.assert_allclose(gains[0] ** 2 / variance, (shares / (1 - shares)).repeat(2), 1e-3)


@pytest.mark.parametrize("name", [SHORT, "small"])
def test_scale_a_better_antenna_and_other_frames_do_no_harm(name):
    codec = Codec.load(name)
    _, received, matrices, noise = send(codec, 2, 3, 30, 3, each_use=False)
    options = dict(soft=True, max_iterations=2)
    alone = codec.decode_mimo(received[0], matrices[0, 0], 10 * noise, **options).llrs
    variances = np.full(received.shape, 10 * noise)
    variances[1, 3] = np.inf
    together = codec.decode_mimo(received, matrices, variances, **options).llrs
    np.testing.assert_array_equal(together[0], alone)
    for scale in 1e-12, 1e8:
        assert codec.decode_mimo(scale * received, scale * matrices, scale**2 * noise).ok.all()

    bits, clean, matrices, _ = send(codec, 2, 3, 300, 3)
    _, received, _, noise = send(codec, 2, 3, 15, 3)
    received[..., 0] = clean[..., 0]
    out = codec.decode_mimo(received, matrices, [0, noise, noise])
    assert out.ok.all() and (out.bits == bits).all()


def test_the_block_takes_the_matrices_from_a_tag():
    decoder = Decoder(code=SHORT)
    [bits], [received], [matrices], noise = send(decoder.codec, 2, 3, 14, 1)
    payload = 2**0.5 * received.ravel().view(float)
    frame = decoder(Frame(0, payload, {"channel_matrices": matrices, "noise_variance": noise}))
    assert frame.tags["ok"] and "channel_matrices" not in frame.tags
    assert (decoder.codec.steps.to_bits(frame.payload["index"][:, 0]) == bits).all()


def test_an_empty_batch_and_the_identity_are_channels_too():
    codec = Codec.load(SHORT)
    bits, received = batch(codec, 12, 2)
    symbols = (received / 2**0.5).view(complex).reshape(2, -1, 2)
    assert (codec.decode_mimo(symbols, np.eye(2, dtype=int)).bits == bits).all()
    assert codec.decode_mimo(symbols[:0], np.eye(2)).bits.shape == (0, codec.message_bits)


@pytest.mark.parametrize(
    ("received", "matrices", "keys", "message"),
    [
        ((332,), (2, 2), {}, r"shape \(uses, rx\)"),
        ((332, 2), (2,), {}, r"\(\.\.\., rx, tx\)"),
        ((300, 2), (2, 2), {}, "takes 332 channel uses"),
        ((332, 2), (3, 2), {}, "cannot be broadcast"),
        ((332, 2), (5, 2, 2), {}, "cannot be broadcast"),
        ((332, 17), (17, 2), {}, "1 to 16 antennas"),
        ((332, 2), (2, 2), {"noise_variance": [1, 2, 3]}, "noise_variance of shape"),
        ((332, 2), (2, 2), {"noise_variance": -1}, "0 or more"),
        ((332, 2), (2, 2), {"detector": "ml"}, "unknown detector"),
    ],
)
def test_bad_input_is_named(received, matrices, keys, message):
    with pytest.raises(InputError, match=message):
        Codec.load(SHORT).decode_mimo(np.ones(received), np.ones(matrices), **keys)


def test_a_matrix_must_be_finite():
    with pytest.raises(InputError, match="channel matrices must be finite"):
        Codec.load(SHORT).decode_mimo(np.ones((332, 2)), [[1, 0], [0, np.nan]])
