"""What a user gave comes back the same, and no two points become one. Others' tables plot."""

import math
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from inline import run, run_json
from swept import drawn

from sparclink.blocks import Codec, InputError
from sparclink.tools.sweeps import FunctionPoint, GraphPoint, Point, Stop, grid, read_results, sweep


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def never(point, frame):
    return False


def saved(points):
    """The table and the curves' labels, once it is known that the file gives all back."""
    results = sweep(points, Stop(2), 1, output="a.csv")
    assert len(results) == len(points)
    assert read_results("a.csv") == results
    assert repr(read_results("a.csv")) == repr(results)
    assert sweep(points, Stop(2), 1, output="a.csv") == results
    run("plot", "a.csv", "--x", "snr_db", "--no-limits", "--output", "b.csv")
    labels = pd.read_csv("b.csv", keep_default_na=False, dtype=str).curve
    return repr(results), [label.removeprefix("'") for label in labels]


NAMES = [
    *(" padded ", "no\N{NO-BREAK SPACE}break", "e\N{COMBINING ACUTE ACCENT}", "'quoted'", "=1+1"),
    *("Total", "1.10", "nan", "a,b;c", "two\nlines", "#1", "dense:64:1/2"),
]


@pytest.mark.parametrize(
    "point",
    [
        lambda name: Point("small", 30, name=name),
        lambda name: GraphPoint("link", fixed={"code": "small"}, name=name),
        lambda name: FunctionPoint(never, {"snr_db": 1}, name),
    ],
    ids=["Point", "GraphPoint", "FunctionPoint"],
)
def test_names_come_back(point):
    table, labels = saved([point(name) for name in NAMES])
    assert labels == NAMES
    assert all(f"\n{name}" in table for name in NAMES)


@pytest.mark.parametrize(
    "values",
    [
        *([1.0000001, 1.0000002], [2**62, 2**62 + 1], [True, 1], [1e-30, math.inf]),
        *(["a ", "a"], [[1, 2], [2, 1]], [1j, 2j]),
    ],
    ids=str,
)
def test_values_come_back(values):
    table, labels = saved(grid(never, {"x": values}, {"snr_db": 10.125}))
    assert labels == [f"never, x {value}" for value in values]
    assert all(str(value) in table for value in values) and "10.125" in table


@pytest.mark.parametrize("key", ["frames", "FER", "file", "graph", "channel", "SNR", "n", "a\nb"])
def test_a_parameter_may_have_any_name(key):
    table, labels = saved(grid(never, {key: [71, 72]}, {"N": 5, "snr_db": 1}))
    assert [label[-2:] for label in labels] == ["71", "72"]
    assert "71" in table and "72" in table and key in table


@pytest.mark.parametrize(
    ("key", "values"),
    [
        ("seed", [2**62, 2**62 + 1]),
        ("decoder", ["layered", "parallel"]),
        ("known_noise", [False, True]),
    ],
)
def test_points_that_differ_in_any_setting_differ_in_the_table_and_the_legend(key, values):
    table, labels = saved([Point("small", 30, **{key: value}) for value in values])
    assert labels == [f"small, {key} {value}" for value in values]
    assert key in table.splitlines()[0] and all(str(value) in table for value in values)


def test_a_default_that_was_given_on_purpose_comes_back():
    """Left out, OFDM's back-off would be 8 dB."""
    point = GraphPoint("ofdm", fixed={"code": "dense-1.5-short", "backoff_db": 12})
    saved([point])
    (again,) = read_results("a.csv")
    assert np.array_equal(again.replay(0).received, point.replay(0).received)


def test_a_code_of_any_size_and_rate_keeps_its_name_and_follows_the_rule_along_rates():
    words = "sweep --code dense:256:1/2 --snr-db 9 --max-frames 1 --workers 1".split()
    run(*words, "--output", "a.csv")
    assert drawn("a.csv") == {"dense:256:1/2": [9]}
    assert run_json("replay", "a.csv", "--frame", 0)["code"] == "dense:256:1/2"
    run(*words, "--rate", "0.5", "--rate", "2", "--output", "b.csv")
    assert drawn("b.csv") == {"dense:256": [0.5, 2]}
    codes = [point.code for point in read_results("b.csv")]
    assert codes == [Codec(f"dense:256:{rate}").code.replace() for rate in (0.5, 2)]


class Periodic:
    def __init__(self, period):
        self.period = period

    def __call__(self, point, frame):
        return frame % self.period == 0

    def method(self, point, frame):
        return self(point, frame)


def closure(period):
    def trial(point, frame):
        return frame % period == 0

    return trial


def by_default(period):
    def trial(point, frame, period=period):
        return frame % period == 0

    return trial


def nested(period):
    inner = closure(period)
    return lambda point, frame: inner(point, frame)


def through(other, point, frame):
    return other(point, frame)


def of_parameter(point, frame):
    return point["other"](point, frame)


def of_codec(point, frame):
    return frame % point["codec"].code.seed == 0


