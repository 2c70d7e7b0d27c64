"""`sparclink inspect`, and the display of `rx --watch`."""

import json
import re

import numpy as np
import pytest
from campaigns.radio import on_air
from command import sparclink
from rich.console import Console

from sparclink.blocks import BurstReceiver, Codec, Frame
from sparclink.tools.cli.display.watch import display
from sparclink.tools.inspection.examination import examine
from sparclink.tools.inspection.findings import findings
from sparclink.tools.inspection.waterfall import MAX_ROWS, Waterfall

DENSE = Codec.load("dense-1.5")
RATES = dict(sample_rate=1e6, symbol_rate=250e3)


def words(frames, limit=10**9, **settings):
    receiver = BurstReceiver(any_code=True, **settings)
    return "\n".join(findings(examine(frames, receiver, limit)))


def test_a_healthy_recording_has_no_fault():
    lines = words(on_air(DENSE, 3, 4, snr_db=12, frequency_offset=0.4), **RATES).splitlines()
    assert lines[2] == "3 of 3 codewords decode, in waveform single-carrier and code dense-1.5."
    assert "frequency +100,00" in lines[3] or "frequency +99,99" in lines[3]
    assert len(lines) == 4


@pytest.mark.parametrize(
    ("fault", "finding"),
    [
        (dict(gain_db=10, bits=8), "clipped: lower the gain"),
        (dict(gain_db=-30), "raise the gain"),
        (
            dict(carrier_db=10, carrier_frequency=0.25),
            r"narrow signal at \+62,[45]\d\d Hz, at \+10 dB",
        ),
        (dict(dc_db=-10), "a DC offset, at -10 dB"),
        (dict(echo_db=-6), "echoes"),
        (dict(swap_iq=True), "I and Q swapped"),
        (dict(noise_burst_db=20, noise_burst_period=2000), "ten times its usual level"),
        (dict(snr_db=7), "and the code needs"),
    ],
)
def test_each_fault_is_named(fault, finding):
    assert re.search(finding, words(on_air(DENSE, 2, 4, **{"snr_db": 25} | fault), **RATES))


def test_a_wrong_ratio_of_rates_is_measured():
    said = words(on_air(DENSE, 6, 5, snr_db=15))
    assert "No burst was found" in said
    assert float(said.split("it has about ")[1].split()[0]) == pytest.approx(5, abs=0.25)


def test_gaps_and_a_limit_are_told():
    first, second, third = on_air(DENSE, 3, snr_db=15)
    cut = Frame(1, second.payload[:3000])
    said = words([first, cut, third.carrying(third.payload, gap=9)], len(first.payload) + 3100)
    assert "These are the first" in said and "samples were lost: 1" in said
    assert "cut short by a gap or the end: 1" in said


@pytest.mark.parametrize("value", [0, 1, np.nan])
def test_a_few_odd_samples(value):
    assert "No burst was found in 7 samples" in words([Frame(0, np.full(7, value, "c8"))])


def test_the_waterfall_is_bounded_and_keeps_power_and_frequency():
    waterfall = Waterfall()
    for piece in np.split(0.5 * np.exp(-0.5j * np.pi * np.arange(10**6)).astype("c8"), 100):
        waterfall.add(piece)
    assert MAX_ROWS / 2 <= len(waterfall.spectra) < MAX_ROWS
    assert waterfall.spectra.mean(axis=1) == pytest.approx(0.25, rel=1e-4)
    assert waterfall.frequencies[waterfall.spectra[-1].argmax()] == -0.25


@pytest.mark.slow
@pytest.mark.parametrize("waveform", ["single-carrier", "ofdm"])
def test_the_commands_read_the_rates_from_a_recording(tmp_path, waveform):
    def run(line, **more):
        return sparclink(*line.split(), cwd=tmp_path, **more)

    (tmp_path / "file").write_bytes(data := np.random.default_rng(0).bytes(3000))
    rates = "--sample-rate 2.048M --symbol-rate 300kHz --offset -400k"
    run(f"tx file --to air.sigmf-meta --code dense-1.5 --waveform {waveform} {rates}")
    said = run(f"rx --from air.sigmf-meta --output copy --waveform {waveform}").stderr
    assert (tmp_path / "copy").read_bytes() == data and " Hz, clock" in said

    facts = json.loads(run("inspect air.sigmf-meta --json").stdout)
    assert {(each["waveform"], each["failed"]) for each in facts["bursts"]} == {(waveform, 0)}
    picture = (tmp_path / facts["picture"]).read_bytes()
    assert picture.startswith(b"\x89PNG")
    assert "exists already" in run("inspect air.sigmf-meta --burst 0").stderr
    assert "ends in .png" in run("inspect air.sigmf-meta --output a.csv", status=2).stderr
    assert (tmp_path / "air.png").read_bytes() == picture


def test_the_display_shows_where_the_signal_is():
    receiver = BurstReceiver(code=DENSE, monitor=True, **RATES)
    list(receiver.stream(on_air(DENSE, 1, 4, snr_db=25, frequency_offset=1, gain_db=8, bits=8)))
    console = Console(width=72)
    with console.capture() as screen:
        console.print(display(receiver.report()["monitor"], "bursts: 1 ok"))
    *bars, axis, level, burst, counts = screen.get().splitlines()
    tall = [column for column, bar in enumerate(bars[3][8:]) if bar == "█"]
    assert np.median(tall) == pytest.approx(0.75 * 64, abs=2)
    assert axis.split() == ["-500", "kHz", "0", "+500", "kHz"]
    assert "clipped" in level and counts == "bursts: 1 ok"
    assert float(burst.split("frequency ")[1].split()[0].replace(",", "")) == pytest.approx(
        250e3, abs=10
    )
