"""Recordings as other programs write them, and as they are left when interrupted."""

import gzip
import io
import json
import os
import random
import struct
import tarfile
import wave
import zipfile
import zlib
from contextlib import contextmanager, suppress
from itertools import chain, repeat
from threading import Thread

import numpy as np
import pytest
import sigmf
from scipy.io import wavfile
from sigmf.convert.wav import wav_to_sigmf

from sparclink.blocks import Frame, InputError, RecordingSink, RecordingSource
from sparclink.blocks.recordings import pmt, segments, wav

LEVELS = np.random.default_rng(2).integers(-128, 128, (70_001, 2))
SAMPLES = (LEVELS / 128).astype("f4").view("c8").ravel()  # exact in every format
STATED = {"sample_rate": 2e6, "frequency": 915e6}


def frames_of(path, **parameters):
    source = RecordingSource(path=str(path), **parameters)
    source.check()
    return list(filter(None, source.stream()))


def play(path, **parameters):
    """The samples, and the tags of the first frame."""
    frames = frames_of(path, **parameters)
    return np.concatenate([frame.payload for frame in frames]), frames[0].tags


def plays(path, tags=None, **parameters):
    samples, first = play(path, **parameters)
    return np.array_equal(samples, SAMPLES) and first == (tags or {})


def record(path, frames=None, **parameters):
    list(RecordingSink(path=str(path), **parameters).stream(iter(frames or [Frame(0, SAMPLES)])))
    return path


@contextmanager
def piped(path, data):
    """A named pipe that gives `data`, its first bytes one at a time."""

    def write():
        with suppress(BrokenPipeError), path.open("wb", buffering=0) as pipe:
            for byte in data[:60]:
                pipe.write(bytes([byte]))
            pipe.write(data[60:])

    os.mkfifo(path)
    writer = Thread(target=write, daemon=True)
    writer.start()
    yield path
    writer.join(60)


def riff(*chunks, magic=b"RIFF"):
    body = b"".join(
        struct.pack("<4sI", name, size) + data + bytes(len(data) % 2) for name, size, data in chunks
    )
    return magic + struct.pack("<I", len(body) + 4) + b"WAVE" + body


FLOATS = b"fmt ", 16, struct.pack("<HHIIHH", 3, 2, 2_000_000, 16_000_000, 8, 32)
WAV_VALUES = {
    "u1": LEVELS + 128,
    "i2": LEVELS << 8,
    "i4": LEVELS << 24,
    "f4": LEVELS / 128,
    "f8": LEVELS / 128,
}


@pytest.mark.parametrize("dtype", WAV_VALUES)
@pytest.mark.parametrize("name", ["a.wav", "misnamed.cf32", "a"])
def test_a_wav_file_is_read_by_its_header(tmp_path, name, dtype):
    wavfile.write(tmp_path / name, 2_000_000, WAV_VALUES[dtype].astype(dtype))
    assert plays(tmp_path / name, {"sample_rate": 2e6})
    assert plays(tmp_path / name, {"sample_rate": 2e6}, format="ci8")


@pytest.mark.parametrize("format, dtype", [("cu8", "u1"), (None, "i2"), ("cf32", "f4")])
@pytest.mark.filterwarnings("ignore:Chunk")
def test_scipy_reads_the_wav_files_that_we_write(tmp_path, format, dtype):
    path = record(tmp_path / "a.WAV", format=format, **STATED)
    rate, values = wavfile.read(path)
    assert rate == 2e6 and values.dtype == dtype and np.array_equal(values, WAV_VALUES[dtype])
    assert plays(path, STATED) and RecordingSource(path=str(path)).stated() == STATED


def test_a_wav_file_of_no_known_rate_says_what_it_states(tmp_path, caplog):
    with wave.open(str(record(tmp_path / "a.wav"))) as file:
        assert (file.getframerate(), file.getnframes()) == (10**6, SAMPLES.size)
    assert caplog.text.count("will state 1000000 Hz") == 1
    with pytest.raises(InputError, match="WAV holds cu8, ci16, cf32, and not ci8"):
        record(tmp_path / "b.wav", format="ci8")


