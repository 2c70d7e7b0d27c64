"""A peer written from docs/formats/wire.md alone, and the bad messages that it can send."""

from contextlib import contextmanager
from itertools import cycle

import msgpack
import numpy as np
import zmq

from sparclink.blocks import Kind
from sparclink.flowgraphs.transport import wire


def message(type, position=0, payload=b"", **fields):
    return msgpack.packb({"version": 1, "type": type, "position": position, **fields}) + payload


def frame(position, values=(1, 2, 3), **changes):
    payload = np.array(values, "<f4")
    fields = dict(sequence=position, kind="reals", shape=[len(payload)], tags={})
    return message("frame", position, payload.tobytes(), **fields | changes)


def batch(position, rows=((1, 2, 3), (4, 5, 6)), more=b"", **changes):
    payloads = np.array(rows, "<f4")
    data = np.arange(len(rows), dtype="<i8").tobytes() + payloads.tobytes() + more
    fields = dict(count=len(rows), kind="reals", shape=[payloads.shape[1]], tags={}, columns={})
    return message("batch", position, data, **fields | changes)


def header(data):
    reader = msgpack.Unpacker()
    reader.feed(data)
    return reader.unpack()


@contextmanager
def dealer(address, bind=False, **options):
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger, socket.rcvtimeo, socket.sndtimeo = 0, 60_000, 60_000
        for name, value in options.items():
            setattr(socket, name, value)
        (socket.bind if bind else socket.connect)(address)
        yield socket


def hear(socket, type):
    """The header of the next message of this type."""
    while (found := header(socket.recv()))["type"] != type:
        pass
    return found


def bad_messages(rng):
    """An endless round of each fault, with the heading under which a receiver counts it."""
    makers = [
        ("junk", lambda: b"\xc1" + rng.randbytes(rng.randrange(2000))),
        ("junk", lambda: frame(0, kind="pickle")),
        ("junk", lambda: frame(0, shape=[-3])),
        ("junk", lambda: frame(0, tags={"deep": _nested(100)})),
        ("cut", lambda: (whole := frame(0, range(500)))[: rng.randrange(len(whole))]),
        ("oversized", lambda: frame(0, shape=[2**40])),
        ("wrong version", lambda: frame(0, version=rng.randrange(2, 1000))),
    ]
    return ((heading, make()) for heading, make in cycle(makers))


def _nested(depth):
    return [_nested(depth - 1)] if depth else []


def survives(data):
    """The parser's promise: any bytes are refused, or give a message that can be passed on."""
    try:
        parsed = wire.parse(data)
    except wire.BadMessage:
        return
    for batch in parsed.batches:
        kind = Kind(parsed.header["kind"])
        (again,) = wire.parse(wire.pack_batch(batch, kind)).batches
        assert again.payloads.tobytes() == batch.payloads.tobytes()
        assert again.payloads.tobytes() in data
        assert again.payloads.shape[1:] == tuple(parsed.header["shape"])
