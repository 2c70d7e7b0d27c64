"""Against real GNU Radio processes."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from background import Command, free_address

from sparclink.blocks import Frame, InputError, RecordingSource
from sparclink.flowgraphs import GnuradioSink, GnuradioSource, PduSink, PduSource

PATTERNS = "push-pull", "pub-sub", "req-rep"
SAMPLES = np.random.default_rng(1).standard_normal(200_000, np.float32).view(np.complex64)
BURSTS = [Frame(n, part, {"burst": True}) for n, part in enumerate(np.split(SAMPLES, [5, 90_000]))]
PDUS = [b"hello", bytes(range(256)) * 40, b"\0"]


@contextmanager
def loopback(gnuradio, paths):
    with gnuradio.running(Path(__file__).with_name("loopback.py"), json.dumps(paths)) as child:
        assert child.stdout.readline() == "ready\n"
        yield child


def round_trip(sink, source, frames, enough):
    """What comes back of `frames`. A subscriber must be there first, or GNU Radio drops them."""
    back = []
    stream = source.stream()
    for _ in range(15):
        assert next(stream) is None
    with ThreadPoolExecutor(1) as pool:
        sent = pool.submit(list, sink.stream(iter(frames)))
        for frame in filter(None, stream):
            back.append(frame)
            if enough(back):
                break
        sent.result()
    stream.close()
    return back


def test_streams_and_pdus_go_there_and_back_by_every_pattern(gnuradio, tmp_path):
    settings = [*((pattern, "") for pattern in PATTERNS), ("pub-sub", "iq")]
    kinds = [("complex", *each, tags) for each in settings for tags in (False, True)]
    kinds += [("pdu", pattern, "", False) for pattern in PATTERNS]
    paths = [(*kind, f"ipc://{tmp_path}/{n}", free_address()) for n, kind in enumerate(kinds)]

    def check(path):
        kind, pattern, key, tags, there, back = path
        both = dict(pattern=pattern, timeout=60)
        if kind == "pdu":
            ends = PduSink(address=there, **both), PduSource(address=back, **both)
            frames = [Frame(0, np.frombuffer(data, np.uint8)) for data in PDUS]
            got = round_trip(*ends, frames, lambda got: len(got) == len(PDUS))
            assert [frame.payload.tobytes() for frame in got] == PDUS, path
            return
        both |= dict(filter_key=key, pass_tags=tags)
        ends = GnuradioSink(address=there, **both), GnuradioSource(address=back, **both)
        got = round_trip(
            *ends, BURSTS, lambda got: sum(f.payload.size for f in got) >= SAMPLES.size
        )
        assert np.array_equal(np.concatenate([frame.payload for frame in got]), SAMPLES), path
        assert not any(frame.tags for frame in got) and not ends[1].report(), path

    with loopback(gnuradio, paths) as child, ThreadPoolExecutor(len(paths)) as pool:
        list(pool.map(check, paths))
        child.stdin.close()
        seen = json.loads(child.stdout.readline())
    marks = []
    for start, stop in (0, 5), (5, 90_000), (90_000, 100_000):
        marks += [[start, "packet_len", stop - start], [start, "tx_sob", True]]
        marks += [[stop - 1, "tx_eob", True]]
    assert [sorted(tags) for tags in seen] == [[], marks] * 4


@pytest.mark.slow
def test_a_mismatch_with_gnu_radio_is_named(gnuradio):
    cases = [
        ("complex", True, False, "has pass_tags on"),
        ("complex", False, True, "has pass_tags off"),
        ("float", False, False, "item size"),
        ("float", True, True, "item size"),
    ]
    paths = [(kind, "push-pull", "", theirs, "", free_address()) for kind, theirs, *_ in cases]
    with loopback(gnuradio, paths):
        for path, (*_, ours, complaint) in zip(paths, cases, strict=True):
            with pytest.raises(InputError, match=complaint):
                list(GnuradioSource(address=path[-1], pass_tags=ours, timeout=30).stream())


def test_every_flowgraph_compiles(gnuradio, compiled):
    names = [path.stem for path in sorted(compiled.glob("*.py"))]
    assert names == [path.stem for path in gnuradio.FLOWGRAPHS] and len(names) == 6


@pytest.mark.slow
@pytest.mark.parametrize(
    "channel",
    [
        "--gain-db -40 --phase 2 --frequency-offset 0.02 --clock-ppm 100 --echo-delay 3",
        "--gain-db 20 --phase -1 --frequency-offset -0.02 --clock-ppm -100 --echo-delay 0.5",
    ],
)
def test_a_file_crosses_gnu_radios_channel_model(gnuradio, compiled, tmp_path, channel):
    (tmp_path / "in").write_bytes(data := SAMPLES.tobytes()[:50_000])
    there, back = free_address(), free_address()
    options = f"--tx-address {there} --rx-address {back} --dc-db -20 --echo-db -15 {channel}"
    with (
        gnuradio.running(compiled / "simulated_channel.py", *options.split()),
        Command("tx", tmp_path / "in", "--to", there) as sender,
        Command("rx", "--from", back, "--output", tmp_path / "out", "--timeout", 100) as receiver,
    ):
        receiver.ends(), sender.ends()
        assert "stream has ended" not in receiver.said
    assert (tmp_path / "out").read_bytes() == data


@pytest.mark.slow
def test_ofdm_crosses_gnu_radios_frequency_selective_fading(gnuradio, compiled, tmp_path):
    (tmp_path / "in").write_bytes(data := SAMPLES.tobytes()[:300_000])
    there, back = free_address(), free_address()
    options = "--waveform", "ofdm", "--code", "dense-1.5", "--timeout", 100
    addresses = "--tx-address", there, "--rx-address", back
    with (
        gnuradio.running(compiled / "fading_channel.py", *addresses),
        Command("tx", tmp_path / "in", "--to", there, *options) as sender,
        Command("rx", "--from", back, "--output", tmp_path / "out", *options) as receiver,
    ):
        receiver.ends(), sender.ends()
    assert (tmp_path / "out").read_bytes() == data


FILE_META_SINK = """
import sys, numpy, pmt
from gnuradio import blocks, gr

