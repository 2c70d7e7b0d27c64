"""Which worker holds which frames. It has no sockets and no clock, so it can be tested whole."""

import heapq
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from sparclink.blocks.core.batch import MAX_BATCH_BYTES, MAX_BATCH_SECONDS, Batch, batch_size

PREFETCH = 2  # one task to work on and one waiting, so that a worker is never idle
MAX_ATTEMPTS = 3
MAX_SILENCE = 1.0  # seconds; an idle worker that has been silent for longer may be cut off
Name = TypeVar("Name", bound=Hashable)


@dataclass(eq=False)
class Task:
    """Frames that go to a worker together."""

    position: int
    """The number of frames that were entered before them."""
    batch: Batch
    failures: int = 0
    holders: set[Hashable] = field(default_factory=set)
    answer: Sequence[Batch] | None = None


@dataclass
class _WorkerState:
    since: float
    """When it last answered, or last said that it was idle."""
    takes_batches: bool
    tasks: list[Task] = field(default_factory=list)


class WorkQueue(Generic[Name]):
    """Frames are lent to workers. What a worker does not bring back is lent to another."""

    def __init__(self, patience: float) -> None:
        self.workers: dict[Name, _WorkerState] = {}
        self.tasks: dict[int, Task] = {}
        self.entered = 0
        self.redelivered = 0
        self.given_up: list[int] = []
        self.batch_limit = 1
        """The frames that make a task of bounded time and size, to judge by the latest answer."""
        self._collected = 0
        self._waiting: list[int] = []  # a heap of positions
        self._patience = patience
        self._slowest: float | None = None

    @property
    def has_room(self) -> bool:
        """Whether another task may enter. Answers wait behind a late task, so they count too."""
        if self._waiting or len(self.tasks) >= 64 + 4 * len(self.workers):
            return False
        held = sum(task.batch.nbytes for task in self.tasks.values())
        return held < 4 * MAX_BATCH_BYTES or len(self.tasks) < (PREFETCH + 1) * len(self.workers)

    def enter(self, batch: Batch) -> None:
        self._enqueue(Task(self.entered, batch))
        self.entered += len(batch)

    def greet(self, worker: Name, now: float, takes_batches: bool = True) -> None:
        state = self.workers.setdefault(worker, _WorkerState(now, takes_batches))
        if not state.tasks:
            state.since = now

    def lend(self, now: float) -> Iterator[tuple[Name, Task]]:
        """What to send to whom. A task that failed is split, to find the frame that is to blame."""
        while self._waiting:
            task = self.tasks.get(self._waiting[0])
            if not task or task.answer is not None:
                heapq.heappop(self._waiting)
                continue
            free = [
                name for name, state in self.workers.items() if self._can_take(state, task, now)
            ]
            if not free:
                return
            worker = min(free, key=lambda name: len(self.workers[name].tasks))
            heapq.heappop(self._waiting)
            if len(task.batch) > 1 and (task.failures or not self.workers[worker].takes_batches):
                self._split(task)
                continue
            self.greet(worker, now)
            self.workers[worker].tasks.append(task)
            self.redelivered += len(task.batch) if task.holders else 0
            task.holders.add(worker)
            yield worker, task

    def recall(self, worker: Name) -> None:
        """Take back the task last lent, which could not be sent. That counts as no failure."""
        heapq.heappush(self._waiting, self.workers[worker].tasks.pop().position)

    def settle(
        self, worker: Name, position: int, count: int, answer: Sequence[Batch], now: float
    ) -> None:
        """The first answer counts, even from a worker that was given up for lost."""
        if state := self.workers.get(worker):
            for held in state.tasks:
                if (held.position, len(held.batch)) == (position, count):
                    state.tasks.remove(held)
                    self._measure(held.batch, answer, now - state.since)
                    state.since = now
                    break
        task = self.tasks.get(position)
        if task and len(task.batch) == count and worker in task.holders and task.answer is None:
            task.answer = answer

    def overdue(self, now: float) -> list[Name]:
        patience = max(self._patience, 4 * (self._slowest or 0))
        return [name for name, state in self.workers.items() if now - state.since > patience]

    def dismiss(self, worker: Name, dead: bool) -> None:
        """Take back a worker's tasks. Lateness fails a task only once some task has been timed."""
        for task in self.workers.pop(worker).tasks:
            if task.answer is None:
                task.failures += dead or self._slowest is not None
                if task.failures < MAX_ATTEMPTS:
                    heapq.heappush(self._waiting, task.position)
                else:
                    task.answer = ()
                    self.given_up += task.batch.sequences.tolist()

    def collect(self) -> Iterator[Batch]:
        """The answers that are due, in the order in which their frames came."""
        while (task := self.tasks.get(self._collected)) and task.answer is not None:
            del self.tasks[task.position]
            self._collected += len(task.batch)
            yield from task.answer

    def _enqueue(self, task: Task) -> None:
        self.tasks[task.position] = task
        heapq.heappush(self._waiting, task.position)

    def _split(self, task: Task) -> None:
        for row in range(len(task.batch)):
            alone = task.batch[row : row + 1]
            self._enqueue(Task(task.position + row, alone, task.failures, set(task.holders)))

    def _can_take(self, state: _WorkerState, task: Task, now: float) -> bool:
        if not state.tasks:
            return now - state.since < MAX_SILENCE
        return len(state.tasks) < PREFETCH and not task.failures and not state.tasks[0].failures

    def _measure(self, batch: Batch, answer: Sequence[Batch], seconds: float) -> None:
        self._slowest = max(self._slowest or 0, seconds)
        size = max(batch.nbytes, sum(each.nbytes for each in answer)) / len(batch)
        timely = int(MAX_BATCH_SECONDS * len(batch) / max(seconds, 1e-6))
        self.batch_limit = max(1, min(batch_size(size), timely, 2 * self.batch_limit))
