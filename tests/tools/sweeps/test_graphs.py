"""Sweeps of any graph or function, and the results that they return."""

import math
import shlex
import shutil
from pathlib import Path

import click
import numpy as np
import pandas as pd
import pytest
from inline import run, run_json
from scipy.stats import binom, norm
from swept import SUMS, Leaky, Lossy, Passing, drawn, link, timeless

from sparclink import blocks
from sparclink.blocks import Block, Codec, Failure, InputError, Kind
from sparclink.flowgraphs import Graph
from sparclink.tools.sweeps import (
    Counts,
    FunctionPoint,
    GraphPoint,
    Point,
    Stop,
    grid,
    local_workers,
    measure,
    read_results,
    sweep,
)

QUANTISED = shlex.split(
    "sweep --graph quantised.toml --allow-python --vary adc.bits=3:5:2 --snr-db 10,13 "
    "--max-frames 6 --workers 1 --output a.csv"
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    for name in "quantiser.py", "quantised.toml":
        shutil.copy(Path(__file__).with_name(name), tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("graph", "settings"),
    [
        ("link", {"code": "dense-1.5-short", "snr_db": 9.2, "seed": 4}),
        ("fading", {"code": "small", "snr_db": 13, "doppler": 0.1, "estimation_error": 0.01}),
        ("quantised.toml", {"adc.bits": 4, "snr_db": 10}),
    ],
)
def test_a_sweep_counts_what_a_run_of_the_graph_counts(graph, settings):
    counts = measure(GraphPoint(graph, settings, allow_python=True), Stop(40, None), 1)
    loaded = Graph.load(graph, settings | {"frames": 40}, allow_python=True)
    report = loaded.run()[list(loaded.blocks)[-1]]
    assert counts.frame_errors > 0
    assert [getattr(counts, key) for key in (*SUMS, "ber")] == [
        report[key] for key in (*SUMS, "ber")
    ]


@pytest.mark.parametrize(("channel", "graph"), [("gaussian", "link"), ("rayleigh", "fading")])
def test_a_point_is_its_bundled_graph(channel, graph):
    point = Point(Codec.load("small"), 9, seed=2, channel=channel)
    same = GraphPoint(graph, {"code": "small", "snr_db": 9, "seed": 2})
    ours, theirs = sweep([point, same], Stop(10), 1).values()
    assert ours.bit_errors and timeless(ours) == timeless(theirs)


def test_lost_frames_fail_the_first_and_the_last_included():
    point = GraphPoint(link(Lossy(), snr_db=20))
    results = sweep([point], Stop(21), 1, output="a.csv")
    counts = results[point]
    assert counts.failed_frames == (0, 5, 10, 15, 20)
    assert (counts.lost_frames, counts.ber, counts.bits) == (5, 0, 16 * 5120)
    assert "lost" in repr(results).splitlines()[0]
    assert read_results("a.csv") == results
    assert point.replay(5).lost and not point.replay(6).lost
    nothing = measure(GraphPoint(link(Lossy()), {"every": 1}), Stop(3), 1)
    assert nothing.fer == 1 and math.isnan(nothing.ber)


@pytest.mark.parametrize("segment", [None, 16])
def test_a_block_with_state_counts_the_same_however_the_frames_are_shared(segment):
    point = GraphPoint(link(Leaky(), snr_db=11), segment=segment)
    whole = measure(point, Stop(50, None), 1)
    begun = sweep([point], Stop(21, None), 1)
    assert timeless(sweep([point], Stop(50, None), 2, resume=begun)[point]) == timeless(whole)
    assert 0 < whole.frame_errors < 50
    assert sum(point.replay(frame).bit_errors for frame in whole.failed_frames[:2]) == (
        measure(point, Stop(50, 2), 1).bit_errors
    )


@pytest.mark.parametrize("graph", ["radio", "ofdm"])
def test_a_radio_graph_loses_bursts_in_noise_and_has_new_noise_in_every_stream(graph):
    points = grid(graph, {"snr_db": [-15, 16]}, {"code": "small"})
    drowned, clear = sweep(points, Stop(18), 1).values()
    assert (drowned.lost_frames, clear.frame_errors) == (18, 0)
    first, second = (points[0].replay(frame).frames["channel"].payload[:2000] for frame in (0, 16))
    assert abs(np.corrcoef(first.real, second.real)[0, 1]) < 4 / math.sqrt(2000)
    assert not points[1].outcomes(2**20, 1)[0].failed  # where the header's number wraps


def test_a_comparator_a_head_and_a_side_branch():
    graph = link(blocks.Head(frames=2), snr_db=9)
    del graph.blocks["ser_sink"]
    graph.edges.pop()
    graph.connect("projector", blocks.Comparator(code="small")).connect("mapper", "comparator.sent")
    graph.connect("projector", blocks.Demapper(code="small"), Bin())
    ours, plain = sweep([GraphPoint(graph), Point("small", 9)], Stop(6), 1).values()
    assert timeless(ours) == timeless(plain)


class Bin(Block):
    takes = {"in": Kind.BITS}

    def process(self, frame):
        raise AssertionError("a sweep runs only what leads to the error sink")


def test_a_failing_block_is_named():
    class Broken(Passing):
        def process(self, frame):
            return 1 / (frame.sequence - 3) and frame

    with pytest.raises(Failure, match="broken: ZeroDivisionError"):
        measure(GraphPoint(link(Broken())), Stop(9), 2)


def test_a_block_with_loose_randomness_is_warned_of(caplog):
    class Dither(Passing):
        def process(self, frame):
            return frame.carrying(frame.payload + np.random.default_rng().normal(scale=0.01))

    measure(GraphPoint(link(Leaky())), Stop(1), 1)
    assert not caplog.text
    measure(GraphPoint(link(Dither())), Stop(1), 1)
    assert "dither gives something else for the same frame" in caplog.text


def test_a_users_block_is_swept_plotted_and_replayed():
    run(*QUANTISED)
    rows = pd.read_csv("a.csv")
    assert list(zip(rows["adc.bits"], rows.snr_db, strict=True)) == [
        (3, 10),
        (3, 13),
        (5, 10),
        (5, 13),
    ]
    assert rows.bit_errors[0] > rows.bit_errors[2]
    assert drawn("a.csv") == {"small, adc.bits 3": [10, 13], "small, adc.bits 5": [10, 13]}
    assert drawn("a.csv", "--x", "adc.bits") == {
        "small, snr_db 10": [3, 5],
        "small, snr_db 13": [3, 5],
    }

    with pytest.raises(InputError, match="--allow-python"):
        run("replay", "a.csv")
    Path("quantised.toml").unlink()
    replays = [
        run_json("replay", "a.csv", "--allow-python", "--frame", frame) for frame in range(6)
    ]
    assert sum(each["bit_errors"] for each in replays) == rows.bit_errors[0]
    run("replay", "a.csv", "--allow-python", "--output", "frame.npz")
    with np.load("frame.npz") as arrays:
        assert len(np.unique(arrays["received"])) <= 9 < len(np.unique(arrays["awgn.payload"]))


def test_a_parameter_is_the_x_axis_if_the_snr_is_fixed():
    run(
        *shlex.split("sweep --code small --vary max_iterations=1,2,4 --max-frames 1 --output a.csv")
    )
    assert drawn("a.csv") == {"small": [1, 2, 4]}


def test_points_that_differ_in_a_fixed_key_or_in_the_code_are_other_curves():
    small = Codec.load("small").code
    points = [
        *(GraphPoint("erasures", {}, {"code": small, "span": span}) for span in (2, 3)),
        *(Point(small.replace(seed=seed), 12) for seed in (5, 6)),
    ]
    (axes,) = sweep(points, Stop(1), 1).plot(limits=False).axes
    labels = [text.get_text().split(", ")[-1] for text in axes.get_legend().texts]
    assert labels[:4] == ["erasures.span 2", "erasures.span 3", "code.seed 5", "code.seed 6"]


def test_a_sweep_resumes_in_another_folder_but_not_with_a_changed_block(tmp_path, monkeypatch):
    run(*QUANTISED)
    before = pd.read_csv("a.csv").seconds
    monkeypatch.chdir(shutil.copytree(tmp_path, tmp_path / "moved"))
    run(*QUANTISED)
    assert pd.read_csv("a.csv").seconds.equals(before)
    with pytest.raises(InputError, match=r"decoder\.max_iterations is not set there, and 9 here"):
        run(*QUANTISED, "--max-iterations", 9)
    Path("other").mkdir()
    Path("other/quantiser.py").write_text(Path("quantiser.py").read_text().replace("7 /", "6 /"))
    shutil.copy("quantised.toml", "other")
    with pytest.raises(InputError, match=r"adc\.type_digest is"):
        run(*QUANTISED, "--graph", "other/quantised.toml")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--vary channel.snr=1,2", "did you mean 'snr_db'"),
        ("--vary snr_db", "BLOCK.KEY=VALUES"),
        ("--vary seed=1,2 --seed 3", "seed is given twice"),
        ("--vary snr_db=1,2 --snr-db 3", "snr_db is given twice"),
        ("--vary channel.snr_db=1,2 --snr-db 3,4", "overrides another"),
        ("--vary frames=1,2", "no bearing on a sweep"),
        ("--set decoder.replicas=2", "no bearing on a sweep"),
        ("--vary max_iterations=0,1", "max_iterations: must be greater"),
        ("--vary seed=0:200:1 --snr-db 0:100:1", "at most 10000 points"),
        ("--graph fading --fresh-operator", "does not go with --graph"),
        ("--graph quantised.toml", "--allow-python"),
    ],
)
def test_no_option_is_dropped_in_silence(options, message):
    with pytest.raises((InputError, click.UsageError), match=message):
        run("sweep", "--code", "small", "--max-frames", 1, "--workers", 1, *options.split())