@pytest.mark.parametrize("size", [0, 0x7FFFF000, 2**32 - 1])
def test_an_unfinished_wav_file_plays_to_its_end(tmp_path, size):
    (tmp_path / "a.wav").write_bytes(riff(FLOATS, (b"data", size, SAMPLES.tobytes())))
    assert plays(tmp_path / "a.wav", {"sample_rate": 2e6})


def test_a_wav_file_whose_size_wrapped_at_4_gib_plays_on(tmp_path):
    (path := tmp_path / "a.wav").write_bytes(riff(FLOATS, (b"data", 8, SAMPLES.tobytes())))
    assert play(path)[0].size == 1
    os.truncate(path, 44 + 8 + 2**32)  # a hole, which takes no room
    assert next(filter(None, RecordingSource(path=str(path)).stream())).payload.size > 1


def test_the_other_chunks_of_a_wav_file_are_no_samples(tmp_path):
    data = SAMPLES.tobytes()
    junk = b"LIST", 999, b"\x7f" * 999
    extensible = b"\xfe\xff" + FLOATS[2][2:] + struct.pack("<HHIH14x", 22, 32, 3, 3)
    plain = riff(junk, (b"fmt ", 40, extensible), (b"data", len(data), data), junk)
    sizes = b"ds64", 28, struct.pack("<QQQI", 0, len(data), 0, 0)
    large = riff(sizes, FLOATS, (b"data", 2**32 - 1, data), junk, magic=b"RF64")
    for name, content in ("SDRSharp_915000000Hz_IQ.wav", plain), ("HDSDR_915000kHz.wav", large):
        (tmp_path / name).write_bytes(content)
        assert plays(tmp_path / name, STATED)


def test_gqrx_states_frequency_and_rate_in_the_name(tmp_path):
    SAMPLES.tofile(path := tmp_path / "gqrx_20260102_030405_915000000_2000000_fc.raw")
    assert plays(path, STATED)


@pytest.mark.parametrize("name", ["a.ci16", "a.sigmf"])
def test_a_file_tells_its_length_from_the_first_frame(tmp_path, name):
    source = RecordingSource(path=str(record(tmp_path / name)))
    next(filter(None, source.stream()))
    assert source.report()["total_samples"] == SAMPLES.size


def test_a_conversion_keeps_what_was_stated(tmp_path):
    first = record(tmp_path / "a.wav", **STATED)
    assert plays(record(tmp_path / "b.sigmf", frames_of(first)), STATED)


def test_sigmf_keeps_the_waveforms_rates_in_a_declared_extension(tmp_path):
    tags = STATED | {"symbol_rate": 250e3, "offset": -4e5}
    path = record(tmp_path / "a.sigmf", [Frame(0, SAMPLES, tags | {"burst": True})])
    assert plays(path, tags)
    theirs = sigmf.fromfile(str(path))
    theirs.validate()
    assert [each["name"] for each in theirs.get_global_field("core:extensions")] == ["sparclink"]


def file_meta(seconds, samples, size=None, old=False, **more):
    """A header of GNU Radio's File Meta Sink. The interop tests read the real thing."""
    header = {"strt": 2**40, "bytes": 2**40 + (samples.nbytes if size is None else size)}
    header |= {"cplx": True, "type": 5, "size": 8, "rx_time": (2**40, seconds), "rx_rate": 2e6}
    data = pmt.pack(header | {"version": 0} | more)
    data = data.replace(b"\x0d\0\0\1\0\0\0\0\0", b"\x0b" + (149).to_bytes(8, "big"), 1)
    data = data.replace(b"\x0d\0\0\1", b"\x0b\0\0\0")
    return data.replace(b"\x09\x07\x02", b"\x07\x07\x02") if old else data


