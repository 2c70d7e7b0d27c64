"""Bursts from transmitter to receiver."""

from itertools import permutations

import numpy as np
import pytest
from campaigns.radio import OFFSETS, by_radio, codewords, frames_from, is_right, lost, on_air
from codes import codec_of

from sparclink.blocks import BurstLog, BurstReceiver, BurstTransmitter, Codec, Frame
from sparclink.blocks.core.batch import Batch
from sparclink.blocks.core.settings import bundled
from sparclink.blocks.radio.header import SEQUENCES, BurstHeader
from sparclink.blocks.radio.numbering import Numbering
from sparclink.blocks.radio.single_carrier.layout import Layout
from sparclink.blocks.radio.single_carrier.transmitter import transmit
from sparclink.blocks.sparc.catalogue import CODES

SMALL = Codec.load("small")


def receive(*pieces, code=SMALL):
    receiver = BurstReceiver(code=code)
    frames = (piece if isinstance(piece, Frame) else Frame(0, piece) for piece in pieces)
    return list(receiver.stream(frames)), receiver.report()


def bursts(count, **impairments):
    return [frame.payload for frame in on_air(SMALL, count, **{"snr_db": 16, **impairments})]


def loss_db(codec, count, snr_db, **impairments):
    """The noise on the codewords, against the channel's. Its spread is 0.2 dB a burst."""
    received = by_radio(codec, count, snr_db=snr_db, **OFFSETS | impairments)
    pairs = zip(codewords(codec, count), received, strict=True)
    return snr_db + 10 * np.log10(np.mean([(a.payload - b.payload) ** 2 for a, b in pairs]))


@pytest.mark.parametrize("period", [2, 4])
@pytest.mark.parametrize(("rate", "snr_db"), [(0.5, 1.3), (1, 6), (1.5, 9.7), (2, 13), (3, 20)])
def test_the_front_end_loses_little_at_every_rate(rate, snr_db, period):
    assert -0.2 < loss_db(codec_of(1800, 32, rate), 25, snr_db, samples_per_symbol=period) < 0.35


@pytest.mark.parametrize("delay", [0.5, 1, 1.75, 3])
def test_an_echo_is_equalised(delay):
    # Left alone, a late echo would cost 6 dB. An early one moves the power by up to 1.7 dB.
    assert loss_db(SMALL, 20, 20, echo_db=-15, echo_delay=delay) < (0.7 if delay >= 1 else 2)


def test_phase_noise_is_tracked():
    # Left alone it would wander by 45 degrees, and cost over 3 dB.
    assert loss_db(codec_of(1800, 32, 1.5), 20, 10, phase_noise=0.8) < 0.6


@pytest.mark.parametrize("sign", [-1, 1])
def test_the_stated_limits_hold(sign):
    extremes = dict(frequency_offset=0.047 * sign, clock_ppm=300 * sign, gain_db=100 * sign)
    assert loss_db(codec_of(1800, 32, 1.5), 20, 10, dc_db=20, **extremes) < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("name", bundled(CODES))
def test_every_bundled_code_decodes_through_everything(name):
    codec = Codec.load(name)
    design = codec.code.design
    snr_db = 2 + (design.snr_db if design and design.snr_db is not None else 13)
    assert lost(codec, 2, by_radio(codec, 2, snr_db=snr_db, echo_db=-15, **OFFSETS)) == 0


def test_a_burst_s_tags_tell_the_channel():
    frames = list(by_radio(SMALL, 20, snr_db=12, **OFFSETS))
    means = {key: np.mean([frame.tags[key] for frame in frames]) for key in frames[0].tags}
    assert means["snr_db"] == pytest.approx(12, abs=0.3)  # 4 sigma, for 20 x 215 known symbols
    assert means["frequency_offset"] == pytest.approx(0.02, abs=2e-5)
    assert means["clock_ppm"] == pytest.approx(100, abs=15)
    assert frames[0].tags["start"] == pytest.approx(2 * (32 + 8), abs=1)


