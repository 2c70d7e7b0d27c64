"""5G NR as a baseline. The tests that run it need the extra `nr`."""

import importlib.util
import math

import click
import numpy as np
import pandas as pd
import pytest
from inline import run, run_json
from scipy.stats import norm

from sparclink.blocks import InputError
from sparclink.tools.baselines.nr import Layout, usual_qam
from sparclink.tools.sweeps import GraphPoint, Point, Stop, measure, nr_baseline, read_results
from sparclink.tools.sweeps.counts import Counts
from sparclink.tools.sweeps.results.results import Results

INSTALLED = importlib.util.find_spec("sionna") is not None
needs_sionna = pytest.mark.skipif(not INSTALLED, reason="it needs the extra nr")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("bits", "rate", "layout", "coded"),
    [
        (8448, 1.5, Layout(1, 8448, 2816, 4, "bg1"), 11264),
        (8448, 0.3, Layout(1, 8448, 14080, 2, "bg1"), 3 * 8448),
        (8448, 0.125, Layout(3, 2816, 11264, 2, "bg2"), 5 * 2816),
        (20_000, 2, Layout(3, 6667, 1666, 6, "bg1"), 9996),
        (256, 3, Layout(1, 256, 42, 8, "bg2"), 336),
    ],
)
def test_a_message_is_segmented_and_repeated_as_the_standard_says(bits, rate, layout, coded):
    assert Layout.of(bits, round(bits / rate), usual_qam(rate, fading=False)) == layout
    assert layout.coded == coded


def test_the_interleaver_is_the_standards():
    """TS 38.212, 5.4.2.2: f[i + j Q] = e[i E / Q + j]."""
    expected = [i * 3 + j for j in range(3) for i in range(4)]
    assert Layout(1, 12, 3, 4, "bg2").interleaver().tolist() == expected


def test_a_baseline_comes_back_from_its_file_with_or_without_sionna():
    ours = GraphPoint("fading", {"k_factor": 2, "max_iterations": 9}, {"code": "dense:256:1"})
    point = nr_baseline(ours, iterations=8)
    assert point.parameters == {"k_factor": 2, "nr.iterations": 8}
    assert point.place() == ours.place() | {"code": "5G NR LDPC"}
    Results({point: Counts(10, 1, channel_uses=2560)}, {}).save("a.csv")
    assert list(read_results("a.csv")) == [point]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: nr_baseline(Point("dense-1.5", 9), qam=32), "must be 4, 16, 64"),
        (lambda: nr_baseline(Point("dense-1.5", 9), qam=4), "a rate over 0.95"),
        (lambda: nr_baseline(Point("dense-1.5", 9), detecter="ml"), "did you mean 'detector'"),
        (lambda: nr_baseline(Point("small", 9, decoder="offline")), "one AMP decoder"),
        (lambda: run("sweep", "--snr-db", 9, "--set", "nr.qam=16"), "needs --baseline nr"),
    ],
)
def test_what_5g_nr_cannot_do_is_explained(call, message):
    with pytest.raises((InputError, click.UsageError), match=message):
        call()


@pytest.mark.skipif(INSTALLED, reason="Sionna is installed")
def test_the_extra_is_named_before_any_frame_is_run():
    with pytest.raises(InputError, match=r"pip install '\.\[nr\]'"):
        run("sweep", "--snr-db", 9, "--baseline", "nr")


@needs_sionna
@pytest.mark.slow
@pytest.mark.parametrize(
    ("graph", "code", "low", "high", "keys"),
    [
        ("link", "dense:256:0.05", -13, -7, {}),
        ("link", "dense:9000:1.5", 9.3, 10.9, {}),
        ("link", "dense:301:3", 16, 23, {}),
        ("fading", "dense:256:1", 5, 12, {}),
        ("erasures", "dense:256:1", 3, 10, {}),
        ("ofdm", "dense:256:1", 2, 14, {}),
        *(("mimo", "dense:256:1", 4, 14, {"detector": each}) for each in ("lmmse", "ep", "ml")),
    ],
)
def test_it_fails_below_its_threshold_and_decodes_above(graph, code, low, high, keys):
    points = (GraphPoint(graph, fixed={"code": code, "snr_db": db}) for db in (low, high))
    below, above = (measure(nr_baseline(point, **keys), Stop(4), 1) for point in points)
    assert (below.fer, above.fer) == (1, 0)


@needs_sionna
@pytest.mark.slow
def test_it_sends_our_message_at_our_power_through_our_noise():
    ours = Point("dense:1024:0.5", 3)
    trials = ours.replay(5), nr_baseline(ours).replay(5)
    noises = [trial.received - trial.frames["encoder"].payload for trial in trials]
    assert np.allclose(*noises, atol=1e-5) and np.array_equal(*(trial.bits for trial in trials))
    sent = trials[1].frames["encoder"].payload
    assert np.allclose(abs(sent), 1)
    wrong = np.mean(sent * trials[1].received < 0)
    assert wrong == pytest.approx(norm.sf(10**0.15), abs=4 * math.sqrt(0.08 / len(sent)))


@needs_sionna
@pytest.mark.slow
def test_the_command_measures_it_beside_ours_on_workers_and_replays_it():
    words = "sweep --code dense:256:1 --snr-db 4,9 --baseline nr --vary nr.qam=16,64 --workers 2"
    run(*words.split(), "--max-frames", 6, "--output", "a.csv")
    rows = pd.read_csv("a.csv")
    assert list(rows.fer) == [1, 0] * 3 and rows.ser[2:].isna().all()
    assert list(rows["nr.qam"][2:]) == [16, 16, 64, 64]
    assert run_json("replay", "a.csv", "--row", 3)["bit_errors"] > 0