ONE_LINE = {2: lambda _, frame: frame % 2 == 0, 5: lambda _, frame: frame % 5 == 0}
FUNCTIONS = {
    "closure": lambda period: (closure(period), {}),
    "default": lambda period: (by_default(period), {}),
    "nested": lambda period: (nested(period), {}),
    "one line": lambda period: (ONE_LINE[period], {}),
    "object": lambda period: (Periodic(period), {}),
    "method": lambda period: (Periodic(period).method, {}),
    "partial": lambda period: (partial(through, closure(period)), {}),
    "parameter": lambda period: (of_parameter, {"other": Periodic(period)}),
    "codec": lambda period: (of_codec, {"codec": Codec(Codec("small").code.replace(seed=period))}),
}


@pytest.mark.parametrize("kind", FUNCTIONS)
def test_different_functions_stay_apart_and_the_same_one_resumes(kind):
    def points():
        made = (FUNCTIONS[kind](period) for period in (2, 5))
        return [FunctionPoint(function, keys | {"snr_db": 1}) for function, keys in made]

    results = sweep(points(), Stop(10), 1, output="a.csv")
    assert [counts.frame_errors for counts in results.values()] == [5, 2]
    assert len(drawn("a.csv")) == 2
    assert sweep(points(), Stop(10), 1, output="a.csv") == results
    sweep(points()[:1], Stop(10), 1, output="b.csv")
    with pytest.raises(InputError, match="different sweep"):
        sweep(points()[1:], Stop(10), 1, output="b.csv")


def test_a_file_that_does_not_say_what_a_function_captured_resumes_if_one_point_fits():
    sweep([FunctionPoint(closure(2))], Stop(10), 1, output="a.csv")
    text = Path("a.csv").read_text()
    Path("a.csv").write_text(text.replace(', ""captured"": {""period"": 2}', ""))
    assert Path("a.csv").read_text() != text
    with pytest.raises(InputError, match="different sweep"):
        sweep([FunctionPoint(closure(n)) for n in (2, 5)], Stop(10), 1, output="a.csv", extend=True)
    sweep([FunctionPoint(closure(2))], Stop(10), 1, output="a.csv")
    assert Path("a.csv").read_text() == text


TABLES = {
    "Eb/N0 and rate": "code,rate,ebn0_db,frames,frame_errors\nx,0.5,1.5,1000,14\n",
    "no code or rate": "Eb/N0 (dB);Blocks;Block errors\n1,5;1000;14\n",
    "Es/N0 and a fraction": "Name,Rate,Es/N0 [dB],frames,FER\nx,1/2,1.5 dB,1000,1.4%\n",
    "no counts": "EbNo\tBLER\n1.5\t1.4e-2\n",
    "bars, as in Sionna": """\
EbNo [dB] |      BER |     BLER | bit errors | num bits | block errors | num blocks |    status
-----------------------------------------------------------------------------------------------
      1.5 | 1.00e-03 | 1.40e-02 |        100 |   100000 |           14 |       1000 | reached max
""",
    "comments, as in AFF3CT": """\
# * Simulation ---------
#    ** Seed = 0
# ----------|----------||----------|----------|----------|----------|----------
#     Es/N0 |    Eb/N0 ||      FRA |       BE |       FE |      BER |      FER
#      (dB) |     (dB) ||          |          |          |          |
# ----------|----------||----------|----------|----------|----------|----------
      -1.51 |     1.50 ||     1000 |      100 |       14 | 1.00e-03 | 1.40e-02
# End of the simulation.
""",
}


@pytest.mark.parametrize("kind", TABLES)
def test_another_simulators_table_plots(kind):
    Path("x.csv").write_text(TABLES[kind])
    run("plot", "x.csv", "--x", "ebn0_db", "--no-limits", "--output", "b.csv")
    (row,) = pd.read_csv("b.csv").itertuples()
    assert (row.curve, row.x, row.y) == ("x", 1.5, 0.014)
    assert row.high == pytest.approx(
        math.nan if kind == "no counts" else 0.02338, 1e-3, nan_ok=True
    )


@pytest.mark.parametrize(
    ("table", "y", "value"),
    [
        ("snr_db,bit_errors,num_bits\n3,5,1000\n", "ber", 0.005),
        ("snr_db,ber\n3,0.005\n", "ber", 0.005),
        ("snr_db,throughput\n3,0.7\n", "throughput", 0.7),
        ("snr_db,rate,fer\n3,0.5,0.5\n", "throughput", 0.25),
    ],
)
def test_a_table_needs_only_what_is_drawn(table, y, value):
    Path("x.csv").write_text(table)
    run("plot", "x.csv", "--y", y, "--output", "b.csv")
    assert list(pd.read_csv("b.csv").query("curve == 'x'").y) == [value]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("ebn0_db,fer\n1,0.1\n", "no snr_db to be drawn against; a column `rate`"),
        ("snr_db,fer\n1,14\n", "fer must be from 0 to 1"),
        ("snr_db,frame_errors\n1,14\n", "frames must be"),
        ("snr_db,frames\n1,14\n", "columns frame_errors or fer"),
    ],
)
def test_a_table_that_holds_too_little_is_refused_with_what_it_lacks(table, message):
    Path("x.csv").write_text(table)
    with pytest.raises(InputError, match=message):
        drawn("x.csv", "--x", "snr_db")
