import random
from itertools import islice

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from strangers import bad_messages, batch, frame, header, message, survives

from sparclink.blocks import Batch, Frame, InputError, Kind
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
    packed = wire.pack_frame(Frame(7, np.array([1, -2.0]), {"ok": np.True_}), Kind.REALS, 3)
    assert packed == (
        b"\x87\xa7version\x01\xa4type\xa5frame\xa8position\x03\xa8sequence\x07\xa4kind\xa5reals"
        b"\xa5shape\x91\x02\xa4tags\x81\xa2ok\xc3" + b"\x00\x00\x80\x3f\x00\x00\x00\xc0"
    )


@pytest.mark.parametrize("kind", [kind for kind in Kind if kind is not Kind.ANY])
@pytest.mark.parametrize("as_batch", [False, True])
def test_every_kind_comes_back(kind, as_batch):
    raw = random.Random(1).randbytes(6 * kind.dtype.itemsize)
    payload = np.frombuffer(raw, kind.dtype)
    payload = payload.reshape(3, 2) if kind is Kind.CANDIDATES else payload
    sent = Frame(5, payload, {"a": [1, b"x"]})
    data = wire.pack_batch(Batch.of(sent), kind) if as_batch else wire.pack_frame(sent, kind)
    ((back,),) = wire.parse(data).batches
    assert (back.sequence, back.tags, back.payload.tobytes()) == (5, {"a": [1, b"x"]}, raw)
    assert (back.payload.shape, back.payload.dtype) == (payload.shape, kind.dtype)
    assert back.payload.flags.aligned and back.payload.flags.writeable


@pytest.mark.parametrize(
    "kind, payload", [(Kind.REALS, [1j]), (Kind.BITS, [0.5]), (Kind.SYMBOLS, [-1])]
)
def test_a_payload_is_never_converted_at_a_loss(kind, payload):
    with pytest.raises(TypeError, match=f"a payload of {kind.value}"):
        wire.pack_frame(Frame(0, np.array(payload)), kind)


def test_a_batch_is_as_the_docs_say():
    columns = {"ok": ["|b1", []], "gains": ["<f4", [3]]}
    more = b"\1\0" + np.arange(6, dtype="<f4").tobytes()
    (read,) = wire.parse(data := batch(9, more=more, columns=columns, tags={"code": 4})).batches
    assert (read.sequences.tolist(), read.payloads.tolist()) == ([0, 1], [[1, 2, 3], [4, 5, 6]])
    assert read.columns["ok"].tolist() == [True, False]
    assert read.columns["gains"].tolist() == [[0, 1, 2], [3, 4, 5]]
    written = wire.pack_batch(read, Kind.REALS, 9)
    assert header(written).items() >= header(data).items() and written[-66:] == data[-66:]


@pytest.mark.parametrize("as_batch", [False, True])
def test_side_information_longer_than_a_list_crosses_as_arrays(as_batch):
    gains = np.linspace(0, 1, 2 * wire.MAX_ITEMS, dtype=np.float32)
    sent = Frame(0, np.ones_like(gains), {"gains": gains, "noise_variance": np.float32(0.5)})
    kind = Kind.REALS
    data = wire.pack_batch(Batch.of(sent), kind) if as_batch else wire.pack_frame(sent, kind)
    ((back,),) = wire.parse(data).batches
    assert back.tags["gains"].tobytes() == gains.tobytes() and back.tags["noise_variance"] == 0.5


def test_each_fault_has_its_heading():
    more = [
        ("junk", msgpack.packb([1, 2])),
        ("junk", message("want", room=-1)),
        ("junk", message("want", True, room=1)),
        ("junk", frame(0) + b"more"),
        ("junk", frame(0, tags={"when": msgpack.Timestamp(1)})),
        ("junk", frame(0, (), kind="candidates", shape=[2**62, 0])),
        ("junk", batch(0, count=0)),
        ("junk", batch(0, columns={"when": ["|O", []]})),
        ("junk", batch(0, columns={"none": ["<f4", [0, 2**62, 2**62]]})),
        ("cut", batch(0, columns={"ok": ["|b1", []]})),
        ("oversized", batch(0, count=2**40)),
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
        wire.pack_frame(Frame(0, np.zeros(3), {"long": [0] * 10_000}), Kind.REALS)


@seeded
@given(st.sampled_from(["version", "sequence", "kind", "shape", "tags"]), values)
def test_any_value_in_any_field(field, value):
    survives(frame(0, **{field: value}))


@seeded
@given(st.sampled_from(["count", "shape", "columns"]), values)
def test_any_value_in_any_field_of_a_batch(field, value):
    survives(batch(0, **{field: value}))
    survives(batch(0, more=b"ab", columns={"ok": ["|b1", value]}))


@seeded
@given(st.integers(0, 100), st.integers(0, 3), st.binary(max_size=4))
def test_any_damage(start, length, patch):
    whole = frame(1, tags={"code": 5, "trace": [[0.5]]})
    survives(whole[:start] + patch + whole[start + length :])


def test_a_complex_tag_passes_and_no_other_extension_does():
    tags = {"estimate": 1 + 2j, "taps": np.array([3j], np.complex64)}
    data = wire.pack_frame(Frame(0, np.zeros(1, np.float32), tags), Kind.REALS)
    assert wire.parse(data).batches[0].tags == {"estimate": 1 + 2j, "taps": [3j]}
    for other in msgpack.ExtType(3, b"short"), msgpack.ExtType(4, bytes(16)), msgpack.Timestamp(1):
        with pytest.raises(wire.BadMessage, match="junk"):
            wire.parse(wire.pack("idle", note=other))
