import io
import json
import os
import random
import tarfile
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
import sigmf
from parsers import CAPTURES

from sparclink.blocks import Frame, InputError, RecordingSink, RecordingSource

SAMPLES = np.random.default_rng(1).uniform(-0.9, 0.9, 200_000).astype("f4").view("c8")
BURSTS = [Frame(n, part, {"burst": True}) for n, part in enumerate(np.split(SAMPLES, [7, 70_000]))]
STEP = {"cf32": 0, "ci16": 2**-15, "ci8": 2**-7, "cu8": 2**-7}


def record(path, frames=BURSTS, **parameters):
    list(RecordingSink(path=str(path), **parameters).stream(iter(frames)))
    return path


def play(path, **parameters):
    frames = filter(None, RecordingSource(path=str(path), **parameters).stream())
    return np.concatenate([SAMPLES[:0], *(frame.payload for frame in frames)])


def make_pair(folder, data, capture=(), **facts):
    facts = {f"core:{key}": value for key, value in ({"datatype": "cf32_le"} | facts).items()}
    metadata = {"global": facts, "captures": [dict(capture)]}
    (folder / "r.sigmf-meta").write_text(json.dumps(metadata))
    (folder / "r.sigmf-data").write_bytes(data)
    return folder / "r.sigmf-meta"


@pytest.mark.parametrize(
    "name, data, value",
    [
        ("a.cfile", np.array([0.5, -0.25], "<f4").tobytes(), 0.5 - 0.25j),
        ("a.SC16", b"\x00\x40\x00\xe0", 0.5 - 0.25j),
        ("a.cs8", b"\x40\xe0", 0.5 - 0.25j),
        ("a.cu8", b"\xff\x00", (1 - 1j) * 127.5 / 128),
    ],
)
def test_raw_formats_are_as_the_radios_write_them(tmp_path, name, data, value):
    (path := tmp_path / name).write_bytes(data + b"\x01")  # cut inside the next sample
    assert play(path).tolist() == [value]
    record(path, [Frame(0, np.array([value], "c8"))], force=True)
    assert path.read_bytes() == data


def test_samples_beyond_full_scale_are_clipped_not_wrapped(tmp_path):
    wild = Frame(0, np.array([5 - 5j, complex(np.nan, np.inf)], "c8"))
    assert record(tmp_path / "a.ci8", [wild]).read_bytes() == b"\x7f\x80\x00\x7f"


@pytest.mark.parametrize("format", STEP)
@pytest.mark.parametrize("name", ["r.sigmf-meta", "r.sigmf"])
def test_the_sigmf_package_reads_what_we_write_and_so_do_we(tmp_path, name, format):
    path = record(tmp_path / name, format=format, sample_rate=1e6, frequency=915e6)
    theirs = sigmf.fromfile(str(path))  # which checks the hash
    theirs.validate()
    assert theirs.get_global_field("core:sample_rate") == 1e6
    spans = [(a["core:sample_start"], a["core:sample_count"]) for a in theirs.get_annotations()]
    assert spans == [(0, 7), (7, 69_993), (70_000, 30_000)]
    assert np.abs(theirs.read_samples() - SAMPLES).max() <= 1.5 * STEP[format]
    assert np.abs(play(path) - SAMPLES).max() <= 0.71 * STEP[format]


def test_we_read_what_gnu_radio_and_the_sigmf_package_write(tmp_path):
    expected = [1 + 2j, -0.5 + 0.25j, 3 - 4j, -1j, 0.125, -2 - 2j, 5 + 6j, 7 - 8j]
    sigmf.fromfile(str(CAPTURES / "sink_c32.sigmf-meta")).archive(str(tmp_path / "a.sigmf"))
    for path in CAPTURES / "sink_c32", CAPTURES / "sink_c32.sigmf-data", tmp_path / "a.sigmf":
        assert play(path).tolist() == expected


def test_byte_order_and_header_bytes_are_honoured(tmp_path):
    data = b"head\x40\x00\xe0\x00tail"
    capture = {"core:header_bytes": 4}
    path = make_pair(tmp_path, data, capture, datatype="ci16_be", trailing_bytes=4)
    assert play(path).tolist() == [0.5 - 0.25j]


