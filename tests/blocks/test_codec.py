import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from codes import frames

from sparclink import blocks
from sparclink.blocks import Codec, Frame, InputError


def test_types_and_lengths():
    codec = Codec.load("paper-coupled")
    codeword = codec.encode(np.zeros(9216, np.uint8))
    out = codec.decode(codeword, noise_variance=0.07)
    assert (codeword.dtype, codeword.shape, codec.rate) == (np.float32, (6144,), 1.5)
    assert (out.bits.dtype, out.bits.shape, out.ok) == (np.uint8, (9216,), True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: c.encode(np.zeros(5)), "takes 5120 bits a frame"),
        (lambda c: c.encode(np.full(5120, 2)), "0 or 1"),
        (lambda c: c.encode(np.full(5120, 0.5)), "0 or 1"),
        (lambda c: c.encode(b"text"), "real numbers"),
        (lambda c: c.decode(np.zeros((2, 1969))), "takes 3938 received values"),
        (lambda c: c.decode(np.zeros(3938, complex)), "real numbers"),
        (lambda c: c.decode(np.full(3938, np.nan)), "finite"),
        (lambda c: c.decode(np.zeros(3938), -1), "noise_variance"),
        (lambda c: c.decode(np.zeros(3938), schedule="serial"), "allowed: layered, parallel"),
        (lambda c: c.decode(np.zeros(3938), max_iterations=0), "max_iterations"),
        (lambda c: c.decode(np.zeros(3938), algorithm="plain"), "needs noise_variance"),
        (lambda c: c.steps.superpose(np.full(1024, 32), c.steps.amplitudes), "from 0 to 31"),
    ],
)
def test_wrong_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(Codec.load("small"))


def test_threads_share_a_codec():
    codec = pickle.loads(pickle.dumps(Codec.load("small")))
    messages, received = zip(*frames(codec, 13, 40), strict=True)
    with ThreadPoolExecutor(4) as pool:
        decoded = [out.bits for out in pool.map(codec.decode, received)]
    np.testing.assert_array_equal(decoded, messages)


@pytest.mark.parametrize("name", ["paper-allocated", "r1.5"])
def test_the_blocks_alone_do_what_the_codec_does(name):
    codec = Codec.load(name)
    [(bits, received)] = frames(codec, 12, 1)
    frame = Frame(7, bits)
    for block in blocks.Mapper, blocks.PowerAllocator, blocks.Encoder:
        frame = block(code=name)(frame)
    np.testing.assert_array_equal(frame.payload, codec.encode(bits))
    frame = frame.carrying(received)
    for block in blocks.Decoder, blocks.Projector, blocks.Demapper:
        frame = block(code=name)(frame)
    np.testing.assert_array_equal(frame.payload, bits)
    assert (frame.sequence, frame.tags["ok"]) == (7, True)


def test_the_decoder_block_gives_every_candidate_and_a_trace_on_request():
    [(_, received)] = frames(Codec.load("small"), 12, 1)
    frame = blocks.Decoder(code="small", candidates=0, trace=True)(Frame(0, received))
    np.testing.assert_array_equal(
        np.sort(frame.payload["index"]), np.tile(np.arange(32), (1024, 1))
    )
    assert len(frame.tags["trace"]) == frame.tags["iterations"]
