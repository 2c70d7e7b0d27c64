import json
import shlex

import numpy as np
import pytest
from codes import lost
from command import sparclink
from scipy.stats import binom

from sparclink.blocks import Codec
from sparclink.blocks.codec import CODES, load_code
from sparclink.blocks.sparc.construction.code import SparseCode
from sparclink.tools.design.tunnel import Tunnel
from sparclink.tools.theory import evolve

QUICK = "--bits", 600, "--section-size", 32, "--fer", 0.2, "--workers", 1


def test_the_levels_carry_state_evolution_where_constant_power_stalls():
    code = SparseCode(sections=1188, section_size=256, rate=1.5, outer={"checks": 27})
    snr_db, levels = Tunnel(code, margin=2.3, reach=0.95).open()
    allocated = code.replace(power=dict(kind="levels", levels=levels))
    assert np.mean(levels) == pytest.approx(1, abs=1e-3)
    assert 8.45 < snr_db < 10
    assert evolve(allocated, 10 ** (snr_db / 10)).ser[-1] * code.sections < code.outer.checks
    assert evolve(code, 10 ** (snr_db / 10)).ser[-1] > 0.3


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


def test_a_target_snr_gives_a_rate(tmp_path):
    sparclink("design", "--snr-db", 8, *QUICK, "--output", tmp_path / "code.toml")
    code = load_code(tmp_path / "code.toml")
    assert code.design.snr_db == 8
    assert 0.75 < code.rate / (np.log2(1 + 10**0.8) / 2) < 1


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
        (["--rate", "nan"], "rate"),
        (["--snr-db", "nan"], "snr"),
        (["--rate", 1, "--fer", "nan"], "fer"),
    ],
)
def test_a_wrong_goal_is_refused(tmp_path, arguments, message):
    assert message in sparclink("design", *arguments, "--output", tmp_path / "x", status=2).stderr
    assert not list(tmp_path.iterdir())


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
