import numpy as np
import pytest

from sparclink.blocks.kernels.svd import svd


@pytest.mark.parametrize("scale", [1, 1e-15, 1e9])
@pytest.mark.parametrize(
    ("rows", "columns", "rank"),
    [(1, 1, 1), (4, 4, 4), (2, 5, 2), (7, 3, 3), (16, 16, 16), (8, 8, 3)],
)
def test_it_agrees_with_lapack(rows, columns, rank, scale):
    rng = np.random.default_rng(0)
    a, b = (rng.normal(size=(2, 21, *x, 2)) @ [1, 1j] for x in [(rows, rank), (rank, columns)])
    matrices = (scale * a @ b).astype(np.complex64)
    left, values, right = svd(matrices)

    expected = np.linalg.svd(matrices.astype(complex), compute_uv=False)
    error = 2e-5 * expected.max()
    np.testing.assert_allclose(-np.sort(-values)[..., :rank], expected[..., :rank], atol=error)
    np.testing.assert_allclose(matrices @ right, left * values[..., None, :], atol=error)
    assert (np.count_nonzero(values, axis=-1) == rank).all()
    for vectors, lengths in (right, np.ones_like(values)), (left, values > 0):
        products = vectors.conj().swapaxes(-1, -2) @ vectors
        np.testing.assert_allclose(products, np.eye(columns) * lengths[..., None], atol=1e-3)


def test_zeros_and_equal_columns_need_no_angle():
    matrices = np.array([[np.zeros((2, 2)), np.eye(2), np.ones((2, 2))]], np.complex64)
    _, [values], _ = svd(matrices)
    np.testing.assert_allclose(np.sort(values), [[0, 0], [1, 1], [0, 2]], atol=1e-6)
