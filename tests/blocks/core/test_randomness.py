"""The kernels against NumPy itself."""

import zlib

import numpy as np
import pytest

from sparclink.blocks import Awgn, Frame, InputError
from sparclink.blocks.core.randomness import add_noise, normals, random_bits, uniforms

EDGES = [0, 1, 2**31, 2**32 - 1, 2**32, 2**40 + 5, 2**63 - 1]


def numpys(seed, purpose, sequence):
    return np.random.default_rng([seed, zlib.crc32(purpose.encode()), sequence])


@pytest.mark.parametrize("purpose", ["source", "", "chännel 2"])
@pytest.mark.parametrize("count", [0, 1, 63, 1001])
def test_every_draw_is_numpys_for_keys_of_one_word_and_two(purpose, count):
    for seed in *EDGES, 2**63, 2**64, 10**50:
        rows = [
            draw(seed, np.array(EDGES), count, purpose) for draw in (random_bits, uniforms, normals)
        ]
        for sequence, bits, uniform, normal in zip(EDGES, *rows, strict=True):
            key = seed, purpose, sequence
            assert (
                bits.tolist()
                == np.unpackbits(np.frombuffer(numpys(*key).bytes(128), "u1"))[:count].tolist()
            )
            assert uniform.tobytes() == numpys(*key).random(count, np.float32).tobytes()
            assert normal.tobytes() == numpys(*key).standard_normal(count, np.float32).tobytes()
            assert normal.tobytes() == normals(seed, sequence, count, purpose).tobytes()


@pytest.mark.parametrize("frames", [200, pytest.param(5000, marks=pytest.mark.slow)])
def test_noise_is_numpys_to_the_last_bit_in_the_wedges_and_the_tails(frames):
    values = np.linspace(-2, 2, 20_000, dtype=np.float32)
    tails = 0
    for sequences in np.arange(frames).reshape(-1, 50):
        noisy = add_noise(np.tile(values, (50, 1)), 0.3, 7, sequences)
        for sequence, row in zip(sequences, noisy, strict=True):
            noise = numpys(7, "channel", sequence).standard_normal(len(values), np.float32)
            assert row.tobytes() == (values + np.float32(0.3**0.5) * noise).tobytes()
            tails += np.count_nonzero(abs(noise) > 3.66)
    assert tails > 4 * frames


def test_a_negative_number_is_refused():
    with pytest.raises(InputError, match="0 or more"):
        random_bits(0, -1, 8)


def test_a_lone_channel_has_numpys_noise_and_a_second_in_series_has_other():
    channel = Awgn(snr_db=0, seed=3)
    once = channel(Frame(5, np.zeros(40_000, np.float32)))
    assert (once.payload == numpys(3, "channel", 5).standard_normal(40_000, np.float32)).all()
    second = channel(once).payload - once.payload
    assert abs(np.corrcoef(once.payload, second)[0, 1]) < 4 / 40_000**0.5


def test_known_variances_add_up():
    frame = Frame(0, np.zeros(3, np.float32))
    assert "noise_variance" not in Awgn(snr_db=10)(frame).tags
    told = Awgn(snr_db=0)(Awgn(snr_db=10, known=True)(frame))
    assert told.tags["noise_variance"] == pytest.approx(1.1)
    varying = frame.carrying(frame.payload, noise_variance=np.arange(3, dtype=np.float32))
    assert Awgn(snr_db=0)(varying).tags["noise_variance"].tolist() == [1, 2, 3]
