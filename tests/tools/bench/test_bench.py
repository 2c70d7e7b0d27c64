"""That the benchmark runs and reckons rightly. Nothing here depends on a speed."""

import json

import numpy as np
import pytest
from command import sparclink

from sparclink.tools.bench import codec, commands, graph, radio, suite
from sparclink.tools.bench.baseline import Baseline
from sparclink.tools.bench.timing import Timing, Work, measure


def test_cases_take_turns_and_their_memory_is_seen():
    order = []

    def case(name, size):
        return lambda: Work(lambda: order.append(name) or len(np.ones(size, np.uint8)))

    timings = measure({"a": case("a", 10**6), "b": case("b", 10**7)}, 2, lambda _: None)
    assert order == ["a", "b"] * 3
    assert timings["b"].seconds == [10**7] * 2
    assert timings["a"].peak_bytes == pytest.approx(10**6, rel=0.05)


def test_a_speed_is_in_bits_and_a_ratio_is_taken_within_a_round():
    timings = {"ours": Timing(500, None, [1, 2, 4]), "theirs": Timing(1000, None, [10, 40, 20])}
    figures = suite.figures(timings, "ours", "theirs")
    assert figures["speed_ratio"] == {"median": 5, "least": 2.5, "most": 10}
    assert figures["time_ratio"]["median"] == 0.1
    assert figures["mbps"] == 250e-6


def test_the_baseline_decodes():
    code = Baseline(sections=512, size=32, rate=1.1)
    rng = np.random.default_rng(0)
    symbols = rng.integers(32, size=512)
    received = code.encode(symbols) + rng.normal(size=code.length) / 15**0.5
    np.testing.assert_array_equal(code.decode(received, 1 / 15), symbols)


def test_radio_and_link_cases_run(monkeypatch):
    monkeypatch.setattr(graph, "LINK_FRAMES", 5)
    monkeypatch.setattr(codec, "SPARSE_FRAMES", 6)
    link = graph.link("threads", 2)
    for work in (
        radio.idle_search("single-carrier", 1),
        link,
        codec.two_decoders(),
        codec.encoder("small"),
    ):
        assert work.round() > 0


@pytest.mark.slow
def test_whole_commands_and_an_idle_link_run(monkeypatch):
    monkeypatch.setattr(commands, "FRAMES", 200)
    monkeypatch.setattr(commands, "DENSE_DB", 12)
    monkeypatch.setattr(graph, "IDLE_SECONDS", 1)
    file = commands.transfer(0.05, noisy=True, code="small")
    for work in commands.link("small"), file, graph.idle("small"):
        assert work.round() > 0
    for difference in commands.sweep("small"), graph.latency("small"):
        assert np.isfinite(difference.round())
    assert file.peak() > 10**7


def test_every_group_names_cases_that_exist():
    named = {name for pairs in suite.GROUPS.values() for pair in pairs for name in pair}
    assert named - {None} == suite.CASES.keys()


def test_a_long_case_runs_once_and_is_compared_with_the_median():
    seconds = iter([99, 1, 2, 9])
    cases = {"short": lambda: Work(seconds.__next__), "long": lambda: Work(lambda: 4, once=True)}
    timings = measure(cases, 3, lambda _: None)
    assert timings["long"].seconds == [4]
    assert suite.figures(timings, "long", "short")["speed_ratio"]["median"] == 0.5


@pytest.mark.slow
def test_the_command_reports_each_case_against_its_baseline():
    report = json.loads(sparclink("bench", "transform", "hop", "--rounds", 1, "--json").stdout)
    against = {name: case["against"] for name, case in report["cases"].items()}
    assert against == {"fht-cpu": None, "transform": "fht-cpu", "bare hop": None, "hop": "bare hop"}
    assert report["processor"]
    assert "allowed: transform" in sparclink("bench", "everything", status=2).stderr
