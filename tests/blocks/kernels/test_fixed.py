"""The 16-bit operations against NumPy, with this processor's instructions and with none."""

import os
import subprocess
import sys

import numpy as np
import pytest

from sparclink.blocks.kernels import fixed, vector
from sparclink.blocks.kernels.compiler import kernel
from sparclink.blocks.sparc.dense.propagation import NAT, box_plus
from sparclink.blocks.sparc.dense.sections import ONE, tanh_of_half


@kernel
def apply(a, b, order, floats, out, logs):
    for at in range(len(a) // 16):
        x, y = fixed.load(a, at), fixed.load(b, at)
        fixed.store(out[0], at, fixed.scale(x, y))
        fixed.store(out[1], at, fixed.permute(x, fixed.load(order, at)))
        fixed.store(out[2], at, fixed.flip(x, fixed.signs_of(fixed.sign_bits(y))))
        fixed.store(out[3], at, fixed.add_saturated(x, y))
        fixed.store(out[4], at, fixed.to_fixed(vector.load(floats, at)))
        fixed.store(out[5], at, tanh_of_half(x))
        fixed.store(out[6], at, box_plus(abs(x), abs(y)))
        fixed.store(out[7], at, fixed.clip(x, 1000))
        vector.store(logs, at, vector.log2(vector.load(floats, at)))


def run(bound):
    rng = np.random.default_rng(0)
    a, b = rng.integers(1 - bound, bound, (2, 4096), np.int16)
    order, floats = (
        rng.integers(16, size=4096, dtype=np.int16),
        rng.normal(0, bound, 4096).astype("f4"),
    )
    out, logs = np.empty((8, 4096), np.int16), np.empty(4096, np.float32)
    apply(a, b, fixed.permutation(order.reshape(-1, 16)).ravel(), floats, out, logs)
    return a.astype(int), b.astype(int), order, floats, out, logs


def test_integer_operations_are_exact():
    a, b, order, floats, out, _ = run(2**15)
    permuted = np.take_along_axis(a.reshape(-1, 16), order.reshape(-1, 16), 1).ravel()
    saturated = (a + b).clip(-32768, 32767)
    rounded = floats.round().clip(-32767, 32767)
    expected = [a * b + 2**14 >> 15, permuted, np.where(b < 0, -a, a), saturated, rounded]
    np.testing.assert_array_equal(out[:5], expected)
    np.testing.assert_array_equal(out[7], a.clip(-1000, 1000))


def test_functions_are_within_their_stated_errors():
    a, b, _, floats, out, logs = run(12 * NAT)
    np.testing.assert_allclose(out[5] / ONE, np.tanh(a / NAT / 2), atol=0.0025 + 2 / ONE)
    exact = 2 * np.arctanh(np.abs(np.tanh(a / NAT / 2) * np.tanh(b / NAT / 2)))
    np.testing.assert_allclose(out[6] / NAT, exact, atol=2 * (0.015 + 0.5 / NAT))
    np.testing.assert_allclose(logs[floats > 0], np.log2(floats[floats > 0]), atol=0.0011)


@pytest.mark.slow
@pytest.mark.parametrize("features", ["", "+avx2"])
def test_other_processors_give_the_same(features):
    if features and not fixed.has_feature("avx2"):
        pytest.skip("this processor has no AVX2")
    limited = {**os.environ, "NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features}
    command = [sys.executable, "-m", "pytest", "-q", "-m", "not slow", __file__]
    done = subprocess.run(command, env=limited, capture_output=True, text=True)
    assert "2 passed" in done.stdout, done.stdout
