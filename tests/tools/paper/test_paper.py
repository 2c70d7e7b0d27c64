"""Every figure of the paper at its smallest, each with a claim that it must bear out."""

import numpy as np
import pandas as pd
import pytest
from inline import run

from sparclink.blocks import InputError
from sparclink.tools.paper import FIGURES, Lab
from sparclink.tools.plots import Curve
from sparclink.tools.sweeps.workers import Workers


@pytest.fixture
def figure(tmp_path):
    def figure(name, trials=1):
        """By panel and label, what is drawn."""
        panels = FIGURES[name][1](Lab(Workers(), tmp_path / name, "", chosen_trials=trials))
        return [
            {each.label: each.y if isinstance(each, Curve) else each for each in panel.layers}
            for panel in panels
        ]

    return figure


def test_the_command_writes_data_and_picture_by_name_or_label(tmp_path):
    assert len(run("paper").splitlines()) == len(FIGURES) == 12
    run("paper", "FIG:largeB", "--output", tmp_path)
    assert (tmp_path / "large-sections.png").read_bytes().startswith(b"\x89PNG")
    last = pd.read_csv(tmp_path / "large-sections.csv").groupby("curve").y.last()
    assert last["R = 1.000"] < 0 == round(last["C = 1.730"], 9) < last["R = 2.200"]
    with pytest.raises(InputError, match="exists already"):
        run("paper", "large-sections", "--output", tmp_path)
    with pytest.raises(InputError, match="did you mean 'error-floor'"):
        run("paper", "error-flor")


def test_the_potential_has_two_equal_maxima_at_r_opt(figure):
    heights = figure("potential")[0]["snr 100, R_opt = 2.681"]
    assert heights[:50].max() == pytest.approx(heights[150:].max(), abs=1e-4)


def test_r_opt_nears_capacity_and_r_bp_stays_away(figure):
    for panel in figure("phase-diagram"):
        assert panel["R_opt"][-1] < 0.1 < 0.9 < panel["R_BP"][-1] < panel["R_BP as B grows"][-1]
    for panel in figure("threshold-scaling"):
        exponents = [float(label.split()[-1]) for label in panel if "exponent" in label]
        assert 0 > exponents[0] > exponents[1] > exponents[2]


def test_the_floor_falls_with_size_and_snr_and_rises_with_rate(figure):
    by_size, by_snr = figure("optimal-ser")
    assert (np.diff(by_size["snr 15"]) < 0).all() and (np.diff(by_snr["B = 2"]) < 0).all()
    panels = figure("error-floor")
    assert ["R_opt" in panel for panel in panels] == [False, False, True, True]
    assert all((np.diff(panel["SER"].values, axis=0) > 0).all() for panel in panels)


@pytest.mark.slow
def test_the_decoder_ends_where_state_evolution_does(figure):
    stuck, coupled = figure("evolution-homogeneous")[0], figure("evolution-coupled")[0]
    for panel, rest in (stuck, "R = 1.6"), (coupled, "R = 1.0, block 4"):
        predicted = panel[f"state evolution, {rest}"][-1]
        assert 0.7 * predicted < panel[f"hadamard, L = 65536, {rest}"][-1] < 1.1 * predicted


def test_both_operators_decode_within_2_db_of_r_bp(figure):
    (panel,) = figure("hadamard-vs-gaussian")
    assert all((abs(distances) < 2).all() for distances in panel.values())


def test_longer_coupled_codes_decode_at_higher_rates(figure):
    panel = figure("finite-size", 2)[-1]
    assert panel["SER, L = 2048"][0] == 0
    assert panel["SER, L = 2048"].sum() < panel["SER, L = 256"].sum()


def test_amp_beats_the_successive_decoder_and_coupling_passes_r_bp(figure):
    (panel,) = figure("achieved-rates", 2)
    rates = {label.split(":")[0]: np.array(values) for label, values in panel.items()}
    assert (rates["successive, allocated, L = 100"] < rates["AMP, L = 100"]).all()
    assert rates["R_BP"][-1] < rates["AMP, coupled, L = 1024"][-1] < rates["R_opt"][-1]


@pytest.mark.slow
def test_coupling_and_allocation_each_pass_r_bp_but_not_together(figure):
    ser, _ = figure("coupling-vs-allocation")
    assert max(ser["coupled"][2], ser["allocated"][3]) < 0.01 < 0.1 < ser["both"][2]  # R = 1.5
    assert ser["neither"][0] == 0 and ser["neither"][-1] > 0.5
    assert ser["allocated, off-line AMP"][0] < 0.01
