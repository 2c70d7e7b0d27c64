"""What is timed. Each function prepares a case."""

import itertools
import math
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Literal

import msgpack
import numpy as np
import zmq

from sparclink import blocks
from sparclink.blocks import Block, Codec, Failure, Frame, Kind
from sparclink.blocks.codec import load_code
from sparclink.blocks.core.arrays import Reals, aligned_zeros
from sparclink.blocks.core.randomness import add_noise, random_bits
from sparclink.blocks.kernels.hadamard import both_stages
from sparclink.blocks.sparc.steps import Schedule
from sparclink.flowgraphs import Graph

from .baseline import Baseline, fht_cpu
from .timing import Work, each

SNR_15 = 10 * math.log10(15)
RADIO, RADIO_DB = "r1.5", 10.1
TRANSFORM = 2**15
HOP_FRAMES, HOP_REALS = 5000, 6144
LINK_FRAMES = 300
Runner = Literal["threads", "processes"]


def warm_up() -> None:
    """Load the kernels, which belong to no case's memory."""
    decoder(RADIO, RADIO_DB, frames=1).round()
    front_end(frames=1).round()
    both_stages(aligned_zeros(TRANSFORM))


def transform(ours: bool) -> Work:
    return Work(each(both_stages if ours else fht_cpu.fht, [aligned_zeros(TRANSFORM)] * 5000))


def encoder(name: str) -> Work:
    codec = Codec(load_code(name))
    messages = [random_bits(0, 0, codec.message_bits)] * 200
    return Work(each(codec.encode, messages), codec.message_bits)


def _codewords(codec: Codec, count: int) -> Iterator[Reals]:
    return (codec.encode(random_bits(0, n, codec.message_bits)) for n in range(count))


def decoder(
    name: str,
    snr_db: float = SNR_15,
    frames: int = 40,
    schedule: Schedule = "layered",
    times_the_sections: int = 1,
) -> Work:
    """From received values to bits and verdict. It is not told the noise variance."""
    code = load_code(name)
    codec = Codec(code.replace(sections=code.sections * times_the_sections))
    codewords, variance = list(_codewords(codec, min(frames, 8))), 10 ** (-snr_db / 10)

    def timed() -> float:
        """Frames are made one at a time, so that they do not count as the decoder's memory."""
        seconds, believed = 0.0, 0
        for number, codeword in zip(range(frames), itertools.cycle(codewords)):
            received = add_noise(codeword, variance, 0, number)
            start = time.perf_counter()
            believed += codec.decode(received, schedule=schedule).ok
            seconds += time.perf_counter() - start
        if believed < 0.9 * frames:
            raise Failure(f"{name} decoded only {believed} of {frames} frames; no time is given")
        return seconds / frames

    return Work(timed, codec.message_bits)


def two_decoders() -> Work:
    """Two threads and no graph: the most that two cores can give a link."""
    half, pool = decoder(RADIO, RADIO_DB, LINK_FRAMES // 2), ThreadPoolExecutor(2)
    return Work(lambda: sum(pool.map(lambda _: half.round(), range(2))) / 4, half.bits)


def baseline() -> Work:
    """Only frames that decode count, since those that stall end early."""
    code, rng = Baseline(), np.random.default_rng(1)

    def timed() -> float:
        while True:
            symbols = rng.integers(code.size, size=code.sections)
            received = code.encode(symbols) + rng.standard_normal(code.length) / math.sqrt(15)
            start = time.perf_counter()
            if np.mean(code.decode(received, 1 / 15) != symbols) < 0.01:
                return time.perf_counter() - start

    return Work(timed, code.sections * int(math.log2(code.size)))


def front_end(frames: int = 30) -> Work:
    """From impaired samples, at 2 a symbol, to the values that the decoder takes."""
    codec, transmitter = Codec.load(RADIO), blocks.BurstTransmitter(code=RADIO)
    air = blocks.Impairments(snr_db=RADIO_DB + 0.4, frequency_offset=0.02, clock_ppm=100, dc_db=-20)
    sent = map(transmitter.process, itertools.starmap(Frame, enumerate(_codewords(codec, frames))))
    samples = [frame for frame in air.stream(sent) if frame]

    def receive(_: object) -> None:
        if (found := sum(map(bool, _received(samples)))) != frames:
            raise Failure(f"the front end found {found} of {frames} bursts; no time is given")

    return Work(lambda: each(receive, [None])() / frames, codec.message_bits)


def idle_search() -> Work:
    """A frame is a million samples of noise."""
    noise = np.random.default_rng(0).standard_normal(2 * 50_000, np.float32).view(np.complex64)
    samples = [Frame(number, noise) for number in range(40)]
    return Work(lambda: each(_received, [samples])() / 2)


def _received(samples: list[Frame]) -> list[Frame | None]:
    return list(blocks.BurstReceiver(code=RADIO).stream(iter(samples)))


class Flood(Block):
    gives = Kind.REALS

    def stream(self, *inputs: Iterator[Frame]) -> Iterator[Frame]:
        payload = np.ones(HOP_REALS, np.float32)
        return (Frame(number, payload, {"code": 1}) for number in range(HOP_FRAMES))


class Drain(Block):
    takes = {"in": Kind.REALS}

    def process(self, frame: Frame) -> None:
        pass


def hop() -> Work:
    graph = Graph()
    graph.connect(Flood(), Drain())
    return Work(lambda: _period(graph, "threads", "drain"))


def bare_hop() -> Work:
    """The same payload between two threads, with pyzmq and msgpack alone."""
    payload = np.ones(HOP_REALS, np.float32)

    def flood(push: zmq.Socket[bytes]) -> None:
        for number in range(HOP_FRAMES):
            push.send_multipart([msgpack.packb({"sequence": number, "code": 1}), payload.data])

    def timed() -> float:
        def drain(_: object) -> object:
            header, data = pull.recv_multipart()
            return msgpack.unpackb(header), np.frombuffer(data, np.float32)

        with zmq.Context() as context, context.socket(zmq.PUSH) as push:
            with context.socket(zmq.PULL) as pull:
                pull.bind("inproc://hop")
                push.connect("inproc://hop")
                (sender := threading.Thread(target=flood, args=[push], daemon=True)).start()
                seconds = each(drain, range(HOP_FRAMES))()
            sender.join()
        return seconds

    return Work(timed)


def link(runner: Runner, decoders: int) -> Work:
    settings = {"code": RADIO, "snr_db": RADIO_DB, "frames": LINK_FRAMES}
    graph = Graph.load("link", settings | {"decoder.replicas": decoders})
    bits = load_code(RADIO).message_bits
    return Work(lambda: _period(graph, runner, "sink"), bits, runner == "threads")


def _period(graph: Graph, runner: Runner, sink: str) -> float:
    return 1 / (graph.run(runner).blocks[sink].rate or math.nan)


def start_up(cold: bool) -> Work:
    """`sparclink run link --frames 1`. A cold start has no compiled kernels."""

    def run(_: object) -> None:
        with tempfile.TemporaryDirectory() as empty:
            caches = {"NUMBA_CACHE_DIR": empty} if cold else {}
            command = [sys.executable, "-m", "sparclink.tools", "run", "link", "--frames", "1"]
            done = subprocess.run(command, env=os.environ | caches, capture_output=True, text=True)
        if done.returncode:
            raise Failure(f"`run link` failed: {done.stderr}")

    return Work(each(run, [None]), in_process=False)
