"""A replicated block: a pool that deals out frames, and workers, here or on other hosts."""

import json
import logging
import zlib
from contextlib import ExitStack, suppress
from functools import cached_property
from time import monotonic
from typing import Any, NamedTuple

from sparclink.blocks import Block, CodedBlock, Decoder, Failure, InputError, Kind, parameter
from sparclink.blocks.core.settings import check
from sparclink.flowgraphs.runtime.node import Station
from sparclink.flowgraphs.runtime.ports import Ports, Stopped
from sparclink.flowgraphs.transport import wire
from sparclink.flowgraphs.transport.mailbox import Mailbox
from sparclink.flowgraphs.transport.sockets import Exposed
from sparclink.flowgraphs.transport.timers import Heartbeat, Watchdog

from .work_queue import MAX_ATTEMPTS, WorkQueue

log = logging.getLogger("sparclink")


class Peer(NamedTuple):
    """Where a worker is reached."""

    mailbox: Mailbox
    peer: bytes

    def send(self, data: bytes) -> bool:
        return self.mailbox.send(self.peer, data)


class Pool(Exposed):
    """Stands in a graph for a replicated block, and gives its frames in order."""

    block: Block
    queue: str
    workers: str | None
    patience: float

    @cached_property
    def _work(self) -> WorkQueue[Peer]:
        return WorkQueue(self.patience)

    def report(self) -> dict[str, Any]:
        queue = self._work
        return super().report() | {
            "workers": len(queue.workers),
            "redelivered": queue.redelivered,
            "given_up": list(queue.given_up),
        }

    def serve(self, ports: Ports) -> None:
        with ExitStack() as stack:
            inside = Mailbox.inside(ports.context, ports.prefix + self.queue, bind=True)
            mailboxes = [stack.enter_context(inside)]
            if self.workers:
                outside = Mailbox.outside(self, self.workers, True, self._bad_input)
                mailboxes.append(stack.enter_context(outside))
            dispatcher = _Dispatcher(self, mailboxes)
            stack.callback(dispatcher.close)
            with suppress(Stopped):
                self._deal(ports, dispatcher)
                ports.end(dispatcher.tend)
                while self._work.given_up:  # fail only once the sinks have all the rest
                    ports.wait()
        if lost := self._work.given_up:
            listed = ", ".join(map(str, lost[:20])) + ", ..." * (len(lost) > 20)
            raise Failure(f"frames given up, each after costing {MAX_ATTEMPTS} workers: {listed}")

    def _deal(self, ports: Ports, dispatcher: "_Dispatcher") -> None:
        (inlet,), queue = ports.inlets, self._work
        pack = wire.FramePacker(*self.block.takes.values())
        sockets = [mailbox.socket for mailbox in dispatcher.mailboxes]
        while inlet.feeders or queue.tasks:
            ready = ports.wait(*sockets, *([inlet.socket] if queue.has_room else []))
            if inlet.socket in ready and (frame := inlet.take()):
                if isinstance(self.block, CodedBlock):
                    self.block.payload_of(frame)  # another code is no worker's fault
                data = pack(frame, queue.entered)
                queue.enter(frame.sequence, wire.exportable(data) if self.workers else data)
            dispatcher.tend()
            for answer in queue.collect():
                ports.give(answer, dispatcher.tend)


