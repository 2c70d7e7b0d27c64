import numpy as np
import pytest
from scipy.linalg import hadamard

from sparclink.blocks.kernels.compiler import kernel
from sparclink.blocks.kernels.hadamard import both_stages
from sparclink.blocks.kernels.vector import exp2, load, rough_exp2, store


@kernel
def exponentials(x, fine, rough):
    for at in range(len(x) // 16):
        store(fine, at, exp2(load(x, at)))
        store(rough, at, rough_exp2(load(x, at)))


def test_exponentials_keep_their_stated_accuracy_and_floor():
    x = np.linspace(-60, 0, 16000, dtype=np.float32)
    fine, rough = np.empty((2, len(x)), np.float32)
    exponentials(x, fine, rough)
    true = 2.0 ** np.maximum(x, -40)
    np.testing.assert_allclose(fine, true, rtol=1.1e-4)
    np.testing.assert_allclose(rough, true, rtol=0.062)
    assert fine[-1] == rough[-1] == 1


@pytest.mark.parametrize("bits", range(4, 19))
def test_transform_equals_the_hadamard_matrix(bits):
    x = np.random.default_rng(bits).integers(
        -3, 4, size=(2 ** (bits // 2), 2 ** (bits - bits // 2))
    )
    work = x.astype(np.float32).ravel()
    both_stages(work)
    rows, columns = (hadamard(n, float) for n in x.shape)
    np.testing.assert_array_equal(work, (rows @ x @ columns).ravel())
