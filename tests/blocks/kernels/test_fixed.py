"""The 16-bit operations against NumPy, with this processor's instructions and with none."""

import itertools
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.linalg import hadamard

from sparclink.blocks.kernels import fixed, vector
from sparclink.blocks.kernels.compiler import kernel
from sparclink.blocks.kernels.hartley import fixed_factors, hartley_matrix
from sparclink.blocks.sparc.dense.multilevel import exp_of_minus
from sparclink.blocks.sparc.dense.propagation import NAT, box_plus
from sparclink.blocks.sparc.dense.sections import ONE, tanh_of_half
from sparclink.blocks.sparc.dense.transform import fixed_transform


@kernel
def apply(a, b, shifts, floats, out, logs):
    for at in range(len(a) // 32):
        x, y = fixed.load(a, at), fixed.load(b, at)
        fixed.store(out[0], at, fixed.scale(x, y))
        fixed.store(out[1], at, fixed.rotate(x, shifts[2 * at], shifts[2 * at + 1]))
        fixed.store(out[2], at, fixed.flip(x, fixed.signs_of(fixed.sign_bits(y))))
        fixed.store(out[3], at, fixed.add_saturated(x, y))
        fixed.store(out[5], at, tanh_of_half(x))
        fixed.store(out[6], at, box_plus(abs(x), abs(y)))
        fixed.store(out[7], at, fixed.clip(x, 1000))
        fixed.store(out[8], at, exp_of_minus(abs(x)))
        fixed.store_halves(out[9], 32 * at + 16, 32 * at, x)
        fixed.add_to_halves(out[9], 32 * at, 32 * at, fixed.load_halves(b, 16, 32 * at))
    for at in range(len(a) // 16):
        fixed.store_floats(out[4], at, fixed.within_range(vector.load(floats, at)))
        vector.store(logs, at, vector.log2(vector.load(floats, at)))


@kernel
def transform(values, factors, room):
    fixed_transform(values, factors, room)


def run(bound):
    rng = np.random.default_rng(0)
    a, b = rng.integers(1 - bound, bound, (2, 4096), np.int16)
    shifts = np.arange(256) % 17
    floats = rng.normal(0, bound, 4096).astype("f4")
    out, logs = np.empty((10, 4096), np.int16), np.empty(4096, np.float32)
    apply(a, b, shifts, floats, out, logs)
    return a.astype(int), b.astype(int), shifts, floats, out, logs


def test_integer_operations_are_exact():
    a, b, shifts, floats, out, _ = run(2**15)
    rotated = np.ravel([np.roll(*each) for each in zip(a.reshape(-1, 16), -shifts, strict=True)])
    saturated = (a + b).clip(-32768, 32767)
    rounded = floats.round().clip(-32767, 32767)
    expected = [a * b + 2**14 >> 15, rotated, np.where(b < 0, -a, a), saturated, rounded]
    np.testing.assert_array_equal(out[:5], expected)
    np.testing.assert_array_equal(out[7], a.clip(-1000, 1000))
    swapped = a.reshape(-1, 2, 16)[:, ::-1].copy()
    swapped[:, 0] += b[16:32] + b.reshape(-1, 2, 16)[:, 0]
    np.testing.assert_array_equal(out[9], swapped.ravel().astype(np.int16))


def test_functions_are_within_their_stated_errors():
    a, b, _, floats, out, logs = run(12 * NAT)
    np.testing.assert_allclose(out[5] / ONE, np.tanh(a / NAT / 2), atol=0.0025 + 2 / ONE)
    exact = 2 * np.arctanh(np.abs(np.tanh(a / NAT / 2) * np.tanh(b / NAT / 2)))
    np.testing.assert_allclose(out[6] / NAT, exact, atol=2 * (0.015 + 0.5 / NAT))
    np.testing.assert_allclose(out[8] / fixed.UNITY, np.exp(-np.abs(a) / NAT), atol=0.001)
    np.testing.assert_allclose(logs[floats > 0], np.log2(floats[floats > 0]), atol=0.0011)


def test_the_transform_is_that_of_dense_matrices():
    """The first pass rounds before it sums 128 values, which gives an error of 3.3 rms."""
    rng = np.random.default_rng(0)
    for rows, bits in itertools.product([1, 3, 5, 7, 17], range(4, 16)):
        values = rng.normal(0, ONE, (rows, 2**bits)).astype(np.int16)
        high, low = hadamard(2 ** (bits // 2)), hadamard(2 ** (bits - bits // 2))
        by_row = high @ values.reshape(rows, len(high), -1).astype(float) @ low
        expected = hartley_matrix(rows) @ by_row.reshape(rows, -1) / 2 ** (bits / 2)
        transform(values.ravel(), fixed_factors(rows), np.empty(64 * rows, np.int16))
        assert np.sqrt(np.mean((values - expected) ** 2)) < 4.5, (rows, bits)


@pytest.mark.slow
@pytest.mark.parametrize("features", ["", "+avx2"])
def test_other_processors_give_the_same(features):
    if features and not fixed.has_feature("avx2"):
        pytest.skip("this processor has no AVX2")
    limited = {**os.environ, "NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features}
    command = [sys.executable, "-m", "pytest", "-q", "-m", "not slow", __file__]
    done = subprocess.run(command, env=limited, capture_output=True, text=True)
    assert "3 passed" in done.stdout, done.stdout