def uncoded(point, frame):
    noise = np.random.default_rng(frame).normal(size=point["bits"])
    wrong = np.count_nonzero(noise > 10 ** (point["snr_db"] / 20))
    return Counts(bit_errors=wrong, bits=point["bits"])


def test_a_function_is_swept_resumed_saved_and_drawn():
    points = grid(uncoded, {"bits": [10, 100], "snr_db": np.arange(3, 7, 3)})
    sweep(points[:2], Stop(50, None), 1, output="a.csv")
    results = sweep(points, Stop(500, None), 2, output="a.csv", extend=True)
    for point, counts in results.items():
        low, high = binom.interval(1 - 1e-4, counts.bits, norm.sf(10 ** (point["snr_db"] / 20)))
        assert counts.bits == 500 * point["bits"] and low <= counts.bit_errors <= high
        assert counts.bit_errors == sum(uncoded(point, frame).bit_errors for frame in range(500))
    assert read_results("a.csv") == results
    assert drawn("a.csv", "--y", "ber") == {"uncoded, bits 10": [3, 6], "uncoded, bits 100": [3, 6]}
    with pytest.raises(InputError, match="call the function"):
        run("replay", "a.csv")


def test_a_lambda_runs_in_other_processes_and_a_wrong_return_is_explained():
    point = FunctionPoint(lambda point, frame: frame % point["every"] == 0, {"every": 7})
    assert measure(point, Stop(max_errors=4), local_workers(2)).failed_frames == (0, 7, 14, 21)
    with pytest.raises(InputError, match="must return whether one frame failed"):
        measure(FunctionPoint(lambda point, frame: (1, 2)), workers=1)