@pytest.mark.parametrize("name", ["r.cf32", "r.sigmf-data", "r.sigmf"])
def test_a_recording_cut_short_gives_what_it_holds(tmp_path, name):
    os.truncate(record(tmp_path / name), 400_003)
    played = play(tmp_path / name)
    assert 49_000 < len(played) <= 50_000 and (played == SAMPLES[: len(played)]).all()


@pytest.mark.parametrize("name", ["r.ci8", "r.sigmf-meta", "r.sigmf"])
def test_a_recording_is_never_held_whole(tmp_path, name):
    tracemalloc.start()
    try:
        record(tmp_path / name, BURSTS * 100, format="ci8")
        frames = RecordingSource(path=str(tmp_path / name)).stream()
        assert sum(frame.payload.size for frame in frames) == 10**7
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


def test_nothing_in_a_recording_chooses_a_path(tmp_path):
    SAMPLES.tofile(other := tmp_path / "other")
    path = make_pair(tmp_path, bytes(8), dataset=str(other))
    assert play(path).tolist() == [0]

    def archive(**kind):
        with tarfile.open(tmp_path / "a.sigmf", "w") as tar:
            tar.add(path, "../escaped.sigmf-meta")
            member = tarfile.TarInfo("../escaped.sigmf-data")
            for key, value in kind.items():
                setattr(member, key, value)
            tar.addfile(member, io.BytesIO(bytes(8)))
        return tmp_path / "a.sigmf"

    assert play(archive(size=8)).tolist() == [0]
    assert not list(tmp_path.parent.glob("escaped*"))
    with pytest.raises(InputError, match="and has 0"):
        play(archive(type=tarfile.SYMTYPE, linkname=str(other)))


@pytest.mark.parametrize(
    "facts, complaint",
    [
        (dict(datatype="rf32_le"), "must be complex"),
        (dict(datatype=None), "must be complex"),
        (dict(num_channels=2), "num_channels must be 1"),
        (dict(trailing_bytes=-1), "whole number"),
    ],
)
def test_metadata_that_we_cannot_follow_is_named(tmp_path, facts, complaint):
    with pytest.raises(InputError, match=complaint):
        play(make_pair(tmp_path, bytes(8), **facts))


@pytest.mark.parametrize("text", ["", "[]", "{}", '{"global": 1}', "[" * 10**5], ids=range(5))
@pytest.mark.parametrize("name", ["r.sigmf-meta", "r.sigmf", "r.bin", "r.cf32.gz"])
def test_what_is_no_recording_is_refused(tmp_path, name, text):
    make_pair(tmp_path, b"")
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=name):
        play(tmp_path / name)


def test_a_spoilt_archive_is_played_or_refused(tmp_path):
    whole = record(tmp_path / "r.sigmf", BURSTS[:1]).read_bytes()
    rng = random.Random(1)
    played = 0
    for _ in range(500):
        data = bytearray(whole)
        for at in rng.sample([at for at, byte in enumerate(whole) if byte], 2):
            data[at] = rng.choice(b'\0\xff-9"[ ')
        (tmp_path / "r.sigmf").write_bytes(data)
        with suppress(InputError):
            played += len(play(tmp_path / "r.sigmf")) > 0
    assert 0 < played < 500


def test_neither_file_of_a_pair_is_replaced_unasked_or_left_half_written(tmp_path):
    def failing():
        yield BURSTS[0]
        raise KeyboardInterrupt

    (tmp_path / "r.sigmf-data").write_bytes(b"old")
    with pytest.raises(InputError, match=r"r\.sigmf-data: exists"):
        record(tmp_path / "r.sigmf-meta")
    with pytest.raises(KeyboardInterrupt):
        record(tmp_path / "r.sigmf-meta", failing(), force=True)
    left = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert left == {"r.sigmf-data": b"old", "r.sigmf-data.partial": SAMPLES[:7].tobytes()}
