import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from sparclink.blocks.sparc.sparse.construction.mapping import to_bits, to_llrs, to_symbols
from sparclink.blocks.sparc.sparse.construction.words import capacity_in_bits


def test_a_section_carries_its_group_of_bits_most_significant_first():
    bits = np.array([[1, 0, 0, 0, 1, 1, 1, 1, 0]], np.uint8)
    assert to_symbols(bits, 3, 8).tolist() == [[4, 3, 6]]


def test_other_sizes_are_digits_of_a_number():
    assert capacity_in_bits(4, 3) == 6
    assert to_symbols(np.ones((1, 6), np.uint8), 4, 3).tolist() == [[2, 1, 0, 0]]  # 63 in base 3


@settings(derandomize=True, deadline=None)
@given(st.integers(1, 200), st.integers(2, 40) | st.integers(2, 2**16), st.integers(0, 99))
@example(49, 65234, 0)
def test_bits_come_back_and_few_are_wasted(sections, size, seed):
    """A word wastes under one bit, and there is always room for one of 63 - 16 bits."""
    count = capacity_in_bits(sections, size)
    bits = np.random.default_rng(seed).integers(2, size=(2, count), dtype=np.uint8)
    symbols = to_symbols(bits, sections, size)
    assert symbols.max() < size
    np.testing.assert_array_equal(to_bits(symbols, size), bits)
    assert 46 / 47 * sections * np.log2(size) - 1 <= count <= sections * np.log2(size)


@pytest.mark.parametrize(("size", "unsure"), [(4, [0, 1, 2]), (6, [0]), (6, [1]), (6, [2])])
def test_llrs_are_the_sums_over_every_word(size, unsure):
    posterior = np.eye(size, dtype=np.float32)[[1, 3, 2]]
    posterior[unsure] = np.random.default_rng(0).dirichlet(np.ones(size), len(unsure))
    words = np.array(list(np.ndindex(size, size, size)), np.uint32)
    chances = posterior[range(3), words].prod(axis=1)
    ones = chances @ to_bits(words, size)
    np.testing.assert_allclose(1 / (1 + np.exp(to_llrs(posterior))), ones, atol=1e-6)
