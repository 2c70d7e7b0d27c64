"""The stand-in for a replicated block, which deals its frames out to workers."""

import json
import logging
import zlib
from contextlib import ExitStack
from functools import cached_property
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from sparclink.blocks import Batch, Block, CodedBlock, Kind
from sparclink.flowgraphs.runtime.control import BrokenStream, Drained
from sparclink.flowgraphs.runtime.ports import Ports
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

    def serve(self, ports: Ports) -> None:
        with ExitStack() as stack:
            inside = Mailbox.inside(ports.context, ports.prefix + self.queue, bind=True)
            mailboxes = [stack.enter_context(inside)]
            if self.workers:
                outside = Mailbox.outside(self, self.workers, True, self._bad_input)
                mailboxes.append(stack.enter_context(outside))
            dispatcher = _Dispatcher(self, mailboxes)
            stack.callback(dispatcher.close)
            self._deal(ports, dispatcher)
        if lost := self._work.given_up:
            listed = ", ".join(map(str, lost[:20])) + ", ..." * (len(lost) > 20)
            raise BrokenStream(
                f"frames given up, each after costing {MAX_ATTEMPTS} workers: {listed}"
            )

    def _deal(self, ports: Ports, dispatcher: "_Dispatcher") -> None:
        (inlet,) = ports.inlets
        work = self._work
        sockets = [mailbox.socket for mailbox in dispatcher.mailboxes]
        taking = True
        while taking or work.tasks:
            if inlet.socket in ports.wait(*sockets, *[inlet.socket] * (taking and work.has_room)):
                try:
                    batch = inlet.take_batch(work.batch_limit)
                    taking = inlet.open
                except Drained:  # the ports pass it on, after the frames that are still out
                    batch = None
                    taking = False
                if batch:
                    if isinstance(self.block, CodedBlock):
                        self.block.payloads_of(batch)  # another code is no worker's fault
                    whole = not self.workers or wire.fits_one_message(batch)
                    for task in [batch] if whole else map(Batch.of, batch):
                        work.enter(task)
            dispatcher.exchange()
            for answer in work.collect():
                ports.give(answer, dispatcher.exchange)


class _Dispatcher:
    """The pool's side of the protocol with its workers."""

    def __init__(self, pool: Pool, mailboxes: list[Mailbox]) -> None:
        self.mailboxes = mailboxes
        self._pool = pool
        self._work = pool._work
        (self._kind,) = pool.block.takes.values()
        self._settings: dict[str, Any] = {}
        if pool.workers:  # a code's design record has keys that an earlier worker would refuse
            self._settings = pool.block.model_dump(mode="json", exclude={"code": {"design"}})
        self._job = 1 + zlib.crc32(json.dumps(self._settings).encode())
        awaited = f"a worker at {pool.workers}" if pool.workers else "a replica"
        self._watchdog = Watchdog(awaited, pool.timeout)
        self._heartbeat = Heartbeat()
        self._known: set[Peer] = set()  # with those that are still preparing, or are late
        self._outdated: set[Peer] = set()  # these know neither batches nor side information

    def exchange(self) -> None:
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
            self._known.add(worker)
            if not local and message.header.get("batches") is not True:
                self._outdated.add(worker)
            if local or message.header["job"] == self._job:
                # Traces are lists, which only single frames carry between commands.
                single = worker in self._outdated or (self._settings.get("trace") and not local)
                self._work.greet(worker, monotonic(), takes_batches=not single)
            else:
                worker.send(wire.pack("job", job=self._job, settings=self._settings))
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
