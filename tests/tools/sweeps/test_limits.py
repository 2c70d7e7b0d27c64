"""The limits of channels against closed forms, and in plots."""

import math

import numpy as np
import pandas as pd
import pytest
from inline import run
from scipy import integrate, special, stats

from sparclink.blocks import InputError
from sparclink.tools.baselines import reference_files
from sparclink.tools.theory.channels import Antennas, ChannelModel


def rayleigh_capacity(snr):
    return math.exp(1 / snr) * special.exp1(1 / snr) / math.log(4)


@pytest.mark.parametrize("snr", [0.1, 10, 1e4])
def test_capacities(snr):
    assert ChannelModel().capacity(snr) == pytest.approx(math.log2(1 + snr) / 2)
    assert ChannelModel(k_factor=0).capacity(snr) == pytest.approx(rayleigh_capacity(snr))
    assert ChannelModel(0, erased=0.2).capacity(snr) == pytest.approx(0.8 * rayleigh_capacity(snr))
    rician = stats.ncx2(2, 6).expect(lambda power: math.log2(1 + snr * power / 8) / 2)
    assert ChannelModel(k_factor=3).capacity(snr) == pytest.approx(rician)


@pytest.mark.parametrize("snr", [10, 100, 1000])
def test_outage(snr):
    """At rate 1.5, the product of 1 + snr |h|^2 over n fades must reach 8^n."""
    assert ChannelModel(0, fades=1).outage(snr, 1.5) == pytest.approx(
        -math.expm1(-7 / snr), rel=5e-3
    )

    def second_too_weak(first):
        return math.exp(-first) * -math.expm1(-(64 / (1 + snr * first) - 1) / snr)

    two, _ = integrate.quad(second_too_weak, 0, 63 / snr)
    assert ChannelModel(0, fades=2).outage(snr, 1.5) == pytest.approx(two, rel=5e-3)


@pytest.mark.parametrize(("tx", "rx"), [(1, 1), (2, 2), (4, 4), (2, 4), (4, 2)])
def test_the_capacity_of_several_antennas_is_telatars(tx, rx):
    """Telatar (1999), theorem 2. Over 16,384 matrices or more, its deviation is under 0.004."""
    few, many = sorted([tx, rx])

    def density(value):
        terms = (
            math.factorial(k)
            / math.factorial(k + many - few)
            * special.eval_genlaguerre(k, many - few, value) ** 2
            for k in range(few)
        )
        return sum(terms) * value ** (many - few) * math.exp(-value)

    bits, _ = integrate.quad(lambda value: math.log2(1 + 12 * value / tx) * density(value), 0, 60)
    channel = ChannelModel(0, antennas=Antennas(tx, rx))
    assert channel.capacity(12) == pytest.approx(bits / (2 * tx), abs=0.008)


def test_antennas_that_are_wholly_correlated_are_one():
    channel = ChannelModel(0, fades=1, antennas=Antennas(2, 2, 1, 1))
    assert channel.capacity(10) == pytest.approx(rayleigh_capacity(20) / 2, abs=0.005)
    assert channel.outage(10, 0.75) == pytest.approx(-math.expm1(-7 / 20), abs=0.008)


@pytest.mark.parametrize(
    "channel",
    [
        *(ChannelModel(), ChannelModel(0), ChannelModel(2.5, 4, 1e-5, True)),
        *(
            ChannelModel(0, antennas=Antennas(2, 4)),
            ChannelModel(3, 1, 0, True, Antennas(4, 2, 0.5)),
        ),
    ],
    ids=str,
)
def test_a_channel_is_read_as_it_was_written(channel):
    assert ChannelModel.parse(str(channel)) == channel


