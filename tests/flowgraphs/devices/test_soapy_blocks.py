"""The SoapySDR blocks over a scripted driver, which needs no library and keeps no time."""

import ctypes
import time
from contextlib import closing
from itertools import chain, islice, repeat

import numpy as np
import pytest
from background import until

from sparclink.blocks import Block, Failure, Frame, InputError, Kind
from sparclink.flowgraphs import Graph
from sparclink.flowgraphs.devices import reader, soapy_library
from sparclink.flowgraphs.devices.blocks import SoapySink, SoapySource
from sparclink.flowgraphs.devices.settings import Limits
from sparclink.flowgraphs.devices.soapy_library import (
    END_BURST,
    HAS_TIME,
    OVERFLOW,
    RX,
    TIMEOUT,
    TX,
    UNDERFLOW,
)
from sparclink.tools.cli import edges

RADIO = {"address": "soapy://driver=scripted", "frequency": 433.92e6, "sample_rate": 1e6}
MTU = 1000
STREAM_ERROR = -2


def floats(buffers, count):
    pointer = ctypes.cast(buffers._obj.value, ctypes.POINTER(ctypes.c_float))
    return np.ctypeslib.as_array(pointer, [2 * count]).view(np.complex64)


class Driver(soapy_library.Device):
    """`reads` and `writes` hold what each call returns. A read may be (samples, microseconds)."""

    handle = 1
    address = RADIO["address"]

    def __init__(self):
        self.reads, self.writes, self.statuses = iter(()), repeat(MTU), repeat(UNDERFLOW)
        self.calls, self.sent, self.ends = [], [], []
        self.answers = {"getStreamMTU": MTU, "getSampleRate": 1e6, "hasDCOffsetMode": True}

    def __exit__(self, *error):
        self.calls.append(("unmake",))

    def identity(self):
        return {}

    def limits(self, direction):
        return Limits([(1e6, 6e9)], [(1e5, 2e6)], (0, 60), [(1e5, 1e5), (2e6, 2e6)], ["A", "B"])

    def native_format(self, direction):
        return "CS16"

    def setup_stream(self, direction, format):
        return direction

    def failure(self, what, code):
        return Failure(f"{what} failed with {code}")

    def call(self, method, *arguments):
        if method.endswith("Stream") and method.startswith(("read", "write")):
            return getattr(self, method)(*arguments[1:4], arguments[4])
        if method == "readStreamStatus":
            return next(self.statuses)
        self.calls.append((method, *arguments))
        return self.answers.get(method, 0)

    def readStream(self, buffers, wanted, flags, nanoseconds):
        match next(self.reads, TIMEOUT):
            case int(code):
                time.sleep(0.002)
                return code
            case (samples, microseconds):
                flags._obj.value = HAS_TIME
                nanoseconds._obj.value = 1000 * microseconds
            case samples:
                pass
        floats(buffers, wanted)[: len(samples)] = samples
        return len(samples)

    def writeStream(self, buffers, offered, flags, _):
        if (count := min(next(self.writes), offered)) < 0:
            time.sleep(0.002)
            return count
        position = len(self.sent) % MTU
        assert not position or position + offered <= MTU, "the write spans two buffers"
        self.sent += floats(buffers, count).tolist()
        if flags._obj.value & END_BURST and count == offered:
            self.ends.append(len(self.sent))
        return count

    def values(self, method, direction):
        return [call[3] for call in self.calls if call[:2] == (method, direction)]

    def turns(self):
        return [call[:2] for call in self.calls if call[0].endswith("activateStream")]


@pytest.fixture
def driver(monkeypatch):
    driver = Driver()
    monkeypatch.setattr(soapy_library, "Device", lambda address: driver)
    return driver


def ramp(start, stop):
    return (np.arange(start, stop) / 2**16).astype(np.complex64)


def received(driver, reads, **parameters):
    """The frames and the counts of a source, up to the error that follows these reads."""
    driver.reads = chain(reads, [STREAM_ERROR])
    source = SoapySource(**RADIO, **parameters)
    frames = []
    with pytest.raises(Failure, match="receiving failed with -2"):
        frames.extend(filter(None, source.stream()))
    return frames, source.report()["radio"]


def gaps(frames):
    starts = np.cumsum([0, *(frame.payload.size for frame in frames[:-1])])
    return {at: f.tags["gap"] for at, f in zip(starts, frames, strict=True) if "gap" in f.tags}


