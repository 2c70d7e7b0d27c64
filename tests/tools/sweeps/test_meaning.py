"""A sweep is what it says: a run's counts, at the stated Eb/N0, within the stated interval."""

import math
from functools import cached_property
from pathlib import Path

import click
import numpy as np
import pandas as pd
import pytest
from inline import run, run_json
from scipy.stats import binom
from swept import SUMS, Leaky, Lossy, Passing, link, timeless

from sparclink import blocks
from sparclink.blocks import Block, Feedback, InputError, Kind
from sparclink.flowgraphs import Graph
from sparclink.tools.sweeps import (
    Counts,
    FunctionPoint,
    GraphPoint,
    Stop,
    measure,
    read_results,
    sweep,
)
from sparclink.tools.sweeps.counts import blank_outcomes, count_pairs
from sparclink.tools.sweeps.points import graph as graph_points
from sparclink.tools.sweeps.results.files import LATER

CODE = "dense-1.5-short"
SLOW = pytest.mark.slow
FRAMES = 150  # more than the first stream that a sweep tries


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    graph_points._warn.cache_clear()


def chain(*between):
    return link(*between, snr_db=9.7, frames=FRAMES, code=CODE)


class Ageing(Passing):
    def stream(self, frames):
        for age, frame in enumerate(frames):
            yield frame.carrying(frame.payload * (age < 70))


class AgeingInPrivate(Passing):
    _age: int = 0

    def process(self, frame):
        self._age += 1
        return frame.carrying(frame.payload * (self._age < 70))


class AgeingInCache(Passing):
    @cached_property
    def seen(self):
        return []

    def process(self, frame):
        self.seen.append(frame.sequence)
        return frame.carrying(frame.payload * (len(self.seen) < 70))


class Reversing(Passing):
    """It holds the whole stream, and loses its last frame."""

    def stream(self, frames):
        yield from reversed(list(frames)[:-1])


class ReusingItsPayload(Passing):
    def stream(self, frames):
        out = None
        for frame in frames:
            yield frame.carrying(out := np.clip(frame.payload, -4, 4, out=out))


class ReusingItsTag(Passing):
    def stream(self, frames):
        gains = np.ones(blocks.Codec.load(CODE).length, np.float32)
        for frame in frames:
            gains[:] = 1 + frame.sequence % 3
            yield frame.carrying(frame.payload * gains, gains=gains)


class ReusingItsBatch(Passing):
    """One frame at a time, in one array."""

    def stream_batches(self, batches):
        out = None
        for batch in batches:
            for row in range(len(batch)):
                one = batch[row : row + 1]
                yield one.carrying(out := np.positive(one.payloads, out=out))


class Splitting(Passing):
    gives = {"spare": Kind.REALS, "kept": Kind.REALS}

    def process(self, frame):
        return {"kept" if frame.sequence % 7 else "spare": frame}


class Steering(Block):
    """Power control: it asks for a little less after each success, and more after a failure."""

    takes = {"in": Kind.CANDIDATES}
    gives = Kind.REALS

    def stream(self, frames):
        snr_db = 12
        for frame in frames:
            snr_db += -0.1 if frame.tags["ok"] else 0.5
            yield frame.carrying(np.array([snr_db]))


def with_outputs():
    graph = chain(Splitting())
    graph.edges = [edge for edge in graph.edges if edge.source != "splitting"]
    return graph.connect("splitting.kept", "awgn")


def with_feedback(delay=3):
    return chain().connect("decoder", Steering(), Feedback(delay=delay), "awgn.snr_db")


def with_two_users():
    """The sink's messages come in at the second port, and the other user is 24 dB weaker."""
    graph = chain(blocks.Add(), blocks.Probe())
    graph.edges = [
        edge._replace(port="other") if edge.target == "add" else edge for edge in graph.edges
    ]
    steps = [kind(code=CODE) for kind in (blocks.Mapper, blocks.PowerAllocator, blocks.Encoder)]
    other = blocks.RandomSource(code=CODE, seed=5, frames=FRAMES)
    graph.connect(other, *steps, Weak(), "add")
    graph.blocks["ser_sink"] = blocks.SerSink(code=CODE, seed=0)
    return graph


class Weak(Passing):
    def process(self, frame):
        return blocks.Frame(frame.sequence, frame.payload / 16)


def radio():
    return Graph.load("ofdm", {"code": CODE, "snr_db": 8.7, "frames": FRAMES})


