import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from click.testing import CliRunner
from codes import frames

from sparclink import blocks
from sparclink.blocks import Codec, Frame, InputError
from sparclink.blocks.sparc.catalogue import CODES
from sparclink.tools.cli.commands.codes import command as codes_command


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
        (lambda c: Codec("r1.5").decode(np.zeros(6192), algorithm="plain"), r"no \[outer\]"),
        (lambda c: c.decode(np.full(3938, np.inf, np.float16)), "finite"),
        (lambda c: c.decode(np.zeros(3938), np.nan), "noise_variance"),
        (lambda c: c.decode(np.zeros((3, 3938)), np.ones(3)), r"\(frames, 1\)"),
        (lambda c: c.decode(np.zeros(3938), gains=np.nan), "gains must be finite"),
        (lambda c: c.decode([[0.0] * 3938, [0.0]]), "rows of one length"),
        (lambda c: c.encode(np.ma.masked_all(5120)), "masked"),
        (lambda c: c.encode_bytes("text"), "must be bytes"),
        (lambda c: c.decode_complex(np.zeros(3938)), "1969 complex symbols"),
        (lambda c: Codec(5), "a bundled name or a path"),
        (lambda c: Codec.build(sectons=5), "did you mean 'sections'"),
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


@pytest.mark.parametrize("name", ["paper-allocated", "r1.5", "dense-1.5", "dense-1.5-fading"])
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


@pytest.fixture(params=["dense", "sparse"])
def codec(request):
    """One of each family, with an odd length."""
    if request.param == "dense":
        return Codec.build(family="dense", message_bits=1878, sections=2048, rate=1.4)
    return Codec.build(sections=225, section_size=64, rate=1260 / 1261, outer={"checks": 15})


def batch(codec, snr_db, count=4):
    return map(np.array, zip(*frames(codec, snr_db, count), strict=True))


def test_a_batch_gives_what_its_frames_give_alone(codec):
    bits, received = batch(codec, 10 * np.log10(4**codec.rate - 1) + 0.9, 12)
    np.testing.assert_array_equal(codec.encode(bits), [codec.encode(each) for each in bits])
    together = codec.decode(received, soft=True, trace=True)
    assert 0 < together.ok.sum() < 12
    for number, frame in reversed(list(enumerate(received))):
        alone = codec.decode(frame, soft=True, trace=True)
        assert isinstance(alone.ok, bool) and isinstance(alone.iterations, int)
        for field in "bits", "ok", "iterations", "symbols", "trace", "llrs", "posteriors":
            np.testing.assert_array_equal(getattr(alone, field), getattr(together, field)[number])


def test_an_empty_batch_is_no_error(codec):
    out = codec.decode(codec.encode(np.zeros((0, codec.message_bits))), 0.1, soft=True)
    assert out.bits.shape == (0, codec.message_bits) and out.to_bytes() == b""


def test_each_way_to_mark_an_erasure_hides_its_value(codec):
    bits, received = batch(codec, 15)
    erased = np.random.default_rng(1).random(received.shape) < 0.1
    received[erased] = np.nan
    for out in (
        codec.decode(received, gains=~erased),
        codec.decode(received, np.where(erased, np.inf, 10**-1.5)),
        codec.decode(np.ma.masked_invalid(received)),
    ):
        assert out.ok.all() and (out.bits == bits).all()
    assert not codec.decode(received, np.inf).ok.any()


def test_a_variance_for_each_value_rescues_frames_from_impulses(codec):
    bits, received = batch(codec, 15)
    rng = np.random.default_rng(1)
    impulses = 100.0 * (rng.random(received.shape) < 0.03)
    received += rng.normal(size=received.shape) * impulses**0.5
    assert not codec.decode(received).ok.any()
    assert (codec.decode(received, impulses + 10**-1.5).bits == bits).all()