def test_short_reads_and_time_outs_lose_nothing_before_a_radio_fails(driver):
    cuts = np.sort(np.random.default_rng(1).choice(30_000, 40, replace=False))
    reads = [
        each
        for part in np.split(ramp(0, 30_000), cuts)
        for each in (part, TIMEOUT)[: 1 + part.size % 2]
    ]
    frames, counts = received(driver, reads, offset=2e5)
    assert np.array_equal(np.concatenate([frame.payload for frame in frames]), ramp(0, 30_000))
    assert frames[-1].tags == {"sample_rate": 1e6, "frequency": 433.72e6, "offset": 2e5}
    assert (counts["samples"], counts["gaps"]) == (30_000, 0)
    assert driver.values("setDCOffsetMode", RX) == [True] and driver.calls[-1] == ("unmake",)


PART = ramp(0, 100)


@pytest.mark.parametrize(
    "reads, expected, lost",
    [
        ([PART, PART, OVERFLOW, PART], {200: 1}, 0),
        ([(PART, 0), (PART, 100), OVERFLOW, TIMEOUT, (PART, 700)], {200: 500}, 500),
        ([(PART, 0), (PART, 100), (PART, 700)], {200: 500}, 500),
        ([(PART, 0), (PART, 200), (PART, 400), OVERFLOW, (PART, 900)], {300: 1}, 0),
    ],
    ids=["no clock", "a clock", "only the clock tells", "a clock that counts bytes"],
)
def test_an_overflow_is_a_counted_gap(driver, caplog, reads, expected, lost):
    frames, counts = received(driver, reads)
    assert gaps(frames) == expected and (counts["gaps"], counts["lost_samples"]) == (1, lost)
    assert "had 1 gap" in caplog.text


def test_a_stalled_graph_never_holds_up_the_radio_and_its_losses_are_counted(driver, monkeypatch):
    monkeypatch.setattr(reader, "MAX_BACKLOG", 3 * 80_000)
    monkeypatch.setattr(reader, "LIVE_SECONDS", 0.01)
    later = []
    whole = repeat(ramp(0, 10_000), 50)
    driver.reads = chain(whole, (later.pop() if later else TIMEOUT for _ in repeat(None)))
    source = SoapySource(**RADIO, timeout=60)
    with closing(source.stream()) as stream:
        frames = [next(filter(None, stream))]
        until(lambda: source.report()["radio"]["samples"] == 500_000)
        time.sleep(0.03)
        while len(frames) < 50 - source.report()["radio"]["dropped_samples"] // 10_000:
            frames.append(next(filter(None, stream)))
        assert frames[-1].tags["live"] and frames[-1].tags["late"]
        later.append(PART)
        frames.append(next(filter(None, stream)))
    counts = source.report()["radio"]
    assert sum(gaps(frames).values()) == counts["dropped_samples"] >= 460_000
    assert sum(f.payload.size for f in frames) + counts["dropped_samples"] == counts["samples"]


def test_a_radio_that_falls_silent_is_named(driver):
    with pytest.raises(Failure, match=r"given no samples for 0\.02 s; was the radio unplugged"):
        list(SoapySource(**RADIO, timeout=0.02).stream())
    driver.writes = repeat(TIMEOUT)
    with pytest.raises(Failure, match=r"taken no samples for 0\.02 s; was the radio unplugged"):
        list(SoapySink(**RADIO, timeout=0.02).stream(iter([Frame(0, PART)])))
    assert driver.turns()[-1] == ("deactivateStream", TX)


@pytest.mark.parametrize("given, expected", [(None, [36, 24, 18]), (50, [50])])
def test_the_gain_falls_until_nothing_clips_unless_it_was_given(driver, given, expected):
    tone = np.exp(0.1j * np.arange(10_000))

    def air():
        for _ in range(60):
            signal = tone * 10 ** ((driver.values("setGain", RX)[-1] - 24.16) / 20)
            yield signal.real.clip(-1, 1) + 1j * signal.imag.clip(-1, 1)

    _, counts = received(driver, air(), gain=given)
    gains = driver.values("setGain", RX)
    assert gains == expected and counts["gain"] == gains[-1] and counts["clipped"]


def test_a_fast_crystal_is_tuned_lower(driver):
    SoapySource(**RADIO, ppm=20.5).probe()
    assert driver.values("setFrequency", RX)[0] * 1.0000205 == pytest.approx(433.92e6, abs=0.01)


