import time

import numpy as np
import pytest

from sparclink.blocks import (
    Awgn,
    Comparator,
    Frame,
    Head,
    InputError,
    Mapper,
    RandomSource,
    SerSink,
    Throttle,
)
from sparclink.blocks.simulation import Arrivals


def symbols(count, seed=0):
    return list(
        map(Mapper(code="small"), RandomSource(code="small", frames=count, seed=seed).stream())
    )


def spoiled(frame, *flips):
    payload = frame.payload.copy()
    payload[: len(flips)] ^= np.array(flips, np.uint32)
    return frame.carrying(payload, ok=True)


def test_noise_has_the_stated_variance_and_follows_seed_and_frame():
    silence = np.zeros(200_000, np.float32)
    noise = Awgn(snr_db=10)(Frame(3, silence)).payload
    assert abs(noise.var() / 0.1 - 1) < 4 * (2 / len(noise)) ** 0.5
    assert (Awgn(snr_db=10)(Frame(3, silence)).payload == noise).all()
    for other in Awgn(snr_db=10)(Frame(4, silence)), Awgn(snr_db=10, seed=1)(Frame(3, silence)):
        assert abs(np.corrcoef(noise, other.payload)[0, 1]) < 4 / len(noise) ** 0.5


def test_both_counters_count_the_errors_that_were_put_in():
    sent = symbols(4, seed=9)
    decoded = [sent[0], spoiled(sent[1], 0b101, 0b1), spoiled(sent[3], 0b11111)]
    sink = SerSink(code="small")
    comparator = Comparator(code="small")
    list(sink.stream(iter(decoded)))
    list(comparator.stream(iter(decoded), iter(sent)))
    expected = dict(frames=4, frame_errors=3, section_errors=3, bit_errors=8, undetected_errors=2)
    expected |= dict(sections=3072, bits=15360, ser=3 / 3072, ber=8 / 15360, fer=3 / 4, lost=1)
    uses = 4 * sink.codec.length
    expected |= dict(channel_uses=uses, throughput=5120 / uses)
    assert sink.report() == comparator.report() == expected


def test_the_sink_needs_the_seed_and_checks_symbols():
    untagged = Frame(0, symbols(1, seed=9)[0].payload)
    with pytest.raises(InputError, match="no tag `seed`"):
        SerSink(code="small")(untagged)
    (sink := SerSink(code="small", seed=9))(untagged)
    assert (sink.report()["frames"], sink.report()["section_errors"]) == (1, 0)
    with pytest.raises(InputError, match="from 0 to 31"):
        sink(spoiled(untagged, 32))


def test_head_takes_no_more_than_it_gives():
    frames = iter(symbols(5))
    assert [frame.sequence for frame in Head(frames=2).stream(frames)] == [0, 1]
    assert next(frames).sequence == 2


def test_throttle_keeps_its_rate(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    monkeypatch.setattr(time, "sleep", lambda pause: clock.append(clock.pop() + pause + 0.001))
    times = [clock[0] for frame in Throttle(rate=4).stream(iter(symbols(9))) if frame]
    assert times == pytest.approx(np.arange(9) / 4, abs=0.002)


def test_arrivals_agree_with_a_set_in_any_order_and_with_repeats():
    rng = np.random.default_rng(3)
    for _ in range(100):
        arrivals = Arrivals()
        seen = set()
        for first in rng.integers(60, size=20):
            sequences = first + rng.integers(0, 3, size=4).cumsum() if seen else np.arange(3)
            arrivals.note(sequences)
            seen.update(sequences.tolist())
            assert arrivals.lost == max(seen) + 1 - len(seen)


def test_a_sink_with_no_graph_learns_the_total_from_the_tag_which_a_head_mends():
    sink = SerSink(code="small")
    list(sink.stream(iter(symbols(6)[1:4])))
    assert (sink.report()["frames"], sink.report()["lost"]) == (6, 3)
    list(sink.stream(Head(frames=4).stream(iter(symbols(6)))))
    assert (sink.report()["frames"], sink.report()["lost"]) == (4, 0)