@pytest.mark.parametrize(
    ("graph", "segment"),
    [
        *(
            pytest.param(lambda kind=kind: chain(kind()), None, id=kind.__name__, marks=SLOW)
            for kind in (Leaky, AgeingInPrivate, AgeingInCache, Reversing)
        ),
        *(
            pytest.param(lambda kind=kind: chain(kind(), Lossy()), 16, id=kind.__name__)
            for kind in (ReusingItsPayload, ReusingItsTag, ReusingItsBatch)
        ),
        (lambda: chain(Ageing()), None),
        (with_outputs, None),
        (with_feedback, None),
        (with_two_users, None),
        pytest.param(radio, 0, marks=SLOW),
    ],
)
def test_a_sweep_counts_what_a_run_counts(graph, segment):
    counts = measure(GraphPoint(graph(), segment=segment), Stop(FRAMES, None), 1)
    report = graph().run()["sink" if graph is radio else "ser_sink"]
    assert [getattr(counts, key) for key in SUMS] == [report[key] for key in SUMS]
    assert 0 < counts.frame_errors < FRAMES


@pytest.mark.slow
def test_a_loop_resumes_on_other_workers_replays_and_comes_back_from_its_file():
    point = GraphPoint(with_feedback())
    whole = measure(point, Stop(FRAMES, 12), 1)
    sweep([point], Stop(30, 12), 1, output="a.csv")
    results = sweep([point], Stop(FRAMES, 12), 2, output="a.csv", extend=True)
    assert whole.frame_errors == 12 and timeless(results[point]) == timeless(whole)
    assert read_results("a.csv") == results
    assert point.replay(whole.failed_frames[3]).bit_errors and not point.replay(0).bit_errors
    assert point.ebn0_db is None
    with pytest.raises(InputError, match="feedback runs as one stream"):
        GraphPoint(with_feedback(), segment=16)


@pytest.mark.parametrize(
    ("point", "message"),
    [
        (lambda: GraphPoint(chain(Ageing()), segment=8), "Every 8 frames, the sweep restarts"),
        (lambda: GraphPoint(radio()), "keep state: transmitter, channel, receiver"),
        (lambda: GraphPoint(with_feedback(None)), "feedback has no delay"),
    ],
)
def test_a_sweep_that_may_differ_from_a_run_says_so(point, message, caplog):
    measure(point(), Stop(2), 1)
    assert message in caplog.text


class Costly(Passing):
    def process(self, frame):
        return frame.carrying(frame.payload, channel_uses=1000 * (1 + frame.sequence % 2))


def test_throughput_is_the_right_bits_over_all_the_channel_uses():
    graph = link(Costly(), Lossy(), snr_db=20, frames=10, code=CODE)
    point = GraphPoint(graph)
    counts = sweep([point], Stop(10), 1, output="a.csv")[point]
    expected = 8 * point.code.message_bits / (12_000 + 2 * point.code.length)
    assert counts.throughput == expected == graph.run()["ser_sink"]["throughput"]
    assert pd.read_csv("a.csv").throughput[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("graph", "keys"),
    [
        ("ofdm", {}),
        ("ofdm", {"transmitter.backoff_db": 12}),
        ("radio", {}),
        ("radio", {"samples_per_symbol": 4}),
    ],
)
def test_eb_n0_behind_a_waveform_is_the_energy_sent_over_the_noise_received(graph, keys):
    fixed = {"code": CODE, "snr_db": 10, "dc_db": None, "gain_db": 0} | keys
    point = GraphPoint(graph, fixed=fixed)
    loaded = Graph.load(graph, fixed | {"frames": 16})
    frames = loaded.blocks["source"].stream()
    for name in "mapper", "allocator", "encoder", "transmitter":
        frames = loaded.blocks[name].stream(frames)
    energy = sum(np.sum(abs(frame.payload) ** 2) for frame in frames if frame)
    (noise,) = loaded.blocks["channel"].stream([blocks.Frame(0, np.zeros(200_000, np.complex64))])
    ebn0 = energy / (16 * point.code.message_bits) / np.mean(abs(noise.payload[50_000:]) ** 2)
    assert point.ebn0_db == pytest.approx(10 * math.log10(ebn0), abs=0.1)


def test_eb_n0_counts_a_gain_before_the_channel_and_none_within_it():
    bare = GraphPoint(chain()).ebn0_db
    assert GraphPoint(chain(blocks.Scale(factor=2))).ebn0_db == pytest.approx(bare + 6.02)
    assert GraphPoint(chain(blocks.Erasures(probability=0.5))).ebn0_db == bare


