"""The MIMO channel against its formula."""

import numpy as np
import pytest

from sparclink.blocks import Batch, Erasures, InputError, Mimo

USES = 20_000
TOLERANCE = 4 / np.sqrt(USES)  # four standard errors of a product of two gains of power 1


def through(block, payloads):
    return block.process_batch(Batch(np.arange(len(payloads)), np.asarray(payloads, np.float32)))


def gaussian(*shape):
    return np.random.default_rng(0).standard_normal(shape, np.float32)


@pytest.mark.parametrize(("tx", "rx"), [(1, 1), (2, 4), (4, 2), (16, 16)])
@pytest.mark.parametrize(("coherence", "fades"), [(1, None), (3, None), (1000, 1)])
def test_each_use_is_the_tagged_matrix_times_the_padded_symbols(tx, rx, coherence, fades):
    sent = gaussian(2, 201)
    out = through(Mimo(tx=tx, rx=rx, coherence=coherence), sent)
    uses = -(-101 // tx)
    symbols = np.zeros((2, uses * tx), complex)
    symbols.real[:, :101] = sent[:, ::2]
    symbols.imag[:, :100] = sent[:, 1::2]
    matrices = out.column("channel_matrices")
    assert matrices.shape == (2, fades or uses, rx, tx)
    assert len(np.unique(matrices[0, :, 0, 0])) == -(-uses // coherence)
    expected = matrices @ symbols.reshape(2, uses, tx, 1)
    np.testing.assert_allclose(out.payloads.view("c8"), expected.reshape(2, -1), atol=1e-5)


@pytest.mark.parametrize("k_factor", [0, 3])
def test_the_gains_have_the_stated_mean_and_kronecker_covariance(k_factor):
    block = Mimo(tx=2, rx=3, k_factor=k_factor, tx_correlation=0.5, rx_correlation=0.8)
    gains = through(block, np.zeros((1, 4 * USES))).column("channel_matrices")[0] * 2**0.5
    gains = gains.reshape(USES, 6) - np.sqrt(k_factor / (k_factor + 1))
    receive, transmit = (
        c ** abs(np.arange(n) - np.arange(n)[:, None]) for c, n in [(0.8, 3), (0.5, 2)]
    )
    assert abs(gains.mean(axis=0)).max() < TOLERANCE
    covariance = gains.T @ gains.conj() / USES * (k_factor + 1)
    assert abs(covariance - np.kron(receive, transmit)).max() < TOLERANCE


def test_the_estimates_error_is_the_noise_that_is_tagged():
    sent = gaussian(1, 8 * USES)
    out = through(Mimo(tx=4, rx=1, estimation_error=0.25), sent)
    predicted = out.column("channel_matrices")[0] @ sent.view("c8").reshape(USES, 4, 1)
    errors = abs(out.payloads.view("c8").ravel() - predicted.ravel()) ** 2 / 2
    assert out.column("noise_variance") == pytest.approx([0.2])
    assert abs(errors.mean() - 0.2) < 4 * errors.std() / np.sqrt(USES)


def test_a_frame_does_not_depend_on_its_batch():
    block = Mimo(tx=3, rx=2, rx_correlation=0.5, estimation_error=0.1)
    batch = Batch(np.arange(3), gaussian(3, 100))
    whole, alone = block.process_batch(batch), block.process_batch(batch[2:])
    np.testing.assert_array_equal(whole.payloads[2:], alone.payloads)


def test_it_refuses_tags_that_it_would_make_wrong():
    with pytest.raises(InputError, match="tag gains"):
        Mimo().process_batch(through(Erasures(probability=0.1), gaussian(1, 8)))
