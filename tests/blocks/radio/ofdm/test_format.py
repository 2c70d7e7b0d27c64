"""The OFDM burst as docs/formats/bursts.md specifies it."""

import hashlib
import math
from binascii import crc_hqx

import numpy as np
import pytest
from campaigns.ofdm import distortion, leakage, received

from sparclink.blocks.radio.header import BurstHeader
from sparclink.blocks.radio.ofdm.header import demodulate_header, modulate_header
from sparclink.blocks.radio.ofdm.layout import Layout, max_codewords
from sparclink.blocks.radio.ofdm.waveform import Ofdm
from sparclink.blocks.radio.waveform import CodeShape

MASKS = bytes.fromhex(
    "8040201008040201cb5da7f48de2b87e1d743089933eab653b726ac5579ae107"
    "dee8ddbca14ad173bbc42ec637a482a42a16515b7988cf09c341ca9cf7af2c99"
)
CODE = CodeShape(0xDEADBEEF, 2001, 1.5)
CODEWORDS = np.sqrt(2) * np.sin(np.arange(3 * 2001) ** 2 % 997).reshape(3, -1).astype(np.float32)


def symbols_of(bits):
    return [complex(1 - 2 * i, 1 - 2 * q) / 2**0.5 for i, q in np.reshape(bits, (-1, 2)).tolist()]


def sequence(count):
    data = hashlib.shake_128(b"sparclink").digest(count)
    return symbols_of(np.unpackbits(np.frombuffer(data, np.uint8)))[:count]


def spread(places, values):
    size = len(places)
    stride = next(s for s in range(size * 618034 // 10**6, size) if math.gcd(s, size) == 1)
    return {places[number * stride % size]: value for number, value in enumerate(values)}


def burst_by_the_manual(fingerprint, number, codewords):
    """Before the filter, at power 1, by sums of exponentials and with no code of the package."""
    pairs = np.pad(codewords, ((0, 0), (0, codewords.shape[1] % 2))).reshape(-1, 2) @ [1, 1j]
    symbols = max(2 + math.ceil(len(pairs) / 192), 13)
    cells = [(s, k) for s in range(symbols) for k in range(-104, 105) if k]
    pilots = [(s, k) for s, k in cells if k % 13 == 5 * s % 13]
    others = [(s, k) for s, k in cells if k % 13 != 5 * s % 13]

    def checked(data):
        return data + crc_hqx(data, 0xFFFF).to_bytes(2)

    header = checked((2 << 52 | number << 32 | fingerprint).to_bytes(7))
    header += checked(bytes([len(codewords) - 1]))
    words = symbols_of([(byte & mask).bit_count() % 2 for byte in header for mask in MASKS])
    values = dict(zip(pilots, sequence(len(pilots)), strict=True))
    values |= spread(others[:384], np.multiply(words, sequence(384)))
    values |= spread(others[384:], [*pairs / 2**0.5, *sequence(len(others) - 384 - len(pairs))])

    def waves(carriers, times):
        return sum(value * np.exp(2j * np.pi * k * times / 256) for k, value in carriers) / 208**0.5

    even = zip([k for k in range(-104, 105, 2) if k], sequence(104), strict=True)
    parts = [2**0.5 * waves(even, np.arange(-64, 512))]
    for symbol in range(symbols):
        carriers = [(k, value) for (s, k), value in values.items() if s == symbol]
        parts.append(waves(carriers, np.arange(-32, 256)))
    return np.concatenate(parts)


def test_a_burst_is_the_one_that_the_manual_describes():
    lags = np.arange(-24, 25)
    taps = 0.872 * np.sinc(0.872 * lags) * np.kaiser(49, 4) * (abs(lags) < 24)
    expected = np.pad(np.convolve(burst_by_the_manual(0xDEADBEEF, 0x12345, CODEWORDS), taps), 8)
    assert Ofdm().transmit(CODE, 0x12345, CODEWORDS, 20) == pytest.approx(expected / 10, abs=1e-6)


def test_a_burst_made_from_the_manual_is_received():
    samples = burst_by_the_manual(0xDEADBEEF, 2**20 - 2, CODEWORDS)
    (burst,) = received(Ofdm().receiver({0xDEADBEEF: CODE}), samples)
    assert (burst.header.sequence, burst.count) == (2**20 - 2, 3)
    assert burst.codewords == pytest.approx(CODEWORDS, abs=0.02)
    assert burst.start == 0


def test_the_golden_burst():
    """Version 2 must never change, whatever the manual and the test above come to say."""
    header = modulate_header(BurstHeader(0xDEADBEEF, 0x12345, 2), 3)
    grid = Layout(2001, 3).assemble(header, np.arange(6003, dtype=np.float32).reshape(3, -1))
    whole = np.rint(grid.view(np.float32) * 2**0.5).astype("<i4")
    assert hashlib.sha256(whole.tobytes()).hexdigest()[:16] == "8062901c3abf4d95"
    samples = Ofdm().transmit(CODE, 0x12345, CODEWORDS, 20)
    assert len(samples) == 5824
    some = [
        -0.16021 + 0.03331j,
        0.02419 - 0.02772j,
        -0.01397 - 0.02762j,
        0.07405 + 0.09833j,
        -0.01663 - 0.09797j,
    ]
    assert samples[100::1400] == pytest.approx(some, abs=2e-5)


@pytest.mark.parametrize(("length", "count"), [(1, 256), (5019, 32), (80640, 2), (10**6, 1)])
def test_a_full_burst(length, count):
    assert max_codewords(length) == count


@pytest.mark.parametrize("count", [2, 12, 16, 32])
def test_each_codeword_has_its_share_of_every_symbol_and_carrier(count):
    layout = Layout(5020, count)
    for cells in layout.data_cells:
        symbols, bins = np.divmod(cells, 256)
        shares = np.bincount(symbols)[2:] / (len(cells) / (layout.symbols - 2))
        assert len(shares) == layout.symbols - 2 and 0.3 < shares.min() < shares.max() < 1.8
        assert len(set(bins)) >= 206 and np.bincount(bins).max() < 2 * len(cells) / 208


def test_a_header_with_a_wrong_count_is_refused():
    header = BurstHeader(1, 2, 2)
    values = modulate_header(header, 256)
    assert demodulate_header(values) == (header, 256)
    values[9 * 32 : 10 * 32] = modulate_header(header, 5)[9 * 32 : 10 * 32]
    assert demodulate_header(values) is None


def test_at_the_default_back_off_little_is_distorted_and_little_leaks():
    error_db, samples = distortion(Ofdm.backoff_db)
    assert Ofdm.backoff_db <= 8
    assert 10 * np.log10(np.mean(abs(samples) ** 2)) == pytest.approx(-Ofdm.backoff_db, abs=0.1)
    assert error_db < -34
    assert max(leakage(samples)) < -50


@pytest.mark.parametrize("backoff_db", [0, 5])
def test_peaks_are_cut_inside_the_channel(backoff_db):
    samples = distortion(backoff_db)[1]
    assert 0.95 < abs(samples).max() < 1
    # Plain clipping at 5 dB leaves -32 dBc in the guard band, and as much in the next channel.
    assert max(leakage(samples)) < -40
