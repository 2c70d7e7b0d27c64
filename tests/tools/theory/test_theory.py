import csv
import doctest
import math
import sys
from pathlib import Path

import numpy as np
import pytest
from codes import SEEDED
from scipy.special import logsumexp, softmax
from scipy.stats import norm

from sparclink.blocks.codec import load_code
from sparclink.blocks.core.errors import InputError
from sparclink.blocks.sparc.sparse.construction.code import SparseCode
from sparclink.tools import theory
from sparclink.tools.plots.wave import held
from sparclink.tools.sweeps import Point
from sparclink.tools.sweeps.points.link import mean_wave

REFERENCE = list(csv.DictReader(Path(__file__).with_name("thresholds.csv").read_text().split()))


@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: f"{row['section_size']}-{row['snr']}")
def test_thresholds_match_the_reference(row):
    found = theory.thresholds(int(row["section_size"]), float(row["snr"]))
    for name in "r_bp", "r_opt", "capacity":
        expected = pytest.approx(float(row[name]), abs=2e-4) if row[name] else None
        assert getattr(found, name) == expected


@pytest.mark.parametrize(
    ("size", "rate", "mse"), [(2, 2.0, 0.2), (5, 1.0, 0.5), (64, 1.5, 0.6), (256, 1.4, 0.2)]
)
def test_quadrature_agrees_with_monte_carlo_of_the_papers_integrals(size, rate, mse):
    snr = 15
    log = math.log(size)
    noise = 1 / snr + mse
    sigma = math.sqrt(rate * math.log(2) * noise)
    z = np.random.default_rng(size).standard_normal((2_000_000 // size, size))
    exponents = np.where(np.arange(size), -1, 1) * log / (2 * sigma**2) + log**0.5 * z / sigma
    posterior = softmax(exponents, axis=1)
    channel = -log / (2 * rate * math.log(2)) * (math.log(noise) + (1 - mse) / noise)
    table = theory.section(size)
    s = log**0.5 / sigma
    for value, samples in [
        (table.mse(s), np.square(posterior - np.eye(size)[0]).sum(axis=1)),
        (table.ser(s), posterior.argmax(axis=1) > 0),
        (theory.potential(mse, size, snr, rate), channel + logsumexp(exponents, axis=1)),
    ]:
        assert value == pytest.approx(samples.mean(), abs=4 * samples.std() / len(samples) ** 0.5)


def test_error_floors_keep_their_digits():
    s = np.array([0.0, 0.33, 5.05, 17.3, 27.9, 45.0])
    assert theory.section(2).ser(s) == pytest.approx(norm.sf(s / 2**0.5), rel=2e-3, abs=0)
    assert theory.section(512).ser(20) == pytest.approx(511 * norm.sf(20 / 2**0.5), rel=1e-4, abs=0)


@pytest.mark.parametrize(("size", "s"), [(1, 1.5), (2, 0.4), (2, 2.5), (256, 4.0)])
def test_a_signed_section_agrees_with_monte_carlo(size, s):
    sent = np.eye(size)[0]
    field = s * (s * sent + np.random.default_rng(size).standard_normal((400_000 // size, size)))
    logits = np.hstack([field, -field])
    positive, negative = np.hsplit(softmax(logits, axis=1), 2)
    table = theory.section(size, signed=True)
    for value, samples in [
        (table.mse(s), np.square(positive - negative - sent).sum(axis=1)),
        (table.ser(s), logits.argmax(axis=1) > 0),
        (table.equivocation(s), logsumexp(logits, axis=1) - logits[:, 0]),
    ]:
        assert value == pytest.approx(samples.mean(), abs=4 * samples.std() / len(samples) ** 0.5)


def test_signed_sections_of_one_and_two_entries_are_bpsk_and_qpsk():
    s = np.array([0.33, 2.05, 9.95, 10.05, 17.3, 27.9])
    one, two = theory.section(1, signed=True), theory.section(2, signed=True)
    assert one.ser(s) == pytest.approx(norm.sf(s), rel=1e-4, abs=0)
    bit_error = norm.sf(s / 2**0.5)
    assert two.ser(s) == pytest.approx(bit_error * (2 - bit_error), rel=1e-4, abs=0)
    assert two.mse(s) == pytest.approx(one.mse(s / 2**0.5), rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("size", "signed"), [(2, False), (512, False), (2**40, False), (1, True), (256, True)]
)
def test_information_and_mse_obey_the_i_mmse_relation(size, signed):
    table = theory.section(size, signed)
    s = np.array([0.3, 2.0, 4.0, 9.0, 20.0])
    step = 1e-4
    slope = (table.equivocation(s - step) - table.equivocation(s + step)) / (2 * step)
    assert slope == pytest.approx(s * table.mse(s), rel=1e-4, abs=0)
    assert table.information([0, 100]) == pytest.approx([0, math.log(size << signed)], abs=1e-9)


@pytest.mark.parametrize(
    ("rate", "phase"), [(1.37, "easy"), (1.38, "hard"), (1.98, "hard"), (1.99, "impossible")]
)
def test_the_phases_agree_with_state_evolution(rate, phase):
    found = theory.analyse(512, 15, rate)
    final = theory.evolve(theory.Ensemble.homogeneous(512, rate), 15, 5000)
    assert found.phase == phase
    assert found.amp_ser == pytest.approx(final.ser[-1], rel=1e-3, abs=0)
    assert (found.amp_ser == found.floor_ser) == (phase == "easy")
    assert (found.optimal_ser == found.floor_ser) == (phase != "impossible")


def test_without_a_transition_amp_is_optimal():
    found = theory.analyse(2, 15, 1.8)
    assert found.phase == "no transition"
    assert found.amp_ser == found.optimal_ser == found.floor_ser


def test_mutual_information_is_the_message_or_else_the_channel():
    assert theory.analyse(512, 15, 1.0).mutual_information == pytest.approx(math.log(512))
    uses = 9 / 20
    channel = uses * theory.capacity(15) * math.log(2)
    assert theory.analyse(512, 15, 20).mutual_information == pytest.approx(channel, rel=2e-3)


@pytest.mark.parametrize("size", [2, 3, 100, 2**20, 2**64])
@pytest.mark.parametrize("snr", [1e-12, 0.1, 3, 1e3, 1e12])
def test_thresholds_are_ordered_at_any_setting(size, snr):
    found = theory.thresholds(size, snr)
    if found.r_bp is not None:
        assert found.r_bp_large_b < found.r_bp < found.r_opt < found.capacity + 1e-6
    for rate in 1e-3, 1.0, 60.0:
        errors = theory.analyse(size, snr, rate)
        assert errors.floor_ser <= errors.optimal_ser <= errors.amp_ser <= 1


def test_the_large_b_limit():
    limit = theory.large_b_threshold(10)
    capacity = theory.capacity(10)
    low, high = theory.large_b_potential([0, 1], 10, capacity)
    assert low == pytest.approx(high)
    for rate, blocked in (0.99 * limit, False), (1.01 * limit, True):
        near, at = theory.large_b_potential([0.999, 1], 10, rate)
        assert (at > near) == blocked
    errors = np.array([0.05, 1.0])
    assert theory.potential(errors, 2**64, 10, 1.3) / math.log(2**64) == pytest.approx(
        theory.large_b_potential(errors, 10, 1.3), abs=1e-3
    )


def test_the_normal_approximation():
    by_hand = 0.5 - (0.375 / 1000) ** 0.5 / math.log(2) * norm.isf(1e-3) + math.log2(1000) / 2000
    assert theory.normal_rate(1, 1000, 1e-3) == pytest.approx(by_hand)
    assert theory.normal_fer(1, 1000, by_hand) == pytest.approx(1e-3)
    assert theory.normal_snr(by_hand, 1000, 1e-3) == pytest.approx(1)
    assert theory.shannon_snr(1.5) == pytest.approx(7)


def test_the_shannon_limit_takes_arrays_and_the_rest_say_that_they_do_not():
    assert theory.capacity([1, 15]) == pytest.approx([0.5, 2])
    assert theory.shannon_snr(np.array([0.5, 2])) == pytest.approx([1, 15])
    with pytest.raises(InputError, match="snr must be one number"):
        theory.normal_rate([1, 15], 1000, 0.01)


ALLOCATED = dict(power=dict(kind="exponential", snr=15, groups=4, decay=0.5))
SIGNED = dict(signed=True, coupling=SEEDED)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [{}, dict(coupling=SEEDED), ALLOCATED, dict(coupling=SEEDED, **ALLOCATED), SIGNED],
    ids=["homogeneous", "coupled", "allocated", "both", "signed"],
)
def test_the_parallel_decoder_follows_state_evolution(keys):
    code = SparseCode(**dict(sections=2**14, section_size=512, rate=1.3) | keys)
    point = Point(code, 10 * math.log10(15), decoder="parallel", known_noise=True)
    measured = mean_wave(point, range(2))
    predicted = theory.evolve(code, 15).block_ser
    count = max(len(measured), len(predicted))
    assert len(measured) >= 8 and measured[0].mean() > 0.6 and measured[-1].mean() < 1e-3
    # A block's SER deviates by up to 0.5 / sqrt(its sections in both frames), and the recursion
    # carries about four iterations' worth forward. Orthogonal rows gain about M / N on top.
    deviation = 2 * 0.5 / math.sqrt(2 * code.sections / measured.shape[1])
    tolerance = 3 * deviation + code.length / code.sections / code.section_size
    assert np.abs(held(measured, count) - held(predicted, count)).max() < tolerance


@pytest.mark.parametrize(("size", "signed"), [(3, False), (1, True), (2, True)])
def test_a_gaussian_operator_follows_it_at_a_small_section_size_too(size, signed):
    code = SparseCode(
        sections=2048, section_size=size, signed=signed, rate=1.5, operator="gaussian"
    )
    point = Point(code, 10, decoder="parallel", known_noise=True, max_iterations=8)
    measured = mean_wave(point, range(8))
    predicted = held(theory.evolve(code, 10).block_ser, len(measured))
    assert np.abs(measured - predicted).max() < 3 * 2 * 0.5 / math.sqrt(8 * 2048)


def test_docstring_examples():
    for name in "section", "replica", "evolution", "limits":
        results = doctest.testmod(sys.modules[f"{theory.__name__}.{name}"])
        assert results.attempted and not results.failed


def test_coupling_passes_the_threshold_that_stops_a_homogeneous_code():
    code = load_code("paper-coupled")
    assert theory.evolve(code, 15).ser[-1] < 1e-6
    assert theory.evolve(code.replace(coupling=None), 15).ser[-1] > 0.5


def test_evolution_takes_the_largest_sections():
    below, above = (
        theory.evolve(theory.Ensemble.homogeneous(2**64, rate), 15).ser[-1] for rate in (0.6, 1.2)
    )
    assert 0.6 < theory.large_b_threshold(15) < 1.2
    assert below < 1e-6 and above > 0.5


@pytest.mark.parametrize(
    "arguments", [(1, 15, 1), (2, 0, 1), (2, math.nan, 1), (2, 15, -1), ([2], 15, 1), (2, "15", 1)]
)
def test_impossible_settings_are_refused(arguments):
    with pytest.raises(InputError, match="must be from"):
        theory.analyse(*arguments)
