"""A channel with no way back: later passes, other senders, and file after file."""

import os
from itertools import chain, islice, zip_longest

import numpy as np
import pytest
from codes import codec_of
from framing import batched

from sparclink.blocks import Deframer, Failure, FileSink, FileSource, Frame, Framer, InputError
from sparclink.blocks.transfer.folder import FolderSink

CODE = codec_of(135, 16, 1.0)
HOLDS = 39  # bytes a frame
DATA = np.random.default_rng(1).bytes(10 * HOLDS - 20)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "inbox").mkdir()
    return tmp_path


def transmission(data=DATA, path="in", repair=0, code=CODE, **settings):
    with open(path, "wb") as file:  # noqa: PTH123
        file.write(data)
    chunks = filter(None, FileSource(path=path, one_way=True, **settings).stream())
    return Framer(code=code, repair=repair).stream(chunks)


def on_air(*arguments, **settings):
    return list(transmission(*arguments, **settings))


def listen(frames, sink=None):
    deframer = Deframer(code=CODE)
    sink = sink or FileSink(path="out", one_way=True)
    list(sink.stream_batches(deframer.stream_batches(batched(frames))))
    return deframer.report()


def interleaved(*streams):
    return filter(None, chain.from_iterable(zip_longest(*streams)))


def contents(folder):
    return {path.name: path.read_bytes() for path in (folder / "inbox").iterdir()}


@pytest.mark.parametrize("repair", [0, 0.1])
@pytest.mark.parametrize("seed", range(2))
def test_an_endless_loop_fills_every_hole_and_then_the_receiver_ends(folder, seed, repair):
    rng = np.random.default_rng(seed)
    data = rng.bytes(700 * HOLDS)
    loop = islice(transmission(data, repair=repair, passes=0), 300, 30_000)
    counts = listen(frame for frame in loop if rng.random() > 0.3)
    assert (folder / "out").read_bytes() == data
    assert counts["lost"] == 0 < counts["repeated"] and next(loop, None)


@pytest.mark.parametrize("repair", [0, 0.5])
def test_the_same_file_sent_again_fills_holes_even_if_cut_otherwise(folder, repair):
    first, second = on_air(), on_air(repair=repair)
    listen(first[:3] + first[4:] + second[2:6])
    assert (folder / "out").read_bytes() == DATA


def test_a_file_that_differs_only_in_the_hole_does_not_fill_it():
    edited = DATA[:120] + b"!" + DATA[121:]
    first, second = on_air(), on_air(edited)
    with pytest.raises(Failure, match=r"passed over.*missing bytes: 117-155$"):
        listen(first[:3] + first[4:] + second)


def test_a_file_that_changes_in_a_loop_is_not_mixed_with_its_old_self(folder):
    loop = transmission(bytes(200_000), passes=0)
    next(loop)
    (folder / "in").write_bytes(b"x" * 200_001)
    with pytest.raises(Failure, match="changed while it was being sent"):
        list(islice(loop, 20_000))


def test_another_transfer_neither_ends_nor_spoils_ours(folder):
    listen(interleaved(on_air(), on_air(b"short" * 10, "other")))
    assert (folder / "out").read_bytes() == DATA


def test_a_pipe_gets_the_bytes_in_order_once_a_later_pass_has_come():
    reader, writer = os.pipe()
    frames = on_air()
    listen(frames[6:] + frames[:2] + frames, FileSink(path=f"/dev/fd/{writer}", one_way=True))
    os.close(writer)
    with os.fdopen(reader, "rb") as pipe:
        assert pipe.read() == DATA


def test_the_messages_of_two_senders_all_arrive_once():
    def sender(letter):
        messages = (Frame(0, np.full(100, letter + n, np.uint8), {"message": True}) for n in (0, 1))
        return list(Framer(code=CODE).stream(messages)) * 2

    pieces = Deframer(code=CODE).stream(interleaved(sender(10), sender(20)))
    arrived = [piece.payload.tolist() for piece in pieces if piece.payload.size]
    assert arrived == [[value] * 100 for value in (10, 20, 11, 21)]


def test_a_folder_takes_file_after_file_and_replaces_none(folder):
    (folder / "inbox" / "a.txt").write_bytes(b"mine")
    files = on_air(b"one", "a.txt", passes=2), on_air(DATA, "b"), on_air(b"", "empty")
    listen([*interleaved(*files), *on_air(b"two", "a.txt")], FolderSink(path="inbox"))
    expected = {"a.txt": b"mine", "a.2.txt": b"one", "a.3.txt": b"two", "b": DATA, "empty": b""}
    assert contents(folder) == expected


def test_a_folder_keeps_an_incomplete_file_as_partial_and_fails(folder):
    with pytest.raises(Failure, match=r"inbox/[0-9a-f]{8}\.partial; missing bytes: 0-38$"):
        listen(on_air()[1:] + on_air(b"whole", "b"), FolderSink(path="inbox"))
    assert sorted(contents(folder).values()) == [bytes(HOLDS) + DATA[HOLDS:], b"whole"]


@pytest.mark.parametrize(
    "name, kept",
    [
        ("../up", "up"),
        ("/inbox/../abs", "abs"),
        ("C:\\x\\win.ini", "win.ini"),
        (".hidden", "hidden"),
        ("--flag", "flag"),
        ("a\0b\n\x1b[2J", "a_b___2J"),
        ("NUL.txt", "_NUL.txt"),
        ("größe.txt", "größe.txt"),
        ("link", "link.2"),
    ],
)
def test_a_name_from_the_air_stays_in_the_folder(folder, name, kept):
    (folder / "inbox" / "link").symlink_to(folder / "outside")
    listen(on_air(name=name), FolderSink(path="inbox"))
    assert (folder / "inbox" / kept).read_bytes() == DATA
    assert sorted(path.name for path in folder.iterdir()) == ["in", "inbox"]


def test_a_name_costs_a_frame_only_if_it_was_asked_for(folder):
    data = bytes(2 * HOLDS)
    unasked, asked = on_air(data), on_air(data, name="given")
    assert (len(unasked), len(asked)) == (2, 3)
    listen(unasked + asked + on_air(data, name=".."), FolderSink(path="inbox"))
    assert sorted(map(len, contents(folder))) == [5, 8, 8] and "given" in contents(folder)


def test_a_pipe_cannot_be_looped():
    with pytest.raises(InputError, match="only a regular file"):
        FileSource(path="/dev/zero", passes=2).prepare()
