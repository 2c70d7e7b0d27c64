"""Between a block's queues and its methods: the iterators that it reads, and what it gives."""

import logging
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from math import inf
from time import monotonic
from typing import Any

import zmq

from sparclink.blocks import Batch, Block, Failure, InputError
from sparclink.blocks.core.batch import MAX_BATCH_BYTES, MAX_BATCH_SECONDS, batch_size
from sparclink.blocks.core.block import outputs, work_method
from sparclink.blocks.core.live import live_keys, revised, update
from sparclink.blocks.core.table import unknown
from sparclink.blocks.core.tags import Tag

from .control import Drained
from .inlet import FOREVER, MAX_LEAD, Inlet
from .loop import Loop
from .ports import Outlet, Ports, Wiring

MAX_GROWTH = 8  # from the limit on one batch to that on the next
WARN_AFTER = 10  # the seconds without a frame after which a full lead is named
BARRIER_AFTER = 0.001  # the seconds for which an answer may be late before a barrier is sent
Event = tuple[str, Batch | None] | None  # a port's batch, a port's end, or a pause in the input
log = logging.getLogger("sparclink")


class StreamPorts(Ports):
    """Ports that feed a block's methods, close its loops, and send on what it gives."""

    def open(self, wiring: Wiring) -> None:
        super().open(wiring)
        self.loops = [Loop(inlet) for inlet in self._feedback]
        self.in_step = any(loop.delay for loop in self.loops)
        """Whether the block must take one frame at a time, so that no answer comes too late."""
        self._looped = any(route.loops for route in wiring.incoming if not route.feedback)
        self._method = work_method(self.block)
        self._paced = bool(self.block.takes and live_keys(self.block))  # a source may not wait
        self._by_output: dict[str, list[Outlet]] = {name: [] for name in outputs(self.block)}
        for outlet in self.outlets:
            self._by_output.setdefault(outlet.route.output, []).append(outlet)
        has_own_loop = type(self.block).serve is not Block.serve
        for route in wiring.incoming:
            if route.feedback or has_own_loop:  # only `_step` measures a pace
                route.meter.pace = FOREVER
        self._exhausted = False
        self._warned: set[str] = set()

    # What the block reads

    def inputs(self) -> list[Iterator[Any]]:
        """An iterator of batches for each port; or one of events, if the block merges them."""
        ports = list(self.block.takes)
        if self.block.merges_inputs:
            return [self._events(ports)]
        return [_batches_of(self._events([port])) for port in ports]

    def _events(self, ports: Sequence[str]) -> Iterator[Event]:
        """Feedback that is due goes first. After the other input, each loop is heard out."""
        inlets = deque(inlet for inlet in self.inlets if inlet.port in ports)
        loops = [loop for loop in self.loops if loop.inlet.port in ports or self._steers(loop)]
        limits = dict.fromkeys(inlets, 1)
        try:
            try:
                quiet_since = monotonic()
                while inlets:
                    for event in self._answers(loops) if loops else ():
                        yield event
                        quiet_since = monotonic()
                    if (yield from self._step(inlets, limits, quiet_since)):
                        quiet_since = monotonic()
            except Drained:
                yield from self._answers(loops, ending=True)
                raise
            yield from self._answers(loops, ending=True)
        except Drained:
            if not self.block.flushes:
                raise
        self._exhausted = True

    def _step(
        self, inlets: deque[Inlet], limits: dict[Inlet, int], quiet_since: float
    ) -> Generator[Event, None, bool]:
        """Wait for up to a tick, and give the next event. Returns whether there was one."""
        self.pass_barriers(inlets)
        timeout = self.block.input_timeout if self._method.startswith("stream") else None
        deadline = inf if timeout is None else quiet_since + timeout
        inlet = self._ready(inlets, deadline)
        if inlet and (batch := inlet.take_batch(limits[inlet], join=self._method != "process")):
            busy = self.gauges.busy
            sent = self.bytes_sent
            yield inlet.port, batch
            seconds = self.gauges.busy - busy + monotonic() - self.woke
            size = max(batch.nbytes, self.bytes_sent - sent) / len(batch)
            pace = max(1, int(MAX_BATCH_SECONDS * len(batch) / max(seconds, 1e-6)))
            inlet.set_pace(pace)
            limits[inlet] = min(batch_size(size), pace, MAX_GROWTH * limits[inlet], self._limit())
            return True
        if inlet and not inlet.open:
            inlets.remove(inlet)
            yield inlet.port, None
            return True
        self.gauges.stalls += 1
        if monotonic() >= deadline:
            yield None
            return True
        for other in self.inlets:
            if other not in inlets and not other.read_ahead():
                yield from self._wait_behind(inlets[0], other)
        return False

    def _ready(self, inlets: deque[Inlet], deadline: float) -> Inlet | None:
        """The inlet to take from next. Several take turns."""
        if len(inlets) == 1 and deadline == inf and not self.loops:
            return inlets[0]  # which can wait by itself
        inlets.rotate(-1)
        if ended := next((inlet for inlet in inlets if not inlet.open), None):
            return ended
        ready = self.wait(*(inlet.socket for inlet in inlets), timeout=deadline - monotonic())
        return next((inlet for inlet in inlets if inlet.socket in ready), None)

    def _limit(self) -> int:
        """The frames that the block may take at once, beside the bounds on its own work."""
        if self.in_step or self._method == "stream":
            return 1
        return self._takers_pace(self.outlets)

    def _takers_pace(self, outlets: Sequence[Outlet]) -> int:
        """Behind a live parameter, queues are bounded in time too, so that a change shows soon."""
        if not self._paced:
            return FOREVER
        return min((outlet.route.meter.pace or 1 for outlet in outlets), default=FOREVER)

    def _wait_behind(self, starved: Inlet, ahead: Inlet) -> Iterator[None]:
        """Only the runner can tell whether the starved port's frames are lost, or late."""
        cause = (
            f"nothing comes to the port `{starved.port}`, and `{ahead.port}` can run no more than "
            f"{MAX_LEAD >> 20} MiB ahead of it"
        )
        if self.gauges.deadlocked:
            if starved.port not in self.block.lossy_inputs or self._method != "stream_batches":
                raise Failure(f"deadlock: {cause}; a block on the way drops or keeps too many")
            self.gauges.deadlocked = False
            keep = len(ahead.held) // 2  # a block on the way may still have the latest
            while len(ahead.held) > keep:
                yield None
        elif self.idle > WARN_AFTER:
            self._warn_once(starved.port, f"Waiting: {cause}.")

    # Loops

    def pass_barriers(self, awaited: Sequence[Inlet]) -> None:
        """Send on the barriers that the block has reached, now that it asks for more."""
        if not (self._looped and awaited):
            return
        reached = {inlet: inlet.barriers() for inlet in self.inlets}
        for loop in {loop for clocks in reached.values() for loop in clocks}:
            clock = min(reached[inlet].get(loop, FOREVER) for inlet in awaited)
            elsewhere = min(clocks.get(loop, FOREVER) for clocks in reached.values())
            if clock < FOREVER or elsewhere == FOREVER:
                self.send_barriers({loop: clock})

    def note_in_loops(self, batch: Batch, outlets: Sequence[Outlet]) -> None:
        """Count a batch in each loop that these outlets lead into."""
        for loop in self.loops:
            if any(loop.number in outlet.route.loops for outlet in outlets):
                loop.note(batch)

    def steer(self) -> list[Loop]:
        """Set the parameters that feedback has brought. Returns the loops still to be heard."""
        deque(self._answers(self.loops, wait=False), maxlen=0)
        return [loop for loop in self.loops if loop.is_due()]

    def hear_out(self) -> None:
        """Wait until the loops are empty, so that their blocks have seen every frame."""
        deque(self._answers(self.loops, ending=True), maxlen=0)

    def _steers(self, loop: Loop) -> bool:
        return loop.inlet.port not in self.block.takes

    def _answers(
        self, loops: Sequence[Loop], ending: bool = False, wait: bool = True
    ) -> Iterator[Event]:
        """The answers that are due. Those for a parameter set it, and are not given."""
        for loop in loops:
            for answer in loop.arrived():
                yield from self._deliver(loop, answer)
        while due := next((loop for loop in loops if loop.is_due(ending)), None):
            if not due.silent:
                yield from self._deliver(due, due.take_due())
            elif wait:
                self._await(due)
            else:
                return

    def _await(self, loop: Loop) -> None:
        """Wait for an answer, or until the loop is known to be empty.

        A block in the loop may be waiting for a source that this one holds up. So if nothing
        moves, this one takes in its other input. If that does not help, the answers are given up.
        """
        gauges = self.gauges
        gauges.deadlocked = False  # if it was set, then for an earlier wait
        stuck = False
        self.wait(timeout=BARRIER_AFTER)
        while loop.silent:
            self.send_barriers({loop.number: loop.clock})
            if gauges.deadlocked and stuck:
                loop.give_up()
                return
            stuck = stuck or gauges.deadlocked or self.idle > WARN_AFTER
            for inlet in self.inlets if stuck else ():
                inlet.read_ahead()
            gauges.deadlocked = False
            if loop.silent:
                self.wait()
                gauges.stalls += 1

    def _deliver(self, loop: Loop, answer: Batch | None) -> Iterator[Event]:
        key = loop.inlet.port
        if answer and not self._steers(loop):
            yield key, answer
        elif answer:
            values = answer.payloads[-1].ravel()[:1].tolist()
            try:
                checked = revised(self.block, {key: values[0] if values else []}, "feedback")
                update(self.block, {key: getattr(checked, key)})
            except InputError as error:
                self._warn_once(key, f"Refused {error}.")

    def _warn_once(self, subject: str, text: str) -> None:
        if subject not in self._warned:
            self._warned.add(subject)
            log.warning("%s", text)

    # What the block gives

    def give_all(self, given: Generator[Any, None, None]) -> None:
        """Send on each batch, or each dictionary of batches by output, until the block ends."""
        gauges = self.gauges
        first = next(iter(self._by_output), "")
        taken = 0
        with closing(given):
            for item in given:
                if item is not None:
                    for output, batch in item.items() if type(item) is dict else [(first, item)]:
                        self._give_on(output, batch)
                elif gauges.taken == taken:  # a block that neither takes nor gives is waiting
                    self.resume()
                    self.pause()
                if self.loops and not self.block.takes:
                    deque(self._answers(self.loops), maxlen=0)
                taken = gauges.taken
        if self.inlets and not self._exhausted:
            gauges.cutoff = max(0, self.next_unused)

    def _give_on(self, output: str, batch: Any) -> None:
        if output and output not in self._by_output:
            raise Failure(f"gave on an {unknown('output', output, self._by_output)}")
        if type(batch) is tuple:
            raise Failure("gave a tuple; for a named output, give {name: frame}")
        if not batch or not (outlets := self._by_output.get(output)):
            return
        self.note_in_loops(batch, outlets)
        if not (self.block.sheds and batch.column(Tag.LIVE, False).all()):
            fullness = max(batch.nbytes / MAX_BATCH_BYTES, len(batch) / self._takers_pace(outlets))
            self._give(batch, outlets, fullness)
        elif all(outlet.socket.poll(0, zmq.POLLOUT) for outlet in outlets):
            self._give(batch, outlets, 0)
        else:
            self.gauges.dropped += len(batch)


def _batches_of(events: Iterator[Event]) -> Iterator[Batch | None]:
    """One port's batches, and None for each pause."""
    for event in events:
        if event is None:
            yield None
        elif event[1] is not None:
            yield event[1]
