"""What the decoder does with a noise variance that it is told."""

import pytest
from campaigns.known_noise import GRID, harm, lost_frames
from codes import batch, codec_of

from sparclink.blocks import Codec

QUICK = GRID[4::13]


@pytest.mark.parametrize("case", QUICK, ids=str)
def test_the_true_variance_does_not_hurt(case):
    assert harm(lost_frames(case, 12)) > 0.01 / len(QUICK)


@pytest.mark.parametrize("schedule", ["layered", "parallel"])
def test_a_narrow_coupled_code_decodes_when_told_the_true_variance(schedule):
    codec = codec_of(1280, 32, 2.0, coupling=dict(kind="band", width=3, columns=20))
    bits, received = batch(codec, 20, 10)
    assert (codec.decode(received, 0.01, schedule=schedule).bits == bits).all()


@pytest.mark.parametrize("options", [{}, {"schedule": "parallel"}, {"algorithm": "plain"}])
@pytest.mark.parametrize("variance", [0, 0.01])
def test_a_variance_that_the_residual_contradicts_is_set_aside(options, variance):
    """At 12.5 dB, which is a variance of 0.056, this code loses under 1 frame in 1,000."""
    codec = Codec.load("small")
    bits, received = batch(codec, 12.5, 6)
    out = codec.decode(received, variance, **options)
    assert out.ok.all() and (out.bits == bits).all()
    # At 8.6 dB many sections are wrong, and yet the residual is within what the rate can bear.
    _, received = batch(codec, 8.6, 4)
    assert not codec.decode(received, variance, max_iterations=30, **options).ok.any()
