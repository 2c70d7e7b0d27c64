"""The blocks of the code against the codec, a frame at a time and in batches."""

import numpy as np
import pytest

from sparclink import blocks
from sparclink.blocks import Batch, Codec, InputError

CODES = pytest.mark.parametrize("code", ["small", "dense-1.5-short"])


def through(batch, code, *kinds):
    for kind in kinds:
        batch = kind(code=code).process_batch(batch)
    return batch


def sent(code, frames=4):
    bits = blocks.RandomSource(code=code).messages(np.arange(frames))
    return bits, through(bits, code, blocks.Mapper, blocks.PowerAllocator, blocks.Encoder)


@CODES
def test_the_blocks_do_what_the_codec_does_in_any_batch(code):
    codec = Codec.load(code)
    bits, codewords = sent(code)
    assert (codewords.payloads == codec.encode(bits.payloads)).all()
    noisy = blocks.Awgn(snr_db=9).process_batch(codewords)
    decoder = blocks.Decoder(code=code, trace=True)
    decoded = decoder.process_batch(noisy)
    for frame, together in zip(noisy, decoded, strict=True):
        alone = decoder(frame)
        assert alone.tags == together.tags
        assert (alone.payload == together.payload).all()
    out = codec.decode(noisy.payloads)
    assert (through(decoded, code, blocks.Projector, blocks.Demapper).payloads == out.bits).all()
    assert (decoded.column("iterations") == out.iterations).all()


@CODES
def test_the_decoder_uses_side_information_and_drops_it(code):
    _, codewords = sent(code)
    rng = np.random.default_rng(2)
    shape = codewords.payloads.shape
    gains = rng.choice(np.float32([-1, 1]), shape)
    variances = np.where(rng.random(shape) < 0.02, 400, 0.01).astype(np.float32)
    received = codewords.carrying(gains * codewords.payloads + rng.normal(0, variances**0.5))
    decoder = blocks.Decoder(code=code, max_iterations=60)

    def verdicts(**columns):
        decoded = decoder.process_batch(received.with_columns(**columns))
        assert not {"gains", "noise_variance"} & {*decoded.tags, *decoded.columns}
        return set(decoded.column("ok").tolist())

    assert verdicts(gains=gains, noise_variance=variances) == {True}
    assert verdicts(gains=gains) == verdicts(noise_variance=variances) == {False}
    inverted = codewords.carrying(-codewords.payloads, gains=-1, noise_variance=0.01)
    assert decoder.process_batch(inverted).column("ok").all()


def test_a_frame_of_another_code_is_named_wherever_its_tag_is():
    ours = Codec.load("small").code.fingerprint
    batch = Batch(np.array([7, 8]), np.zeros((2, 1024), np.uint32))
    with pytest.raises(InputError, match="frame 8 is in code 5"):
        through(batch.with_columns(code=np.array([ours, 5])), "small", blocks.Demapper)
    with pytest.raises(InputError, match="frame 7 is in code 5"):
        through(batch.carrying(batch.payloads, code=5), "small", blocks.Demapper)