def test_the_result_is_the_same_however_the_input_is_cut():
    stream = np.concatenate(bursts(4, echo_db=-15, **OFFSETS))
    whole, report = receive(stream)
    assert len(whole) == 4
    for size in 1, 7, 1000, 4096, 8191:
        cut, same = receive(*np.split(stream, range(0, len(stream), size)))
        assert same == report
        assert [(f.sequence, f.payload.tobytes(), f.tags) for f in cut] == [
            (f.sequence, f.payload.tobytes(), f.tags) for f in whole
        ]


@pytest.mark.parametrize("codec", [SMALL, codec_of(8, 4, 1)], ids=["small", "tiny"])
def test_a_burst_comes_out_before_any_later_sample_goes_in(codec):
    def one_burst():
        yield next(on_air(codec, 1))
        raise AssertionError("the receiver asked for more")

    assert next(BurstReceiver(code=codec).stream(one_burst())).sequence == 0


def test_missing_bursts_are_counted_across_a_wrap_and_a_restart():
    transmitter = BurstTransmitter(code=SMALL)
    (frame,) = codewords(SMALL, 1)
    numbers = [SEQUENCES - 2, SEQUENCES + 1, SEQUENCES + 2, 0, 1]
    frames, report = receive(*(transmitter(Frame(n, frame.payload)) for n in numbers))
    assert [frame.sequence for frame in frames] == numbers
    assert report["missing"] == SEQUENCES - 2 + 2


@pytest.mark.parametrize("marked", [True, False])
def test_lost_samples_cost_only_the_burst_that_they_cut(marked):
    first, second, third = bursts(3)
    frames, report = receive(first, second[:2000], Frame(0, third, {"gap": 9} if marked else {}))
    assert [f.sequence for f in frames if SMALL.decode(f.payload).ok] == [0, 2]
    assert report["cut_short"] == report["missing"] == marked


def test_a_stream_that_starts_on_a_preamble_and_ends_inside_a_burst():
    first, second = bursts(2)
    frames, report = receive(first[80:], second[:3000])
    assert (lost(SMALL, 1, frames), report["cut_short"]) == (0, 1)


def test_bad_samples_are_counted_and_survived():
    (samples,) = bursts(1)
    samples[[10, 1000, 2000, 3000]] = np.nan, np.inf, complex(0, -np.inf), 1e30
    frames, report = receive(samples)
    assert (lost(SMALL, 1, frames), *report["bad_input"].values()) == (0, 4)
    assert np.isnan(samples[10])


def test_other_codes_and_formats_are_named():
    unknown = codec_of(100, 16, 0.4)
    others = [*on_air(Codec.load("paper-flat"), 2), *on_air(unknown, 1)]
    newer = transmit(Layout(900, 1), BurstHeader(SMALL.code.fingerprint, 0, 2), np.ones(900), 2, 12)
    frames, report = receive(*others, newer, *bursts(1))
    assert len(frames) == 1
    assert report["strangers"] == {
        "code paper-flat": 2,
        f"code {unknown.code.fingerprint}": 1,
        "burst format 2": 1,
    }


@pytest.mark.parametrize("kind", ["noise", pytest.param("tone", marks=pytest.mark.slow)])
def test_nothing_comes_of_noise_or_a_tone(kind):
    frames, report = frames_from(kind, 5 * 10**6)
    assert report["samples"] == 5 * 10**6
    assert not frames and not report["strangers"] and not report["unreadable"]


@pytest.mark.parametrize(
    ("spoil", "advice"),
    [
        (lambda samples: samples[:0], "no samples came"),
        (lambda samples: samples * 0, "all are zero"),
        (lambda samples: np.pad(samples[:210], (0, 9000)), "no header could be read"),
        (lambda samples: samples[:2000], "the samples end"),
        (lambda samples: samples * np.nan, "check the sample format"),
        (lambda samples: samples.repeat(2), "2 samples a symbol"),
    ],
)
def test_the_advice_fits_the_fault(spoil, advice):
    frames, report = receive(spoil(*bursts(1)))
    assert not frames and advice in report["advice"]


