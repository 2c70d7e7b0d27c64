"""The runtime's cases: a hop, the link, its latency and its cost when idle."""

import math
import statistics
import threading
import time
from collections import deque
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any, Literal

import msgpack
import numpy as np
import zmq

from sparclink.blocks import Batch, Block, Frame, Kind, RandomSource, SerSink
from sparclink.blocks.codec import load_code
from sparclink.blocks.core.block import drive
from sparclink.flowgraphs import Graph, Result
from sparclink.flowgraphs.runtime.activity import IDLE_AFTER

from .codec import DENSE, DENSE_DB, SPARSE, SPARSE_DB
from .timing import Cases, Groups, Work, each

HOP_FRAMES = 5000
HOP_REALS = 6144
LINK_FRAMES = 400
LONE_FRAMES = 20
IDLE_SECONDS = 4
Runner = Literal["threads", "processes"]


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
    graph = Graph().connect(Flood(), Drain())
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
    settings = {"code": SPARSE, "snr_db": SPARSE_DB, "frames": LINK_FRAMES}
    graph = Graph.load("link", settings | {"decoder.replicas": decoders})
    bits = load_code(SPARSE).message_bits
    return Work(lambda: _period(graph, runner, "sink"), bits, in_process=False)


def _period(graph: Graph, runner: Runner, sink: str) -> float:
    return 1 / (graph.run(runner).blocks[sink].rate or math.nan)


class Trickle(RandomSource):
    """Gives one frame at a time, with the time at which it began on it."""

    pause: float = 0.03

    def stream_batches(self, *inputs: Iterator[Batch]) -> Iterator[Any]:
        for sequence in range(LONE_FRAMES):
            began = time.perf_counter()
            batch = self.messages(np.array([sequence]))
            yield batch.carrying(batch.payloads, began=began)
            while time.perf_counter() < began + self.pause:
                time.sleep(min(self.pause, 0.2))
                yield None


class Stopwatch(SerSink):
    @cached_property
    def _delays(self) -> list[float]:
        return []

    def process_batch(self, batch: Batch) -> None:
        super().process_batch(batch)
        self._delays.extend(time.perf_counter() - batch.column("began"))

    def report(self) -> dict[str, Any]:
        return {"delay": statistics.median(self._delays or [0])}


def _trickling_link(code: str, pause: float) -> Graph:
    graph = Graph.load("link", {"code": code, "snr_db": DENSE_DB})
    graph.blocks |= {"source": Trickle(code=code, pause=pause), "sink": Stopwatch(code=code)}
    return graph


def latency(code: str = DENSE) -> Work:
    """What a lone frame takes through an idle link, less what its blocks take called in turn."""
    graph = _trickling_link(code, pause=0.03)

    def timed() -> float:
        source, *others = _trickling_link(code, pause=0).running_blocks().values()
        batches = drive(source)
        for block in others:
            batches = drive(block, filter(None, batches))
        deque(batches, maxlen=0)
        return float(graph.run()["sink"]["delay"] - others[-1].report()["delay"])

    return Work(timed, in_process=False)


def idle(code: str = DENSE) -> Work:
    """A frame is a second of waiting, and its time is the processor's: 10 ms are 1% of a core."""
    graph = _trickling_link(code, pause=3600)

    def timed() -> float:
        clocks: list[tuple[float, float]] = []

        def watch(result: Result) -> bool:
            if result.blocks["sink"].frames:
                clocks.append((result.seconds, time.process_time()))
            return bool(clocks) and result.seconds > clocks[0][0] + IDLE_AFTER + IDLE_SECONDS

        graph.run(watch=watch)
        settled = next(each for each in clocks if each[0] > clocks[0][0] + IDLE_AFTER)
        seconds, busy = np.subtract(clocks[-1], settled)
        return float(busy / seconds)

    return Work(timed, in_process=False, once=True)


_LINKS: Cases = {
    "link, threads": partial(link, "threads", 1),
    "link, threads, 2 decoders": partial(link, "threads", 2),
    "link, processes": partial(link, "processes", 1),
    "link, processes, 2 decoders": partial(link, "processes", 2),
}

CASES: Cases = {
    "bare hop": bare_hop,
    "hop": hop,
    **_LINKS,
    "latency beyond the work": latency,
    "an idle second": idle,
}

GROUPS: Groups = {
    "hop": [("hop", "bare hop")],
    "link": [(name, "decode r1.5") for name in ("two bare decoders", *_LINKS)],
    "idle": [("latency beyond the work", None), ("an idle second", None)],
}
