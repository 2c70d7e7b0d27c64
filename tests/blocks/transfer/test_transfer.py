"""Files through the framing blocks, with frames lost and damaged on the way."""

import hashlib
import os
import sys
import tracemalloc
import zlib
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pytest
from codes import codec_of
from framing import batched
from hypothesis import given, settings
from hypothesis import strategies as st

from sparclink.blocks import (
    Codec,
    Deframer,
    Failure,
    FileSink,
    FileSource,
    Frame,
    Framer,
    InputError,
)
from sparclink.blocks.transfer.spans import Spans

CODE = codec_of(135, 16, 1.0)  # 540 bits: 67 bytes and a half
HOLDS = 67 - 28


def packet(transfer, sequence, group, spares, body, version=1):
    """The bits of a frame, by docs/formats/transfer.md."""
    fields = zip((version, transfer, sequence, group, spares), (1, 4, 5, 2, 2), strict=True)
    checked = (b"".join(value.to_bytes(size) for value, size in fields) + body).ljust(63, b"\0")
    data = checked + zlib.crc32(checked).to_bytes(4)
    return Frame(0, np.unpackbits(np.frombuffer(data, np.uint8), count=540))


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def noise(size):
    return np.random.default_rng(size).bytes(size)


def bytes_frame(data, **tags):
    return Frame(0, np.frombuffer(data, np.uint8), tags)


def framed(*inputs, **parameters):
    return list(Framer(code=CODE, **parameters).stream(iter(inputs)))


def sent(data, **parameters):
    return framed(bytes_frame(data, last=True), **parameters)


def receive(frames, path, batch=100):
    deframer, sink = Deframer(code=CODE), FileSink(path=str(path))
    list(sink.stream_batches(deframer.stream_batches(batched(frames, batch))))
    return deframer.report()


@pytest.mark.parametrize("repair", [0, 0.25])
@pytest.mark.parametrize("size", [0, 1, HOLDS - 1, HOLDS, HOLDS + 1, 2**16, 70_000])
def test_a_file_of_any_size_comes_back(tmp_path, size, repair):
    (tmp_path / "in").write_bytes(noise(size))
    receive(
        framed(*FileSource(path=str(tmp_path / "in")).stream(), repair=repair), tmp_path / "out"
    )
    assert (tmp_path / "out").read_bytes() == noise(size)
    assert names(tmp_path) == ["in", "out"]


def test_the_bits_are_as_the_docs_say():
    (frame,) = sent(b"hello", transfer=0xA1B2C3D4)
    head = bytes.fromhex("01 a1b2c3d4 0000000000 0000 0000" + "01 000000000000 000005")
    checked = (head + b"hello").ljust(63, b"\0")
    assert len(frame.payload) == 540
    assert np.packbits(frame.payload).tobytes() == checked + zlib.crc32(checked).to_bytes(4) + b"\0"


def test_every_flipped_bit_is_caught():
    (frame,) = sent(b"hello")
    deframer = Deframer(code=CODE)
    damaged = (frame.carrying(frame.payload ^ flip) for flip in np.eye(536, 540, dtype=np.uint8))
    assert not list(deframer.stream(damaged))
    assert deframer.report()["damaged"] == 536


def test_lost_frames_leave_a_partial_file_and_their_ranges(tmp_path):
    data = noise(10 * HOLDS)
    lost = {0, 3, 4, 9}
    frames = [frame for frame in sent(data) if frame.sequence not in lost]
    with pytest.raises(Failure, match=r"out\.partial; missing bytes: 0-38, 117-194, 351 to the"):
        receive(frames, tmp_path / "out")
    kept = bytearray(data[:351])
    kept[:39], kept[117:195] = bytes(39), bytes(78)
    assert names(tmp_path) == ["out.partial"]
    assert (tmp_path / "out.partial").read_bytes() == kept


def test_nothing_at_all_is_not_an_empty_file(tmp_path):
    with pytest.raises(Failure, match="nothing arrived"):
        receive([], tmp_path / "out")
    assert not names(tmp_path)


def test_an_input_that_stops_early_is_not_sent_as_whole(tmp_path):
    with pytest.raises(Failure, match="100 to the end"):
        receive(framed(bytes_frame(noise(100), last=False)), tmp_path / "out")


def test_two_transfers_are_never_mixed(tmp_path):
    with pytest.raises(Failure, match=r"started again.*78 to the end"):
        receive(sent(noise(200))[:2] + sent(noise(201))[2:], tmp_path / "out")


