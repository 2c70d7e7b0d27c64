"""The case of a device: what reading a fast radio costs, before any signal processing."""

import logging
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing
from itertools import accumulate

from sparclink.blocks import Failure
from sparclink.blocks.core.batch import keep_freed_memory
from sparclink.blocks.core.block import drive
from sparclink.flowgraphs import RtlTcpSource

from .timing import Cases, Groups, Work

RATE = 20_000_000
_SERVER = """
import contextlib, os, socket, sys, time
listener = socket.create_server(("127.0.0.1", 0))
listener.settimeout(60)
print(listener.getsockname()[1], flush=True)
client = listener.accept()[0]
client.sendall(b"RTL0" + bytes(8))
buffer = bytes(byte // 4 + 96 for byte in os.urandom(2**18))
start = time.monotonic()
with contextlib.suppress(ConnectionError):
    for count in range(1000):
        time.sleep(max(0, start + count * 2**17 / int(sys.argv[1]) - time.monotonic()))
        client.sendall(buffer)
"""


def _read_for_a_second() -> float:
    """The CPU seconds of all threads, from a server's 8-bit samples to frames of complex floats."""
    keep_freed_memory()  # as a running graph does
    command = [sys.executable, "-c", _SERVER, str(RATE)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as server:
        logging.disable(logging.WARNING)  # the source announces its tuning
        try:
            assert server.stdout
            address = f"rtltcp://127.0.0.1:{int(server.stdout.readline())}"
            # No RTL-SDR has a higher rate. The server sends at its own, whatever it is asked.
            source = RtlTcpSource(address=address, frequency=433.92e6, sample_rate=3.2e6, gain=0)
            with closing(drive(source)) as batches:
                sizes = (batch.payloads.size for batch in batches if batch)
                _take(sizes, RATE // 4)
                began = time.process_time()
                samples = _take(sizes, RATE)
                seconds = time.process_time() - began
        finally:
            server.kill()
            logging.disable(logging.NOTSET)
    if source.report()["radio"]["gaps"]:
        raise Failure("the radio's samples were not all read; no time is given")
    return seconds * RATE / samples


def _take(sizes: Iterator[int], count: int) -> int:
    """Take frames until they have `count` samples, and give how many they have."""
    return next(total for total in accumulate(sizes) if total >= count)


def reading() -> Work:
    """A frame is one second of 20 MS/s, so 100 ms is a tenth of a core."""
    return Work(_read_for_a_second, in_process=False)


CASES: Cases = {"read 20 MS/s from a device": reading}
GROUPS: Groups = {"device": [("read 20 MS/s from a device", None)]}
