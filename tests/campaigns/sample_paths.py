"""The processor time that a sample costs on each way in and out, as millions a core-second.

In tests/: python -m campaigns.sample_paths [MILLIONS]
"""

import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import repeat

import numpy as np

from sparclink.blocks import Frame, RecordingSink, RecordingSource
from sparclink.flowgraphs import GnuradioSink, GnuradioSource

SAMPLES = np.random.default_rng(0).uniform(-1, 1, 2**17).astype(np.float32).view(np.complex64)
TOTAL = round(float(sys.argv[1]) if sys.argv[1:] else 100) * 2**20


def frames(size=SAMPLES.size):
    return repeat(Frame(0, SAMPLES[:size]), TOTAL // size)


def drain(stream):
    assert sum(frame.payload.size for frame in stream if frame) == TOTAL


def both_ends(address, size, pass_tags):
    settings = {"address": address, "pass_tags": pass_tags, "timeout": 2}
    with ThreadPoolExecutor(1) as pool:
        sent = pool.submit(list, GnuradioSink(**settings).stream(frames(size)))
        drain(GnuradioSource(**settings).stream())
        sent.result()


def measure(name, work, *arguments):
    start = time.process_time()
    work(*arguments)
    print(f"{name:48} {TOTAL / (time.process_time() - start) / 1e6:6.0f}")


with tempfile.TemporaryDirectory() as folder:
    for suffix in "cf32", "cs16", "cs8", "cu8", "wav":
        path = f"{folder}/samples.{suffix}"
        measure(f"write {suffix}", list, RecordingSink(path=path, sample_rate=1e7).stream(frames()))
        measure(f"read {suffix}", drain, RecordingSource(path=path).stream())
    for size in 4096, 65536:  # GNU Radio's messages, and ours
        for pass_tags in False, True:
            name = f"ZeroMQ, both ends, {size} a message{', tags' * pass_tags}"
            measure(name, both_ends, f"ipc://{folder}/air", size, pass_tags)
