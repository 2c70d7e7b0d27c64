import numpy as np
import pytest
from codes import batch

from sparclink.blocks import Codec
from sparclink.blocks.core.errors import InputError
from sparclink.blocks.incremental import IncrementalDecoder

FIRST = Codec.load("dense-1.5-short")
LONG = FIRST.extended(8000)


def noisy(snr_db, seed=0):
    [bits], [received] = batch(LONG, snr_db, 1, seed)
    return bits, received, 10 ** (-snr_db / 10)


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("snr_db", [11, 6, 0, -3])
def test_it_stops_near_capacity_with_few_attempts(snr_db, known):
    bits, received, variance = noisy(snr_db)
    frame = IncrementalDecoder(LONG)
    attempts = 0
    for stop in range(104, LONG.length, 104):
        frame.add(received[stop - 104 : stop], variance if known else None)
        out = frame.decode()
        attempts += out.iterations > 0
        if out.ok:
            break
    shannon = LONG.message_bits / (np.log2(1 + 1 / variance) / 2)
    assert out.ok and (out.bits == bits).all()
    assert shannon < stop < 1.35 * shannon
    assert not known or attempts == stop // 104 - shannon // 104


def test_the_first_attempt_is_that_of_the_code_which_ends_there():
    _, received, _ = noisy(4)
    for length in [end for end in LONG.code.boundaries if end > 1800][::5]:
        frame = IncrementalDecoder(LONG)
        frame.add(received[:length] * 2, 1, gains=2)
        mine = frame.decode(max_iterations=3)
        whole = FIRST.extended(length).decode(received[:length], 1 / 4, max_iterations=3)
        np.testing.assert_array_equal(mine.symbols, whole.symbols)


def test_an_attempt_goes_on_from_the_last_one():
    """Two iterations at a time are too few for any attempt that starts afresh."""
    bits, received, variance = noisy(4.5)
    assert not FIRST.extended(2430).decode(received[:2430], variance, max_iterations=4).ok
    frame = IncrementalDecoder(LONG)
    frame.add(received[:2400], variance)
    for value in received[2400:2430]:
        frame.add([value], variance)
        out = frame.decode(max_iterations=2)
    assert out.ok and (out.bits == bits).all()


def test_there_is_no_attempt_in_vain():
    _, received, variance = noisy(3)
    frame = IncrementalDecoder(LONG)
    assert (frame.information, frame.decode().iterations) == (0, 0)
    frame.add(received[:2000], variance)
    assert frame.information == pytest.approx(1000 * np.log2(1 + 1 / variance))
    assert frame.decode().iterations == 0
    frame.add(received[2000:2530], variance)
    failed = frame.decode()
    assert failed.iterations > 0 and not failed.ok
    assert frame.decode().iterations == 0
    frame.add(received[2530:4000], variance)
    assert frame.decode().ok
    frame.add(received[4000:], variance)
    assert (frame.decode().ok, frame.decode().iterations) == (True, 0)


def test_lost_pieces_are_erasures_and_order_does_not_matter():
    bits, received, variance = noisy(3)
    frame = IncrementalDecoder(LONG)
    for start, stop in (4000, 5500), (2000, 3100), (0, 1000):
        assert not frame.decode().ok
        frame.add(received[start:stop], variance, start=start)
    out = frame.decode()
    assert out.ok and (out.bits == bits).all()


def test_a_repeat_is_combined_by_its_quality():
    rng = np.random.default_rng(0)
    bits = rng.integers(2, size=FIRST.message_bits)
    frame = IncrementalDecoder(FIRST)
    for gain, variance, ok in (-2, 0.56, False), (1, 100, False), (0.1, 0.002, True):
        noise = rng.normal(0, variance**0.5, FIRST.length)
        frame.add(gain * FIRST.encode(bits) + noise, variance, gain, start=0)
        assert frame.decode().ok == ok
    assert frame.information == pytest.approx(FIRST.length / 2 * np.log2(1 + 4 / 0.56 + 0.01 + 5))


def test_frames_in_flight_do_not_affect_each_other():
    frames = [(IncrementalDecoder(LONG), *noisy(5, seed)) for seed in range(3)]
    for start in range(0, 2800, 100):
        for frame, _, received, variance in frames:
            frame.add(received[start : start + 100], variance)
            frame.decode(max_iterations=3)
    assert all((frame.decode().bits == bits).all() for frame, bits, *_ in frames)


def test_a_frame_inherits_nothing_from_the_one_that_had_its_workspace():
    codec = FIRST.extended(3003)  # which no other test has used
    _, received, variance = noisy(7)

    def attempt():
        frame = IncrementalDecoder(codec)
        frame.add(received[:1700], variance)
        return frame.decode(max_iterations=2).symbols

    first = attempt()
    codec.decode(received[:3003], gains=np.linspace(1, 9, 3003), max_iterations=3)
    np.testing.assert_array_equal(attempt(), first)


@pytest.mark.parametrize("name", ["small", "dense-1.5-short", LONG])
def test_a_part_of_a_codeword_is_its_slice(name):
    codec = Codec.load(name)
    bits, _ = batch(codec, 0, 2)
    for start, stop in (0, 0), (0, 7), (1000, codec.length), (codec.length - 1, codec.length):
        part = codec.encode_part(bits, start, stop)
        np.testing.assert_array_equal(part, codec.encode(bits)[:, start:stop])
    for start, stop in (-1, 5), (5, 4), (0, codec.length + 1), (0.5, 3):
        with pytest.raises(InputError, match="start and stop"):
            codec.encode_part(bits, start, stop)


def test_bad_input_is_named_and_changes_nothing():
    for refuse in lambda: IncrementalDecoder("small"), lambda: Codec("small").extended(9000):
        with pytest.raises(InputError, match="only a dense code"):
            refuse()
    frame = IncrementalDecoder(FIRST)
    frame.add(np.ones(10), 1)
    for arguments, message in [
        ((np.ones((2, 5)), 1), "a row of values"),
        ((np.ones(FIRST.length), 1), "does not lie within"),
        ((np.ones(5), 1, 1, -1), "does not lie within"),
        ((np.ones(5),), "for every piece"),
        (([np.nan], 1), "finite"),
    ]:
        with pytest.raises(InputError, match=message):
            frame.add(*arguments)
    assert frame.information == 5
    with pytest.raises(InputError, match="patience"):
        frame.decode(patience=0)
