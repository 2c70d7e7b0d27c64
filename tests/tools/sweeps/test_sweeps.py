"""The engine, the counts and the baseline decoders."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from codes import SEEDED
from scipy.stats import binom

from sparclink.blocks import Codec, InputError
from sparclink.blocks.codec import load_code
from sparclink.blocks.sparc.sparse.construction.code import SparseCode
from sparclink.tools.sweeps import Counts, Point, Stop, local_workers, measure, sweep
from sparclink.tools.sweeps.counts import fer_interval
from sparclink.tools.sweeps.workers import Workers

SMALL = load_code("small")
HERE = Workers()


def timeless(counts):
    return {point: each._replace(seconds=0) for point, each in counts.items()}


class Threads(Workers):
    """Many workers, whose batches end in any order."""

    def __init__(self, executor):
        self.submit = executor.submit

    def size(self):
        return 7


@pytest.mark.parametrize("fresh", [False, True])
def test_counts_do_not_depend_on_the_workers(fresh):
    points = [Point(SMALL, snr_db, seed=3, fresh_operator=fresh) for snr_db in (9, 10, 12)]
    stop = Stop(max_frames=60, max_errors=12)
    alone = sweep(points, stop, HERE)
    assert [stop.reason(counts) for counts in alone.values()] == ["errors", "frames", "frames"]
    with local_workers(3) as pool:
        assert timeless(sweep(points, stop, pool)) == timeless(alone)
    with ThreadPoolExecutor(7) as executor:
        assert timeless(sweep(points, stop, Threads(executor))) == timeless(alone)


def test_counts_are_those_of_the_codec_on_the_same_frames():
    point = Point(SMALL, 9.5)
    codec = Codec(SMALL)
    trials = [point.replay(frame) for frame in range(40)]
    outs = [codec.decode(trial.received) for trial in trials]
    wrong = np.array([(out.bits != t.bits).sum() for out, t in zip(outs, trials, strict=True)])
    counts = measure(point, Stop(40, None), HERE)
    assert counts.failed_frames == tuple(np.flatnonzero(wrong))
    assert counts.bit_errors == wrong.sum()
    assert counts.undetected_errors == sum(outs[frame].ok for frame in counts.failed_frames) > 0
    noise = np.concatenate([trial.received - codec.encode(trial.bits) for trial in trials])
    assert noise.var() == pytest.approx(10**-0.95, rel=4 * math.sqrt(2 / len(noise)))


def test_a_fresh_operator_sends_the_same_message_in_another_codeword():
    fixed, fresh = (Point(SMALL, 60, fresh_operator=each).replay(1) for each in (False, True))
    assert (fixed.bits == fresh.bits).all() and not fresh.bit_errors
    assert abs(np.corrcoef(fixed.received, fresh.received)[0, 1]) < 4 / math.sqrt(SMALL.length)


def test_time_stops_a_point():
    stop = Stop(10**9, None, max_seconds=0.05)
    assert stop.reason(measure(Point(SMALL, 12), stop, HERE)) == "time"


@pytest.mark.parametrize(("errors", "frames"), [(1, 10), (7, 700), (99, 100)])
def test_each_end_of_the_interval_leaves_a_tail_of_2_5_percent(errors, frames):
    low, high = fer_interval(errors, frames)
    assert binom.sf(errors - 1, frames, low) == pytest.approx(0.025)
    assert binom.cdf(errors, frames, high) == pytest.approx(0.025)


def test_no_errors_give_a_bound_and_no_frames_give_nothing():
    assert Counts(frames=1000).fer_interval == pytest.approx((0, 1 - 0.025**0.001))
    assert math.isnan(Counts().fer)


def test_the_baselines_decode_and_rank_below_amp():
    power = dict(kind="exponential", snr=15, groups=32, flat_from=0.7)

    def ser(decoder, rate):
        code = SparseCode(sections=512, section_size=64, rate=rate, power=power)
        counts = measure(Point(code, 11.76, decoder=decoder), Stop(8, None), HERE)
        return counts.section_errors / counts.frames / code.sections

    assert ser("successive", 0.4) < 0.01
    assert ser("successive", 1.3) > 0.1
    assert ser("offline", 1.3) < 0.01
    assert ser("offline", 2.1) > 0.1


def test_off_line_amp_makes_the_decisions_of_on_line_amp_where_state_evolution_holds():
    code = SMALL.replace(sections=4096)
    ours, theirs = (
        Point(code, 9, decoder=decoder, known_noise=True).replay(0)
        for decoder in ("parallel", "offline")
    )
    assert 0 < ours.section_errors < 20
    assert (ours.decoded.symbols != theirs.decoded.symbols).sum() <= 2


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (dict(snr_db=math.nan), "snr_db must be"),
        (dict(decoder="paralel"), "did you mean 'parallel'"),
        (dict(code=5), "code must be a Codec, a bundled name or a path"),
        (dict(snr_db="10"), "snr_db must be"),
        (dict(channel="fading"), "allowed: gaussian, rayleigh"),
        (dict(seed=-1), "seed must be"),
        (dict(code=SMALL.replace(coupling=SEEDED), decoder="offline"), r"no \[coupling\]"),
    ],
)
def test_impossible_points_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Point(**dict(code=SMALL, snr_db=10) | keys)
