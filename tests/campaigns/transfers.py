"""For docs/measurements/transfers.md: python -m campaigns.transfers repair|overload|lone"""

import json
import socket
import sys
import time
from threading import Thread
from unittest.mock import patch

import numpy as np
import zmq
from background import Command, free_address, free_udp_endpoint

from sparclink.blocks import Batch, BurstTransmitter, Deframer, Frame, Framer
from sparclink.blocks.transfer import framing, sender

LINK = {"code": "dense-1.5", "waveform": "ofdm"}
OPTIONS = [f"--{key}={value}" for key, value in LINK.items()]
SAMPLE_RATE = 2e6


def framed(inputs, gap, share):
    """The frames for inputs that come `gap` seconds apart, on a clock of our own."""
    now = 0.0

    def arriving():
        nonlocal now
        for frame in inputs:
            yield Batch.of(frame)
            now += gap

    with patch.object(framing, "monotonic", clock := lambda: now):  # noqa: SIM117
        with patch.object(sender, "monotonic", clock):
            batches = Framer(code=LINK["code"], repair=share).stream_batches(arriving())
            return [frame for batch in batches for frame in batch]


def bursts(frames):
    transmitter = BurstTransmitter(**LINK)
    codeword = np.ones(transmitter.codec.length, np.float32)
    return list(transmitter.stream(frame.carrying(codeword) for frame in frames))


def repair():
    """What repair costs in frames and in samples, and whether each burst's loss is mended."""
    rng = np.random.default_rng(0)

    def data(size, **tags):
        return Frame(0, rng.integers(256, size=size, dtype=np.uint8), tags)

    cases = {f"file of {n:,} bytes": ([data(n, file_size=n)], 0) for n in (1000, 40_000, 300_000)}
    for rate in 5, 50, 200:
        stream = [data(940, message=True) for _ in range(4 * rate)]
        cases[f"{rate} datagrams a second"] = stream, 1 / rate
    for name, (inputs, gap) in cases.items():
        plain, frames = framed(inputs, gap, 0), framed(inputs, gap, 0.1)
        sent = bursts(frames)
        samples = [sum(burst.payload.size for burst in each) for each in (sent, bursts(plain))]
        starts = [burst.sequence for burst in sent]
        mended = 0
        for start, stop in zip(starts, [*starts[1:], len(frames)], strict=True):
            rest = np.array([frame.payload for frame in frames[:start] + frames[stop:]])
            pieces = Deframer(code=LINK["code"]).stream_batches([Batch(np.arange(len(rest)), rest)])
            got = b"".join(batch.payloads.tobytes() for batch in pieces)
            mended += got == b"".join(frame.payload.tobytes() for frame in inputs)
        print(
            f"{name}: {len(plain)} frames, {len(frames)} with repair, "
            f"{samples[0] / samples[1] - 1:.0%} more samples, {mended} of {len(sent)} bursts mended"
        )


def overload(seconds=5):
    """More than the link carries, into a radio that takes its samples at its own pace."""
    for size, rate in (1128, 1200), (60, 20_000):
        _overload(size, rate, seconds)


def _overload(size, rate, seconds):
    endpoint, air = free_udp_endpoint(), free_address()
    options = "--to", air, "--timeout", 3, "--flush", 0, "--lead-in", 0, "--json", *OPTIONS

    def flood():
        with socket.socket(type=socket.SOCK_DGRAM) as udp:
            for number in range(seconds * rate):
                udp.sendto(bytes(size), endpoint)
                if number % 20 == 0:
                    time.sleep(max(0, start + number / rate - time.monotonic()))

    with (
        Command("tx", "udp://{}:{}".format(*endpoint), *options) as tx,
        zmq.Context() as context,
        context.socket(zmq.PULL) as radio,
    ):
        radio.rcvhwm = 1
        radio.connect(air)
        tx.says("Waiting for datagrams")
        start = time.monotonic()
        (source := Thread(target=flood)).start()
        samples = late = 0
        while radio.poll(2000):
            samples += (count := len(radio.recv()) // 8)
            late += 0 if source.is_alive() else count
            time.sleep(max(0, start + samples / SAMPLE_RATE - time.monotonic()))
        counts = json.loads(tx.ends(1))
    print(
        f"{seconds * rate:,} datagrams of {size} bytes: {counts['messages']:,} sent, "
        f"{counts['dropped']:,} dropped, {samples / counts['messages']:,.0f} samples each, "
        f"{late / SAMPLE_RATE:.2f} s of samples after the last came"
    )


def lone(count=20):
    """The time from `tx` to `rx` of datagrams that come half a second apart."""
    endpoint, air = free_udp_endpoint(), free_address()
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        udp.settimeout(60)
        way_in, way_out = ("udp://{}:{}".format(*each) for each in (endpoint, udp.getsockname()))
        with (
            Command("tx", way_in, "--to", air, "--flush", 2000, *OPTIONS) as tx,
            Command("rx", "--from", air, "--output", way_out, *OPTIONS),
        ):
            tx.says("Waiting for datagrams")
            delays = []
            for _ in range(count + 1):
                time.sleep(0.5)
                start = time.monotonic()
                udp.sendto(bytes(60), endpoint)
                udp.recv(99)
                delays.append(1000 * (time.monotonic() - start))
    print(f"median {np.median(delays[1:]):.0f} ms, longest {max(delays[1:]):.0f} ms, of {count}")


if __name__ == "__main__":
    {"repair": repair, "overload": overload, "lone": lone}[sys.argv[1]]()
