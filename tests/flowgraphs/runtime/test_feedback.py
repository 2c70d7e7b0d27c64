"""Named outputs, merged inputs, and loops."""

import random
import re
from contextlib import ExitStack

import numpy as np
import pytest
from toys import Count, Discard, Double, Gain, Keep, Lose

from sparclink.blocks import Block, Failure, Frame, Head, InputError, Kind
from sparclink.blocks.basic import Add, Feedback
from sparclink.flowgraphs import Graph
from sparclink.flowgraphs.runtime import inlet
from sparclink.flowgraphs.runtime.control import BrokenStream

both_runners = pytest.mark.parametrize("runner", ["threads", "processes"])


def finish(running, seconds=60):
    """The result of a graph that must not hang."""
    result = running.wait(lambda result: result.seconds > seconds)
    assert result.seconds < seconds
    return result


class Split(Block):
    takes = {"in": Kind.REALS}
    gives = {"even": Kind.REALS, "odd": Kind.REALS, "spare": Kind.BITS}

    def process(self, frame):
        return {"odd": frame, "spare": frame} if frame.sequence % 2 else frame


class SplitBatches(Split):
    def process_batch(self, batch):
        odd = batch.sequences % 2 == 1
        return {"even": batch[~odd], "odd": batch[odd], "spare": None}


class SplitStream(Split):
    def stream(self, frames):
        return map(self.process, frames)


@pytest.mark.parametrize("kind", [Split, SplitBatches, SplitStream])
def test_each_named_output_has_its_own_frames(kind):
    graph = Graph().add("split", kind()).connect(Count(frames=40), "split", Keep())
    result = graph.connect("split.odd", Keep()).run()
    assert result["keep"]["seen"] == list(range(0, 40, 2))
    assert result["keep2"]["seen"] == list(range(1, 40, 2))
    assert repr(graph) == "Graph('count -> split -> keep', 'split.odd -> keep2')"


def test_a_block_with_named_outputs_can_be_called_alone():
    class Batches(Block):
        takes, gives = Split.takes, Split.gives
        process_batch = SplitBatches.process_batch

    assert list(Batches()(Frame(3, np.ones(1)))) == ["odd"]


@pytest.mark.slow
@pytest.mark.parametrize("lead", [2**26, 2**14])
def test_a_loop_that_waits_for_a_frame_from_outside_goes_on(lead, monkeypatch):
    """The adder waits for a source that the loop's first block holds up."""
    monkeypatch.setattr(inlet, "MAX_LEAD", lead)
    graph = Graph().connect(Count(frames=45), Gain(), Add(), Keep())
    graph.connect("count", Lose(numbers=range(40)), "add.other")
    graph.connect("add", Control(), Feedback(delay=4), "gain.level")
    assert len(finish(graph.start())["keep"]["seen"]) == 5


def test_a_merging_block_takes_from_whichever_input_has_something():
    class Silent(Count):
        def stream(self):
            while True:
                yield None

    class Merge(Double):
        takes = {"a": Kind.REALS, "b": Kind.REALS}
        merges_inputs = True

        def stream(self, events):
            for port, frame in events:
                assert port == "b"
                if frame is None:
                    return
                yield frame

    graph = Graph().connect(Silent(), Merge(), Keep()).connect(Count(frames=9), "merge.b")
    assert finish(graph.start())["keep"]["seen"] == list(range(9))


class Sender(Block):
    """Sends each value, and again with 100 more for as long as its answer is not 0."""

    takes = {"in": Kind.REALS, "answers": Kind.REALS}
    gives = Kind.REALS
    merges_inputs = True

    def stream(self, events):
        sequence = 0
        for port, frame in events:
            if frame and (port == "in" or frame.payload[0]):
                yield Frame(sequence, frame.payload[:1] + 100 * (port != "in"))
                sequence += 1


