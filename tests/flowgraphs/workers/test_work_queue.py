import random

import numpy as np
import pytest

from sparclink.blocks import Batch
from sparclink.flowgraphs.workers.work_queue import WorkQueue


def numbered(first, count=1):
    return Batch(np.arange(first, first + count), np.zeros((count, 1)))


def answer(queue, worker, task, now):
    queue.settle(worker, task.position, len(task.batch), [task.batch], now)


def simulate(seed, poison=None, mishaps=True, frames=200, largest=1):
    """Four workers answer at random, die, and fall silent only to answer late.

    Worker 0 takes only single frames.
    """
    rng = random.Random(seed)
    queue = WorkQueue(patience=5)
    inboxes = {worker: [] for worker in range(4)}
    silent = {}
    out = []
    now = 0
    while queue.entered < frames or queue.tasks:
        now += 0.05
        if queue.has_room and (left := frames - queue.entered):
            queue.enter(numbered(queue.entered, min(left, 1 + queue.entered % largest)))
        for worker, task in queue.lend(now):
            assert worker or len(task.batch) == 1
            inboxes[worker].append(task)
        for worker in queue.overdue(now):
            queue.dismiss(worker, dead=False)
        worker = rng.randrange(4)
        inbox = inboxes[worker]
        luck = rng.random() if mishaps else 1
        if now < silent.get(worker, 0):
            continue
        if luck < 0.02 or (inbox and poison in inbox[0].batch.sequences):
            inbox.clear()
            if worker in queue.workers:
                queue.dismiss(worker, dead=True)
        elif luck < 0.03:
            silent[worker] = now + 8
        else:
            queue.greet(worker, now, takes_batches=worker > 0)
            if inbox:
                answer(queue, worker, inbox.pop(0), now)
        out += [frame.sequence for batch in queue.collect() for frame in batch]
        assert sum(len(task.batch) for task in queue.tasks.values()) <= 80 * largest
    return out, queue


@pytest.mark.parametrize("largest", [1, 7])
@pytest.mark.parametrize("seed", range(20))
def test_no_frame_is_lost_doubled_or_out_of_order(seed, largest):
    out, queue = simulate(seed, frames=200 * largest, largest=largest)
    assert out == [n for n in range(200 * largest) if n not in queue.given_up]
    assert len(queue.given_up) <= 1 < queue.redelivered  # three mishaps can meet one frame


@pytest.mark.parametrize("largest", [1, 7])
@pytest.mark.parametrize("seed", range(20))
def test_a_poison_frame_takes_no_other_with_it(seed, largest):
    out, queue = simulate(seed, poison=77, mishaps=False, largest=largest)
    assert queue.given_up == [77] and out == [n for n in range(200) if n != 77]


def test_workers_that_died_before_a_frame_reached_them_do_not_count_against_it():
    queue = WorkQueue(patience=1)
    queue.enter(numbered(0))
    for worker in range(5):
        queue.greet(worker, 0)
    for worker, _ in queue.lend(0):
        if worker < 4:
            queue.recall(worker)
            queue.dismiss(worker, dead=True)
    assert [task.position for task in queue.workers[4].tasks] == [0] and not queue.given_up


def test_a_slow_first_frame_is_waited_for_and_only_its_holders_are_heard():
    queue = WorkQueue(patience=1)
    queue.enter(numbered(0))
    for now in range(0, 20, 2):
        queue.greet(now, now)
        assert list(queue.lend(now)) == [(now, queue.tasks[0])]
        queue.dismiss(*queue.overdue(now + 2), dead=False)
    queue.settle("stranger", 0, 1, [numbered(9)], 20)
    queue.settle(0, 0, 1, [right := numbered(0)], 20)
    assert list(queue.collect()) == [right]


@pytest.mark.parametrize("seconds, frames", [(1e-4, 200), (0.05, 1)])
def test_a_task_grows_to_a_fiftieth_of_a_second(seconds, frames):
    queue = WorkQueue(patience=1)
    queue.greet("worker", now := 0)
    for _ in range(12):
        queue.enter(numbered(queue.entered, queue.batch_limit))
        ((worker, task),) = queue.lend(now)
        answer(queue, worker, task, now := now + seconds * len(task.batch))
    assert queue.batch_limit == pytest.approx(frames, rel=0.01)
