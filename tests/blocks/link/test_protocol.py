"""The protocol alone, over a channel with no waveform and no code."""

import math
import random

import pytest
from ideal_link import RATE, SETTINGS, IdealLink, information

from sparclink.blocks.link.control import Control

HALF = SETTINGS._replace(half_duplex=True, turnaround=0.01)
CELLS = 192 / 288  # for each sample


def ceiling(snr_db, gap_db=1.4):
    """The goodput that the ideal decoder would allow if the link itself cost nothing."""
    return 2 * CELLS * information(snr_db, gap_db)


def assert_accounted(link, retired=((), ())):
    """No packet is wrong, doubled or out of order, and each that is missing has been counted."""
    for side, traffic in enumerate(link.traffic):
        reports = [end.report()["sending"] for end in [*retired[side], link.ends[side]]]
        total = {key: sum(each[key] or 0 for each in reports) for key in reports[0]}
        unsure = total["given_up"] + total["waiting"]
        assert (traffic.wrong, traffic.misplaced) == (0, 0)
        assert traffic.made == total["packets"] + total["dropped"] + unsure
        assert total["packets"] <= traffic.packets <= total["packets"] + unsure


@pytest.mark.parametrize("snr_db", [-4, 6, 21])
def test_the_rate_follows_the_snr(snr_db):
    link = IdealLink(snr_db)
    link.run(1 / ceiling(snr_db))  # some 100 frames, in which the margin learns this decoder's gap
    assert 0.8 * ceiling(snr_db) < link.run(2)[0] < ceiling(snr_db)
    assert_accounted(link)


def test_the_margin_makes_up_for_a_decoder_that_needs_more_than_it_should():
    link = IdealLink(12, gap_db=4)
    link.run(2)
    counts = link.ends[0].sending
    increments, frames = counts.increments, counts.frames
    assert link.run(2)[0] > 0.8 * ceiling(12, gap_db=4)
    assert 0 < counts.increments - increments < 0.25 * (counts.frames - frames)


@pytest.mark.parametrize(("before", "after"), [(26, 1), (1, 26)])
def test_it_follows_a_step_within_a_second(before, after):
    link = IdealLink(lambda side, now: before if now < 1 else after)
    link.run(1.8)
    assert link.run(0.6)[0] > 0.7 * ceiling(after)
    assert link.ends[0].links == 1


@pytest.mark.parametrize("settings", [SETTINGS, HALF], ids=["full", "half"])
def test_nothing_is_lost_with_a_fifth_of_the_bursts_and_some_frames_wrong(settings):
    rng = random.Random(1)

    def snr_db(side, now):
        return rng.uniform(8, 16) if rng.random() > 0.2 else None

    link = IdealLink(snr_db, (settings, settings), size=300, mistakes=0.02)
    link.run(4, loaded=(0, 1))
    link.run(5, loaded=())
    assert_accounted(link)
    for end, traffic in zip(link.ends, link.traffic, strict=True):
        assert traffic.packets == traffic.made - end.report()["sending"]["dropped"] > 300
        assert end.receiving.lost_bursts and end.sending.increments and end.sending.repeats


@pytest.mark.parametrize("seed", range(4))
def test_every_packet_is_accounted_for_through_outages_and_restarts(seed):
    rng = random.Random(seed)
    settings = [SETTINGS, HALF][seed % 2]
    snrs = [10, 10]
    link = IdealLink(lambda side, now: snrs[side], (settings, settings), size=500, seed=seed)
    retired = [], []
    for _ in range(6):
        if rng.random() < 0.5:
            side = rng.randrange(2)
            retired[side].append(link.restart(side))
        snrs[:] = rng.choices([None, 0, 10], k=2)
        link.run(rng.uniform(0, 2), loaded=(0, 1))
    snrs[:] = 10, 10
    link.run(1.5, loaded=(0, 1))
    assert min(link.run(0.5, loaded=(0, 1))) > 0
    assert_accounted(link, retired)


def test_the_link_is_back_soon_after_a_minutes_fade_and_sends_nothing_stale():
    link = IdealLink(lambda side, now: None if 1 < now < 61 else 10)
    link.run(3)
    assert not link.ends[0].up and link.ends[0].sending.given_up
    arrived = link.traffic[0].packets
    link.run(58.5, loaded=())
    assert link.ends[0].up and link.traffic[0].packets == arrived
    assert link.run(0.2)[0] > 0
    assert_accounted(link)


def test_frame_numbers_wrap(monkeypatch):
    for module in "control", "sender", "receiver", "protocol":
        monkeypatch.setattr(f"sparclink.blocks.link.{module}.NUMBERS", 128)
    for module in "sender", "receiver":
        monkeypatch.setattr(f"sparclink.blocks.link.{module}.WINDOW", 64)
    link = IdealLink(6)
    link.run(4)
    assert min(link.ends[0].sending.frames, link.ends[0].sending.bursts) > 128
    assert link.ends[0].links == 1 and not link.ends[1].receiving.lost_bursts
    assert_accounted(link)


@pytest.mark.parametrize("turnaround", [0.01, 0.3])
def test_half_duplex_ends_keep_out_of_each_others_way_if_only_one_asks(turnaround):
    link = IdealLink(11, (HALF._replace(turnaround=turnaround), SETTINGS))
    link.run(0.5, loaded=())
    link.restart(0)  # so that it comes upon an end which keeps calling
    link.run(3 + 40 * turnaround, loaded=())
    link.collisions = 0
    assert sum(link.run(2 + 10 * turnaround, loaded=(0, 1))) > 0.5 * ceiling(11)
    assert link.collisions == 0 and link.ends[1].report()["half_duplex"]


def test_a_flood_is_dropped_and_does_not_queue():
    link = IdealLink(6)
    for _ in range(200):
        for _ in range(10):  # ten times what the link carries
            link.ends[0].offer(link.traffic[0].make(), link.now)
        link.run(0.01, loaded=())
    link.run(link.ends[0].timing.timeout + 0.3, loaded=())
    assert link.ends[0].waiting == 0 and link.ends[0].report()["sending"]["dropped"] > 1500
    assert_accounted(link)


@pytest.mark.parametrize(
    ("theirs", "said"),
    [({"name": "other\x1b"}, r"'other\x1b'"), ({"symbol_rate": 2 * RATE}, "2,000,000")],
)
def test_ends_that_differ_do_not_link_and_say_why(theirs, said):
    link = IdealLink(10, (SETTINGS, SETTINGS._replace(**theirs)))
    link.run(0.5)
    assert not any(end.up for end in link.ends) and link.ends[1].mismatch
    assert said in link.ends[0].mismatch


def test_it_ignores_itself_a_replay_and_a_third_station():
    link = IdealLink(10)
    link.run(0.5, loaded=())
    a, b = link.ends
    own = Control.parse(a.transmit(link.now + 0.2).control)
    hello = Control.parse(IdealLink(10, seed=1).ends[0].transmit(0).control)
    heard = a.receiving.bursts, b.receiving.bursts + 1
    for end, control in (a, own), (a, hello), (b, own), (b, own):
        end.receive(control, b"", 10, link.now)
    assert (a.receiving.bursts, b.receiving.bursts) == heard
    assert (a.strangers, a.up) == (1, True)


def test_a_link_whose_frames_never_decode_gives_them_up():
    link = IdealLink(10, gap_db=math.inf)
    link.run(10)
    assert link.ends[0].sending.given_up and not link.traffic[0].packets
    assert_accounted(link)
