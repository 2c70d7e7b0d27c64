"""State evolution of extended codes and of MIMO channels, against real frames."""

import numpy as np
import pytest

from sparclink.blocks import Codec, InputError
from sparclink.tools.theory import evolve
from sparclink.tools.theory.channels import ChannelModel
from sparclink.tools.theory.dense import RAYLEIGH, gain_powers


def test_the_gains_of_one_antenna_are_exponential():
    np.testing.assert_allclose(gain_powers(ChannelModel(k_factor=0)), RAYLEIGH[::-1], rtol=0.01)


def test_antennas_that_are_missing_at_the_receiver_are_gains_of_zero():
    powers = gain_powers(ChannelModel.parse("rayleigh antennas=4x2"))
    assert np.mean(powers == 0) == 0.5
    assert powers.mean() == pytest.approx(2 / 4, rel=0.02)  # the trace of H*H is rx


def assert_follows(out, predicted, iterations):
    """Over some 40,000 entries a variance strays by 0.003 an iteration, and the strays add up.

    The decoder's layered passes are also ahead of the prediction's, most where checks are many.
    """
    assert out.ok.all()
    measured = np.mean([trace[:iterations, 0] for trace in out.trace], axis=0)
    np.testing.assert_allclose(measured, predicted.mse[:iterations], atol=0.04)
    assert out.iterations.mean() == pytest.approx(np.argmax(predicted.ser < 1e-4), rel=0.3)


@pytest.mark.parametrize(("length", "snr_db"), [(9000, 6.5), (20_000, 0.6)])
def test_an_extended_code_follows_state_evolution(length, snr_db):
    codec, rng, snr = (
        Codec("dense-1.5").extended(length),
        np.random.default_rng(0),
        10 ** (snr_db / 10),
    )
    sent = codec.encode(rng.integers(2, size=(4, codec.message_bits)))
    received = sent + rng.normal(size=sent.shape) / snr**0.5
    out = codec.decode(received, 1 / snr, schedule="parallel", trace=True)
    assert_follows(out, evolve(codec, snr), 2)


@pytest.mark.parametrize(("tx", "rx", "snr_db"), [(2, 2, 13), (2, 4, 9.6)])
def test_several_antennas_follow_state_evolution(tx, rx, snr_db):
    codec, rng, snr = Codec("dense-1.5-mimo"), np.random.default_rng(0), 10 ** (snr_db / 10)
    sent = codec.encode_complex(rng.integers(2, size=(6, codec.message_bits))).reshape(6, -1, tx)
    matrices = rng.normal(size=(*sent.shape[:2], rx, tx, 2)) @ [1, 1j] / (2 * tx) ** 0.5
    noise = rng.normal(size=(*sent.shape[:2], rx, 2)) @ [1, 1j] / (2 * snr) ** 0.5
    received = np.einsum("furt,fut->fur", matrices, sent) + noise
    out = codec.decode_mimo(received, matrices, 1 / snr, schedule="parallel", trace=True)
    assert_follows(out, evolve(codec, snr, channel=f"rayleigh antennas={tx}x{rx}"), 3)


@pytest.mark.parametrize("channel", ["raleigh", "rayleigh fades=4", "rayleigh antennas=0x2"])
def test_a_channel_that_state_evolution_cannot_follow_is_refused(channel):
    with pytest.raises(InputError, match="channel must be"):
        evolve("dense-1.5", 10, channel=channel)
