"""The node that shares a replicated block's frames among its workers."""

import json
import logging
import zlib
from contextlib import ExitStack
from functools import cached_property
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from sparclink.blocks import Batch, Block, CodedBlock, Kind
from sparclink.blocks.coding import ReceivingBlock
from sparclink.blocks.core.block import fresh
from sparclink.blocks.core.live import live_values
from sparclink.flowgraphs.runtime.control import BrokenStream, Drained
from sparclink.flowgraphs.runtime.streams import StreamPorts
from sparclink.flowgraphs.transport import wire
from sparclink.flowgraphs.transport.mailbox import Mailbox, pack_local
from sparclink.flowgraphs.transport.sockets import Exposed
from sparclink.flowgraphs.transport.timers import Heartbeat, Watchdog

from .work_queue import MAX_ATTEMPTS, Task, WorkQueue

log = logging.getLogger("sparclink")


class Peer(NamedTuple):
    """Where a worker is reached."""

    mailbox: Mailbox
    name: bytes

    def send(self, *parts: Any) -> bool:
        return self.mailbox.send(self.name, *parts)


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
        return super().report() | {
            "workers": len(self._work.workers),
            "redelivered": self._work.redelivered,
            "given_up": list(self._work.given_up),
        }

    def serve(self, ports: StreamPorts) -> None:
        ports.block = fresh(self.block)  # so that live parameters are set on it
        with ExitStack() as stack:
            inside = Mailbox.inside(ports.context, ports.prefix + self.queue, bind=True)
            mailboxes = [stack.enter_context(inside)]
            if self.workers:
                outside = Mailbox.outside(self, self.workers, True, self._bad_input)
                mailboxes.append(stack.enter_context(outside))
            dispatcher = _Dispatcher(self, ports.block, mailboxes)
            stack.callback(dispatcher.close)
            self._distribute(ports, dispatcher)
        if lost := self._work.given_up:
            listed = ", ".join(map(str, lost[:20])) + ", ..." * (len(lost) > 20)
            raise BrokenStream(
                f"frames given up, each after costing {MAX_ATTEMPTS} workers: {listed}"
            )

    def _distribute(self, ports: StreamPorts, dispatcher: "_Dispatcher") -> None:
        (inlet,) = ports.inlets
        work = self._work
        sockets = [mailbox.socket for mailbox in dispatcher.mailboxes]
        taking = True
        while taking or work.tasks:
            unheard = ports.steer() if work.has_room else []  # a waiting task keeps its values
            if not work.tasks:  # so all that it has taken is ahead of a barrier
                ports.send_barriers({loop.number: loop.clock for loop in unheard})
                ports.pass_barriers([] if unheard else [inlet])
            wanted = [inlet.socket] if taking and work.has_room and not unheard else []
            if inlet.socket in ports.wait(*sockets, *wanted):
                try:
                    inlet.set_pace(work.batch_limit)
                    batch = inlet.take_batch(1 if ports.in_step else work.batch_limit)
                    taking = inlet.open
                except Drained:  # the ports pass it on, after the frames that are still out
                    batch = None
                    taking = False
                if batch:
                    ports.note_in_loops(batch, ports.outlets)
                    self._check_code(batch)
                    whole = not self.workers or wire.fits_one_message(batch)
                    for task in [batch] if whole else map(Batch.of, batch):
                        work.enter(task)
            dispatcher.exchange()
            for answer in work.collect():
                ports.give(answer, dispatcher.exchange)

    def _check_code(self, batch: Batch) -> None:
        """Refuse a wrong code here, where it is not taken for a worker's failure."""
        if isinstance(self.block, ReceivingBlock):
            self.block.codec_of(batch)
        elif isinstance(self.block, CodedBlock):
            self.block.payloads_of(batch)