def test_results_index_print_convert_save_and_plot():
    points = [Point("dense-1.5-short", snr_db) for snr_db in np.arange(8, 12, 3)]
    results = sweep(points, Stop(1e1), workers=1)
    bad = results[points[0]]
    assert list(results) == points
    assert bad.ber == bad.bit_errors / (10 * points[0].code.message_bits) > 0
    assert repr(points[0]) == "<Point dense-1.5-short at rate 1.5 and 8 dB>"
    assert "10/10" in str(results) and "10/10" in results._repr_html_()
    assert list(results.to_pandas().ser) == [bad.ser, 0]

    results.save("a.csv")
    with pytest.raises(InputError, match="exists already"):
        results.save("a.csv")
    assert list(read_results("a.csv").values()) == list(results.values())
    assert sweep(points, Stop(10), 1, resume=read_results("a.csv")) == results
    replay = run_json("replay", "a.csv", "--output", "wave.csv")
    assert replay["section_errors"] == points[0].outcomes(0, 1)[0].section_errors
    assert pd.read_csv("wave.csv").query("curve == 'decoder'").y.iloc[-1] == pytest.approx(
        replay["section_errors"] / points[0].code.sections
    )

    (axes,) = results.plot("a.png", references=["nr-1.5"]).axes
    assert "5G NR LDPC (8,448 bits)" in [text.get_text() for text in axes.get_legend().texts]
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    assert results.plot(y="ber").axes[0].lines[0].get_ydata()[0] == bad.ber


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sweep([9, 10]), "each point must be"),
        (lambda: sweep([Point("small", 9)], 100), "stop must be a Stop"),
        (lambda: sweep([Point("small", 9)], workers="all"), "workers must be"),
        (lambda: Point("small", [9, 10]), "snr_db must be"),
        (lambda: Point("small", 9).replay(-1), "frame must be"),
        (lambda: Stop("100"), "max_frames must be"),
        (lambda: grid("link", [9, 10]), "vary must be"),
        (lambda: grid("link", {"snr_db": []}), "has no values"),
        (lambda: GraphPoint(link(), {"awgn.snr": 1}), "did you mean 'snr_db'"),
        (lambda: GraphPoint(link(), {"noise.snr_db": 1}), "unknown block 'noise'"),
        (lambda: GraphPoint(Graph().connect(blocks.RandomSource(), Bin())), "needs one ser_sink"),
        (lambda: sweep([], workers=1).plot(), "no point that has been run"),
        (lambda: sweep([], workers=1).plot(y="bler"), "unknown y"),
    ],
)
def test_a_natural_mistake_is_explained(call, message):
    with pytest.raises(InputError, match=message):
        call()
