import numpy as np
import pytest
from codes import codec_of, frames, lost

from sparclink.blocks import Codec
from sparclink.blocks.core.randomness import add_noise, random_bits
from sparclink.blocks.sparc.observation import observe
from sparclink.blocks.sparc.sparse.decoding.interface import Decisions, EqualisedFrames
from sparclink.blocks.sparc.sparse.decoding.verdict import verdicts
from sparclink.blocks.sparc.sparse.outer.code import POLYNOMIALS, OuterCode


def times_alpha(value, exponent, size):
    """By shift and reduce, a step at a time."""
    for _ in range(exponent):
        value = value << 1 ^ (POLYNOMIALS[size] if value >= size // 2 else 0)
    return value


@pytest.mark.parametrize("size", POLYNOMIALS)
def test_parity_meets_every_check(size):
    outer = OuterCode.draw(61, size, 7, seed=size)
    message = np.random.default_rng(0).integers(size, size=54, dtype=np.uint32)
    [codeword] = outer.encode(message[None])
    sums = [0] * 7
    for symbol, (first, second), exponent in zip(
        codeword, outer.ends, outer.exponents, strict=True
    ):
        assert first != second
        sums[first] ^= int(symbol)
        sums[second] ^= times_alpha(int(symbol), exponent, size)
    assert sums == [0] * 7
    np.testing.assert_array_equal(codeword[:54], message)
    assert sorted(outer.products[:, 1]) == list(range(1, size))  # the polynomial is primitive


def test_no_two_sections_alone_make_a_codeword():
    outer = OuterCode.draw(60, 16, 6, seed=1)
    seen = set()
    for section in range(60):
        for value in range(1, 16):
            error = np.zeros(60, np.uint32)
            error[section] = value
            seen.add(outer.syndrome(error[None]).tobytes())
    assert len(seen) == 60 * 15


def test_rate_and_message_bits_leave_out_the_parity():
    codec = codec_of(100, 64, 1.0, outer={"checks": 10})
    assert (codec.message_bits, codec.length, codec.rate) == (540, 540, 1.0)


def test_outer_code_mends_what_amp_alone_leaves():
    """At the same rate and SNR, the plain code's floor is about 6 wrong sections a frame."""
    assert lost(codec_of(300, 64, 0.5), 2.6, 20) >= 18
    for schedule in "layered", "parallel":
        assert lost(codec_of(340, 64, 0.5, outer={"checks": 40}), 2.6, 20, schedule=schedule) <= 1


def test_signed_sections_take_an_outer_code_over_twice_the_field():
    assert lost(codec_of(300, 32, 0.5, signed=True), 2.6, 20) >= 18
    assert lost(codec_of(340, 32, 0.5, signed=True, outer={"checks": 40}), 2.6, 20) <= 1


def test_a_section_that_is_sure_and_wrong_is_mended():
    codec = codec_of(200, 64, 1.0, outer={"checks": 10})
    [(bits, received)] = frames(codec, 8, 1)
    symbols = codec.steps.to_symbols(bits)
    other = symbols.copy()
    other[17] ^= 1
    lure = codec.steps.superpose(other, codec.steps.amplitudes) - codec.encode(bits)
    out = codec.decode(received + 0.7 * lure)
    assert out.ok and (out.bits == bits).all()


def test_no_wrong_frame_is_believed_across_the_waterfall():
    codec = Codec.load("r1.5")
    believed = []
    for snr_db in 9.2, 9.4, 9.6:
        for bits, received in frames(codec, snr_db, 20):
            out = codec.decode(received)
            assert out.ok == (out.bits == bits).all()
            believed.append(out.ok)
    assert 5 < sum(believed) < 55


def test_a_confirmation_that_strays_to_a_less_likely_codeword_is_not_believed():
    """This frame decodes, and its confirmation then ends four sections away."""
    codec = Codec.load("r0.5")
    bits = random_bits(7, 2305, codec.message_bits)
    received = add_noise(codec.encode(bits), 10**-0.13, 7, 2305)
    steps = codec.steps
    frame = EqualisedFrames.of(observe(received, codec.length), codec.rate)
    found = Decisions.empty(codec.code, 1, 1)
    steps.decoder("fast").decode(frame, found, layered=True, max_iterations=500)
    assert (found.symbols != steps.to_symbols(bits)).sum() == 4
    assert found.confirming[0] and (found.unconfirmed == steps.to_symbols(bits)).all()
    assert not codec.decode(received).ok
    # Nothing else in the verdict would have caught it.
    found.confirming[0] = False
    assert verdicts(steps.operator, steps.outer, frame, found)[0]