def test_float16_and_read_only_values_decode(codec):
    bits, received = batch(codec, 15)
    frozen = np.frombuffer(received.astype("f4").tobytes(), "f4").reshape(received.shape)
    for values in received.astype(np.float16), frozen, received.T.copy().T:
        assert (codec.decode(values).bits == bits).all()


def test_complex_symbols_have_power_one_and_pass_a_fading_channel(codec):
    assert codec.length % 2
    bits, _ = batch(codec, 0, 20)
    symbols, rng = codec.encode_complex(bits), np.random.default_rng(2)
    assert np.mean(np.abs(symbols) ** 2) == pytest.approx(1, abs=5 / symbols.size**0.5)
    gains, noise = rng.normal(size=(2, *symbols.shape, 2)).view(complex)[..., 0] / 2**0.5
    out = codec.decode_complex(gains * symbols + 0.1 * noise, 0.01, gains=gains)
    assert out.ok.all() and (out.bits == bits).all()
    assert (codec.decode_complex(symbols[0]).bits == bits[0]).all()


def test_bytes_come_back_with_their_padding(codec):
    data = np.random.default_rng(0).bytes(1000)
    back = codec.decode(codec.encode_bytes(data)).to_bytes()
    assert back == data + bytes(-1000 % (codec.message_bits // 8))


@pytest.mark.parametrize("scale", [1e-3, 0.5, 40])
@pytest.mark.parametrize("told", [False, True])
def test_an_unknown_scale_is_hinted_at_and_estimated(codec, scale, told):
    bits, received = batch(codec, 11)
    variance = scale**2 * 10**-1.1 if told else None
    found = codec.decode(scale * received, variance, estimate_scale=True)
    assert found.ok.all() and (found.bits == bits).all() and found.hint is None
    blind = codec.decode(scale * received)
    assert blind.ok.all() or "estimate_scale" in blind.hint


def test_a_frame_that_is_only_noisy_gets_no_hint(codec):
    _, received = batch(codec, 10 * np.log10(4**codec.rate - 1) - 0.5)
    out = codec.decode(received)
    assert not out.ok.any() and out.hint is None


def test_soft_output_is_calibrated_where_frames_fail(codec):
    """The LLRs predict the count of wrong bits."""
    bits, received = batch(codec, 10 * np.log10(4**codec.rate - 1) - 1, 20)
    out = codec.decode(received, 10**0.1 / (4**codec.rate - 1), soft=True)
    expected = np.sum(1 / (1 + np.exp(np.abs(out.llrs))))
    assert np.count_nonzero((out.llrs < 0) != bits) == pytest.approx(expected, rel=0.15)
    np.testing.assert_allclose(out.posteriors.sum(axis=-1), 1, rtol=1e-4)


def test_a_name_a_path_or_a_codec_will_do(tmp_path):
    (path := tmp_path / "mine.toml").write_text((CODES / "dense-1.5.toml").read_text())
    codec = Codec("dense-1.5")
    assert {Codec.load(given).code for given in ("DENSE-1.5", path, str(path), codec)} == {
        codec.code
    }
    assert blocks.Mapper(code=codec).code == codec.code


@pytest.mark.parametrize(
    ("name", "length"), [("r1.5", None), ("dense:400:3/4", None), ("dense-1.5-short", 2001)]
)
def test_a_saved_code_is_the_same_code(name, length, tmp_path):
    codec = Codec(name).extended(length) if length else Codec(name)
    codec.save(path := tmp_path / "saved.toml")
    assert Codec(path).code == codec.code
    with pytest.raises(InputError, match="exists"):
        codec.save(path)
    arguments = [name, "--toml", *(["--extend", str(length)] if length else [])]
    path.write_text(CliRunner().invoke(codes_command, arguments).stdout)
    assert Codec(path).code == codec.code


def test_a_dense_file_that_lacks_its_family_is_told_so():
    with pytest.raises(InputError, match='add family = "dense"'):
        Codec.build(message_bits=512, rate=0.75, sections=896)
