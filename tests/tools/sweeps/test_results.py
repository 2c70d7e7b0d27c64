"""`sweep`, its result files, and what reads them: `replay` and `plot`."""

import csv
import io
import math
import re
import shlex
import socket
from contextlib import chdir
from pathlib import Path

import click
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from inline import run, run_json

from sparclink.blocks import Codec, Failure, InputError
from sparclink.tools import theory
from sparclink.tools.cli.main import cli
from sparclink.tools.sweeps import counts, read_results, workers

LIMITS = "--max-frames", 30, "--max-errors", 8, "--workers", 1
SWEEP = "sweep", "--code", "small", "--snr-db", "9:12:1.5", *LIMITS
SUMS = ["frames", "frame_errors", "section_errors", "bit_errors", "undetected_errors"]
OUTSIDE = "code,rate,snr_db,frames,frame_errors\n5G NR,1.5,10.1,1000,14\n5G NR,1.5,10.2,1000,0\n"


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    with chdir(tmp_path_factory.mktemp("swept")):
        return run(*SWEEP, "--output", "a.csv"), Path("a.csv").read_bytes()


@pytest.fixture(autouse=True)
def table(swept, tmp_path, monkeypatch):
    """a.csv is in the folder, and this is what its sweep printed."""
    monkeypatch.chdir(tmp_path)
    printed, file = swept
    Path("a.csv").write_bytes(file)
    return printed


def changed(*words):
    """The sweep with other options. A second --snr-db would add to the first."""
    return [*(word for word in SWEEP if "--snr-db" not in words or word not in SWEEP[3:5]), *words]


def sums(path):
    return pd.read_csv(path)[SUMS].to_numpy().tolist()


def drawn(*arguments):
    run("plot", *arguments, "--output", "drawn.csv", "--force")
    return pd.read_csv("drawn.csv")


def test_the_file_opens_in_pandas_and_its_command_remakes_it(table):
    frame = pd.read_csv("a.csv")
    assert list(frame.snr_db) == [9, 10.5, 12]
    assert list(frame.stopped) == ["errors", "frames", "frames"]
    assert np.allclose(frame.fer, frame.frame_errors / frame.frames)
    assert np.allclose(frame.ber, frame.bit_errors / frame.frames / 5120)
    assert np.allclose(frame.ebn0_db, frame.snr_db - 10 * math.log10(2.6))
    # Wrong sections at the floor are rare and independent, so their count is Poisson's.
    expected = frame.predicted_ser[0] * frame.frames[0] * 1024
    assert abs(frame.section_errors[0] - expected) < 4 * math.sqrt(expected)
    assert "<0.12" in table.splitlines()[-1]  # no errors in 30 frames
    before = sums("a.csv")
    Path("a.csv").unlink()
    run(*shlex.split(frame.command[0])[1:], "--workers", 1)
    assert sums("a.csv") == before


def test_a_finished_sweep_runs_nothing_more():
    before = Path("a.csv").read_bytes()
    run(*SWEEP, "--output", "a.csv")
    assert Path("a.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("--seed 1", "seed is 0 there, and 1 here"),
        ("--seed 1 --extend", "seed is 0 there"),
        ("--rate 1.2", "code.rate is 1.3 there"),
        ("--snr-db 9,12", "snr_db is 10.5 there"),
        ("--snr-db 9:13.5:1.5", "3 of these 4 points"),
        ("--max-frames 31", "max_frames is 30 there"),
        ("--max-errors 7 --extend", "max_errors is 8 there"),
        ("--fresh-operator", "fresh_operator is False there"),
    ],
)
def test_another_sweep_does_not_mix_in(change, message):
    before = Path("a.csv").read_bytes()
    with pytest.raises(InputError, match=message):
        run(*changed("--output", "a.csv", *change.split()))
    assert Path("a.csv").read_bytes() == before


def test_a_file_that_is_no_sweep_is_replaced_only_by_force():
    Path("notes.csv").write_text("my notes\n")
    with pytest.raises(InputError, match="--force"):
        run(*SWEEP, "--output", "notes.csv")
    assert Path("notes.csv").read_text() == "my notes\n"
    run(*SWEEP, "--output", "notes.csv", "--force")
    assert sums("notes.csv") == sums("a.csv")


