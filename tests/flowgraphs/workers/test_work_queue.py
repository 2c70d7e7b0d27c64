import random

import pytest

from sparclink.blocks import Frame
from sparclink.flowgraphs.workers.work_queue import Ledger


def simulate(seed, poison=None, mishaps=True, frames=200):
    """Four workers answer at random, die, and fall silent only to answer late."""
    rng, ledger, out, now = random.Random(seed), Ledger(patience=5), [], 0
    inboxes, silent = {worker: [] for worker in range(4)}, {}
    while ledger.entered < frames or ledger.tasks:
        now += 0.05
        if ledger.has_room and ledger.entered < frames:
            ledger.enter(ledger.entered, ledger.entered)
        for worker, number in ledger.lend(now):
            inboxes[worker].append(number)
        for worker in ledger.overdue(now):
            ledger.dismiss(worker, dead=False)
        worker = rng.randrange(4)
        inbox, luck = inboxes[worker], rng.random() if mishaps else 1
        if now < silent.get(worker, 0):
            continue
        if luck < 0.02 or inbox[:1] == [poison]:
            inbox.clear()
            if worker in ledger.hands:
                ledger.dismiss(worker, dead=True)
        elif luck < 0.03:
            silent[worker] = now + 8
        else:
            ledger.greet(worker, now)
            if inbox:
                number = inbox.pop(0)
                ledger.settle(worker, number, Frame(number, None), now)
        out += [frame.sequence for frame in ledger.collect()]
        assert len(ledger.tasks) <= 80
    return out, ledger


@pytest.mark.parametrize("seed", range(20))
def test_no_frame_is_lost_doubled_or_out_of_order(seed):
    out, ledger = simulate(seed)
    assert out == [n for n in range(200) if n not in ledger.given_up]
    assert len(ledger.given_up) <= 1 < ledger.redelivered  # three mishaps can meet one frame


@pytest.mark.parametrize("seed", range(20))
def test_a_poison_frame_takes_no_other_with_it(seed):
    out, ledger = simulate(seed, poison=77, mishaps=False)
    assert ledger.given_up == [77] and out == [n for n in range(200) if n != 77]


def test_workers_that_died_before_a_frame_reached_them_do_not_count_against_it():
    ledger = Ledger(patience=1)
    ledger.enter(0, b"")
    for worker in range(5):
        ledger.greet(worker, 0)
    for worker, _ in ledger.lend(0):
        if worker < 4:
            ledger.recall(worker)
            ledger.dismiss(worker, dead=True)
    assert ledger.hands[4].positions == [0] and not ledger.given_up


def test_a_slow_first_frame_is_waited_for_and_only_its_holders_are_heard():
    ledger = Ledger(patience=1)
    ledger.enter(0, b"")
    for now in range(0, 20, 2):
        ledger.greet(now, now)
        assert list(ledger.lend(now)) == [(now, b"")]
        ledger.dismiss(*ledger.overdue(now + 2), dead=False)
    ledger.settle("stranger", 0, Frame(9, None), 20)
    ledger.settle(0, 0, answer := Frame(0, None), 20)
    assert list(ledger.collect()) == [answer]
