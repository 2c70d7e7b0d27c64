"""The case of a device: what reading a fast radio costs, before any signal processing."""

import subprocess
import sys
import time

from sparclink.blocks import Batch, Block, Failure, Kind
from sparclink.flowgraphs import Graph, RtlTcpSource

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


class _Discard(Block):
    takes = {"in": Kind.IQ}

    def process_batch(self, batch: Batch) -> None:
        return None


def _read_for_a_second() -> float:
    """The CPU seconds of all threads, from a server's 8-bit samples to the next block's input."""
    with subprocess.Popen(
        [sys.executable, "-c", _SERVER, str(RATE)], stdout=subprocess.PIPE
    ) as server:
        try:
            assert server.stdout
            address = f"rtltcp://127.0.0.1:{int(server.stdout.readline())}"
            source = RtlTcpSource(address=address, frequency=433.92e6, sample_rate=3.2e6, gain=0)
            with Graph().connect(source, _Discard()).start() as running:
                time.sleep(0.5)
                began = time.process_time(), time.monotonic()
                time.sleep(1)
                share = (time.process_time() - began[0]) / (time.monotonic() - began[1])
                counts = running.stop()["rtl_tcp_source"]["radio"]
        finally:
            server.kill()
    if counts["gaps"] or counts["samples"] < RATE:
        raise Failure("the radio's samples were not all read; no time is given")
    return share


def reading() -> Work:
    """A frame is one second of 20 MS/s, so 100 ms is a tenth of a core."""
    return Work(_read_for_a_second, in_process=False)


CASES: Cases = {"read 20 MS/s from a device": reading}
GROUPS: Groups = {"device": [("read 20 MS/s from a device", None)]}