@pytest.mark.parametrize("old", [False, True])
def test_a_file_meta_sink_that_overflowed_and_was_killed_gives_all_it_has(tmp_path, old):
    parts = np.split(SAMPLES, [1000, 3000])
    headers = [
        file_meta(0.0, parts[0], old=old),
        file_meta(1000 / 2e6, parts[1], old=old),
        file_meta(3500 / 2e6, parts[2], size=0, old=old),
    ]
    data = b"".join(header + part.tobytes() for header, part in zip(headers, parts, strict=True))
    with piped(tmp_path / "pipe", data) as path:
        frames = frames_of(path)
    assert np.array_equal(np.concatenate([frame.payload for frame in frames]), SAMPLES)
    assert gaps_of(frames) == {3000: 500}


def metadata(captures=(), **facts):
    facts = {"datatype": "cf32_le", "sample_rate": 2e6} | facts
    tables = [facts, *captures]
    facts, *captures = ({f"core:{key}": value for key, value in t.items()} for t in tables)
    return json.dumps({"global": facts, "captures": captures}).encode()


def tar(members):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as archive:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return file.getvalue()


def test_a_non_conforming_dataset_is_read_beside_its_metadata(tmp_path):
    captures = [
        dict(sample_start=0, header_bytes=3, frequency=915e6, global_index=100),
        dict(sample_start=500, header_bytes=5, frequency=868e6, global_index=640),
    ]
    files = {
        "r.sigmf-meta": metadata(captures, dataset="r.dat", trailing_bytes=9),
        "r.dat": b"one" + SAMPLES[:500].tobytes() + b"again" + SAMPLES[500:].tobytes() + bytes(9),
    }
    for name, data in (files | {"a.tar": tar(files)}).items():
        (tmp_path / name).write_bytes(data)
    for name in "r.sigmf-meta", "r.dat", "r", "a.tar":
        assert plays(tmp_path / name, STATED)
        assert frames_of(tmp_path / name)[1].tags == STATED | {"frequency": 868e6, "gap": 40}


@pytest.mark.parametrize("dataset", ["../r.dat", "{folder}/r.dat", "absent.dat", "..", "a\0b", 7])
def test_a_dataset_anywhere_else_is_refused(tmp_path, dataset):
    SAMPLES.tofile(tmp_path / "r.dat")
    (path := tmp_path / "in" / "r.sigmf-meta").parent.mkdir()
    dataset = dataset if dataset == 7 else dataset.format(folder=tmp_path)
    path.write_bytes(metadata(dataset=dataset))
    with pytest.raises(InputError, match="core:dataset must name a file beside it"):
        play(path)


def test_an_archive_from_a_mac_has_one_recording(tmp_path):
    files = {"r.sigmf-data": SAMPLES.tobytes(), "r.sigmf-meta": metadata()}
    members = {f"./r/._{name}": b"\0\5\x16\7" for name in files}
    members |= {f"./r/{name}": data for name, data in files.items()}
    (tmp_path / "a.sigmf").write_bytes(tar(members | {"./r/.DS_Store": b"x"}))
    assert plays(tmp_path / "a.sigmf", {"sample_rate": 2e6})


def test_named_pipes_are_read_as_files_are(tmp_path):
    (tmp_path / "p.sigmf-meta").write_bytes(metadata())
    with piped(tmp_path / "p.sigmf-data", SAMPLES.tobytes()):
        assert plays(tmp_path / "p.sigmf-meta", {"sample_rate": 2e6})
    with piped(tmp_path / "p.cf32", SAMPLES.tobytes()) as path:
        assert plays(path)
    with piped(tmp_path / "p", record(tmp_path / "a.wav", **STATED).read_bytes()) as path:
        assert plays(path, STATED)
    with (
        piped(tmp_path / "q", record(tmp_path / "a.sigmf").read_bytes()) as path,
        pytest.raises(InputError, match="archive cannot be read from a pipe"),
    ):
        play(path)