def test_an_extended_sweep_is_the_larger_sweep(capfd):
    larger = changed("--snr-db", "9:13.5:1.5", "--max-frames", 40, "--max-errors", 0)
    run(*larger, "--output", "a.csv", "--extend")
    assert run(*larger, "--output", "-") == ""  # the rows go to the descriptor, and no table
    assert sums("a.csv") == sums(io.StringIO(capfd.readouterr().out))


def test_codes_rates_and_eb_n0_make_a_grid():
    Path("=1+1.toml").write_text("sections = 64\nsection_size = 3\nrate = 1\n")
    arguments = shlex.split("sweep --code small --code =1+1.toml --rate 0.5:0.7:0.1 --ebn0-db -1,8")
    rows = run_json(*arguments, "--max-frames", 1, "--workers", 1, "--output", "b.csv")["points"]
    assert [(row["code"], row["rate"], round(row["ebn0_db"], 9)) for row in rows] == [
        (code, rate, db) for code in ("small", "=1+1") for rate in (0.5, 0.6, 0.7) for db in (-1, 8)
    ]
    assert rows[0]["snr_db"] == -1
    assert set(pd.read_csv("b.csv").code) == {"small", "'=1+1"}  # no formula for a spreadsheet
    assert {point.name for point in read_results("b.csv")} == {"small", "=1+1"}


@pytest.mark.parametrize(
    "change",
    [
        *(
            f"--snr-db {bad}"
            for bad in ("9:12", "12:9:1", "1:2:0", "0:1e999999:1", "nan", "inf", "1e9")
        ),
        *("--snr 15", "--rate 0", "--max-frames 0", "--max-seconds nan", "--workers 0"),
        *("--code smal", "--output no/folder.csv"),
    ],
)
def test_bad_options_are_refused(change):
    with pytest.raises((InputError, click.UsageError)):
        run(*SWEEP, *change.split())


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:  # bound and not listening, so nobody else has the port
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(Failure, match=f"no Dask scheduler answered at {address}"):
            run("sweep", "--code", "small", "--snr-db", 9, "--scheduler", address)
        with pytest.raises(click.UsageError, match="either --workers or --scheduler"):
            run(*SWEEP, "--scheduler", address)


def test_numbers_are_taken_as_people_type_them():
    typed = "--snr-db 10dB:11dB:1/2,1.2e1 --rate 1/2 --max-frames 1e0 --workers 1"
    rows = run_json("sweep", "--code", "small", *typed.split())["points"]
    assert [(row["rate"], row["snr_db"]) for row in rows] == [
        (0.5, db) for db in (10, 10.5, 11, 12)
    ]
    with pytest.raises(click.UsageError, match="not in dB"):
        run("sweep", "--snr", "10dB")


@pytest.mark.parametrize(
    ("typed", "meant"), [("0:1:6", "0:6:1"), ("8:0.5:10", "8:10:0.5"), ("1:1:6", "1:6:1")]
)
def test_a_range_in_matlabs_order_is_refused_with_the_right_one(typed, meant):
    with pytest.raises(click.UsageError, match=f"did you mean {meant}"):
        run(*SWEEP, "--snr-db", typed)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("sweep --snr-db -3:1:3", "stops short of 1; the step comes last, so did you mean -3:3:1"),
        (
            "sweep --snr-db 9 --seed 1 --seed=2",
            "--seed takes one value, so only the last counts, 2",
        ),
        ("sweep --snr-db 9 --extend", "--extend has no effect without --output"),
        ("plot a.csv --frames 5 --output b.csv", "--frames has no effect without --wave"),
        ("plot --wave small --snr-db 9 --y ber --output b.csv", "--y has no effect with --wave"),
    ],
)
def test_a_value_that_is_not_used_is_warned_of(words, message):
    limits = " --code small --max-frames 1 --workers 1" * words.startswith("sweep")
    done = CliRunner().invoke(cli, words + limits, catch_exceptions=False)
    assert done.exit_code == 0 and message in done.stderr


def rewritten(old, new):
    rows = pd.read_csv("a.csv")
    assert rows.settings.str.contains(old).all()
    rows.settings = rows.settings.str.replace(old, new, regex=True)
    rows.to_csv("a.csv", index=False)