class _Dispatcher:
    """The pool's side of the talk with its workers."""

    def __init__(self, pool: Pool, mailboxes: list[Mailbox]) -> None:
        self.mailboxes, self._pool, self._work = mailboxes, pool, pool._work
        self._settings = pool.block.model_dump(mode="json") if pool.workers else {}
        self._job = 1 + zlib.crc32(json.dumps(self._settings).encode())
        where = f"a worker at {pool.workers}" if pool.workers else "a replica"
        self._watchdog, self._heartbeat = Watchdog(where, pool.timeout), Heartbeat()
        self._callers: set[Peer] = set()  # with those that are still preparing, or are late

    def tend(self) -> None:
        queue = self._work
        for mailbox in self.mailboxes:
            for peer, message in mailbox.receive():
                self._hear(Peer(mailbox, peer), message)
        if self._heartbeat.due():
            for worker in queue.overdue(monotonic()):
                self._dismiss(worker, dead=False)
            for worker in list(self._callers):
                if not worker.send(wire.pack("idle")):
                    self._dismiss(worker, dead=True)
            starting = not (self._pool.workers or self._callers)  # replicas may be compiling
            if queue.workers or starting:
                self._watchdog.heard()
            self._watchdog.check()
        for worker, data in queue.lend(monotonic()):
            if not worker.send(data):
                queue.recall(worker)
                self._dismiss(worker, dead=True)

    def close(self) -> None:
        for worker in self._callers:
            worker.send(wire.pack("end"))

    def _hear(self, worker: Peer, message: wire.Message) -> None:
        local = worker.mailbox is self.mailboxes[0]
        if message.type == "ready":
            self._callers.add(worker)
            if local or message.header["job"] == self._job:
                self._work.greet(worker, monotonic())
            else:
                worker.send(wire.pack("job", job=self._job, settings=self._settings))
        elif message.type in ("frame", "nothing") and (local or self._fits(message)):
            self._work.settle(worker, message.position, message.frame, monotonic())
        else:
            worker.mailbox.note("misfit")

    def _fits(self, message: wire.Message) -> bool:
        frame, task = message.frame, self._work.tasks.get(message.position)
        return (
            frame is not None
            and message.header["kind"] == Kind.CANDIDATES.value
            and len(frame.payload) == self._pool.block.length(Kind.CANDIDATES)
            and (task is None or task.sequence == frame.sequence)
        )

    def _dismiss(self, worker: Peer, dead: bool) -> None:
        queue = self._work
        if dead:
            self._callers.discard(worker)
        if worker not in queue.workers:
            return
        held, lost = len(queue.workers[worker].positions), len(queue.given_up)
        queue.dismiss(worker, dead)
        if held:
            fate = "went away" if dead else "does not answer"
            log.warning("A worker %s; taking back its frames.", fate)
        for sequence in queue.given_up[lost:]:
            log.warning("Giving up frame %d, which has cost %d workers.", sequence, MAX_ATTEMPTS)


def _answer(block: Block, message: wire.Message, pack: wire.FramePacker, ports: Ports) -> bytes:
    assert message.frame
    ports.panel.taken += 1
    ports.stamp()
    frame = block.process(message.frame)
    return pack(frame, message.position) if frame else wire.pack("nothing", message.position)


class Replica(Station):
    """A worker that the graph starts itself."""

    block: Block
    queue: str

    def prepare(self) -> None:
        self.block.prepare()

    def serve(self, ports: Ports) -> None:
        pack, heartbeat = wire.FramePacker(ports.kind), Heartbeat()
        with Mailbox.inside(ports.context, ports.prefix + self.queue, bind=False) as mailbox:
            while True:
                if heartbeat.due():
                    mailbox.send(b"", wire.pack("ready", job=0))
                ports.wait(mailbox.socket)
                for _, message in mailbox.receive():
                    if message.frame:
                        mailbox.send(b"", _answer(self.block, message, pack, ports))
                    ports.pause()


class Worker(Exposed):
    """Decodes for a graph on another host, with the code and the settings that the graph sends."""

    address: str = parameter(help="the `workers` address of the graph's decoder")

    def serve(self, ports: Ports) -> None:
        pack, heartbeat = wire.FramePacker(Kind.CANDIDATES), Heartbeat()
        watchdog = Watchdog(f"a graph at {self.address}", self.timeout)
        decoder, job = None, 0
        with Mailbox.outside(self, self.address, False, self._bad_input) as mailbox:
            while True:
                if heartbeat.due():
                    mailbox.send(b"", wire.pack("ready", job=job))
                ports.wait(mailbox.socket)
                for _, message in mailbox.receive():
                    if message.type == "end":
                        return
                    if message.type == "job" and message.header["job"] != job:
                        decoder, job = self._hire(message.header["settings"]), message.header["job"]
                    elif message.frame and decoder:
                        mailbox.send(b"", _answer(decoder, message, pack, ports))
                    watchdog.heard()
                    ports.pause()
                watchdog.check()

    def _hire(self, settings: dict[str, Any]) -> Decoder:
        codes = [value for key, value in settings.items() if str(key).strip().lower() == "code"]
        if not all(isinstance(code, dict) for code in codes):  # a name would choose a file here
            raise InputError(f"the job from {self.address} must give its code as a table")
        decoder = check(Decoder, settings, f"the job from {self.address}")
        decoder.prepare()
        return decoder