def test_a_wav_file_can_be_written_to_a_named_pipe(tmp_path):
    os.mkfifo(path := tmp_path / "p.wav")
    Thread(target=record, args=[path], kwargs=STATED, daemon=True).start()
    assert plays(path, STATED)


def saved(save):
    save(file := io.BytesIO())
    return file.getvalue()


def zipped(file):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("a", "b")


UNREADABLE = {
    "with gzip": gzip.compress(bytes(99)),
    "with zip": saved(zipped),
    "NumPy file": saved(lambda file: np.save(file, SAMPLES[:9])),
    "needs 2 channels": saved(lambda file: wavfile.write(file, 8000, np.zeros(9, "i2"))),
    "64-bit integers": saved(lambda file: wavfile.write(file, 8000, np.zeros((9, 2), "i8"))),
    "WAV file that ends before": riff(FLOATS),
    "File Meta Sink, and its items are not complex": file_meta(0.0, SAMPLES, cplx=False),
    "File Meta Sink, and has a damaged header": file_meta(0.0, SAMPLES)[:40] + bytes(200),
}


@pytest.mark.parametrize("complaint", UNREADABLE)
def test_a_container_that_we_cannot_read_is_named(tmp_path, complaint):
    (tmp_path / "a.cf32").write_bytes(UNREADABLE[complaint])
    with pytest.raises(InputError, match=complaint):
        RecordingSource(path=str(tmp_path / "a.cf32")).check()


def test_damaged_headers_are_played_or_refused(tmp_path):
    few = SAMPLES[:4]
    rng = random.Random(3)
    playable = 0
    sound = record(tmp_path / "a.wav", [Frame(0, few)], **STATED).read_bytes()
    for whole in [sound, 2 * (file_meta(0.0, few) + few.tobytes())] * 400:
        data = bytearray(whole)
        for _ in range(rng.randint(1, 3)):
            data[rng.randrange(len(data))] = rng.choice([0, 255, rng.randrange(14)])
        (tmp_path / "damaged").write_bytes(data)
        with suppress(InputError):
            playable += bool(frames_of(tmp_path / "damaged"))
    assert 0 < playable < 800


@pytest.mark.parametrize("name", ["r.sigmf", "r.sigmf-meta", "r.wav"])
def test_an_interrupted_recording_plays_under_either_name(tmp_path, name):
    def interrupted():
        yield Frame(0, SAMPLES, {"burst": True})
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        record(tmp_path / name, interrupted(), format="ci16", **STATED)
    assert plays(tmp_path / f"{name}.partial", STATED)
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_suffix(""))
    assert plays(tmp_path / name, STATED)
    if "sigmf" in name:
        assert sigmf.fromfile(str(tmp_path / name)).sample_count == SAMPLES.size


@pytest.mark.parametrize("name", ["r.sigmf", "r.sigmf-data", "r.wav", "r.cf32"])
def test_what_a_killed_recorder_leaves_plays(tmp_path, name):
    stream = RecordingSink(path=str(tmp_path / name), format="cf32").stream(
        iter([Frame(0, SAMPLES)])
    )
    next(stream)
    (left := tmp_path / f"left{name}.partial").write_bytes(
        (tmp_path / f"{name}.partial").read_bytes()
    )
    stream.close()
    assert np.array_equal(play(left)[0], SAMPLES)


def chunk(name, data):
    return name, len(data), data


def integers(bits, width):
    """A `fmt ` chunk, and the samples at the top of `width` bytes each."""
    layout = struct.pack("<HHIIHH", 1, 2, 2_000_000, 4_000_000 * width, 2 * width, bits)
    values = (LEVELS << 24).astype("<i4").view("u1").reshape(-1, 4)[:, -width:]
    return chunk(b"fmt ", layout), chunk(b"data", values.tobytes())


