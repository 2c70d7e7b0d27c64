"""Quick forms of docs/measurements/ofdm.md, through the graph `ofdm` and the commands."""

import numpy as np
import pytest
from campaigns.ofdm import INTERFERENCE, OFDM, budget, lost
from command import sparclink

from sparclink.blocks.core.settings import bundled
from sparclink.blocks.sparc.catalogue import CODES, load_code


@pytest.mark.slow
def test_a_file_takes_few_samples_and_little_energy():
    bits, shift_db = budget(300_000)
    assert bits > 1.85
    # At an FER of 1e-2, 1,600 frames lose over 30 with a chance of 0.05%; at 3e-2, fewer with 0.3%.
    assert lost(1600, 5.42 + shift_db) <= 30


@pytest.mark.slow
@pytest.mark.parametrize(("code", "snr_db"), [("dense-1.5", 13.5), ("dense-1.5-fading", 11.55)])
def test_an_echo_costs_little_more_than_with_known_gains(code, snr_db):
    assert lost(1600, snr_db, code, echo_db=0, echo_delay=16) <= 30


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "carrier, +10 dB",
        "noise, +20 dB, 64 of each 3200 samples",
        "noise, +20 dB, 500 of each 25000 samples",
    ],
)
def test_interference_leaves_95_percent(name):
    """Frames go 16 at a time: of 100 bursts, 2% lose over 5 with a chance of 1.5%, 15% never."""
    assert lost(1600, 18, **INTERFERENCE[name]) <= 80


@pytest.mark.slow
@pytest.mark.parametrize("code", bundled(CODES))
def test_every_bundled_code_is_carried(code):
    design = load_code(code).design
    assert lost(16, (getattr(design, "snr_db", None) or 14) + 2, code) == 0


@pytest.mark.slow
def test_rx_finds_the_code_and_names_the_other_waveform(tmp_path):
    data = np.random.default_rng(0).bytes(40_000)
    (tmp_path / "file").write_bytes(data)
    sparclink("tx", "file", "--to", "air.ci8", *OFDM, cwd=tmp_path)
    rx = "rx", "--from", "air.ci8", "--output", "copy"
    assert "waveform ofdm" in sparclink(*rx, status=2, cwd=tmp_path).stderr
    sparclink(*rx, "--waveform", "ofdm", cwd=tmp_path)
    assert (tmp_path / "copy").read_bytes() == data