def test_a_pipe_gets_nothing_past_a_hole():
    reader, writer = os.pipe()
    frames = sent(noise(200))
    with pytest.raises(Failure, match="bytes 78-116 were lost"):
        receive(frames[:2] + frames[3:], f"/dev/fd/{writer}")
    os.close(writer)
    with os.fdopen(reader, "rb") as pipe:
        assert pipe.read() == noise(200)[:78]


def test_what_a_quiet_pipe_has_given_is_sent_at_once():
    reader, writer = os.pipe()
    os.write(writer, b"one line\n")
    frames = Framer(code=CODE).stream(FileSource(path=f"/dev/fd/{reader}").stream())
    assert next(Deframer(code=CODE).stream(frames)).payload.tobytes() == b"one line\n"
    os.close(reader)
    os.close(writer)


def test_an_endless_input_is_streamed_in_flat_memory():
    frames = Framer(code=CODE, repair=0.1).stream(FileSource(path="/dev/zero").stream())
    pieces = chain.from_iterable(Deframer(code=CODE).stream_batches(batched(frames)))
    held = []
    tracemalloc.start()
    for _ in range(2):
        assert sum(piece.payload.size for piece in islice(pieces, 2048)) == 2048 * 38
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] - held[0] < 2048 * 38 / 2


def test_repeats_and_other_versions_are_counted_and_passed_over(tmp_path):
    first, *rest = sent(noise(100))
    later = packet(1, 1, 0, 0, b"", version=3)
    counts = receive([first, first, later, *rest], tmp_path / "out")
    assert (counts["repeated"], counts["other_version"]) == (1, 1)
    assert (tmp_path / "out").read_bytes() == noise(100)


@pytest.mark.parametrize("pieces", [1, 20, 257, 513, 1100])
def test_repair_survives_a_run_of_lost_frames_anywhere(tmp_path, pieces):
    data = noise(38 * pieces)
    frames = sent(data, repair=0.25)
    run = min(pieces, 256) // 4 or 1
    assert len(frames) <= 1.25 * pieces + 3 * max(1, pieces // 256)
    for start in np.linspace(0, len(frames) - run, 12, dtype=int).tolist():
        receive(frames[:start] + frames[start + run :], path := tmp_path / "out")
        assert path.read_bytes() == data
        path.unlink()


@settings(max_examples=40, derandomize=True, deadline=None)
@given(size=st.integers(1, 40_000), loss=st.floats(0, 0.5), repair=st.sampled_from([0, 0.1, 0.5]))
def test_every_byte_is_right_or_listed_as_missing(tmp_path_factory, size, loss, repair):
    data = noise(size)
    rng = np.random.default_rng(size)
    frames = [frame for frame in sent(data, repair=repair) if rng.random() >= loss]
    sink = FileSink(path=str(tmp_path_factory.mktemp("lossy") / "out"))
    try:
        list(sink.stream_batches(Deframer(code=CODE).stream_batches(batched(frames))))
    except Failure:
        assert sink.report()["missing"] and not Path(sink.path).exists()
    report = sink.report()
    expected = bytearray(data)
    for first, last in report["missing"]:
        expected[first : last and last + 1] = b"" if last is None else bytes(last + 1 - first)
    if report["bytes"]:
        assert Path(report["partial"] or sink.path).read_bytes() == expected
    assert report["bytes"] >= sum(not np.packbits(f.payload)[10:12].any() for f in frames)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(st.tuples(*[st.integers(0, 4) | st.integers(0, 2**16 - 1)] * 3, st.binary())))
def test_nonsense_with_a_right_checksum_does_no_harm(fields):
    deframer = Deframer(code=CODE)
    frames = (packet(1, *numbers, body[:49]) for *numbers, body in fields)
    list(deframer.stream(frames))
    assert deframer.report()["good"] == len(fields)


def test_messages_arrive_whole_or_not_at_all():
    messages = [noise(100), b"", noise(101), b"short", noise(102)]
    frames = framed(*(bytes_frame(each, message=True, last=False) for each in messages))
    del frames[8], frames[5]  # the start of the last message, and the middle of the third
    arrived = Deframer(code=CODE).stream(iter(frames))
    assert [frame.payload.tobytes() for frame in arrived] == [noise(100), b"", b"short"]


def test_a_code_too_small_for_the_headers_is_refused():
    with pytest.raises(InputError, match="needs 272 message bits a frame, and this code has 128"):
        list(Framer(code=codec_of(32, 16, 1.0)).stream(iter([bytes_frame(b"x")])))


