"""A decoder never does worse for knowing more. Each property holds for both families."""

import numpy as np
import pytest
from codes import BAND, batch, codec_of

from sparclink.blocks import Codec

CODES = {  # and an SNR in dB at which each loses under 1 frame in 100
    "dense": (lambda: Codec.load("dense-1.5-short"), 11.2),
    "8 levels": (
        lambda: Codec.build(family="dense", message_bits=2400, sections=1024, levels=8, rate=2.4),
        18,
    ),
    "extended": (lambda: Codec.load("dense-1.5-short").extended(2400), 5.2),
    "sparse": (lambda: codec_of(256, 32, 1.0, coupling=BAND), 11),
    "outer": (lambda: codec_of(200, 32, 1.0, outer={"checks": 12}), 9.5),
}
FRAMES = 12


@pytest.fixture(scope="module", params=CODES)
def link(request):
    """A codec, its noise variance, messages, their codewords, and noise."""
    make, snr_db = CODES[request.param]
    codec = make()
    bits, received = batch(codec, snr_db, FRAMES)
    sent = codec.encode(bits)
    return codec, 10 ** (-snr_db / 10), bits, sent, received - sent


def lost(out, bits):
    return np.count_nonzero(~out.ok | (out.bits != bits).any(axis=1))


@pytest.mark.parametrize("told", ["nothing", "a number", "an array", "no gains"])
def test_scale_does_not_matter(link, told):
    """Powers of two leave the rounding as it is, so even the iterations must be the same."""
    codec, variance, bits, sent, noise = link
    rng = np.random.default_rng(1)
    gains = 1 if told == "no gains" else rng.uniform(1, 2, sent.shape)
    variances = variance * (1 if told == "a number" else rng.uniform(0.5, 1, codec.length))
    received = gains * sent + noise * np.sqrt(variances / variance)

    def decode(scale):
        given = None if told == "nothing" else variances * scale**2
        if told == "no gains":
            return codec.decode(scale * received, given, estimate_scale=True)
        return codec.decode(scale * received, given, gains=scale * gains)

    first, *others = map(decode, 2.0 ** np.array([0, -30, -10, 25]))
    assert lost(first, bits) == 0
    for other in others:
        np.testing.assert_array_equal(other.bits, first.bits)
        np.testing.assert_array_equal(other.iterations, first.iterations)
        assert other.ok.all()


@pytest.mark.parametrize("every", [10**9, 100, 7, 2], ids=["one", "1%", "14%", "half"])
@pytest.mark.parametrize("gain", [10, 100, 1e6, np.inf])
def test_a_better_value_does_not_hurt(link, gain, every):
    """An infinite gain stands for a value with no noise."""
    codec, variance, bits, sent, noise = link
    better = np.arange(codec.length) % every == 0
    gains = np.where(better, gain, 1)
    outs = {"variances": codec.decode(sent + noise / gains, variance / gains**2)}
    if gain < np.inf:
        received = gains * sent + noise
        outs["gains"] = codec.decode(received, variance, gains=gains)
        outs["noise unknown"] = codec.decode(received, gains=gains)
        outs["scale unknown"] = codec.decode(received, variance, gains=gains, estimate_scale=True)
    assert {how: lost(out, bits) for how, out in outs.items()} == dict.fromkeys(outs, 0)


@pytest.mark.parametrize("options", [{"schedule": "parallel"}, {"algorithm": "plain"}], ids=str)
def test_nor_does_it_hurt_the_other_decoders(link, options):
    codec, variance, bits, sent, noise = link
    if "algorithm" in options and getattr(codec.code, "outer", None):
        pytest.skip("the plain decoder knows no outer code")
    variances = np.r_[0, np.full(codec.length - 1, variance)]
    out = codec.decode((sent + noise * (variances > 0))[:3], variances, **options)
    assert lost(out, bits[:3]) == 0


def spoilt(received, variance):
    """Ways to give `decode` a batch whose frame 1 differs in kind from the others."""
    odd = np.arange(len(received))[:, None] == 1
    one = odd & (np.arange(received.shape[1]) == 5)
    yield dict(received=np.ma.array(received, mask=one), noise_variance=variance)
    yield dict(received=np.where(odd, 1e8, received), noise_variance=variance)
    for where in odd, one:
        for gain in 0, 1e6:
            yield dict(received=received, noise_variance=variance, gains=np.where(where, gain, 1))
        for other in (0, np.inf) if variance else ():
            yield dict(received=received, noise_variance=np.where(where, other, variance))


@pytest.mark.parametrize("known", [True, False])
def test_frames_do_not_affect_each_other(link, known):
    """After three iterations, any difference of rounding or of state shows in the LLRs."""
    codec, variance, _, sent, noise = link
    received = (sent + noise)[:3]
    variance = variance if known else None
    options = dict(soft=True, max_iterations=3)
    alone = [codec.decode(frame, variance, **options).llrs for frame in received[::2]]
    for arguments in spoilt(received, variance):
        np.testing.assert_array_equal(codec.decode(**arguments, **options).llrs[::2], alone)