def sdriq(bits):
    head = struct.pack("<IQQII", 2_000_000, 915_000_000, 1_700_000_000_000, bits, 0)
    values = (LEVELS << bits - 8).astype("<i2" if bits == 16 else "<i4")
    return head + struct.pack("<I", zlib.crc32(head)) + values.tobytes()


def tagged_file_meta():
    """Tags of another key at 1,000 and 3,500, which leave the time behind, and a full segment."""
    parts = np.split(SAMPLES, [1000, 3000, 3500])
    times = 0.0, 0.0, 2000 / 2e6, 2000 / 2e6
    return b"".join(file_meta(*each) + each[1].tobytes() for each in zip(times, parts, strict=True))


DATA = SAMPLES.tobytes()
KIWI = [
    each
    for at in range(0, len(DATA), 4096)
    for each in (chunk(b"kiwi", bytes(10)), chunk(b"data", DATA[at : at + 4096]))
]
WHOLE = {
    "many data chunks": (riff(FLOATS, *KIWI, chunk(b"LIST", b"odd")), 0),
    "an empty data chunk first": (riff(FLOATS, chunk(b"data", b""), chunk(b"data", DATA)), 0),
    "two files joined": (
        b"".join(riff(FLOATS, chunk(b"data", d)) for d in (DATA[:80], DATA[80:])),
        0,
    ),
    "24 bits": (riff(*integers(24, 3)), 0),
    "24 bits in 32": (riff(*integers(24, 4)), 0),
    "12 bits in 16": (riff(*integers(12, 2)), 0),
    "junk after the samples": (riff(FLOATS, chunk(b"data", DATA)) + b"\xff" * 77, 77),
    "a data chunk that ends within a sample": (riff(FLOATS, chunk(b"data", DATA + b"abc")), 3),
    "cut within a sample": (riff(FLOATS, (b"data", 0, DATA + b"ab")), 2),
    "sdriq of 16 bits": (sdriq(16), 0),
    "sdriq of 24 bits": (sdriq(24) + b"x", 1),
    "tags in a File Meta Sink": (tagged_file_meta(), 0),
    "a later header cut": (tagged_file_meta() + file_meta(0.0, SAMPLES)[:100], 100),
    "a later header damaged": (tagged_file_meta() + bytes(500), 500),
}


def played(path, **parameters):
    """The samples, every frame's tags, and the bytes that were left unread."""
    source = RecordingSource(path=str(path), **parameters)
    frames = list(filter(None, source.stream()))
    unread = source.report().get("bad_input", {}).get("bytes left unread", 0)
    return np.concatenate([f.payload for f in frames]), [f.tags for f in frames], unread


@pytest.mark.parametrize("case", WHOLE)
def test_a_recording_is_read_whole_by_name_and_through_a_pipe(tmp_path, case):
    data, unread = WHOLE[case]
    (tmp_path / "file").write_bytes(data)
    with piped(tmp_path / "pipe", data) as pipe:
        for samples, tags, left in played(pipe), played(tmp_path / "file"):
            assert np.array_equal(samples, SAMPLES) and left == unread
            assert all(each["sample_rate"] == 2e6 and "gap" not in each for each in tags)
            assert len(tags) < 50 and ("sdriq" not in case or tags[0] == STATED)


