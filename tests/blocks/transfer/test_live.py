"""Live input, and repair that fits the burst. The clock is the test's own."""

import os
from types import SimpleNamespace

import numpy as np
import pytest
from codes import codec_of
from framing import batched

from sparclink.blocks import Batch, Deframer, Failure, FileSink, Frame, Framer
from sparclink.blocks.transfer import framing, sender

CODE = codec_of(135, 16, 1.0)
HOLDS = 38  # bytes a frame with repair, and one more without


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    for module in framing, sender:
        monkeypatch.setattr(module, "monotonic", lambda: clock.now)
    return clock


def noise(size, seed=0):
    return np.random.default_rng(seed).bytes(size)


def piece(data, **tags):
    return Frame(0, np.frombuffer(data, np.uint8), tags)


def on_air(clock, inputs, gap, **parameters):
    """The frames, tagged with the time, for inputs `gap` s apart, then silence unless `last`."""
    framer = Framer(code=CODE, **parameters)

    def arriving():
        for number, frame in enumerate(inputs if inputs[-1].tags.get("last") else [*inputs, None]):
            due = number * gap if frame else np.inf
            while (timeout := framer.input_timeout) is not None and clock.now + timeout < due:
                clock.now += timeout + 1e-9
                yield None
            if frame:
                clock.now = due
                yield Batch.of(frame)

    batches = framer.stream_batches(arriving())
    return [each for batch in batches for each in batch.carrying(batch.payloads, time=clock.now)]


def messages(count, size):
    return [piece(noise(size, seed), message=True) for seed in range(count)]


def heard(frames):
    batches = Deframer(code=CODE).stream_batches(batched(frames))
    return [each.payload.tobytes() for batch in batches for each in batch if each.payload.size]


def bursts(frames, longest=26):
    """Slices as long as the tags allow."""
    start = 0
    for stop in range(1, len(frames) + 1):
        limit = min(longest, *(frame.tags["burst_limit"] for frame in frames[start : stop + 1]))
        if stop == len(frames) or stop + 1 - start > limit:
            yield slice(start, stop)
            start = stop


def without(frames, burst):
    return frames[: burst.start] + frames[burst.stop :]


def versions(frames):
    return [int(np.packbits(frame.payload[:8])[0]) for frame in frames]


@pytest.mark.parametrize("share", [0.05, 0.25])
@pytest.mark.parametrize("pieces", [1, 9, 36, 270])
@pytest.mark.parametrize("known", [True, False])
def test_a_file_survives_the_loss_of_any_burst_at_the_cost_asked(clock, share, pieces, known):
    data = noise(HOLDS * pieces)
    tags = {"last": False} | ({"file_size": len(data)} if known else {})
    chunks = [piece(data[at : at + 100], **tags) for at in range(0, len(data), 100)]
    frames = on_air(clock, [*chunks, piece(b"", last=True)], 0, repair=share)
    assert len(frames) <= (1 + share) * pieces + 3 and set(versions(frames)) == {1}
    for burst in list(bursts(frames))[:: 1 + pieces // 100]:
        assert b"".join(heard(without(frames, burst))) == data


def test_a_long_file_has_whole_bursts_from_the_start(clock):
    frames = on_air(clock, [piece(bytes(100), file_size=10**6)], 0, repair=0.25)
    assert {frame.tags["burst_limit"] for frame in frames} == {64}


@pytest.mark.parametrize("size, count", [(HOLDS, 250), (10, 600), (100, 80)])
def test_datagrams_pay_the_share_asked_and_survive_any_burst(clock, caplog, size, count):
    sent = messages(count, size)
    frames = on_air(clock, sent, 2.5 / count, repair=0.1, linger=0.01)
    repairs = sum(np.packbits(frame.payload)[10:12].any() for frame in frames)
    assert 0.1 <= repairs / (len(frames) - repairs) < 0.125 and not caplog.text
    for burst in list(bursts(frames))[::7]:
        assert heard(without(frames, burst)) == [each.payload.tobytes() for each in sent]


def test_a_lone_datagram_goes_after_the_linger_and_its_repair_after_the_delay(clock, caplog):
    frames = on_air(clock, messages(1, 10), 0, repair=0.1, linger=0.005, repair_delay=0.5)
    assert [frame.tags["time"] for frame in frames[:2]] == pytest.approx([0.005, 0.505])
    assert heard(frames[1:2]) == [noise(10)] and set(versions(frames)) == {1}
    assert "Repair costs 100%, not 10%" in caplog.text


@pytest.mark.parametrize("gap, linger, count", [(0.001, 0.005, 4), (0.01, 0.005, 12), (0, 0, 12)])
def test_only_datagrams_that_wait_together_share_a_frame(clock, gap, linger, count):
    sent = messages(12, 11)
    *frames, _ = on_air(clock, sent, gap, linger=linger)
    assert versions(frames) == [2 if count < 12 else 1] * count
    assert heard(frames) == [each.payload.tobytes() for each in sent]


def test_a_shared_frame_is_as_the_docs_say_and_its_repair_has_its_version(clock):
    sent = [piece(data, message=True) for data in (b"ab", b"", b"c", bytes(50))]
    frames = on_air(clock, sent, 0, linger=1, transfer=7, repair=0.1)
    head = "02 00000007 0000000000 0000 0001" + "08 000000000000 000009"
    assert np.packbits(frames[0].payload)[:33].tobytes() == bytes.fromhex(
        head + "0003 6162 0001 0002 63"
    )
    assert versions(frames[:4]) == [2, 1, 1, 2]
    offsets = [each.tags["offset"] for each in Deframer(code=CODE).stream(iter(frames))]
    assert offsets == [0, 2, 2, 3, 53]


def into_pipe(frames, **parameters):
    """What a pipe is given, and the sink's report. The sink must fail."""
    reader, writer = os.pipe()
    sink = FileSink(path=f"/dev/fd/{writer}", **parameters)
    with pytest.raises(Failure, match="incomplete"):
        list(sink.stream_batches(Deframer(code=CODE).stream_batches(batched(frames))))
    os.close(writer)
    with os.fdopen(reader, "rb") as pipe:
        return pipe.read(), sink.report()


@pytest.mark.parametrize("one_way", [True, False])
def test_a_pipe_that_skips_holes_gets_the_rest_in_order(clock, one_way):
    data = noise(39 * 6)
    frames = on_air(clock, [piece(data)], 0)
    late_and_lossy = [frames[n] for n in (1, 2, 4, 0, 5, 3)]
    written, report = into_pipe(late_and_lossy, one_way=one_way, skip_holes=True)
    assert written == data[39:117] + data[156:]
    assert (report["bytes"], report["missing"]) == (len(written), [(0, 38), (117, 155)])


def test_a_pipe_that_waits_says_what_came_after_the_hole(clock):
    written, report = into_pipe(on_air(clock, [piece(noise(39 * 6))], 0)[1:], one_way=True)
    assert not written and report["cause"].startswith("195 bytes came after a hole")
    assert "--skip-holes" in report["cause"]
