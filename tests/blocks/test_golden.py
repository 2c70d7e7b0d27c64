"""Version 1 of the code format, pinned: what users have encoded must always decode."""

import hashlib
import tomllib
from pathlib import Path

import numpy as np
import pytest

from sparclink.blocks import Codec
from sparclink.blocks.codec import as_code
from sparclink.blocks.core.settings import bundled
from sparclink.blocks.sparc.catalogue import CODES
from sparclink.blocks.sparc.dense.family import sized_code
from sparclink.blocks.sparc.dense.increments import TABLE

GOLDEN = tomllib.loads(Path(__file__).with_name("golden.toml").read_text())


def bits(purpose, count):
    return np.unpackbits(np.frombuffer(hashlib.shake_128(purpose).digest(count), np.uint8))[:count]


def projections(code):
    """Four signed sums of a codeword, in which any wrong symbol or mode shows."""
    codeword = Codec(code).encode(bits(b"message", code.message_bits))
    signs = 1.0 - 2 * bits(b"signs", 4 * code.length).reshape(4, -1)
    return signs @ codeword


@pytest.mark.parametrize("name", GOLDEN)
def test_codewords_and_fingerprints_never_change(name):
    pinned = GOLDEN[name]
    code = as_code(pinned.get("code", name))
    if "length" in pinned:
        code = code.extended(pinned["length"])
    assert code.fingerprint == pinned["fingerprint"]
    assert projections(code) == pytest.approx(pinned["projections"], abs=2e-3)


def test_every_bundled_code_is_pinned():
    assert set(bundled(CODES)) <= set(GOLDEN)


def digest(text):
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def test_the_table_of_increments_never_changes():
    assert digest(" ".join(TABLE.read_text().split())) == "e360b30ba7e34bcb"


def test_the_rule_gives_the_same_code_file_for_every_size_and_rate():
    sizes = [*range(64, 600, 13), *(round(600 * 1.31**n) for n in range(28))]
    codes = [sized_code(bits, rate / 20) for bits in sizes for rate in range(1, 81, 3)]
    assert digest(str([code.fingerprint for code in codes])) == "d89e7e7daae6fbb2"
