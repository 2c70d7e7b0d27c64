"""PMTs and stream tags, against bytes that GNU Radio emitted."""

import random

import numpy as np
import pytest
from parsers import CAPTURES, check_pmt, check_tags

from sparclink.blocks.recordings import pmt
from sparclink.blocks.recordings.pmt import Pair
from sparclink.flowgraphs.gnuradio.tags import Tag, Tagged

X = np.array([1 + 2j, -0.5 + 0.25j, 3 - 4j, complex(0, -1), 0.125, -2 - 2j, 5 + 6j, 7 - 8j], "<c8")
T = [
    Tag(0, "rx_time", (1700000000, 0.25), "src0"),
    Tag(2, "rx_rate", 1e6),
    Tag(5, "packet_len", 3),
    Tag(7, "tx_eob", True),
]
VALUES = {
    "pdu_u8_no_meta": Pair(None, np.frombuffer(b"hello", "u1")),
    "pdu_u8_meta": Pair({"ok": True, "snr": 12.5, "seq": 7}, np.array([0, 1, 254, 255], "u1")),
    "pdu_u8_empty": Pair(None, np.array([], "u1")),
    "pdu_s16": Pair(None, np.array([1, -2], "i2")),
    "pdu_f32": Pair(None, np.array([1, -0.5, 0.25], "f4")),
    "pdu_c32": Pair({"seq": 1}, X[:2]),
    "msg_symbol": "hello",
    "msg_pair": Pair("freq", 915e6),
    "msg_mixed": (-5, 2**40, 2**63, 0.1, 1 - 2j, False, None, [9, 9], {"a": 1}),
}
STREAMS = {
    "push_c32_header_no_tags": (0, [], X),
    "push_c32_tags": (0, T, X),
    "pub_key_tags.part1": (0, T, X),
    "rep_tags_reply0": (0, T[:2], X[:3]),
    "rep_tags_reply1": (3, T[2:], X[3:]),
}


def captured(name):
    return (CAPTURES / f"{name}.bin").read_bytes()


@pytest.mark.parametrize("name", VALUES)
def test_a_pmt_is_read_and_written_as_gnu_radio_does(name):
    assert repr(pmt.parse(captured(name))) == repr(VALUES[name])
    assert pmt.pack(VALUES[name]) == captured(name)
    for length in range(len(captured(name))):
        with pytest.raises(pmt.Malformed):
            pmt.parse(captured(name)[:length])


@pytest.mark.parametrize("name", STREAMS)
def test_stream_tags_are_read_as_gnu_radio_wrote_them(name):
    offset, tags, samples = STREAMS[name]
    expected = Tagged(offset, tags, samples.tobytes())
    assert Tagged.parse(captured(name)) == expected
    # Python cannot tell that rx_time's seconds were unsigned.
    assert T[0] in tags or expected.pack() == captured(name)


@pytest.mark.parametrize(
    "data",
    [
        b"\x07" * 10**6,
        b"\x08\xff\xff\xff\xff" + b"\x06" * 10**6,
        b"\x09\x07\x06\x06" * 10**6,
        b"\x0a\x0b\xff\xff\xff\xff\x01\x00",
        b"\x09\x07\x08\x00\x00\x00\x00\x06\x06",
    ],
    ids=["deep", "long", "endless dict", "64 GB", "a vector as key"],
)
def test_stated_sizes_are_not_believed(data):
    with pytest.raises(pmt.Malformed):
        pmt.parse(data)


@pytest.mark.parametrize("check, names", [(check_pmt, VALUES), (check_tags, STREAMS)])
def test_spoilt_captures_are_refused_or_written_back(check, names):
    rng = random.Random(1)
    seeds = [captured(name) for name in names]
    for _ in range(5000):
        data = bytearray(rng.choice(seeds))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(data) + 1)
            other = rng.choice(seeds)
            new = [rng.randbytes(1), bytes([rng.randrange(14)]), other[rng.randrange(len(other)) :]]
            data[at : at + rng.randrange(3)] = rng.choice(new)
        check(bytes(data))
