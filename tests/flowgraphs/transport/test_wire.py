import random
from itertools import islice

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from strangers import bad_messages, frame, message, survives

from sparclink.blocks import Frame, InputError, Kind
from sparclink.flowgraphs.transport import wire

seeded = settings(derandomize=True, max_examples=200, deadline=None, database=None)
values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.sampled_from(["", "iq", "candidates"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["code", b"", 1]), inner, max_size=2)
    ),
    max_leaves=4,
)


def test_the_bytes_of_version_1():
    packed = wire.FramePacker(Kind.REALS)(Frame(7, np.array([1, -2.0]), {"ok": np.True_}), 3)
    assert packed == (
        b"\x87\xa7version\x01\xa4type\xa5frame\xa8position\x03\xa8sequence\x07\xa4kind\xa5reals"
        b"\xa5shape\x91\x02\xa4tags\x81\xa2ok\xc3" + b"\x00\x00\x80\x3f\x00\x00\x00\xc0"
    )


@pytest.mark.parametrize("kind", [kind for kind in Kind if kind is not Kind.ANY])
@pytest.mark.parametrize("read", [wire.unpack, wire.parse])
def test_every_kind_comes_back(kind, read):
    raw = random.Random(1).randbytes(6 * kind.dtype.itemsize)
    payload = np.frombuffer(raw, kind.dtype)
    payload = payload.reshape(3, 2) if kind is Kind.CANDIDATES else payload
    back = read(wire.FramePacker(kind)(Frame(5, payload, {"a": [1, b"x"]}))).frame
    assert (back.sequence, back.tags, back.payload.tobytes()) == (5, {"a": [1, b"x"]}, raw)
    assert (back.payload.shape, back.payload.dtype) == (payload.shape, kind.dtype)
    assert back.payload.flags.aligned and back.payload.flags.writeable


@pytest.mark.parametrize(
    "kind, payload", [(Kind.REALS, [1j]), (Kind.BITS, [0.5]), (Kind.SYMBOLS, [-1])]
)
def test_a_payload_is_never_converted_at_a_loss(kind, payload):
    with pytest.raises(TypeError, match=f"a payload of {kind.value}"):
        wire.FramePacker(kind)(Frame(0, np.array(payload)))


def test_each_fault_has_its_heading():
    more = [
        ("junk", msgpack.packb([1, 2])),
        ("junk", message("want", room=-1)),
        ("junk", message("want", True, room=1)),
        ("junk", frame(0) + b"more"),
        ("junk", frame(0, tags={"when": msgpack.Timestamp(1)})),
        ("junk", frame(0, (), kind="candidates", shape=[2**62, 0])),
        ("junk", b"\xdd\xff\xff\xff\xff"),
        ("junk", b"\x91" * 100_000),
        ("oversized", frame(0, tags={"big": bytes(wire.MAX_HEADER)})),
        ("oversized", bytes(wire.MAX_HEADER + wire.MAX_PAYLOAD + 1)),
    ]
    for heading, data in [*islice(bad_messages(random.Random(1)), 700), *more]:
        with pytest.raises(wire.BadMessage, match=heading):
            wire.parse(data)


def test_what_the_other_end_would_refuse_is_not_sent():
    with pytest.raises(InputError, match="at most 64 MiB"):
        wire.exportable(frame(0, tags={"long": [0] * 10_000}))


@seeded
@given(st.sampled_from(["version", "sequence", "kind", "shape", "tags"]), values)
def test_any_value_in_any_field(field, value):
    survives(frame(0, **{field: value}))


@seeded
@given(st.integers(0, 100), st.integers(0, 3), st.binary(max_size=4))
def test_any_damage(start, length, patch):
    whole = frame(1, tags={"code": 5, "trace": [[0.5]]})
    survives(whole[:start] + patch + whole[start + length :])