class _Dispatcher:
    """The pool's side of the protocol with its workers."""

    def __init__(self, pool: Pool, block: Block, mailboxes: list[Mailbox]) -> None:
        self.mailboxes = mailboxes
        self._pool = pool
        self._work = pool._work
        (self._kind,) = pool.block.takes.values()
        self._block = block
        self._values: dict[str, Any] | None = None  # the live parameters of the current job
        self._settings: dict[str, Any] = {}
        self._job = 0
        awaited = f"a worker at {pool.workers}" if pool.workers else "a replica"
        self._watchdog = Watchdog(awaited, pool.timeout)
        self._heartbeat = Heartbeat()
        self._known: set[Peer] = set()  # every worker, even one that is preparing or late
        self._outdated: set[Peer] = set()  # these know neither batches nor side information

    def exchange(self) -> None:
        if live_values(self._block) != self._values:
            self._new_job()
        for mailbox in self.mailboxes:
            for name, message in mailbox.receive():
                self._hear(Peer(mailbox, name), message)
        if self._heartbeat.due():
            self._check_workers()
        for worker, task in self._work.lend(monotonic()):
            if not self._send(worker, task):
                self._work.recall(worker)
                self._dismiss(worker, dead=True)

    def close(self) -> None:
        for worker in self._known:
            worker.send(wire.pack("end"))

    def _new_job(self) -> None:
        """A worker gets the job before the next frames, so it needs no pause to change over."""
        self._values = live_values(self._block)
        if self._pool.workers:  # an earlier worker would refuse a code's design record
            self._settings = self._block.model_dump(mode="json", exclude={"code": {"design"}})
        else:
            self._settings = self._block.model_dump(mode="json", include=set(self._values))
        self._job = 1 + zlib.crc32(json.dumps(self._settings).encode())
        for worker in self._known:
            self._send_job(worker)
        for worker, state in self._work.workers.items():
            state.takes_batches = self._takes_batches(worker)

    def _send_job(self, worker: Peer) -> None:
        worker.send(wire.pack("job", job=self._job, settings=self._settings))

    def _takes_batches(self, worker: Peer) -> bool:
        """Traces are lists, which only single frames carry between commands."""
        tracing = self._settings.get("trace") and not self._is_local(worker)
        return not (tracing or worker in self._outdated)

    def _check_workers(self) -> None:
        for worker in self._work.overdue(monotonic()):
            self._dismiss(worker, dead=False)
        for worker in list(self._known):
            if not worker.send(wire.pack("idle")):
                self._dismiss(worker, dead=True)
        starting = not (self._pool.workers or self._known)  # replicas may be compiling
        if self._work.workers or starting:
            self._watchdog.heard()
        self._watchdog.check()

    def _is_local(self, worker: Peer) -> bool:
        return worker.mailbox is self.mailboxes[0]

    def _send(self, worker: Peer, task: Task) -> bool:
        batch = task.batch
        if self._is_local(worker):
            return worker.send(*pack_local([batch], self._kind, task.position, len(batch)))
        if len(batch) > 1:
            return worker.send(wire.pack_batch(batch, self._kind, task.position))
        (frame,) = batch
        if worker in self._outdated and frame.tags.keys() & set(wire.SIDE_INFORMATION):
            log.warning("A worker is too old to use gains and noise variances; sending it away.")
            worker.send(wire.pack("end"))
            return False
        return worker.send(wire.pack_frame(frame, self._kind, task.position))

    def _hear(self, worker: Peer, message: wire.Message) -> None:
        local = self._is_local(worker)
        if message.type == "ready":
            if not local and message.header.get("batches") is not True:
                self._outdated.add(worker)
            if message.header["job"] != self._job:
                self._send_job(worker)
            self._known.add(worker)
            if local or message.header["job"] == self._job:
                self._work.greet(worker, monotonic(), self._takes_batches(worker))
        elif local or self._fits(message):
            count = message.header["count"] if message.type == "batch" else 1
            self._work.settle(worker, message.position, count, message.batches, monotonic())
        else:
            worker.mailbox.note("misfit")

    def _fits(self, message: wire.Message) -> bool:
        """Whether this could be a decoder's answer. The task may since have been split."""
        if not message.batches or message.header["kind"] != Kind.CANDIDATES.value:
            return False
        (answer,) = message.batches
        task = self._work.tasks.get(message.position)
        return answer.payloads.shape[1] == self._pool.block.length(Kind.CANDIDATES) and (
            task is None
            or np.array_equal(task.batch.sequences, answer.sequences[: len(task.batch)])
        )

    def _dismiss(self, worker: Peer, dead: bool) -> None:
        work = self._work
        if dead:
            self._known.discard(worker)
            self._outdated.discard(worker)
        if worker not in work.workers:
            return
        if work.workers[worker].tasks:
            fate = "went away" if dead else "does not answer"
            log.warning("A worker %s; taking back its frames.", fate)
        lost = len(work.given_up)
        work.dismiss(worker, dead)
        for sequence in work.given_up[lost:]:
            log.warning("Giving up frame %d, which has cost %d workers.", sequence, MAX_ATTEMPTS)