def test_a_receiver_that_goes_on_warns_once(monkeypatch, caplog):
    monkeypatch.setattr("sparclink.blocks.radio.blocks.ADVICE_SECONDS", -1)
    receive(np.zeros(9), np.zeros(9), *on_air(Codec.load("paper-flat"), 2))
    silence, stranger = (line for line in caplog.messages if "Compiling" not in line)
    assert "all are zero" in silence and "code paper-flat" in stranger


def test_late_input_costs_whole_bursts_which_are_not_called_missing():
    first, second, third = bursts(3)
    frames, report = receive(first, Frame(0, second, {"late": True}), third)
    assert [frame.sequence for frame in frames] == [0, 2] and lost(SMALL, 2, frames) == 0
    assert (report["skipped"], report["missing"]) == (1, 0)


def test_a_quiet_source_gives_up_a_burst_that_lacks_only_its_padding():
    first, second = bursts(2)

    def source():
        yield Frame(0, first[:-60])
        yield None
        assert numbers == [0]
        yield Frame(0, np.concatenate([first[-60:], second[:2000]]))
        yield None  # a stall inside a burst must not cost it
        yield Frame(0, second[2000:])

    numbers = []
    batches = (frame and Batch.of(frame) for frame in source())
    for batch in filter(None, BurstReceiver(code=SMALL).stream_batches(batches)):
        assert lost(SMALL, 1, batch) == 0
        numbers += batch.sequences.tolist()
    assert numbers == [0, 1]


@pytest.mark.parametrize(
    ("numbers", "missing"),
    [
        ([600_000, 0, 1], 600_000),  # a restart
        ([0, 1, 2, 0, 1, 2, 0, 2], 1),  # a loop
        ([0, 900, 1, 901, 2, 903], 1),  # two senders
        ([0, 0, 1, 1, 2, 2], 0),
    ],
)
def test_only_what_never_came_is_missing(numbers, missing):
    numbering = Numbering()
    assert [numbering.number(each) for each in numbers] == numbers
    assert numbering.missing == missing


def test_any_bundled_code_is_received_and_tagged():
    codecs = [Codec.load(name) for name in ("dense-1.5", "small", "dense-1.5-short", "dense-0.5")]
    stream = [frame for codec in codecs for frame in on_air(codec, 1, snr_db=16, **OFFSETS)]
    frames = list(BurstReceiver(any_code=True).stream(stream))
    assert [frame.tags["code"] for frame in frames] == [c.code.fingerprint for c in codecs]
    assert all(map(is_right, codecs, frames))


@pytest.mark.parametrize(("ours", "theirs"), [*permutations(["single-carrier", "ofdm"])])
def test_the_other_waveform_is_named(ours, theirs):
    burst = BurstTransmitter(code=SMALL, waveform=theirs)(next(codewords(SMALL, 1)))
    receiver = BurstReceiver(code=SMALL, waveform=ours)
    assert not list(receiver.stream([Frame(0, np.zeros(10**6, "c8")), burst]))
    assert receiver.report()["strangers"] == {f"waveform {theirs}": 1}


def test_ofdm_gathers_consecutive_codewords_until_its_input_pauses():
    (codeword,) = codewords(SMALL, 1)
    given = [n and Batch.of(Frame(n, codeword.payload)) for n in (1, 2, 3, None, 4, 9, 10)]
    sent = list(BurstTransmitter(code=SMALL, waveform="ofdm").stream_batches(iter(given)))
    assert [batch.sequences.tolist() for batch in sent] == [[1], [4], [9]]
    received = BurstReceiver(code=SMALL, waveform="ofdm").stream_batches(iter(sent))
    assert [batch.sequences.tolist() for batch in received] == [[1, 2, 3], [4], [9, 10]]


