import math

import click
import numpy as np
import pandas as pd
import pytest
from command import sparclink
from inline import run, run_json

from sparclink.blocks import InputError


def test_thresholds_are_the_papers_or_null():
    found = run_json("thresholds", "--section-size", 2, "--snr-db", 20, "--length", 1000)
    assert (found["r_bp"], found["r_opt"]) == pytest.approx((1.955, 2.68), abs=0.003)
    assert found["r_opt"] < found["normal_approximation"] < found["capacity"]
    absent = "thresholds", "--section-size", 2, "--snr", 15
    assert run_json(*absent)["r_bp"] is None
    assert "no transition" in sparclink(*absent).stdout


def test_the_potential_peaks_where_the_analysis_says(tmp_path):
    setting = "--section-size", 64, "--snr", 15, "--rate", 2.2
    found = run_json("potential", *setting, "--output", tmp_path / "a.csv")
    curve = pd.read_csv(tmp_path / "a.csv").query("curve == 'B = 64'")
    assert found["phase"] == "impossible"
    assert curve.x[curve.y.idxmax()] == pytest.approx(found["optimal_mse"], abs=0.005)


def test_evolve_and_plot_show_the_wave_beside_its_prediction(tmp_path):
    found = run_json("evolve", "--code", "paper-coupled", "--snr", 15, "--frames", 1)
    crossings = (np.array(found["block_ser"]) < 0.01).argmax(axis=0)
    assert len(crossings) == 16 and (np.diff(crossings) >= 0).all() and crossings[-1] > 30
    assert found["measured_ser"][0] > 0.5 and found["measured_ser"][-1] == 0
    assert "block_16" in run("evolve", "--code", "paper-coupled", "--snr", 15, "--blocks")

    wave = "plot", "--wave", "paper-coupled", "--snr-db", 10 * math.log10(15), "--output"
    run(*wave, tmp_path / "wave.png")
    run(*wave, tmp_path / "wave.csv")
    means = pd.read_csv(tmp_path / "wave.csv").groupby(["panel", "x"]).value.mean()
    measured, predicted = means.unstack().to_numpy()
    assert measured[:30] == pytest.approx(found["measured_ser"][:30])
    assert predicted[:30] == pytest.approx(found["ser"][:30])


def test_evolve_and_plot_take_a_dense_code(tmp_path):
    setting = "--code", "dense-1.5", "--snr-db", 10.5, "--frames", 8
    found = run_json("evolve", *setting, "--output", tmp_path / "wave.csv")
    assert found["ser"][0] > 0.05 and found["ser"][-1] < 1e-5 and len(found["ser"]) < 30
    assert found["measured_ser"][-1] == 0
    # Over some 65,000 sections an SER of 0.1 deviates by 0.0012, and the recursion carries that on.
    assert found["measured_ser"][:3] == pytest.approx(found["ser"][:3], abs=0.01)
    assert set(pd.read_csv(tmp_path / "wave.csv").curve) == {"decoder", "state evolution"}
    assert run_json("evolve", "--code", "dense-1.5", "--snr-db", 8)["ser"][-1] > 0.02


def test_evolve_shows_what_increments_and_antennas_gain():
    def decodes(code, *setting):
        return run_json("evolve", "--code", code, *setting)["ser"][-1] < 1e-5

    assert decodes("dense:8448:0.5", "--snr-db", 0.7)
    assert not decodes("dense:8448:0.6", "--snr-db", 0.7)
    assert decodes("dense-1.5-mimo", "--snr-db", 10, "--antennas", "2x4")
    assert not decodes("dense-1.5-mimo", "--snr-db", 10, "--antennas", "2x2")


@pytest.mark.parametrize(
    "words",
    [
        "thresholds --section-size 2",
        "thresholds --section-size 1 --snr 15",
        "thresholds --section-size 2 --snr-db nan",
        "thresholds --section-size 2 --snr 15 --length 0",
        "potential --section-size 2 --snr 15 --rate 0",
        "evolve --code small --snr -1",
        "evolve --code small --snr 15 --channel rayleigh",
        "evolve --code dense-1.5 --snr 15 --antennas 2",
        "evolve --code dense-1.5 --snr 15 --antennas 2x2 --frames 1",
        "plot --wave small --output a.png",
    ],
)
def test_bad_settings_are_refused(words):
    with pytest.raises((InputError, click.UsageError)):
        run(*words.split())