@pytest.fixture
def drawn(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def drawn(*arguments):
        run("plot", *arguments, "--output", "drawn.csv", "--force")
        return dict(list(pd.read_csv("drawn.csv").groupby("curve")))

    return drawn


def swept(*arguments):
    limits = "--max-frames", 2, "--workers", 1, "--output", "a.csv"
    run("sweep", "--code", "small", "--snr-db", "9,20", *limits, *arguments)
    return "a.csv"


def test_a_plot_on_fading_has_its_capacity_and_no_gaussian_limit(drawn):
    curves = drawn(swept("--graph", "fading"))
    assert set(curves) == {"small", "Shannon limit at rate 1.3, Rayleigh"}
    limit = curves["Shannon limit at rate 1.3, Rayleigh"].x.item()
    assert rayleigh_capacity(10 ** (limit / 10)) == pytest.approx(1.3)


def test_a_plot_on_block_fading_has_the_outage_probability(drawn):
    curves = drawn(swept("--graph", "fading", "--set", "coherence=1e4"))
    outage = curves["outage at rate 1.3, 1 fade a frame, Rayleigh"]
    expected = -np.expm1(-(2**2.6 - 1) / 10 ** (outage.x / 10))
    assert list(outage.y) == pytest.approx(list(expected), rel=5e-3)


def test_each_share_of_erasures_has_its_own_limit(drawn):
    curves = drawn(swept("--graph", "erasures", "--vary", "erasures.probability=0,10%"))
    assert list(curves["small, erasures.probability 0.1"].x) == [9, 20]
    for label, rate in ("", 1.3), (", 10% erased", 1.3 / 0.9):
        limit = curves[f"Shannon limit at rate 1.3{label}"].x.item()
        assert limit == pytest.approx(10 * math.log10(4**rate - 1))


def test_a_plot_of_several_antennas_has_their_limit_against_the_snr_and_eb_n0(drawn):
    file = swept("--graph", "mimo", "--set", "tx=4", "--set", "rx=4")
    limit = ChannelModel(0, antennas=Antennas(4, 4)).shannon_snr_db(1.3)
    for x, shift in ("snr_db", 0), ("ebn0_db", 10 * math.log10(4 * 2.6)):
        curves = drawn(file, "--x", x)
        assert list(curves["small"].x) == pytest.approx([9 - shift, 20 - shift])
        mark = curves["Shannon limit at rate 1.3, 4 x 4, Rayleigh"]
        assert mark.x.item() == pytest.approx(limit - shift)


@pytest.mark.parametrize(("graph", "name"), [("link", "nr"), ("fading", "nr-rayleigh")])
def test_throughput_is_drawn_under_capacity_beside_5g_nr_at_all_its_rates(graph, name, drawn):
    curves = drawn(
        swept("--graph", graph, "--snr-db", -9), "--y", "throughput", "--reference", name
    )
    ours, nr = curves.pop("small"), curves.pop("5G NR LDPC")
    (capacity,) = curves.values()
    assert list(ours.y)[::2] == pytest.approx([0, 1.3], abs=1e-3)
    assert len(nr) >= 8 and nr.y.is_monotonic_increasing
    gaps = nr.x - np.interp(nr.y, capacity.y, capacity.x)
    assert gaps.min() > 0.9 and gaps.max() < 4


def test_an_unknown_channel_gets_no_limit(drawn, tmp_path):
    (tmp_path / "b.csv").write_text("code,channel,rate,snr_db,frames,frame_errors\nx,TDL-C,1,9,9,1")
    assert set(drawn("b.csv")) == {"x"}


@pytest.mark.parametrize("name", [name for name in reference_files() if "." in name])
def test_a_reference_is_named_in_the_help_and_falls_through_1_percent_past_its_limit(name, drawn):
    assert name in "".join(run("plot", "--help").split())
    curves = drawn("--reference", name)
    measured = curves["5G NR LDPC"]
    (limit,) = (curve for label, curve in curves.items() if label.startswith("Shannon"))
    assert f"rate {float(name.split('-')[1]):g}" in limit.curve.item()
    assert measured.x.min() > limit.x.item()
    assert measured.y.is_monotonic_decreasing
    assert measured.y.iloc[0] > 0.3 and measured.y.iloc[-1] < 0.01


def test_a_reference_that_cannot_be_drawn_is_refused(drawn):
    with pytest.raises(InputError, match=r"did you mean 'nr-1\.5'"):
        drawn("--reference", "nr1.5")
    with pytest.raises(InputError, match="frame error rates only"):
        drawn("--reference", "nr-1.5", "--y", "ber")