samples = numpy.fromfile(sys.argv[1], "c8")
stamp = pmt.make_tuple(pmt.from_uint64(0), pmt.from_double(50_700 / 2e6))
overflow = gr.tag_utils.python_to_tag((50_000, pmt.intern("rx_time"), stamp, pmt.PMT_F))
note = pmt.intern("note"), pmt.PMT_T, pmt.PMT_F
tags = [gr.tag_utils.python_to_tag((at, *note)) for at in (99, 40_000, 50_500)]
tags.insert(2, overflow)
extras = pmt.to_pmt({"rx_freq": 915e6})
for path, detached in zip(sys.argv[2:], (False, True)):
    graph = gr.top_block()
    floats = blocks.GR_FILE_FLOAT
    sink = blocks.file_meta_sink(8, path, 2e6, 1, floats, True, 30_001, extras, detached)
    graph.connect(blocks.vector_source_c(samples, False, 1, tags), sink)
    graph.run()
    sink.close()
"""


def test_we_read_what_a_file_meta_sink_writes(gnuradio, tmp_path):
    SAMPLES.tofile(tmp_path / "raw")
    gnuradio.run("-c", FILE_META_SINK, *(tmp_path / name for name in ("raw", "in.cfile", "apart")))
    for name in "in.cfile", "apart", "apart.hdr":
        frames = list(filter(None, RecordingSource(path=str(tmp_path / name)).stream()))
        assert np.array_equal(np.concatenate([frame.payload for frame in frames]), SAMPLES)
        assert frames[0].tags == {"sample_rate": 2e6, "frequency": 915e6}
        gaps = [(frame.payload[0], frame.tags["gap"]) for frame in frames if "gap" in frame.tags]
        assert gaps == [(SAMPLES[50_000], 700)]
