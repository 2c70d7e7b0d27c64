"""The codes named dense:BITS:RATE, and the extensions of any dense code."""

import pickle
import tomllib

import numpy as np
import pytest
from campaigns.rateless import count
from scipy.stats import binom

from sparclink.blocks import Codec, InputError
from sparclink.blocks.sparc.dense.family import sized_code


@pytest.mark.parametrize(
    "name", ["dense-1.5-short", "dense:300:3.7", "dense:64:4", "dense:999:0.3"]
)
def test_each_extension_begins_with_every_shorter_one(name):
    codec, rng = Codec(name), np.random.default_rng(0)
    code = codec.code
    bits = rng.integers(2, size=(2, codec.message_bits))
    longest = codec.extended(20 * codec.message_bits)
    whole = longest.encode(bits)
    assert np.mean(whole**2) == pytest.approx(1, abs=5 * (2 / whole.size) ** 0.5)
    end = longest.code.boundaries[3]
    lengths = {code.first_length, code.first_length + 1, code.length, end - 1, end, end + 1}
    lengths |= {*rng.integers(code.length, longest.length, 3).tolist()}
    for length in lengths:
        shorter = longest.extended(length)
        assert (
            shorter.length == length
            and shorter.code.fingerprint == codec.extended(length).code.fingerprint
        )
        np.testing.assert_allclose(shorter.encode(bits), whole[:, :length], atol=1e-5)
    assert len({codec.extended(length).code.fingerprint for length in lengths}) == len(lengths)


@pytest.mark.parametrize(
    "name", ["dense:4000:0.75", "dense:4000:0.3", "dense:100:4", "dense:8448:3"]
)
def test_a_code_file_gives_the_same_code(name):
    for codec in Codec(name), Codec(name).extended(30_000 if "100" not in name else 77):
        again = Codec(tomllib.loads(codec.code.to_toml()))
        assert again.code == codec.code == pickle.loads(pickle.dumps(codec)).code
        assert again.code.fingerprint == codec.code.fingerprint


def test_going_back_to_the_first_codeword_gives_the_released_code():
    code = Codec("dense-1.5").code
    assert code.extended(9000).extended(code.length).fingerprint == code.fingerprint
    assert not {"extends", "max_odd_factor"} & code.model_dump().keys()


@pytest.mark.parametrize("length", [6191, 185_761, 7000.0, "7000", None, -1, True])
def test_a_wrong_length_is_refused(length):
    with pytest.raises(InputError, match=r"from 6192 .* to 185760"):
        Codec("dense-1.5").extended(length)


@pytest.mark.parametrize("name", ["dense:4k:3/4", "DENSE:4e3:0.75", " dense:4000:0.75001"])
def test_a_name_may_be_written_in_several_ways(name):
    assert Codec(name).code == Codec("dense:4000:0.75").code


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("dense:63:1", "bits from 64"),
        ("dense:2e6:1", "bits from 64"),
        ("dense:100.5:1", "whole number"),
        ("dense:inf:1", "bits from 64"),
        ("dense:100:0.04", "rate from 0.05 to 4"),
        ("dense:100:4.1", "rate from 0.05 to 4"),
        *(
            (name, "dense:BITS:RATE")
            for name in ("dense:", "dense:100", "dense:1:2:3", "dense:a:b")
        ),
        *((name, "dense:BITS:RATE") for name in ("dense:100:nan", "dense:100:1/0")),
    ],
)
def test_a_wrong_name_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        Codec(name)


def test_every_size_and_rate_has_a_code_of_the_right_length():
    rng = np.random.default_rng(0)
    sizes = [64, 2**20, *range(65, 200, 3), *np.exp2(rng.uniform(6, 20, 100)).astype(int).tolist()]
    for bits in sizes:
        for rate in 0.05, 4, *rng.uniform(0.05, 4, 8):
            code = sized_code(bits, rate)
            assert (code.message_bits, code.length) == (bits, round(bits / rate))


@pytest.mark.parametrize("bits", [64, 125, 300, 1000])
@pytest.mark.parametrize("rate", [0.05, 0.45, 1.5, 2.7, 4])
def test_a_short_frame_does_not_stall_without_noise(bits, rate):
    assert count(Codec(f"dense:{bits}:{rate}"), 80, 10)[1] == 0


MAX_LOST = binom.isf(1e-3, 1500, 0.01)  # which a code three times worse passes once in 150


@pytest.mark.parametrize(
    ("name", "length", "gap_db"),
    [
        ("dense:256:0.5", None, 2.3),
        ("dense:256:1.5", None, 3.1),
        ("dense:1024:0.5", None, 1.5),
        pytest.param("dense:4096:1.5", None, 1.25, marks=pytest.mark.slow),
        pytest.param("dense:4096:3", None, 2.3, marks=pytest.mark.slow),
        pytest.param("dense-1.5", 9000, 1.2, marks=pytest.mark.slow),
        pytest.param("dense-3.0", 6500, 2.1, marks=pytest.mark.slow),
    ],
)
def test_a_code_works_this_near_to_the_shannon_limit(name, length, gap_db):
    codec = Codec(name).extended(length) if length else Codec(name)
    assert count(codec, gap_db, 1500, MAX_LOST, seed=1)[1] <= MAX_LOST


@pytest.mark.parametrize("bit", [0, 1])
@pytest.mark.parametrize("name", ["dense:4000:0.2", "dense:4000:2", "dense:4000:3.5"])
def test_a_message_of_one_repeated_bit_has_the_usual_power(name, bit):
    codec = Codec(name)
    codeword = codec.encode(np.full(4000, bit))
    assert np.mean(codeword**2) == pytest.approx(1, abs=4 * np.sqrt(2 / codec.length))
    out = codec.decode(codeword, 1e-4, soft=True)
    assert out.ok and (out.bits == bit).all() and ((out.llrs < 0) == bit).all()
