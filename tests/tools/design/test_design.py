import json
import shlex
import threading

import numpy as np
import pytest
from codes import lost
from command import sparclink
from scipy.stats import binom

from sparclink.blocks import Codec, InputError
from sparclink.blocks.codec import load_code
from sparclink.blocks.sparc.catalogue import CODES
from sparclink.blocks.sparc.sparse.construction.code import SparseCode
from sparclink.tools.design import increments
from sparclink.tools.design.budget import search_within
from sparclink.tools.design.goal import Goal
from sparclink.tools.design.search import Search, first_guess
from sparclink.tools.design.tunnel import Tunnel
from sparclink.tools.sweeps import GraphPoint, Point, Stop, measure
from sparclink.tools.theory import evolve

QUICK = "--bits", 600, "--section-size", 32, "--fer", 0.2, "--workers", 1


def test_the_levels_carry_state_evolution_where_constant_power_stalls():
    code = SparseCode(sections=1188, section_size=256, rate=1.5, outer={"checks": 27})
    snr_db, levels = Tunnel(code, margin=2.3, reach=0.95).optimise()
    allocated = code.replace(power=dict(kind="levels", levels=levels))
    assert np.mean(levels) == pytest.approx(1, abs=1e-3)
    assert 8.45 < snr_db < 10
    assert evolve(allocated, 10 ** (snr_db / 10)).ser[-1] * code.sections < code.outer.checks
    assert evolve(code, 10 ** (snr_db / 10)).ser[-1] > 0.3


@pytest.mark.slow
def test_a_design_holds_on_other_frames_and_its_command_remakes_it(tmp_path):
    done = sparclink("design", "--rate", 1.2, *QUICK, "--output", "my code.toml", cwd=tmp_path)
    assert "state evolution" in done.stderr and "600 bits at rate 1.2" in done.stdout
    text, codec = (tmp_path / "my code.toml").read_text(), Codec.load(tmp_path / "my code.toml")
    record = codec.code.design
    assert (codec.message_bits, codec.rate) == (600, 1.2)
    assert lost(codec, record.snr_db, 200) <= binom.isf(1e-3, 200, 0.2)
    assert lost(codec, record.snr_db - 0.7, 200) > 0.2 * 200

    again = shlex.split(record.command)[1:]
    assert "exists already" in sparclink(*again, cwd=tmp_path, status=2).stderr
    sparclink(*again, "--force", "--workers", 2, cwd=tmp_path)
    assert (tmp_path / "my code.toml").read_text() == text


@pytest.mark.slow
@pytest.mark.parametrize(("channel", "most_db"), [("gaussian", 1.6), ("rayleigh", 3)])
def test_a_dense_design_holds_on_other_frames(tmp_path, channel, most_db):
    goal = "--family", "dense", "--channel", channel, "--rate", 1.25, "--bits", 1999, "--fer", 0.1
    sparclink("design", *goal, "--workers", 1, "--output", tmp_path / "code.toml")
    code = load_code(tmp_path / "code.toml")
    assert code.message_bits == 1999 and (code.design.channel or "gaussian") == channel
    facts = json.loads(sparclink("codes", "code.toml", "--json", cwd=tmp_path).stdout)
    assert 0.3 < facts["code.toml"]["gap_db"] < most_db
    at, below = (
        measure(Point(code, code.design.snr_db - less, 9, channel=channel), Stop(400, None), 1)
        for less in (0, 0.5)
    )
    assert at.frame_errors <= binom.isf(1e-3, 400, 0.1) < below.frame_errors


@pytest.mark.parametrize("bits", [256, 3000, 2**20])
@pytest.mark.parametrize("rate", [0.01, 0.5, 1, 1.3, 1.7, 2, 2.5, 3, 3.5, 4])
def test_there_is_a_first_dense_code_for_any_size_and_rate(rate, bits):
    goal = Goal(rate, None, bits, 0.01, None)
    if bits / rate > 2**22:
        with pytest.raises(InputError, match="sections"):
            first_guess(goal)
    else:
        code = first_guess(goal).code
        assert (code.message_bits, code.rate) == (bits, rate)


@pytest.mark.parametrize(("bits", "rate"), [(256, 1.5), (1024, 2.5)])
def test_the_first_guess_for_a_short_frame_decodes(bits, rate):
    codec = Codec(first_guess(Goal(rate, None, bits, 0.01, None)).code)
    assert lost(codec, 10 * np.log10(4**rate - 1) + 4, 200) <= 2


