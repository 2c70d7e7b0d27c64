"""Starts a graph's nodes, hears from them, and stops them."""

import logging
import pickle
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe, wait
from threading import Thread
from time import monotonic, sleep
from typing import Any, cast

from sparclink.blocks import Block, Failure, InputError
from sparclink.blocks.core.batch import keep_freed_memory

from .control import NO_CUTOFF, Gauges, Order
from .hosts import STOP_TIMEOUT, Processes, Threads
from .node import Node, Report
from .result import Result, Status

CHECK_INTERVAL = 0.25  # the seconds between two looks for a deadlock
STOPPED = "it was stopped"
MAX_FAILED_STARTS = 5
log = logging.getLogger("sparclink")


class Runner:
    """One run. A node is stopped once no sink needs it, and all are once any of them fails."""

    def __init__(self, nodes: Sequence[Node], host: Threads | Processes) -> None:
        self._nodes = {node.name: node for node in nodes}
        self._host = host
        self._gauges = {name: Gauges.shared() for name in self._nodes}
        self._reports = {name: Report({}, {}, 0) for name in self._nodes}
        self._sinks = [node.name for node in nodes if node.is_sink and not node.returns]
        self._pipes: dict[Connection, Node] = {}
        self._working: set[str] = set()
        self._errors: list[Exception] = []
        self._broken: list[Exception] = []  # these wait until every sink has used its frames
        self._taken_at_exit: dict[str, list[int]] = {}
        self._moved = -1  # the frames that had been taken and given when it last looked
        self._stalls: dict[str, int] = {}  # each node's, when frames last moved
        self._stopping = False
        self._interrupted = False
        self._ended: float | None = None
        self._began = monotonic()

    def start(self) -> None:
        """Start every node."""
        try:
            keep_freed_memory()
            self._prepare()
            for node in self._nodes.values():
                self._start(node)
        except BaseException:
            self._stop(Order.FAIL, STOPPED)
            raise

    def supervise(self) -> None:
        """Hear from the nodes until the graph ends or is interrupted, and raise what failed."""
        order = Order.FAIL
        reason = STOPPED
        try:
            due = monotonic() + CHECK_INTERVAL
            while not (self._errors or self._interrupted) and self._release():
                self._listen(due)
                if monotonic() >= due:
                    due = monotonic() + CHECK_INTERVAL
                    self._look_for_deadlock()
            if errors := self._broken + self._errors:
                order = Order.REFUSE if isinstance(errors[0], InputError) else Order.FAIL
                reason = str(errors[0])
        finally:
            self._stop(order, reason)
        if self._broken:
            raise Failure("; ".join(map(str, self._broken[:1] + self._errors[:1])))
        if self._errors:
            raise self._errors[0]

    def interrupt(self) -> None:
        """Stop every node. Their outcomes wake `supervise`."""
        self._interrupted = True
        for gauges in self._gauges.values():
            gauges.tell(Order.FAIL, STOPPED)

    def assign(self, name: str, key: str, value: object) -> None:
        """Pass a checked value to a node. Only one thread at a time may call this."""
        settings = self._nodes[name].settings
        if not settings.write((settings.read() or {}) | {key: (settings.version + 1, value)}):
            raise InputError(f"{name}: {key}: the value is too large")

    def steered(self, name: str) -> dict[str, Any]:
        """The values of a node's parameters that feedback sets."""
        return self._reports[name].steered

    def reset(self) -> None:
        """Have the blocks reset their counts, and wait a little until their reports show it."""
        deadline = monotonic() + STOP_TIMEOUT
        for gauges in self._gauges.values():
            gauges.resets += 1
        for name, node in self._nodes.items():
            while (
                type(node.block).reset_counts is not Block.reset_counts
                and self._reports[name].resets < self._gauges[name].resets
                and name in self._working
                and monotonic() < deadline
            ):
                sleep(0.005)

    def _prepare(self) -> None:
        """Compile once for all processes, and before a live source starts to drop frames."""
        blocks = [node.block for node in self._nodes.values()]

        def work() -> None:
            for block in blocks:
                with suppress(Exception):  # its node will meet it again, and report it
                    block.prepare()

        if isinstance(self._host, Processes) or any(block.sheds for block in blocks):
            # A thread leaves Ctrl-C free, and takes its decoders' buffers with it.
            (thread := Thread(target=work, daemon=True)).start()
            thread.join()

    def _start(self, node: Node) -> None:
        ours, theirs = Pipe(duplex=False)
        self._host.start(node, self._gauges[node.name], theirs)
        self._pipes[ours] = node
        self._working.add(node.name)

    def _release(self) -> bool:
        """Stop the nodes that feed no working sink. False once that is all of them."""
        working = self._working
        needed: set[str] = set()
        cutoffs: dict[str, int] = {}
        wanted = not self._sinks or not working.isdisjoint(self._sinks)
        for name, node in reversed(self._nodes.items()):
            gauges = self._gauges[name]
            furthest = max((cutoffs[taker] for taker in node.serves), default=NO_CUTOFF)
            cutoffs[name] = min(gauges.cutoff, furthest)
            answering = wanted and not working.isdisjoint(node.answers)
            if (
                answering
                or not needed.isdisjoint(node.serves)
                or (node.is_sink and name in working)
            ):
                needed.add(name)
            elif self._broken:
                gauges.tell(Order.FAIL, str(self._broken[0]))
            else:
                if not node.incoming:
                    gauges.cutoff = cutoffs[name]
                gauges.tell(Order.RELEASE)
        return bool(needed)

    def _look_for_deadlock(self) -> None:
        """Tell the nodes if every one has timed out waiting for another since a frame last moved.

        A node that is at work, or that waits for the outside world, counts no such stall.
        """
        moved = sum(each.taken + each.given for each in self._gauges.values())
        if moved != self._moved:
            self._moved = moved
            self._stalls = {name: each.stalls for name, each in self._gauges.items()}
        deadlocked = all(
            self._gauges[name].stalls >= self._stalls[name] + 2  # the first may have begun before
            for name in self._working
            if not self._nodes[name].replica
        )
        for gauges in self._gauges.values():
            gauges.deadlocked = deadlocked

    def _listen(self, until: float) -> None:
        for pipe in cast(list[Connection], wait(list(self._pipes), max(0, until - monotonic()))):
            node = self._pipes[pipe]
            try:
                subject, body = pipe.recv()
            except (EOFError, OSError):
                pipe.close()
                del self._pipes[pipe]
                self._on_exit(node)
                continue
            if subject == "report":
                self._reports[node.name] = pickle.loads(body)  # from our own node, by a pipe
            elif subject == "broken":
                self._broken.append(body)
            elif subject == "log":
                logging.getLogger(body["name"]).handle(logging.makeLogRecord(body))
            else:
                self._working.discard(node.name)
                self._errors += [body] if body else []

    def _on_exit(self, node: Node) -> None:
        """A replica is started again, unless it dies again and again without taking a frame."""
        if self._stopping:
            return
        cause = f"{node.name}: {self._host.exit_cause(node)}"
        taken = self._taken_at_exit.setdefault(node.name, [])
        taken[:] = [*taken[1 - MAX_FAILED_STARTS :], self._gauges[node.name].taken]
        if node.replica and taken.count(taken[-1]) < MAX_FAILED_STARTS:
            log.warning("%s; starting another", cause)
            self._start(node)
        else:
            self._errors.append(Failure(cause))

    def _stop(self, order: Order, reason: str) -> None:
        self._stopping = True
        deadline = monotonic() + STOP_TIMEOUT
        try:
            for gauges in self._gauges.values():
                gauges.tell(order, reason)
                gauges.over = True
            while self._pipes and monotonic() < deadline:
                self._listen(deadline)
        finally:
            self._host.close(deadline)
            for pipe in self._pipes:
                pipe.close()
            self._ended = monotonic()

    def result(self) -> Result:
        statuses = {name: self._status(node) for name, node in self._nodes.items()}
        return Result((self._ended or monotonic()) - self._began, statuses)

    def _status(self, node: Node) -> Status:
        gauges = self._gauges[node.name]
        frames = gauges.given if node.outgoing else gauges.taken
        span = gauges.last - gauges.first
        fed = sum(route.meter.given for route in node.incoming)
        return Status(
            frames=frames,
            rate=gauges.timed / span if span > 0 else None,
            busy=gauges.busy,
            backlog=max(0, fed - gauges.taken),
            dropped=gauges.dropped,
            report=self._reports[node.name].counts,
        )
