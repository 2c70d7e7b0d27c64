"""Frames through a real pipe, read and written by a peer that knows only the documented format."""

import subprocess
import sys

import numpy as np
from strangers import frame, header, message

COPY = """
from sparclink.blocks import Block, Kind
from sparclink.flowgraphs import Graph, PipeSink, PipeSource

class Negate(Block):
    takes = {"in": Kind.REALS}
    gives = Kind.REALS

    def process_batch(self, batch):
        return batch.carrying(-batch.payloads)

Graph().connect(PipeSource(), Negate(), PipeSink()).run()
"""


def sized(data):
    return len(data).to_bytes(4, "little") + data


def negated(stream):
    command = [sys.executable, "-c", COPY]
    return subprocess.run(command, input=stream, capture_output=True, timeout=100).stdout


def frames_in(stream):
    while stream:
        size = int.from_bytes(stream[:4], "little")
        data, stream = stream[4 : 4 + size], stream[4 + size :]
        if (fields := header(data))["type"] == "frame":
            values = np.frombuffer(data[size - 4 * fields["shape"][0] :], "<f4")
            yield fields["sequence"], fields["tags"], values.tolist()


def test_runs_of_like_frames_keep_their_numbers_tags_and_values():
    """The second command reads rows as the first wrote them: with runs that differ only in tags."""
    lengths = [3] * 300 + [0] * 3 + [400_000] + [5] * 10
    sent = [
        (n * n, {"group": "abc"[n // 100 % 3], "gains": bytes([n > 305] * 4)}, [n] * length)
        for n, length in enumerate(lengths)
    ]
    messages = [frame(0, values, sequence=number, tags=tags) for number, tags, values in sent]
    once = negated(b"".join(map(sized, [*messages, message("end")])))
    assert list(frames_in(once)) == [(n, tags, [-x for x in values]) for n, tags, values in sent]
    assert list(frames_in(twice := negated(once))) == sent
    assert twice.endswith(sized(message("end")))


def test_a_pipe_that_is_cut_gives_its_whole_frames_and_no_end():
    out = negated(b"".join(sized(frame(n, [n])) for n in range(5))[:-1])
    assert [number for number, _, _ in frames_in(out)] == [0, 1, 2, 3]
    assert not out.endswith(message("end"))