@pytest.mark.parametrize("kind", [SoapySource, SoapySink])
@pytest.mark.parametrize(
    "wrong, complaint",
    [
        ({"frequency": 433.92}, "centre frequency of 433.92; allowed: 1M to 6G"),
        ({"sample_rate": 3e6}, "sample rate of 3M; allowed: 100k to 2M"),
        ({"gain": 61}, "gain of 61; allowed: 0 to 60"),
        ({"bandwidth": 5e6}, "bandwidth of 5M; allowed: 100k to 2M"),
        ({"antenna": "C"}, "no antenna 'C'; allowed: A, B"),
    ],
)
def test_settings_are_checked_against_the_radio(driver, kind, wrong, complaint):
    block = kind(**RADIO | wrong)
    for use in block.probe, lambda: list(block.stream(iter([Frame(0, PART)]))):
        with pytest.raises(InputError, match=complaint):
            use()
    assert not driver.turns()


class Discard(Block):
    takes = {"in": Kind.IQ}

    def process(self, frame):
        return None


def test_a_live_change_reaches_the_radio_unless_it_is_beyond_it(driver, caplog):
    driver.reads = chain.from_iterable(repeat([PART, TIMEOUT]))
    with Graph().connect(SoapySource(**RADIO, gain=10), Discard()).start() as running:
        until(lambda: driver.values("setGain", RX))
        running.set("soapy_source.frequency", "868M")
        until(lambda: driver.values("setFrequency", RX) == [433.92e6, 868e6])
        running.set("soapy_source.gain", 99)
        until(lambda: "gain of 99; allowed: 0 to 60" in caplog.text)
        running.set("soapy_source.frequency", "915M")
        until(lambda: driver.values("setFrequency", RX)[-1] == 915e6)
    assert driver.values("setGain", RX) == [10] and len(driver.values("setSampleRate", RX)) == 1


def test_short_writes_send_each_sample_once_clipped_and_push_out_the_tail(driver):
    rng = np.random.default_rng(2)
    driver.writes = (
        int(rng.choice([TIMEOUT, rng.integers(1, MTU)], p=[0.1, 0.9])) for _ in repeat(0)
    )
    wild = np.array([1 - 1j, 7, complex(np.nan, -np.inf)], np.complex64)
    sink = SoapySink(**RADIO, lead_in=10)
    list(sink.stream(iter([Frame(0, ramp(1, 2501)), Frame(1, wild)])))
    expected = [*[0] * 10, *ramp(1, 2501), 0.999 - 0.999j, 0.999, -0.999j]
    assert np.allclose(driver.sent, np.pad(expected, (0, 7000 - len(expected))))
    assert driver.ends == [7000] and driver.turns()[-1] == ("deactivateStream", TX)
    counts = sink.report()["radio"]
    assert (counts["samples"], counts["clipped"], counts["unconfirmed"]) == (2503, 3, 0)
    assert driver.values("setGain", TX) == [0]


def test_only_an_underflow_within_a_burst_is_counted(driver):
    def frames():
        for code in UNDERFLOW, TIMEOUT, TIMEOUT, UNDERFLOW, TIMEOUT:
            driver.statuses = chain([code], repeat(TIMEOUT))
            yield Frame(0, ramp(0, MTU))
        yield None
        assert driver.ends == [6 * MTU]
        driver.statuses = chain([UNDERFLOW], repeat(TIMEOUT))
        yield Frame(0, ramp(0, MTU))
        driver.statuses = chain([TIMEOUT] * 5, repeat(UNDERFLOW))

    sink = SoapySink(**RADIO, lead_in=0)
    list(sink.stream(frames()))
    assert sink.report()["radio"]["underflows"] == 1


def test_a_tail_that_is_not_confirmed_is_counted_or_if_the_driver_would_tell_is_a_failure(driver):
    sink = SoapySink(**RADIO, timeout=0.02)
    driver.statuses = repeat(TIMEOUT)
    list(sink.stream(iter([Frame(0, PART)])))
    assert sink.report()["radio"]["unconfirmed"] == 1
    driver.statuses = chain([UNDERFLOW], repeat(TIMEOUT))
    with pytest.raises(Failure, match="has not sent its last samples; was the radio unplugged"):
        list(sink.stream(iter([Frame(0, PART)])))


def test_nothing_is_transmitted_before_a_frame_or_after_an_interrupt(driver):
    with closing(SoapySink(**RADIO).stream(chain([None] * 3, repeat(Frame(0, PART))))) as stream:
        list(islice(stream, 3))
        assert not driver.turns()
        next(stream)
    assert driver.turns() == [("activateStream", TX), ("deactivateStream", TX)]