class Receiver(Block):
    """Wants a value again until it is a multiple of 3."""

    takes = {"in": Kind.REALS}
    gives = {"out": Kind.REALS, "answers": Kind.REALS}
    sparse: bool = False

    def process(self, frame):
        if frame.payload[0] % 3:
            return {"out": frame, "answers": frame}
        return {"out": frame, "answers": None if self.sparse else frame.carrying(np.zeros(1))}


def slots(frames, delay, lost):
    """What is sent in each slot, by a plain loop: the answer to slot t comes before t + delay."""
    sent = []
    new = iter(range(frames))

    def again(slot):
        return slot >= 0 and slot not in lost and sent[slot] % 3

    heard = -delay
    while heard < len(sent):
        if again(heard):
            sent.append(sent[heard] + 100)
        elif (value := next(new, None)) is not None:
            sent.append(value)
        heard += 1
    return [value for slot, value in enumerate(sent) if slot not in lost]


def arq(delay, lost=(), sparse=False, there=(), back=(), replicas=1):
    graph = Graph(timeout=60).add("lose", Lose(numbers=lost), replicas=replicas)
    graph.connect(Count(frames=30), Sender(), "lose", *there, Receiver(sparse=sparse), Keep())
    return graph.connect("receiver.answers", *back, Feedback(delay=delay), "sender.answers")


@pytest.mark.parametrize(
    "runner, delay, lost, sparse, replicas",
    [
        ("threads", 1, (), False, 1),
        ("threads", 4, (), True, 1),
        ("threads", 3, (0, 5, 6, 7, 8, 9, 20), False, 2),
        ("threads", 50, (3,), True, 1),
        ("processes", 2, (1, 2, 3), True, 2),
    ],
)
def test_a_stated_delay_fixes_what_is_sent(runner, delay, lost, sparse, replicas):
    result = finish(arq(delay, lost, sparse, replicas=replicas).start(runner))
    assert result["keep"]["seen"] == slots(30, delay, lost)


@pytest.mark.parametrize("lost, sparse", [((), False), ((4, 5, 6, 7), True)])
def test_a_loop_through_two_parts_sends_the_same(tmp_path, lost, sparse):
    graph = arq(3, lost, sparse, [f"ipc://{tmp_path}/a"], [f"ipc://{tmp_path}/b"])
    with graph.start(parts="sender") as sender, graph.start(parts="receiver") as receiver:
        assert finish(receiver)["keep"]["seen"] == slots(30, 3, lost)
        finish(sender)


def test_with_no_delay_every_answer_is_still_heard():
    result = finish(arq(None).start())
    assert sorted(result["keep"]["seen"]) == sorted(slots(30, 1, ()))


def test_a_loop_that_never_ends_is_stopped_once_the_sink_has_enough(tmp_path):
    graph = Graph().connect(Count(), Sender(), f"ipc://{tmp_path}/a", Receiver(), Head(frames=50))
    graph.connect("head", Keep())
    graph.connect("receiver.answers", Feedback(delay=2), f"ipc://{tmp_path}/b", "sender.answers")
    assert len(finish(graph.start())["keep"]["seen"]) == 50
    with graph.start(parts="sender") as sender, graph.start(parts="receiver") as receiver:
        assert len(finish(receiver)["keep"]["seen"]) == 50
        finish(sender)


def test_a_broken_input_lets_the_loop_finish_and_then_fails():
    class Breaking(Count):
        def stream(self):
            yield from super().stream()
            raise BrokenStream("gone")

    graph = arq(4)
    graph.blocks["count"] = Breaking(frames=30)
    with pytest.raises(Failure, match="count: gone"):
        finish(graph.start())
    assert graph.result["keep"]["seen"] == slots(30, 4, ())


class Control(Double):
    """Answers frame n with n, but one answer is out of range."""

    def process(self, frame):
        return frame.carrying(np.array([-1 if frame.sequence == 5 else frame.sequence]))