@pytest.mark.slow
@pytest.mark.parametrize("width", [2, 3])
def test_a_wav_stream_past_4_gib_ends_where_its_samples_do(width):
    """The size wraps, for 24 bits within a sample. Nothing tells the stream's length."""
    size = (2**32 + 10**5) // 12 * 12
    header = riff(integers(8 * width, width)[0], (b"data", size % 2**32, b""))
    zeros = repeat(bytes(2**20), size // 2**20)
    source = chain([header], zeros, [bytes(size % 2**20), b"LIST\2\0\0\0ab"])
    stream = segments.ByteStream(source, None)
    count = 0
    for segment in filter(None, wav.segments("-", stream)):
        assert segment.size % (2 * width) == 0
        count += segment.size
        list(stream.skip(segment.size))
    assert (count, stream.unread) == (size, 0)


def test_a_wav_file_of_floats_has_the_chunks_that_its_specification_asks_for(tmp_path):
    data = record(tmp_path / "a.wav", format="cf32", sample_rate=2e6).read_bytes()
    fact = chunk(b"fact", struct.pack("<I", SAMPLES.size))
    assert data == riff(chunk(b"fmt ", FLOATS[2] + bytes(2)), fact, chunk(b"data", DATA))


@pytest.mark.parametrize("format, sidecar", [("ci16", True), ("cu8", True), ("ci16", False)])
def test_what_the_sigmf_converter_makes_of_a_wav_file_plays(tmp_path, format, sidecar):
    path = record(tmp_path / "a.wav", format=format, sample_rate=2e6)
    wav_to_sigmf(path, tmp_path / "a", create_ncd=sidecar)
    assert plays(path, {"sample_rate": 2e6}) and plays(tmp_path / "a", {"sample_rate": 2e6})


@pytest.mark.parametrize(
    "facts, captures, gaps",
    [
        ({}, [{"sample_start": 0}, {"sample_start": 500, "global_index": 900}], {500: 400}),
        ({}, [{}, {"sample_start": 500.0, "global_index": 500}], {}),
        (
            {},
            [{"global_index": 70}, {"sample_start": 9}, {"sample_start": 20, "global_index": 91}],
            {20: 1},
        ),
        (
            {},
            [{"sample_start": 40, "global_index": 40}, {"sample_start": 50, "global_index": 50}],
            {},
        ),
        (
            {"offset": 1000},
            [{"sample_start": 1000}, {"sample_start": 1500, "global_index": 1507}],
            {500: 7},
        ),
        (
            {"offset": 1000},
            [{"sample_start": 0}, {"sample_start": 500, "global_index": 507}],
            {500: 7},
        ),
        ({"num_channels": None, "trailing_bytes": None}, [{"header_bytes": None}], {}),
    ],
)
def test_sigmf_fields_may_be_left_to_their_defaults(tmp_path, facts, captures, gaps):
    (tmp_path / "r.sigmf-meta").write_bytes(metadata(captures, **facts))
    (tmp_path / "r.sigmf-data").write_bytes(DATA)
    frames = frames_of(tmp_path / "r")
    assert np.array_equal(np.concatenate([frame.payload for frame in frames]), SAMPLES)
    assert gaps_of(frames) == gaps


def gaps_of(frames):
    starts = np.cumsum([0, *(frame.payload.size for frame in frames)])
    return {at: f.tags["gap"] for at, f in zip(starts, frames, strict=False) if "gap" in f.tags}


def test_trailing_bytes_are_no_samples_in_a_named_pipe(tmp_path):
    (tmp_path / "p.sigmf-meta").write_bytes(metadata(trailing_bytes=16))
    with piped(tmp_path / "p.sigmf-data", DATA + bytes(16)):
        assert plays(tmp_path / "p.sigmf-meta", {"sample_rate": 2e6})


def test_sigmf_notes_gaps_and_retunings(tmp_path):
    tags = [STATED, STATED | {"gap": 70}, STATED | {"frequency": 868e6}]
    parts = np.split(SAMPLES, [5000, 9000])
    path = record(tmp_path / "a.sigmf", [Frame(0, *each) for each in zip(parts, tags, strict=True)])
    sigmf.fromfile(str(path)).validate()
    assert [(f.payload.size, f.tags) for f in frames_of(path)] == list(
        zip(map(len, parts), tags, strict=True)
    )


def test_an_open_ended_recording_takes_its_name_when_it_is_stopped(tmp_path):
    stream = RecordingSink(path=str(tmp_path / "a.sigmf-meta"), open_ended=True).stream(
        repeat(Frame(0, SAMPLES, STATED))
    )
    next(stream)
    stream.close()
    assert plays(tmp_path / "a", STATED) and not list(tmp_path.glob("*.partial"))
