import random

import pytest

from sparclink.blocks import Frame
from sparclink.flowgraphs.workers.work_queue import WorkQueue


def simulate(seed, poison=None, mishaps=True, frames=200):
    """Four workers answer at random, die, and fall silent only to answer late."""
    rng, queue, out, now = random.Random(seed), WorkQueue(patience=5), [], 0
    inboxes, silent = {worker: [] for worker in range(4)}, {}
    while queue.entered < frames or queue.tasks:
        now += 0.05
        if queue.has_room and queue.entered < frames:
            queue.enter(queue.entered, queue.entered)
        for worker, number in queue.lend(now):
            inboxes[worker].append(number)
        for worker in queue.overdue(now):
            queue.dismiss(worker, dead=False)
        worker = rng.randrange(4)
        inbox, luck = inboxes[worker], rng.random() if mishaps else 1
        if now < silent.get(worker, 0):
            continue
        if luck < 0.02 or inbox[:1] == [poison]:
            inbox.clear()
            if worker in queue.workers:
                queue.dismiss(worker, dead=True)
        elif luck < 0.03:
            silent[worker] = now + 8
        else:
            queue.greet(worker, now)
            if inbox:
                number = inbox.pop(0)
                queue.settle(worker, number, Frame(number, None), now)
        out += [frame.sequence for frame in queue.collect()]
        assert len(queue.tasks) <= 80
    return out, queue


@pytest.mark.parametrize("seed", range(20))
def test_no_frame_is_lost_doubled_or_out_of_order(seed):
    out, queue = simulate(seed)
    assert out == [n for n in range(200) if n not in queue.given_up]
    assert len(queue.given_up) <= 1 < queue.redelivered  # three mishaps can meet one frame


@pytest.mark.parametrize("seed", range(20))
def test_a_poison_frame_takes_no_other_with_it(seed):
    out, queue = simulate(seed, poison=77, mishaps=False)
    assert queue.given_up == [77] and out == [n for n in range(200) if n != 77]


def test_workers_that_died_before_a_frame_reached_them_do_not_count_against_it():
    queue = WorkQueue(patience=1)
    queue.enter(0, b"")
    for worker in range(5):
        queue.greet(worker, 0)
    for worker, _ in queue.lend(0):
        if worker < 4:
            queue.recall(worker)
            queue.dismiss(worker, dead=True)
    assert queue.workers[4].positions == [0] and not queue.given_up


def test_a_slow_first_frame_is_waited_for_and_only_its_holders_are_heard():
    queue = WorkQueue(patience=1)
    queue.enter(0, b"")
    for now in range(0, 20, 2):
        queue.greet(now, now)
        assert list(queue.lend(now)) == [(now, b"")]
        queue.dismiss(*queue.overdue(now + 2), dead=False)
    queue.settle("stranger", 0, Frame(9, None), 20)
    queue.settle(0, 0, answer := Frame(0, None), 20)
    assert list(queue.collect()) == [answer]