def test_a_framer_that_is_used_again_starts_a_new_transfer(tmp_path):
    framer = Framer(code=CODE)
    for size in 100, 200:
        receive(framer.stream(iter([bytes_frame(noise(size))])), tmp_path / str(size))
        assert (tmp_path / str(size)).read_bytes() == noise(size)


@pytest.mark.parametrize("repair", [0, 0.2])
@pytest.mark.parametrize("seed, size, step", [(0, 500, 2), (1, 3000, 7), (2, 22_000, 1000)])
def test_the_pieces_do_not_depend_on_the_batches(seed, size, step, repair):
    rng = np.random.default_rng(seed)
    passes = sent(noise(size), repair=repair) * 2
    frames = [Frame(0, frame.payload) for frame in passes if rng.random() > 0.15]
    alone, together = Deframer(code=CODE), Deframer(code=CODE)
    got = [piece for batch in together.stream_batches(batched(frames, step)) for piece in batch]
    assert [(piece.tags, piece.payload.tobytes()) for piece in got] == [
        (piece.tags, piece.payload.tobytes()) for piece in alone.stream(iter(frames))
    ]
    assert together.report() == alone.report()


def test_what_waits_for_a_repair_is_kept_when_the_stream_breaks(tmp_path):
    def breaking():
        frames = sent(noise(38 * 5), repair=0.5)
        yield from frames[:1] + frames[2:4]
        raise Failure("the sender went away")

    with pytest.raises(Failure, match="went away"):
        receive(breaking(), tmp_path / "out", batch=1)
    assert (tmp_path / "out.partial").read_bytes()[76:] == noise(38 * 5)[76:152]


def test_without_raptorq_only_repair_is_missing(tmp_path, monkeypatch, caplog):
    frames = sent(noise(200), repair=0.5)
    monkeypatch.setitem(sys.modules, "raptorq", None)
    receive(sent(noise(200)), tmp_path / "plain")
    receive(frames, tmp_path / "unharmed")
    assert (tmp_path / "plain").read_bytes() == (tmp_path / "unharmed").read_bytes() == noise(200)
    with pytest.raises(Failure, match=r"missing bytes: 0-37$"):
        receive(frames[1:], tmp_path / "harmed")
    assert "[repair]" in caplog.text
    with pytest.raises(InputError, match=r"raptorq.*\[repair\]"):
        sent(b"x", repair=0.5)


@settings(max_examples=100, derandomize=True)
@given(st.lists(st.builds(range, st.integers(0, 20), st.integers(0, 20))))
def test_spans_are_a_set(ranges):
    spans, numbers = Spans(), set()
    for added in ranges:
        new = spans.add(added)
        assert all(new) and [n for run in new for n in run] == sorted(set(added) - numbers)
        numbers.update(added)
        assert spans.unbroken == min(set(range(21)) - numbers)
        assert spans.stop == max(numbers, default=-1) + 1


@pytest.mark.parametrize("pattern", [b"\0", b"\xff", b"\0\0\xff\xff", b"plain text, "])
@pytest.mark.parametrize("code", ["dense-2.0", "dense-3.0", Codec("dense-1.5").extended(9000).code])
def test_any_data_give_codewords_of_the_usual_power(code, pattern):
    codec, data = Codec(code), (pattern * 3000)[:3000]
    frames = list(Framer(code=code).stream(iter([bytes_frame(data)])))
    powers = np.mean(codec.encode([frame.payload for frame in frames]) ** 2, axis=1)
    assert powers == pytest.approx(1, abs=4 * np.sqrt(2 / codec.length))
    pieces = Deframer(code=code).stream(iter(frames))
    assert b"".join(piece.payload.tobytes() for piece in pieces) == data


def test_only_a_frame_that_needs_it_is_scrambled_and_as_the_docs_say():
    random, padded = Framer(code="dense-3.0").stream(iter([bytes_frame(noise(1500))]))
    random, padded = (np.packbits(frame.payload)[:1499] for frame in (random, padded))
    assert (random[0], padded[0]) == (1, 129)
    assert zlib.crc32(padded[:-4]) == int.from_bytes(padded[-4:])
    plain = padded[1:-4] ^ np.frombuffer(hashlib.shake_128(b"sparclink").digest(1494), np.uint8)
    assert noise(1500)[1471:] + bytes(1000) in plain.tobytes()