def test_a_half_duplex_radio_is_retuned_at_each_turn_and_gives_zeros_meanwhile(driver):
    driver.reads = chain.from_iterable(repeat([ramp(1, 101), TIMEOUT]))
    source = SoapySource(**RADIO, gain=55)
    sink = SoapySink(**RADIO | {"frequency": 868e6}, drop_silence=True)
    silence = Frame(0, np.zeros(5000, np.complex64))
    with closing(source.stream()) as stream:
        heard = filter(None, stream)

        def frames():
            next(heard)
            yield from (silence, Frame(0, ramp(1, 101)), None)
            next(frame for frame in heard if not frame.payload.any())
            yield silence
            next(frame for frame in heard if frame.payload.any())

        list(sink.stream(frames()))
    order = [
        ("activateStream", way) if on else ("deactivateStream", way)
        for way in (RX, TX, RX)
        for on in (1, 0)
    ]
    assert driver.turns() == order and np.count_nonzero(driver.sent) == 100
    tunings = [call[3] for call in driver.calls if call[0] in ("setFrequency", "setGain")]
    assert tunings == [433.92e6, 55, 868e6, 0, 433.92e6, 55]
    assert source.report()["radio"]["deaf_samples"] > 0


@pytest.mark.parametrize(
    "radio, edge, offset",
    [
        ({"symbol_rate": 250e3}, {}, 250e3),
        ({"samples_per_symbol": 8}, {"bandwidth": 6e5}, 150e3),
        ({"symbol_rate": 250e3, "offset": -1e5}, {}, -1e5),
        ({"symbol_rate": 250e3, "offset": 0}, {}, 0),
        ({"waveform": "ofdm"}, {}, None),
        ({}, {}, None),
    ],
)
def test_a_signal_is_kept_clear_of_dc_where_there_is_room(driver, radio, edge, offset):
    edge, radio = edge | {"frequency": 868e6}, radio | {"sample_rate": 1e6}
    ends = (
        edges.tuned_source(RADIO["address"], edge, radio),
        edges.tuned_sink(RADIO["address"], edge, radio, False),
    )
    assert [tuned.get("offset") for _, tuned in ends] == [offset] * 2
    assert (
        driver.values("setFrequency", RX)
        == driver.values("setFrequency", TX)
        == [868e6 - (offset or 0)]
    )


def test_the_symbol_rate_stays_when_the_radio_gives_another_sample_rate(driver):
    radio = {"sample_rate": 0.99e6, "samples_per_symbol": 3}
    _, tuned = edges.tuned_sink(RADIO["address"], {"frequency": 868e6}, radio, False)
    assert tuned == {"sample_rate": 1e6, "symbol_rate": 330e3}
    ends = edges.sample_ends(*[RADIO["address"]] * 2, {"frequency": 868e6}, {"sample_rate": 1.1e6})
    assert ends.radio == {"sample_rate": 1e6, "symbol_rate": 1e6}


def test_a_modem_has_a_frequency_and_a_gain_for_each_way(driver):
    edge = {"frequency": 868e6, "rx_frequency": 869e6, "tx_gain": 7, "ppm": 1, "live": False}
    ends = edges.sample_ends(RADIO["address"], RADIO["address"], edge, {"sample_rate": 1e6})
    assert (ends.sink.frequency, ends.source.frequency) == (868e6, 869e6)
    assert (ends.sink.gain, ends.source.gain, ends.source.ppm, ends.source.live) == (
        7,
        None,
        1,
        False,
    )
    assert ends.half_duplex and ends.latency == pytest.approx(2 * (0.005 + 0.01))


@pytest.mark.parametrize(
    "name, edge, radio, complaint",
    [
        (RADIO["address"], {}, {"sample_rate": 1e6}, "needs --frequency"),
        (RADIO["address"], {"frequency": 868e6}, {}, "needs --sample-rate"),
        (RADIO["address"], {"frequency": 868e6, "flush": 1}, {"sample_rate": 1e6}, "of GNU Radio"),
        ("rtltcp://127.0.0.1:1234", {"frequency": 868e6}, {"sample_rate": 1e6}, "cannot transmit"),
        ("tcp://127.0.0.1:5555", {"gain": 1}, {"sample_rate": 1e6}, "--gain is for a radio"),
    ],
)
def test_a_transmitter_that_is_wrongly_named_is_never_opened(driver, name, edge, radio, complaint):
    with pytest.raises(InputError, match=complaint):
        edges.tuned_sink(name, edge, radio, False)
    assert not driver.calls


def test_without_soapysdr_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setattr(ctypes.util, "find_library", lambda name: "libNoSuchThing.so")
    with pytest.raises(InputError, match=r"not found; install .* soapysdr0\.8-module-hackrf"):
        soapy_library._library.__wrapped__()
