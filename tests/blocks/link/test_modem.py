"""Two modems and the air, with the real waveform and codes, in simulated time."""

import logging

import link_rigs
import numpy as np
import pytest
from link_rigs import RADIOS

from sparclink.blocks import Frame, InputError, LinkChannel, Modem, TwoModems
from sparclink.blocks.core.settings import check
from sparclink.blocks.link import codes
from sparclink.blocks.link.control import Piece
from sparclink.blocks.link.protocol import Burst
from sparclink.blocks.link.rates import FRAME_LENGTHS
from sparclink.blocks.radio.dsp.resampling import resample
from sparclink.blocks.radio.header import WORDS, BurstHeader
from sparclink.blocks.radio.link_burst import head
from sparclink.blocks.radio.link_burst.waveform import LinkWaveform
from sparclink.blocks.radio.ofdm.transmitter import transmit
from sparclink.blocks.radio.pilots import pilots

SILENCE = np.zeros(2000, np.complex64)
GOODPUTS = {-5: 0.1, 0: 0.5, 5: 1.1, 10: 1.85, 15: 2.6, 20: 3.4, 25: 4.1}


def goodput(seconds, settling=0.3, **settings):
    modems = TwoModems(**RADIOS | settings)
    modems.advance(settling)
    goodputs = modems.advance(seconds)
    assert not any(way.wrong or way.misplaced for way in modems.traffic)
    return goodputs


def sent_by(station, samples):
    """What a station sends while it hears these samples, after its lead."""
    list(station.transmit())
    station.receive(samples)
    return np.concatenate([part for part, _ in station.transmit()])


def test_the_head_has_the_cells_of_the_specification():
    data = bytes.fromhex("30 c9 82 143f")
    cells = head.LinkHead(symbols=50, control_rung=6, control_blocks=2).modulate()
    assert np.allclose(cells, np.tile(WORDS[list(data)].ravel(), 3)[:384] * pilots(384))


def test_the_rungs_stand_for_the_codes_that_they_always_have():
    codecs = [*map(codes.frame_codec, range(80)), *map(codes.control_codec, range(11))]
    assert sum(codec.code.fingerprint for codec in codecs) == 211828540237


@pytest.mark.parametrize("byte", [b"\0", b"\xff"])
@pytest.mark.parametrize("rung", [30, 55, 79])
def test_plain_data_has_the_usual_power(byte, rung):
    piece = Piece(0, 1, rung, 0, FRAME_LENGTHS[rung])
    payload = codes.encode(Burst(byte * 48, 10, [piece], [byte * 1056]))
    assert 0.7 < np.mean(payload[:240] ** 2) < 1.3 and 0.9 < np.mean(payload[240:] ** 2) < 1.1


def test_heads_are_found_at_minus_5_db():
    burst = LinkWaveform().transmit(0, 1, np.random.default_rng(1).choice([-1.0, 1.0], 4000))
    assert len(burst) == head.burst_samples(4000)
    path = LinkChannel(snr_db=-5, **RADIOS)._path("test")
    waveform = LinkWaveform()
    found = list(waveform.feed(path(np.concatenate([burst] * 200 + [SILENCE] * 4))))
    assert len(found) >= 180  # 5% lost are 10 +- 3, and three times that would be 30 +- 5


@pytest.mark.parametrize(
    "snr_db", [pytest.param(n, marks=[pytest.mark.slow] * (n != 15)) for n in GOODPUTS]
)
def test_goodput(snr_db):
    assert goodput(0.8 if snr_db > 5 else 2, snr_db=snr_db)[0] > GOODPUTS[snr_db]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "least"),
    [
        ({"packet_bytes": 60}, [0.75 * 2.6, 0]),
        ({"both_ways": True}, [0.9 * 2.6] * 2),
        ({"turnaround": 0.01}, [0.7 * 2.6, 0]),
        ({"samples_per_symbol": 1.25, "rate_ratio": 1.6}, [2.6 / 1.25, 0]),
    ],
    ids=str,
)
def test_goodput_in_other_conditions(settings, least):
    assert np.all(np.array(goodput(1, settling=1, snr_db=15, **settings)) >= least)


