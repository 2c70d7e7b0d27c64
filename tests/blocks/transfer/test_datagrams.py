"""Packing datagrams into frames, and the queue that is bounded in time."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparclink.blocks.transfer.codel import CoDel
from sparclink.blocks.transfer.packing import Packer, Unpacker

SIZES = st.lists(st.integers(0, 90) | st.integers(16_380, 16_385), max_size=8)


def packed(datagrams, capacity):
    packer = Packer()
    for datagram in datagrams:
        packer.add(datagram)
    frames = list(iter(lambda: packer.take(capacity), b""))
    assert not packer.waiting and not len(packer)
    return frames


def test_the_records_are_as_the_docs_say():
    frames = packed([b"ab", b"", b"cdef"], 10)
    assert frames == [b"\x00\x03ab\x00\x01\x40\x03cd", b"\x80\x03ef"]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(SIZES, st.sampled_from([40, 41, 700, 20_000]), st.sets(st.integers(0, 6), max_size=2))
def test_only_the_datagrams_in_lost_frames_are_lost(sizes, capacity, lost):
    datagrams = [np.random.default_rng(n).bytes(size) for n, size in enumerate(sizes)]
    frames = packed(datagrams, capacity)
    assert all(capacity - 2 <= len(frame) <= capacity for frame in frames[:-1])
    unharmed, harmed = Unpacker(), Unpacker()
    everything, arrived = [], []
    for number, frame in enumerate(frames):
        everything += (ending := unharmed.feed(frame.ljust(capacity, b"\0")))
        if number in lost:
            harmed.skip()
        else:
            arrived += (kept := harmed.feed(frame))
            assert kept in (ending, ending[1:])  # the first may have begun in a lost frame
    assert everything == datagrams and (lost or arrived == datagrams)


@settings(max_examples=60, derandomize=True)
@given(st.lists(st.binary(max_size=12)))
def test_nonsense_gives_no_more_than_it_holds(frames):
    unpacker = Unpacker()
    given = [datagram for frame in frames for datagram in unpacker.feed(frame)]
    assert sum(map(len, given)) <= sum(map(len, frames))


def serve(queue, arrivals, departures):
    """The time and the delay of each datagram that left, and the times of the drops."""
    sent, drops = [], []
    for now, leaves in sorted([(t, False) for t in arrivals] + [(t, True) for t in departures]):
        if not leaves:
            queue.push(np.float64(now).tobytes().ljust(1000), now)
        elif datagram := queue.pop(now):
            sent.append((now, now - np.frombuffer(datagram[:8])[0]))
        drops += [now] * (queue.dropped - len(drops))
    assert len(arrivals) == len(sent) + queue.dropped + len(queue)
    return np.array(sent), np.array(drops)


def test_a_burst_that_drains_within_the_interval_loses_nothing():
    sent, drops = serve(CoDel(), [0] * 90, np.arange(100) / 1000)
    assert len(sent) == 90 and not len(drops)


def test_a_standing_queue_is_cut_by_the_control_law():
    ticks = np.arange(1000) / 1000
    _, drops = serve(CoDel(), [0] * 50 + list(ticks), ticks)
    assert drops[0] == pytest.approx(0.105, abs=0.002)
    assert np.diff(drops)[:15] == pytest.approx(0.1 / np.sqrt(np.arange(1, 16)), abs=0.0011)


@pytest.mark.parametrize(
    "limits, longest", [({"max_delay": 0.3}, 0.3), ({"max_bytes": 9000}, 0.01)]
)
def test_a_flood_is_held_to_the_hard_limits_and_keeps_the_link_busy(limits, longest):
    sent, _ = serve(CoDel(**limits), np.arange(5000) / 1000, np.arange(500) / 100)
    assert len(sent) == 500 and sent[:, 1].max() <= longest
