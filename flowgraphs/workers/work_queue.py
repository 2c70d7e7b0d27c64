"""Which worker holds which frame. It has no sockets and no clock, so it can be tested whole."""

import heapq
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from sparclink.blocks import Frame

HAND = 2  # one frame to work on and one at hand, so that a worker never waits
MAX_ATTEMPTS = 3
FRESH = 1.0  # an idle worker that has been silent for longer may be cut off
Name = TypeVar("Name", bound=Hashable)


@dataclass
class Task:
    sequence: int
    data: bytes
    holders: set[Hashable] = field(default_factory=set)
    strikes: int = 0
    settled: bool = False
    answer: Frame | None = None


@dataclass
class _Hand:
    since: float
    """When it was last known to be keeping up."""
    positions: list[int] = field(default_factory=list)


class WorkQueue(Generic[Name]):
    """Frames are lent to workers. What a worker does not bring back is lent to another."""

    def __init__(self, patience: float) -> None:
        self.workers: dict[Name, _Hand] = {}
        self.tasks: dict[int, Task] = {}
        self.entered = self.redelivered = 0
        self.given_up: list[int] = []
        self._queue: list[int] = []
        self._patience = patience
        self._slowest: float | None = None

    @property
    def has_room(self) -> bool:
        """Memory is bounded, though the others run ahead of a frame that is held up."""
        return not self._queue and len(self.tasks) < 64 + 4 * len(self.workers)

    def enter(self, sequence: int, data: bytes) -> None:
        self.tasks[self.entered] = Task(sequence, data)
        heapq.heappush(self._queue, self.entered)
        self.entered += 1

    def greet(self, worker: Name, now: float) -> None:
        hand = self.workers.setdefault(worker, _Hand(now))
        if not hand.positions:
            hand.since = now

    def lend(self, now: float) -> Iterator[tuple[Name, bytes]]:
        """What to send to whom. A suspect frame travels alone, so that no other shares its fate."""
        while self._queue:
            task = self.tasks.get(self._queue[0])
            if not task or task.settled:
                heapq.heappop(self._queue)
                continue
            free = [worker for worker, hand in self.workers.items() if self._takes(hand, task, now)]
            if not free:
                return
            worker = min(free, key=lambda each: len(self.workers[each].positions))
            self.greet(worker, now)
            self.workers[worker].positions.append(heapq.heappop(self._queue))
            self.redelivered += bool(task.holders)
            task.holders.add(worker)
            yield worker, task.data

    def recall(self, worker: Name) -> None:
        """The frame last lent could not be sent, so this worker's fate is no fault of its."""
        heapq.heappush(self._queue, self.workers[worker].positions.pop())

    def _takes(self, hand: _Hand, task: Task, now: float) -> bool:
        if not hand.positions:
            return now - hand.since < FRESH
        held = self.tasks.get(hand.positions[0])
        return len(hand.positions) < HAND and not task.strikes and not (held and held.strikes)

    def settle(self, worker: Name, position: int, answer: Frame | None, now: float) -> None:
        """The first answer counts, even from a worker that was given up for lost."""
        hand, task = self.workers.get(worker), self.tasks.get(position)
        if hand and position in hand.positions:
            hand.positions.remove(position)
            self._slowest = max(self._slowest or 0, now - hand.since)
            hand.since = now
        if task and worker in task.holders and not task.settled:
            task.settled, task.answer = True, answer

    def overdue(self, now: float) -> list[Name]:
        patience = max(self._patience, 4 * (self._slowest or 0))
        return [worker for worker, hand in self.workers.items() if now - hand.since > patience]

    def dismiss(self, worker: Name, dead: bool) -> None:
        """Take back a worker's frames. Lateness is no frame's fault until one has been timed."""
        for position in self.workers.pop(worker).positions:
            if (task := self.tasks.get(position)) and not task.settled:
                task.strikes += dead or self._slowest is not None
                if task.strikes < MAX_ATTEMPTS:
                    heapq.heappush(self._queue, position)
                else:
                    task.settled = True
                    self.given_up.append(task.sequence)

    def collect(self) -> Iterator[Frame]:
        """The answers that are due, in the order in which their frames came."""
        while self.tasks and self.tasks[oldest := self.entered - len(self.tasks)].settled:
            if answer := self.tasks.pop(oldest).answer:
                yield answer
