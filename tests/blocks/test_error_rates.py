import numpy as np
import pytest
from campaigns.reference_rates import ROWS, compare
from scipy.stats import binom, fisher_exact

from sparclink.blocks import Codec
from sparclink.blocks.codec import load_code
from sparclink.blocks.core.settings import bundled
from sparclink.blocks.sparc.catalogue import CODES
from sparclink.tools.sweeps import GraphPoint, Stop, local_workers, measure


@pytest.fixture
def here():
    with local_workers(1) as worker:
        yield worker


@pytest.mark.slow
@pytest.mark.parametrize("row", ROWS, ids=range(len(ROWS)))
def test_no_worse_than_other_decoders(row, here):
    assert compare(row, row[5], here)[1] > 1e-3


QUICK = "dense-1.5", "dense-1.5-short", "small"
FRAMES = 1500
MAX_LOST = binom.isf(1e-3, FRAMES, 0.01)


def test_the_check_of_a_stated_rate_fails_a_code_three_times_worse():
    assert binom.cdf(MAX_LOST, FRAMES, 0.03) < 0.01


@pytest.mark.parametrize(
    "name",
    [
        name if name in QUICK else pytest.param(name, marks=pytest.mark.slow)
        for name in bundled(CODES)
    ],
)
def test_a_bundled_code_works_at_the_snr_that_it_states(name, here):
    code = load_code(name)
    graph = {None: "link", "rayleigh": "fading", "rayleigh antennas=2x2": "mimo"}[
        code.design.channel
    ]
    point = GraphPoint(graph, fixed={"code": code, "snr_db": code.design.snr_db, "seed": 5})
    counts = measure(point, Stop(FRAMES, None), here)
    assert counts.frames == FRAMES and counts.frame_errors <= MAX_LOST
    assert not (name.startswith("dense") and counts.undetected_errors)


@pytest.mark.parametrize("pattern", [b"\0", b"The quick brown fox. "])
def test_a_structured_message_is_lost_as_often_as_random_ones(pattern):
    """At the floor of `small`, where single sections fail, and in about a third of the frames."""
    codec, rng, frames = Codec.load("small"), np.random.default_rng(0), 300
    structured = np.resize(np.unpackbits(np.frombuffer(pattern, np.uint8)), codec.message_bits)

    def lost(bits):
        noise = rng.normal(size=codec.length) * 10 ** (-9.75 / 20)
        return (codec.decode(codec.encode(bits) + noise).bits != bits).any()

    ours = sum(lost(structured) for _ in range(frames))
    random = sum(lost(rng.integers(2, size=codec.message_bits)) for _ in range(frames))
    assert random > 30
    assert fisher_exact([[ours, frames - ours], [random, frames - random]]).pvalue > 1e-3
