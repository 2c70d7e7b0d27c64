"""Hybrid ARQ: against the codec alone, with losses, and in every runner."""

import numpy as np
import pytest
from background import running

from sparclink.blocks import (
    Awgn,
    Block,
    Codec,
    Feedback,
    Frame,
    HarqReceiver,
    HarqSender,
    InputError,
    Kind,
    RandomSource,
)
from sparclink.flowgraphs import Graph
from sparclink.flowgraphs.graph.loading import GRAPHS
from sparclink.tools.sweeps import Stop, grid, sweep

SHORT = {"code": "dense-1.5-short", "increment": 0.5, "min_rate": 0.5}
ENDS = [1328, 1992, 2988, 3984]  # of the four rounds
MESSAGES = list(RandomSource(code=SHORT["code"], frames=6).stream())


class Drop(Block):
    takes = {"in": Kind.ANY}
    gives = Kind.ANY
    numbers: tuple[int, ...] = ()

    def process(self, frame):
        return None if frame.sequence in self.numbers else frame


class Check(Block):
    takes = {"in": Kind.BITS}
    _seen: list = []

    def process(self, frame):
        right = bool((frame.payload == MESSAGES[frame.sequence].payload).all())
        assert right == frame.tags["ok"]
        self._seen.append((frame.sequence, frame.tags["channel_uses"], right))

    def report(self):
        return {"seen": list(self._seen)}


def link(snr_db, lost=(), unheard=(), delay=3):
    graph = Graph().add("sender", HarqSender(**SHORT)).add("receiver", HarqReceiver(**SHORT))
    source = RandomSource(code=SHORT["code"], frames=6)
    channel = Awgn(snr_db=snr_db, known=True)
    graph.connect(source, "sender", Drop(numbers=lost), channel, "receiver", Check())
    graph.connect("receiver.ack", Drop(numbers=unheard), Feedback(delay=delay), "sender.ack")
    return graph.run()


def test_the_transmissions_are_the_parts_of_one_extended_codeword():
    refusals = [("ack", Frame(number, np.zeros(1))) for number in range(8, 12)]
    sent = list(HarqSender(**SHORT).stream(iter([("in", MESSAGES[2]), *refusals])))
    whole = Codec(SHORT["code"]).extended(ENDS[-1]).encode(MESSAGES[2].payload)
    assert [frame.sequence for frame in sent] == [8, 9, 10, 11]
    assert np.cumsum([frame.payload.size for frame in sent]).tolist() == ENDS
    assert np.allclose(np.concatenate([frame.payload for frame in sent]), whole, atol=1e-5)


# Shannon's limits for the rounds' rates are 8.5, 4.8, 1.8 and 0 dB.
@pytest.mark.parametrize("snr_db, rounds, ok", [(14, 1, True), (8, 2, True), (-1, 4, False)])
def test_a_message_takes_the_rounds_that_its_channel_needs(snr_db, rounds, ok):
    result = link(snr_db)
    assert result["check"]["seen"] == [(number, ENDS[rounds - 1], ok) for number in range(6)]
    assert result["receiver"] == {
        "transmissions": 6 * rounds,
        "decoded": 6 * ok,
        "given_up": 6 * (not ok),
        "channel_uses": 6 * ENDS[rounds - 1],
        "throughput": ok * 1992 / ENDS[rounds - 1],
    }


@pytest.mark.parametrize("delay", [3, None])
def test_a_lost_increment_or_answer_costs_a_round_and_messages_stay_in_order(delay):
    seen = link(8, lost=[1], unheard=[4, 9], delay=delay)["check"]["seen"]
    assert seen == [(0, ENDS[2], True)] + [(number, ENDS[1], True) for number in range(1, 6)]


def test_a_message_whose_last_round_is_lost_is_given_up_in_its_turn():
    seen = link(-1, lost=[3, 23])["check"]["seen"]
    assert [uses for _, uses, _ in seen] == [ENDS[2], *[ENDS[3]] * 4, ENDS[2]]


def test_ends_that_cannot_work_are_refused():
    with pytest.raises(ValueError, match="needs a dense code"):
        HarqSender(code="small")
    (sent,) = HarqSender(**SHORT).stream(iter([("in", MESSAGES[1])]))
    with pytest.raises(InputError, match="same code, increment and min_rate"):
        list(HarqReceiver(**SHORT | {"increment": 0.1}).stream(iter([sent])))


def test_the_bundled_graph_counts_the_same_in_every_runner_in_parts_and_in_a_sweep(tmp_path):
    settings = SHORT | {"snr_db": 3.5}

    def counts(name="harq", more=(), **options):
        result = Graph.load(name, settings | {"frames": 16} | dict(more)).run(**options)
        return result["sink"], result["receiver"]

    sink, receiver = expected = counts()
    assert 0 < sink["frame_errors"] < 16 and not sink["lost"]
    assert counts(runner="processes") == counts(more={"feedback.delay": 1}) == expected

    text = (GRAPHS / "harq.toml").read_text()
    for number, block in enumerate(["receiver ->", "feedback ->"]):
        text = text.replace(f"-> {block}", f"-> ipc://{tmp_path}/{number} -> {block}")
    (cut := tmp_path / "cut.toml").write_text(text)
    with running(Graph.load(cut, settings | {"frames": 16}), parts=["sender"]) as sending:
        assert counts(cut, parts=["receiver"]) == expected
        sending.result(60)

    (swept,) = sweep(grid("harq", {"snr_db": [3.5]}, SHORT), Stop(16), 1).values()
    assert (swept.frames, swept.frame_errors) == (16, sink["frame_errors"])
    assert (swept.bit_errors, swept.channel_uses) == (sink["bit_errors"], receiver["channel_uses"])