@pytest.mark.slow
def test_a_design_for_several_antennas_beats_the_code_for_gaussian_noise(tmp_path):
    goal = "--antennas", "3x3", "--rate", 1.5, "--bits", 1999, "--fer", 0.2, "--workers", 1
    sparclink("design", *goal, "--output", tmp_path / "code.toml")
    code = load_code(tmp_path / "code.toml")
    assert code.design.channel == "rayleigh antennas=3x3"
    keys = {"snr_db": code.design.snr_db, "seed": 9, "mimo.tx": 3, "mimo.rx": 3}
    ours, other = (
        measure(GraphPoint("mimo", fixed={**keys, "code": each}), Stop(100, None), 1).frame_errors
        for each in (code, "dense:1999:1.5")
    )
    assert ours <= binom.isf(1e-3, 100, 0.2) < other


@pytest.mark.slow
def test_the_designed_increments_need_less_than_their_first_guess(monkeypatch):
    monkeypatch.setattr(increments, "ENDS", (125, 175))
    code = load_code("dense-1.5")
    guessed = [increments.guess(code, until) for until in increments.ENDS]
    assert increments.gap_db(code, increments.design(code)) < increments.gap_db(code, guessed)


def test_the_budget_ends_a_step_that_never_would(monkeypatch):
    monkeypatch.setattr(Search, "run", lambda self: threading.Event().wait())
    found = search_within(Goal(1.5, None, 10**6, 0.01, 256), 0, 0.5, 1, print)
    assert found.code.message_bits == 10**6 and not found.confirmed


@pytest.mark.slow
def test_a_target_snr_gives_a_rate(tmp_path):
    sparclink("design", "--snr-db", 8, *QUICK, "--output", tmp_path / "code.toml")
    code = load_code(tmp_path / "code.toml")
    assert code.design.snr_db == 8
    assert 0.75 < code.rate / (np.log2(1 + 10**0.8) / 2) < 1


@pytest.mark.slow
def test_a_goal_that_is_missed_leaves_the_best_code_with_no_claim(tmp_path):
    goal = "--rate", 1.4, "--snr-db", 8, "--budget", 2
    done = sparclink("design", *goal, *QUICK, "--output", tmp_path / "code.toml", status=1)
    assert "does not confirm" in done.stderr
    assert load_code(tmp_path / "code.toml").design.snr_db is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--rate", 2.1, "--snr-db", 11.7609], "capacity at 11.7609 dB, which is 2.0000"),
        ([], "give --rate, --snr-db, or both"),
        (["--rate", 5, "--family", "dense"], "dense codes reach rate 4"),
        (["--rate", 1, "--family", "dense", "--section-size", 16], "is for sparse codes"),
        (["--rate", 1, "--family", "sparse", "--channel", "rayleigh"], "only dense codes"),
        (["--rate", 1.5, "--snr-db", 10, "--channel", "rayleigh"], "not under the capacity"),
        (["--rate", 1, "--antennas", "17x1"], "two counts from 1 to 16"),
        (["--rate", 1, "--antennas", "2x2", "--channel", "gaussian"], "is for fading"),
        (["--rate", "nan"], "rate"),
        (["--snr-db", "nan"], "snr"),
        (["--rate", 1, "--fer", "nan"], "fer"),
    ],
)
def test_a_wrong_goal_is_refused(tmp_path, arguments, message):
    assert message in sparclink("design", *arguments, "--output", tmp_path / "x", status=2).stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_codes_lists_each_with_the_snr_it_needs():
    codes = json.loads(sparclink("codes", "--json").stdout)
    assert all(facts["gap_db"] > 0 for facts in codes.values())
    assert all(name in sparclink("codes").stdout for name in ("small", "r1.5"))
    for rate in 0.5, 1.0, 1.5, 2.0, 3.0:
        facts = codes[f"r{rate}"]
        assert 8000 <= facts["message_bits"] <= 9300
        assert facts["message_bits"] / facts["length"] >= rate
        assert load_code(f"r{rate}").design.command.startswith(f"sparclink design --rate {rate}")
    assert sparclink("codes", "small", "--toml").stdout == (CODES / "small.toml").read_text()