def bursts_of(given):
    """The numbers in each OFDM burst, for frames given as (number, tags), and None for a pause."""
    (codeword,) = codewords(SMALL, 1)
    batches = [each and Batch.of(Frame(each[0], codeword.payload, each[1])) for each in given]
    sent = list(BurstTransmitter(code=SMALL, waveform="ofdm").stream_batches(iter(batches)))
    assert not any("burst_limit" in batch.tags for batch in sent)
    received = BurstReceiver(code=SMALL, waveform="ofdm").stream_batches(iter(sent))
    return [batch.sequences.tolist() for batch in received]


@pytest.mark.parametrize("tag", ["seed", "file_size"])
def test_a_pause_in_a_simulation_or_a_file_ends_no_burst(tag):
    assert bursts_of([(0, {tag: 5}), None, (1, {tag: 5})]) == [[0, 1]]


def test_a_burst_holds_no_more_than_the_least_limit_of_its_frames():
    given = enumerate({"burst_limit": limit} for limit in (3, 9, 9, 9, 9, 2, 9, 1, 9))
    assert bursts_of(given) == [[0, 1, 2], [3, 4], [5, 6], [7], [8]]


def test_a_burst_gets_one_report_however_its_codewords_are_batched(caplog):
    ofdm = dict(code=SMALL, waveform="ofdm")
    frames = [each for each in codewords(SMALL, 7) if each.sequence != 3]
    received = list(BurstReceiver(**ofdm).stream(BurstTransmitter(**ofdm).stream(iter(frames))))
    judged = (frame.carrying(frame.payload, ok=frame.sequence != 1) for frame in received[:-1])
    with caplog.at_level("INFO", "sparclink.bursts"):
        logged = [len(caplog.records) for _ in BurstLog().stream(judged)]
    assert logged == [0, 0, 1, 1, 1]
    reports = [record.burst for record in caplog.records]
    counts = [(each["sequence"], each["codewords"], each["codewords_ok"]) for each in reports]
    assert counts == [(0, 3, 2), (4, 2, 2)]


@pytest.mark.parametrize("waveform", ["single-carrier", "ofdm"])
@pytest.mark.parametrize("period", [None, 2.5])
def test_every_codeword_whose_head_came_is_given_or_counted(waveform, period):
    rng = np.random.default_rng(0)
    settings = dict(code=SMALL, waveform=waveform, sample_rate=period, symbol_rate=1)
    frames = (each.carrying(each.payload, burst_limit=2) for each in codewords(SMALL, 24))
    batches = []
    gap = 0
    for burst in BurstTransmitter(**settings).stream(frames):
        cut = len(burst.payload) // 2 if rng.random() < 0.3 else None
        tags = {"gap": gap, "late": burst.sequence > 10}
        samples = burst.payload[:cut] if cut else np.pad(burst.payload, (0, 25_000))
        batches += [Batch.of(Frame(0, samples, tags)), *[None] * (rng.random() < 0.3)]
        gap = cut or 0
    receiver = BurstReceiver(**settings)
    given = sum(len(batch or ()) for batch in receiver.stream_batches(iter(batches)))
    report = receiver.report()
    assert given and report["skipped"] and report["cut_short"]
    assert given + report["skipped"] + report["cut_short"] == 24


def test_bursts_in_more_codes_than_are_named_are_still_counted():
    others = [transmit(Layout(900, 1), BurstHeader(n, 0), np.ones(900), 2, 12) for n in range(11)]
    strangers = receive(*others)[1]["strangers"]
    assert len(strangers) == 9 and sum(strangers.values()) == 11


def test_the_numbers_in_an_ofdm_burst_run_on_across_a_wrap():
    (codeword,) = codewords(SMALL, 1)
    numbers = range(SEQUENCES - 2, SEQUENCES + 1)
    ofdm = dict(code=SMALL, waveform="ofdm")
    sent = BurstTransmitter(**ofdm).stream(Frame(n, codeword.payload) for n in numbers)
    assert [frame.sequence for frame in BurstReceiver(**ofdm).stream(sent)] == [*numbers]
