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
from sparclink.flowgraphs.transport.mailbox import Mailbox, Pulse, Vigil
from sparclink.flowgraphs.transport.sockets import Exposed

from .work_queue import TRIES, Ledger

log = logging.getLogger("sparclink")


class Seat(NamedTuple):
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
    def _ledger(self) -> Ledger[Seat]:
        return Ledger(self.patience)

    def report(self) -> dict[str, Any]:
        ledger = self._ledger
        return super().report() | {
            "workers": len(ledger.hands),
            "redelivered": ledger.redelivered,
            "given_up": list(ledger.given_up),
        }

    def serve(self, ports: Ports) -> None:
        with ExitStack() as stack:
            inside = Mailbox.inside(ports.context, ports.prefix + self.queue, bind=True)
            mailboxes = [stack.enter_context(inside)]
            if self.workers:
                outside = Mailbox.outside(self, self.workers, True, self._faults)
                mailboxes.append(stack.enter_context(outside))
            desk = _Desk(self, mailboxes)
            stack.callback(desk.close)
            with suppress(Stopped):
                self._deal(ports, desk)
                ports.end(desk.tend)
                while self._ledger.given_up:  # fail only once the sinks have all the rest
                    ports.wait()
        if lost := self._ledger.given_up:
            listed = ", ".join(map(str, lost[:20])) + ", ..." * (len(lost) > 20)
            raise Failure(f"frames given up, each after costing {TRIES} workers: {listed}")

    def _deal(self, ports: Ports, desk: "_Desk") -> None:
        (inlet,), ledger = ports.inlets, self._ledger
        pack = wire.FramePacker(*self.block.takes.values())
        sockets = [mailbox.socket for mailbox in desk.mailboxes]
        while inlet.feeders or ledger.tasks:
            ready = ports.wait(*sockets, *([inlet.socket] if ledger.has_room else []))
            if inlet.socket in ready and (frame := inlet.take()):
                if isinstance(self.block, CodedBlock):
                    self.block.payload_of(frame)  # another code is no worker's fault
                data = pack(frame, ledger.entered)
                ledger.enter(frame.sequence, wire.exportable(data) if self.workers else data)
            desk.tend()
            for answer in ledger.collect():
                ports.give(answer, desk.tend)


class _Desk:
    """The pool's side of the talk with its workers."""

    def __init__(self, pool: Pool, mailboxes: list[Mailbox]) -> None:
        self.mailboxes, self._pool, self._ledger = mailboxes, pool, pool._ledger
        self._settings = pool.block.model_dump(mode="json") if pool.workers else {}
        self._job = 1 + zlib.crc32(json.dumps(self._settings).encode())
        where = f"a worker at {pool.workers}" if pool.workers else "a replica"
        self._vigil, self._pulse = Vigil(where, pool.timeout), Pulse()
        self._callers: set[Seat] = set()  # with those that are still preparing, or are late

    def tend(self) -> None:
        ledger = self._ledger
        for mailbox in self.mailboxes:
            for peer, message in mailbox.receive():
                self._hear(Seat(mailbox, peer), message)
        if self._pulse():
            for seat in ledger.overdue(monotonic()):
                self._dismiss(seat, dead=False)
            for seat in list(self._callers):
                if not seat.send(wire.pack("idle")):
                    self._dismiss(seat, dead=True)
            starting = not (self._pool.workers or self._callers)  # replicas may be compiling
            if ledger.hands or starting:
                self._vigil.heard()
            self._vigil.keep()
        for seat, data in ledger.lend(monotonic()):
            if not seat.send(data):
                ledger.recall(seat)
                self._dismiss(seat, dead=True)

    def close(self) -> None:
        for seat in self._callers:
            seat.send(wire.pack("end"))

    def _hear(self, seat: Seat, message: wire.Message) -> None:
        local = seat.mailbox is self.mailboxes[0]
        if message.type == "ready":
            self._callers.add(seat)
            if local or message.header["job"] == self._job:
                self._ledger.greet(seat, monotonic())
            else:
                seat.send(wire.pack("job", job=self._job, settings=self._settings))
        elif message.type in ("frame", "nothing") and (local or self._fits(message)):
            self._ledger.settle(seat, message.position, message.frame, monotonic())
        else:
            seat.mailbox.note("misfit")

    def _fits(self, message: wire.Message) -> bool:
        frame, task = message.frame, self._ledger.tasks.get(message.position)
        return (
            frame is not None
            and message.header["kind"] == Kind.CANDIDATES.value
            and len(frame.payload) == self._pool.block.length(Kind.CANDIDATES)
            and (task is None or task.sequence == frame.sequence)
        )

    def _dismiss(self, seat: Seat, dead: bool) -> None:
        ledger = self._ledger
        if dead:
            self._callers.discard(seat)
        if seat not in ledger.hands:
            return
        held, lost = len(ledger.hands[seat].positions), len(ledger.given_up)
        ledger.dismiss(seat, dead)
        if held:
            fate = "went away" if dead else "does not answer"
            log.warning("A worker %s; taking back its frames.", fate)
        for sequence in ledger.given_up[lost:]:
            log.warning("Giving up frame %d, which has cost %d workers.", sequence, TRIES)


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
        pack, pulse = wire.FramePacker(ports.kind), Pulse()
        with Mailbox.inside(ports.context, ports.prefix + self.queue, bind=False) as mailbox:
            while True:
                if pulse():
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
        pack, pulse = wire.FramePacker(Kind.CANDIDATES), Pulse()
        vigil = Vigil(f"a graph at {self.address}", self.timeout)
        decoder, job = None, 0
        with Mailbox.outside(self, self.address, False, self._faults) as mailbox:
            while True:
                if pulse():
                    mailbox.send(b"", wire.pack("ready", job=job))
                ports.wait(mailbox.socket)
                for _, message in mailbox.receive():
                    if message.type == "end":
                        return
                    if message.type == "job" and message.header["job"] != job:
                        decoder, job = self._hire(message.header["settings"]), message.header["job"]
                    elif message.frame and decoder:
                        mailbox.send(b"", _answer(decoder, message, pack, ports))
                    vigil.heard()
                    ports.pause()
                vigil.keep()

    def _hire(self, settings: dict[str, Any]) -> Decoder:
        codes = [value for key, value in settings.items() if str(key).strip().lower() == "code"]
        if not all(isinstance(code, dict) for code in codes):  # a name would choose a file here
            raise InputError(f"the job from {self.address} must give its code as a table")
        decoder = check(Decoder, settings, f"the job from {self.address}")
        decoder.prepare()
        return decoder