@pytest.mark.parametrize("runner, replicas", [("threads", 1), ("threads", 2), ("processes", 2)])
def test_feedback_sets_a_parameter_after_its_delay(runner, replicas, caplog):
    graph = Graph().add("gain", Gain(), replicas=replicas).connect(Count(frames=20), "gain", Keep())
    running = graph.connect("gain", Control(), Feedback(delay=3), "gain.level").start(runner)
    levels = [1, 1, 1, 0, 1, 2, 3, 4, 4, *range(6, 17)]
    assert finish(running)["keep"]["seen"] == [n * level for n, level in enumerate(levels)]
    assert running.parameters["gain.level"].value == 19
    assert "Refused feedback: level: must be greater than or equal to 0, not -1" in caplog.text


def test_a_loop_that_grows_fails_before_it_fills_the_memory(monkeypatch):
    class Twice(Double):
        def stream(self, frames):
            return (frame for frame in frames for _ in range(2))

    monkeypatch.setattr(inlet, "MAX_LEAD", 2**16)
    graph = Graph().connect(Count(frames=1), Twice(), Discard())
    with pytest.raises(Failure, match=r"twice: deadlock: .* gives back more"):
        finish(graph.connect("twice", Feedback(), "twice").start())


class Countdown(Double):
    """Lets a frame go round a loop twice."""

    def process(self, frame):
        turns = frame.tags.get("turns", 0)
        return frame.carrying(frame.payload, turns=turns + 1) if turns < 2 else None


def random_graph(seed, killed):
    """A chain with branches that meet again, lossy blocks, and loops that may overlap."""
    draw = random.Random(seed)
    graph = Graph().add("0", Count(frames=25))
    length = draw.randint(3, 5)
    for number in range(1, length + 1):
        lost = draw.sample(range(25), draw.choice([0, 3, 20]))
        block = draw.choice([Lose(numbers=lost), Gain(), Add()])
        if killed and number == 2:
            block = Double(dies_at=draw.randrange(25))
        graph.add(str(number), block).connect(str(number - 1), str(number))
        if isinstance(block, Add):
            graph.connect(str(draw.randrange(number)), f"{number}.other")
    graph.connect(str(length), *[Head(frames=10)] * (seed % 3 == 0), Keep())
    for _ in range(draw.randint(1, 3)):
        first = draw.randint(1, length)
        port = draw.choice([*graph.blocks[str(first)].takes])
        port = "level" if isinstance(graph.blocks[str(first)], Gain) else port
        back = Feedback(delay=draw.choice([1, 2, 7, None if seed % 2 else 30]))
        turn = Control() if port == "level" else Countdown()
        graph.connect(str(draw.randint(first, length)), turn, back, f"{first}.{port}")
    return graph


@pytest.mark.parametrize(
    "seeds", [range(8), pytest.param(range(8, 80), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_random_graphs_end_and_stated_delays_make_them_repeat(seeds):
    with ExitStack() as stack:
        for seed in seeds:
            graph = random_graph(seed, killed=False)
            runs = [stack.enter_context(graph.start()) for _ in range(2)]
            first, second = (finish(each)["keep"] for each in runs)
            assert seed % 2 or first == second, seed


@pytest.mark.parametrize(
    "seeds", [range(2), pytest.param(range(2, 20), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_random_graphs_end_when_a_block_is_killed(seeds):
    for seed in seeds:
        graph = random_graph(seed, killed=True)
        try:
            finish(graph.start("processes"))  # the deadly frame may have been lost
        except Failure as error:
            assert str(error).startswith("2: its process was killed"), seed


@pytest.mark.parametrize(
    "steps, complaint",
    [
        (["gain", Double(), "gain"], "put a feedback block where it turns back"),
        (["gain", Double(), "gain.level"], "as in 'double -> feedback -> gain.level'"),
        (["gain", Feedback(), "gain.levl"], "unknown port 'levl' (did you mean 'level'?)"),
        (["count", Feedback(delay=1), "gain"], "no frame of gain comes round to it"),
        (["gain", Add(), Feedback(), "add.other"], "only feedback comes to add.other"),
    ],
)
def test_a_wrong_loop_is_refused_with_its_mend(steps, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        Graph().connect(Count(), Gain(), Keep()).connect(*steps).check()