def test_a_waveform_is_swept_at_the_eb_n0_that_was_asked_and_drawn_above_its_limits():
    words = f"sweep --graph ofdm --code {CODE} --ebn0-db 3.6,9 --max-frames 16 --workers 1"
    low, high = run_json(*words.split(), "--output", "a.csv")["points"]
    assert (low["ebn0_db"], low["fer"], high["fer"]) == (pytest.approx(3.6), 1, 0)
    assert high["throughput"] < 0.75 * high["rate"]
    for x in "snr_db", "ebn0_db":
        run("plot", "a.csv", "--x", x, "--output", f"{x}.csv")
        rows = pd.read_csv(f"{x}.csv")
        limit = rows[rows.curve.str.startswith("Shannon")].x.item()
        assert limit - rows.x[0] == pytest.approx(3.68 - 3.6, abs=0.02)


def test_eb_n0_is_refused_where_it_is_not_fixed():
    with pytest.raises(click.UsageError, match="no fixed Eb/N0"):
        run("sweep", "--graph", "harq", "--ebn0-db", 3)


@pytest.mark.parametrize("segments", [10, 100])
@pytest.mark.parametrize(
    ("bursts", "within", "between"), [(0.3, 1, 0), (0.03, 1, 0), (0.1, 1, 0.1), (0.1, 0.3, 0)]
)
def test_the_interval_holds_when_frames_fail_in_bursts(segments, bursts, within, between):
    rng = np.random.default_rng(1)
    fer = bursts * within + (1 - bursts) * between
    held = 0
    for _ in range(200):
        chances = np.where(rng.random(segments) < bursts, within, between).repeat(16)
        outcomes = blank_outcomes(len(chances))
        outcomes["failed"] = rng.random(len(chances)) < chances
        count_pairs(outcomes, 16)
        low, high = Counts().after(outcomes, 1).fer_interval
        held += low <= fer <= high
    assert held >= binom.ppf(1e-3, 200, 0.95)


def test_the_interval_is_as_wide_in_the_table_the_file_and_the_plot_and_no_wider_than_it_must_be():
    together = FunctionPoint(lambda _, frame: frame % 80 < 16, {"snr_db": 0}, segment=16)
    apart = FunctionPoint(lambda _, frame: frame % 5 == 0, {"snr_db": 0}, "apart", segment=16)
    sweep([together, apart], Stop(1001, None), 1, output="a.csv")
    results = sweep([together, apart], Stop(3200, None), 1, output="a.csv", extend=True)
    assert results[together].fer_interval == pytest.approx(Counts(200, 40).fer_interval, rel=0.01)
    assert results[apart].fer_interval == Counts(3200, 640).fer_interval
    assert "0.15..0.26" in repr(read_results("a.csv"))
    run("plot", "a.csv", "--output", "b.csv")
    assert list(pd.read_csv("b.csv").high) == list(pd.read_csv("a.csv").fer_high)


def test_an_earlier_file_of_bursts_gets_the_widest_interval():
    sweep([GraphPoint(radio())], Stop(32, None), 1, output="a.csv")
    rows = pd.read_csv("a.csv").drop(columns=["segment_frames", "failed_pairs"])
    Path("a.csv").write_text(rows.assign(frames=320, frame_errors=32).to_csv(index=False))
    (counts,) = read_results("a.csv").values()
    assert counts.fer_interval == pytest.approx(Counts(20, 2).fer_interval)


@pytest.mark.parametrize("graph", [radio, lambda: chain(Ageing())], ids=["radio", "user's"])
def test_a_file_without_the_later_columns_resumes_to_the_same_throughput(graph):
    point = GraphPoint(graph(), segment=16)
    sweep([point], Stop(16, None), 1, output="a.csv")
    pd.read_csv("a.csv").drop(columns=list(LATER)).to_csv("a.csv", index=False)
    resumed = sweep([point], Stop(32, None), 1, output="a.csv", extend=True)[point]
    assert resumed.throughput == measure(point, Stop(32, None), 1).throughput > 0


@SLOW
def test_hybrid_arq_is_swept_for_the_throughput_of_its_run_and_has_no_limit_of_one_rate():
    keys = {"code": CODE, "snr_db": 4}
    results = sweep([GraphPoint("harq", fixed=keys)], Stop(20), 1, output="a.csv")
    (counts,) = results.values()
    report = Graph.load("harq", keys | {"frames": 20}).run()["sink"]
    assert (counts.channel_uses, counts.throughput) == (
        report["channel_uses"],
        report["throughput"],
    )
    assert 0.4 < counts.throughput < 0.8 and "throughput" in repr(results)
    assert read_results("a.csv") == results
    run("plot", "a.csv", "--output", "b.csv")
    assert set(pd.read_csv("b.csv").curve) == {CODE}
