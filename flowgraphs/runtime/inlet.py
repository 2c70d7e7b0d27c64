"""The receiving end of a queue."""

from collections import deque
from collections.abc import Iterator, Sequence

import zmq

from sparclink.blocks.core.batch import Batch, batch_size, merge

from . import message
from .activity import Activity
from .control import Drained
from .message import Barrier, End
from .route import Route

MAX_LEAD = 2**26  # the bytes that an inlet may hold while its block waits for something else
FOREVER = 2**63 - 1  # the clock of a barrier after which nothing more comes
_OVERHEAD = 1024  # the bytes that a held batch costs beside its arrays
_NOBLOCK = int(zmq.NOBLOCK)  # arithmetic on the enum is slow


class Inlet:
    """An input port. It ends once every block that feeds it has ended."""

    def __init__(
        self,
        activity: Activity,
        socket: zmq.Socket[bytes],
        routes: Sequence[Route],
        *,
        of_sink: bool,
        most_frames: int | None,
    ) -> None:
        self.socket = socket
        self.routes = routes
        self.port = routes[0].port
        self.held: deque[Batch] = deque()
        """Received, and not yet taken."""
        self._activity = activity
        self._of_sink = of_sink
        self._most_frames = most_frames
        self._feeders = len(routes)
        self._error: str | None = None
        self._held_bytes = 0
        self._received = 0
        self._taken = 0
        self._barriers: deque[tuple[int, Barrier]] = deque()  # each after so many frames
        self._clocks = {(route.number, loop): 0 for route in routes for loop in route.loops}

    @property
    def open(self) -> bool:
        """Whether there may be more to take."""
        return bool(self._feeders or self.pending)

    @property
    def pending(self) -> bool:
        """Whether there is something to take, whatever the socket says."""
        return bool(self.held) or self._error is not None

    @property
    def has_room(self) -> bool:
        return self._held_bytes + _OVERHEAD * len(self.held) < MAX_LEAD

    def batches(self) -> Iterator[Batch]:
        """Every batch, for a block that waits for nothing else."""
        while self.open:
            if batch := self.take_batch():
                yield batch
            else:
                self._activity.gauges.stalls += 1

    def take_batch(
        self, limit: int | None = None, wait: bool = True, join: bool = True
    ) -> Batch | None:
        """What is waiting, or comes within a tick: at most `limit` frames, or a full batch."""
        activity = self._activity
        held = self.held
        activity.pause()
        if not held:
            self._receive(0 if wait else _NOBLOCK)
            activity.resume()
        if not held:
            if self._error is not None:
                activity.broken = self._error
                raise Drained(self._error)
            return None
        batch = self._pop()
        limit = limit or batch_size(batch.nbytes / len(batch))
        if join and 2 * len(batch) <= (joined := min(limit, self._most_frames or limit)):
            batch = self._joined(batch, joined)
        if len(batch) > limit:
            self._put_back(batch[limit:])
            batch = batch[:limit]
        self._taken += len(batch)
        activity.gauges.taken += len(batch)
        if self._of_sink:
            activity.note_used(batch)
        return batch

    def set_pace(self, frames: int) -> None:
        """Tell the feeders how many frames the block gets through in the time of one batch.

        The figure at most doubles, so that one quick frame does not fill the queue with slow ones.
        """
        for route in self.routes:
            route.meter.pace = min(frames, 2 * route.meter.pace or 1)

    def read_ahead(self) -> bool:
        """Empty the queue, so that its feeders can go on. False if there is no room left."""
        while self.has_room and self._receive(_NOBLOCK):
            pass
        return self.has_room

    def barriers(self) -> dict[int, int]:
        """For each loop, the latest barrier from every feeder that the block has reached."""
        while self._barriers and self._barriers[0][0] <= self._taken:
            _, barrier = self._barriers.popleft()
            self._clocks[barrier.route, barrier.loop] = barrier.clock
        reached: dict[int, int] = {}
        for (_, loop), clock in self._clocks.items():
            reached[loop] = min(clock, reached.get(loop, FOREVER))
        return reached

    def _pop(self) -> Batch:
        self._held_bytes -= self.held[0].nbytes
        return self.held.popleft()

    def _put_back(self, batch: Batch) -> None:
        self._held_bytes += batch.nbytes
        self.held.appendleft(batch)

    def _joined(self, first: Batch, limit: int) -> Batch:
        """With those that wait behind it, as far as they fit."""
        held = self.held
        waiting = [first]
        room = limit - len(first)
        while (
            (held or self._receive(_NOBLOCK))
            and len(held[0]) <= room
            and held[0].payloads.shape[1:] == first.payloads.shape[1:]
        ):
            room -= len(held[0])
            waiting.append(self._pop())
        joined, *others = merge(waiting)
        for batch in reversed(others):
            self._put_back(batch)
        return joined

    def _receive(self, flags: int) -> bool:
        """Whether a batch came."""
        while self._feeders:
            try:
                parts = [self.socket.recv(flags, copy=False)]
            except zmq.Again:
                break
            if not parts[0]:  # it only held a place in the queue
                continue
            while parts[-1].more:
                parts.append(self.socket.recv(copy=False))
            match content := message.unpack(parts):
                case Batch():
                    self.held.append(content)
                    self._held_bytes += content.nbytes
                    self._received += len(content)
                    return True
                case End(error):
                    self._error = error
                    self._feeders = self._feeders - 1 if error is None else 0
                case Barrier():
                    self._barriers.append((self._received, content))
            flags = _NOBLOCK
        return False