def test_another_version_resumes_unless_its_counts_mean_something_else():
    before = sums("a.csv")
    rewritten('"sparclink": "[^"]*"', '"sparclink": "9.9"')
    run(*SWEEP, "--output", "a.csv")
    assert sums("a.csv") == before
    rewritten('"known_noise": false', '"known_noise": true')  # in format 1, as the release wrote it
    assert list(drawn("a.csv").query("curve == 'small'").x) == [9, 10.5, 12]
    with pytest.raises(InputError, match=r"decodes small .* in another way"):
        run(*SWEEP, "--known-noise", "--output", "a.csv")
    rewritten('"known_noise"', '"antennas": 2, "known_noise"')
    with pytest.raises(InputError, match="has the key 'antennas'"):
        read_results("a.csv")


@pytest.mark.parametrize(
    "edit",
    [
        lambda head, rows: [head, ",bits/use,dB,dB\n", *rows],
        lambda head, rows: [head, *rows, "Total,,,,68,8\n"],
        lambda head, rows: [head, *rows, "\n", "SUM:" + ",3" * 27 + "\n"],
        lambda head, rows: [head, rows[0], "\ufeff", head, *rows[1:]],
        lambda head, rows: [head, *rows, head, *rows],
    ],
    ids=["units", "totals", "sums", "joined", "twice"],
)
def test_rows_that_are_no_points_are_passed_over(edit):
    head, *rows = Path("a.csv").read_text().splitlines(keepends=True)
    Path("b.csv").write_text("".join(edit(head, rows)))
    assert drawn("b.csv").equals(drawn("a.csv"))
    assert read_results("b.csv") == read_results("a.csv")


def test_joined_files_of_other_columns_and_settings_are_other_curves():
    run(*SWEEP, "--max-iterations", 3, "--max-frames", 2, "--output", "b.csv")
    Path("c.csv").write_text(Path("a.csv").read_text() + Path("b.csv").read_text() + OUTSIDE)
    curves = set(drawn("c.csv", "--no-limits").curve)
    assert curves == {"small, max_iterations 500", "small, max_iterations 3", "5G NR"}


def test_a_code_may_be_named_total():
    Path("total.toml").write_text("sections = 64\nsection_size = 16\nrate = 1\n")
    run("sweep", "--code", "total.toml", "--snr-db", 6, *LIMITS, "--output", "b.csv")
    assert set(drawn("a.csv", "b.csv", "--no-limits").curve) == {"small", "total"}


def test_a_sweep_over_eb_n0_is_drawn_over_eb_n0():
    run("sweep", "--code", "small", "--ebn0-db", "1,2", *LIMITS, "--output", "b.csv")
    assert list(drawn("b.csv", "--no-limits").x) == pytest.approx([1, 2])


def test_the_legend_names_only_what_is_drawn_and_each_line_has_its_own_style():
    def legend(*arguments):
        run("plot", *arguments, "--output", "a.svg", "--force")
        return Path("a.svg").read_text().split('id="legend_1"')[1]

    assert "upper bound" in legend("a.csv")
    assert "upper bound" not in legend("a.csv", "--y", "ber")
    rows = "".join(f"c{n},{1 + n // 2},9,100,5,{256 * (1 + n % 2)}\n" for n in range(10))
    Path("b.csv").write_text("code,rate,snr_db,frames,frame_errors,length\n" + rows)
    styles = re.findall(r'style="([^"]*dasharray[^"]*)"', legend("b.csv"))
    assert len(set(styles)) == len(styles) >= 10


def test_a_failed_frame_replays_from_the_file_alone():
    point, so_far = next(iter(read_results("a.csv").items()))
    frames = [run_json("replay", "a.csv", "--failure", number + 1) for number in range(8)]
    assert tuple(each["frame"] for each in frames) == so_far.failed_frames
    assert sum(each["bit_errors"] for each in frames) == so_far.bit_errors
    run("replay", "a.csv", "--output", "frame.npz")
    with np.load("frame.npz") as arrays:
        again = Codec(point.code).decode(arrays["received"]).bits
        assert (again != arrays["bits"]).sum() == frames[0]["bit_errors"]
    assert run_json("replay", "a.csv", "--snr-db", 12, "--frame", 5)["bit_errors"] == 0
    with pytest.raises(InputError, match="has 0 failed frames"):
        run("replay", "a.csv", "--row", 3)


def test_failures_past_those_listed_are_found_again(monkeypatch):
    monkeypatch.setattr(counts, "LISTED_FAILURES", 2)
    run(*SWEEP, "--output", "b.csv")
    assert len(next(iter(read_results("b.csv").values())).failed_frames) == 2
    assert run("replay", "b.csv", "--failure", 7) == run("replay", "a.csv", "--failure", 7)


