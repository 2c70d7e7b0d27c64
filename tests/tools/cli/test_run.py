import json
import os
import re
from pathlib import Path

import pytest
from command import sparclink

from sparclink.tools.cli.display import reference

LINK = "run", "link", "--code", "small"


def test_run_prints_one_object_and_watches_every_block():
    done = sparclink(*LINK, "--frames", 20, "--set", "channel.snr_db=5", "--json", "--watch")
    totals = json.loads(done.stdout)
    assert totals["frames"] == totals["frame_errors"] == 20 < totals["section_errors"]
    assert totals["ber"] == totals["bit_errors"] / (20 * 5120) and totals["mbps"] > 0
    assert re.search(r"block +frames +frames/s +busy +backlog", done.stderr)
    assert re.search(r"decoder +20 +[\d.]+ +\d+% +0", done.stderr)


@pytest.mark.parametrize(
    "arguments, complaint",
    [
        (["run", "lnk"], "unknown graph 'lnk' (did you mean 'link'?)"),
        ([*LINK, "--set", "decoder"], "write it as BLOCK.KEY=VALUE"),
        ([*LINK, "--snr-db", "nan"], "--snr-db: 'nan' is not a number"),
        ([*LINK, "--snr-db", "inf"], "link: blocks.channel: snr_db: must be a finite number"),
        ([*LINK, "--set", "seed=1", "--set", "Seed=2"], "seed is given twice, as 1 and as 2"),
        ([*LINK, "--part", "decoder"], "the graph has no parts"),
        (["channel", "--from", "5555", "--to", "6", "--snr-db", 1], "is not an address"),
        (["blocks", "awng"], "did you mean 'awgn'?"),
    ],
)
def test_wrong_usage_gets_one_line(arguments, complaint):
    done = sparclink(*arguments, status=2)
    assert complaint in done.stderr and done.stderr.count("\n") == 1 and not done.stdout


def test_the_reference_page_follows_the_declarations():
    page = (Path(__file__).parents[3] / "docs/reference/blocks.md").read_text()
    assert page == reference.page(), "run: sparclink blocks --markdown > docs/reference/blocks.md"
    shown = sparclink("blocks", "awgn", env=os.environ | {"COLUMNS": "200"}).stdout
    assert re.search(r"snr_db +number, ≥ -100, ≤ 300 \(dB\) +required", shown)


def test_lost_frames_are_shown_even_if_none_arrives():
    shown = sparclink("run", "radio", "--code", "small", "--frames", 3, "--snr-db", -30).stdout
    assert shown.startswith("3 frames  FER 1 (3)  3 lost\n")


@pytest.mark.parametrize("name", ["-", "/dev/stdout"])
def test_totals_stay_out_of_samples_on_standard_output(name, tmp_path):
    (tmp_path / "in.cf32").write_text("8 bytes." * 100)
    (tmp_path / "copy.toml").write_text(
        'connections = ["recording_source -> recording_sink"]\n[blocks]\n'
        'recording_source.path = "in.cf32"\nrecording_sink.format = "cf32"\n'
    )
    done = sparclink("run", "copy.toml", "--set", f"recording_sink.path={name}", cwd=tmp_path)
    assert done.stdout == "8 bytes." * 100
    assert "samples 100" in done.stderr