@pytest.mark.slow
def test_every_packet_is_accounted_for_and_the_link_is_back_within_two_seconds():
    ordeal = link_rigs.Ordeal(seed=1, packet_bytes=200)
    for trouble in "fading", "lost bursts", "restart", "outage":
        ordeal.endure(trouble)
    totals = ordeal.totals()
    assert any(way["given_up"] for way in totals)  # by the modem that outlived the other
    assert all(way["arrived"] > 1000 for way in totals)
    assert max(map(max, ordeal.recoveries.values())) < 2


@pytest.mark.parametrize("seed", range(10))
def test_nothing_that_is_received_breaks_a_station(seed):
    link_rigs.fuzz_case(seed)


@pytest.mark.parametrize("whole", [False, True])
def test_it_gives_its_lead_and_then_a_sample_for_each(whole):
    sizes = [1, 5000, 700, 30_000]
    frames = [("samples", Frame(0, np.zeros(size, np.complex64))) for size in sizes]
    modem = Modem(sample_rate=1e6, whole_bursts=whole)
    given = [each["samples"] for each in modem.stream(iter([*frames, ("samples", None)]))]
    samples = np.concatenate([frame.payload for frame in given])
    assert len(samples) == 10_000 + sum(sizes) and not samples[:10_000].any() and samples.any()
    bursts = [frame.payload.size for frame in given if frame.tags.get("burst")]
    assert bursts == [head.burst_samples(7680)] * whole


def test_it_sheds_bursts_when_it_is_late_and_keeps_time():
    hello = sent_by(Modem(sample_rate=1e6).new_station(), np.tile(SILENCE, 10))
    modem = Modem(sample_rate=1e6)
    given = list(modem.stream(iter([("samples", Frame(0, hello, {"late": True}))])))
    assert sum(each["samples"].payload.size for each in given) == 10_000 + len(hello)
    assert [modem.report()["receiving"][key] for key in ("bursts", "shed_bursts")] == [0, 1]


def test_a_burst_of_another_version_is_named(caplog):
    burst = transmit(BurstHeader(1, 0, 2), np.ones((1, 500), np.float32), 8)
    samples = np.pad(burst, 6000)
    with caplog.at_level(logging.WARNING):
        list(Modem(sample_rate=1e6).stream(iter([("samples", Frame(0, samples))])))
    assert "format version 2 are heard, and this modem's is 3" in caplog.text


def test_a_modem_at_another_real_rate_is_named():
    hellos = sent_by(Modem(sample_rate=8e5).new_station(1), np.zeros(250_000, np.complex64))
    station = Modem(sample_rate=1e6).new_station()
    for _ in range(8):
        station.receive(resample(hellos, 1.25))
    assert "at about 800 kS/s, and this one runs at 1,000" in station.mismatch


def test_a_half_duplex_radio_is_deaf_while_it_sends_and_turns():
    keyed = np.zeros(9000, np.complex64)
    keyed[1000:3000] = 0.1
    steady = np.full(9100, 0.1, np.complex64)
    channel = LinkChannel(turnaround=0.002, real_time=False)
    heard = channel.stream(iter([("b", Frame(0, steady[:10])), ("a", Frame(0, keyed[:10]))]))
    assert not list(heard)
    medium = channel._medium
    medium.put(0, keyed[10:])
    medium.put(1, steady[10:])
    at_a = np.concatenate([medium.step(1000)[0] for _ in range(8)])
    deaf = np.flatnonzero(at_a[100:] == 0) + 100
    assert abs(deaf[0] - 1000) < 30 and abs(deaf[-1] - 5000) < 30
    assert len(deaf) == deaf[-1] - deaf[0] + 1


@pytest.mark.parametrize(
    ("settings", "said"),
    [({"network": "x" * 33}, "32 bytes"), ({"symbol_rate": 2e6}, "times the symbol rate")],
)
def test_wrong_settings_are_refused(settings, said):
    with pytest.raises(InputError, match=said):
        check(Modem, {"sample_rate": 1e6} | settings, "modem")