def resaved(delimiter, decimal):
    """As a spreadsheet saves it: rounded, with its own separators, and a row left empty."""

    def cell(text):
        try:
            return f"{float(text):.6g}".replace(".", decimal)
        except ValueError:
            return text

    header, *rows = csv.reader(Path("a.csv").read_text().splitlines())
    lines = [[name.upper() for name in header], *([cell(text) for text in row] for row in rows)]
    csv.writer(text := io.StringIO(), delimiter=delimiter).writerows([*lines, [""] * len(header)])
    return text.getvalue()


@pytest.mark.parametrize(
    ("delimiter", "decimal", "encoding", "title"),
    [
        (";", ",", "utf-8-sig", ""),
        ("\t", ".", "utf-16", ""),
        (",", ",", "utf-8", "My results\r\n\r\n"),
        (";", ".", "utf-8", "sep=;\r\n"),
    ],
)
def test_a_resaved_file_reads_the_same(delimiter, decimal, encoding, title):
    Path("b.csv").write_bytes((title + resaved(delimiter, decimal)).encode(encoding))
    assert drawn("b.csv").equals(drawn("a.csv"))
    assert run("replay", "b.csv") == run("replay", "a.csv")
    run(*SWEEP, "--output", "b.csv")
    assert sums("b.csv") == sums("a.csv")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1000,14", '"1,000",14', "line 2: frames must be .* no thousands separator"),
        ("1000,14", "1.000,0", "no thousands separator"),
        ("1000,14", "10,14", "at most frames"),
        ("1000,14", "1000,", "frame_errors must be a number"),
        ("5G NR,1.5,10.2", "Total,1.5,10.2", "line 3: a row of totals"),
        ("10.1", "10,1", "has 6 cells"),
        ("snr_db", "snr", "columns snr_db"),
        ("errors\n5G NR,1.5,10.1,1000,14", "errors,format\nx,1,1,1,1,3", "format must be 1 or 2"),
    ],
)
def test_a_doubtful_file_is_refused_with_the_cause(old, new, message):
    Path("nr.csv").write_text(OUTSIDE.replace(old, new))
    with pytest.raises(InputError, match=message):
        drawn("nr.csv")


def test_the_plot_holds_both_files_their_intervals_and_the_limits():
    Path("nr.csv").write_text(OUTSIDE)
    curves = dict(list(drawn("a.csv", "nr.csv").groupby("curve")))
    assert list(curves["small"].x) == [9, 10.5, 12]
    assert list(curves["5G NR"].y) == [0.014, 0]
    assert curves["5G NR"].high.iloc[1] == pytest.approx(1 - 0.025**0.001)
    assert curves["Shannon limit at rate 1.5"].x.item() == pytest.approx(10 * math.log10(7))
    normal = curves["normal approximation, 3938 real uses"].iloc[0]
    assert theory.normal_fer(10 ** (normal.x / 10), 3938, 1.3) == pytest.approx(normal.y)
    by_eb = drawn("nr.csv", "--x", "ebn0_db").x
    assert list(by_eb) == pytest.approx(np.array([10.1, 10.2, 8.451]) - 4.771, abs=1e-3)


def test_a_sweep_over_rate_is_drawn_over_rate():
    run(
        "sweep",
        "--code",
        "small",
        "--snr",
        15,
        "--rate",
        "1.5,1.7",
        *LIMITS,
        "--output",
        "b.csv",
    )
    curves = dict(list(drawn("b.csv", "--y", "ser").groupby("curve")))
    assert list(curves["small"].x) == list(curves["small, state evolution"].x) == [1.5, 1.7]
    assert curves["capacity at 11.76 dB"].x.item() == pytest.approx(2)
    run("sweep", "--code", "small", "--ebn0-db", 4, "--rate", "1,2", *LIMITS, "--output", "c.csv")
    assert list(drawn("c.csv").query("curve == 'small'").x) == [1, 2]


def test_pictures_are_written_once_and_keep_names_as_text():
    Path("nr.csv").write_text(OUTSIDE.replace("5G NR", r"_a $\bad$"))
    run("plot", "a.csv", "nr.csv", "--output", "a.svg")
    assert r"_a $\bad$" in Path("a.svg").read_text()
    with pytest.raises(InputError, match="exists already"):
        run("plot", "a.csv", "--output", "a.svg")
    with pytest.raises(InputError, match="unknown format 'bmp'"):
        run("plot", "a.csv", "--output", "a.bmp")
