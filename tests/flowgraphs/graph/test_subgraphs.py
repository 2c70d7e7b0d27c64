"""Graphs as blocks, blocks with no table, and settings that reach inside."""

import re

import pytest
from toys import Count, Double, Gain, Keep

from sparclink.blocks import Awgn, InputError, RandomSource, SerSink
from sparclink.blocks.basic import Add
from sparclink.flowgraphs import Graph

SHORT = 'connections = ["random_source -> encode -> awgn -> decode -> ser_sink"]\n'
SMALL = {"code": "small"}


@pytest.fixture
def load(tmp_path):
    def load(text, settings=None, **others):
        for name, content in (others | {"graph": text}).items():
            (tmp_path / f"{name}.toml").write_text(content)
        return Graph.load(tmp_path / "graph.toml", settings)

    return load


def test_the_bundled_chains_count_what_the_seven_blocks_do(load):
    settings = SMALL | {"snr_db": 9, "frames": 12}
    expected = Graph.load("link", settings).run()["sink"]
    assert 0 < expected["frame_errors"] < 12
    assert load(SHORT, settings | {"decode/decoder.replicas": 2}).run()["ser_sink"] == expected
    graph = Graph().connect(
        RandomSource(frames=12, **SMALL),
        Graph.load("encode", SMALL),
        Awgn(snr_db=9),
        Graph.load("decode", SMALL),
        SerSink(**SMALL),
    )
    assert graph.run()["ser_sink"] == expected


def test_a_graph_is_a_block_with_its_open_ports_at_any_depth():
    inner = Graph().connect(Double(), Add(), Gain())
    twice = Graph().add("a", inner).add("b", inner).connect("a", "b")
    graph = Graph().add("both", twice).connect(Count(frames=3), "both", Keep())
    graph.connect("count", "both.other").connect("count", "both/b/add.other")
    assert graph.run()["keep"]["seen"] == [0, 7, 14]  # 2 (2 n + n) + n
    assert graph.configured({"both/b.level": 10}).run()["keep"]["seen"] == [0, 70, 140]
    assert graph.blocks["both/b/gain"].level == 1


def test_the_nearest_value_wins_inside_a_file_that_is_a_block(load):
    def levels(outer, settings=None):
        inner = 'snr_db = 1\nconnections = ["awgn -> own"]\n'
        inner += 'blocks.own = { type = "awgn", snr_db = 2 }'
        text = SHORT.replace("awgn", "path") + 'blocks.path.type = "inner.toml"\n' + outer
        blocks = load(text, settings, inner=inner).blocks
        return blocks["path/awgn"].snr_db, blocks["path/own"].snr_db

    assert levels("") == (1, 2)
    assert levels("snr_db = 3") == (3, 2)
    assert levels("snr_db = 3\nblocks.path.snr_db = 4") == (4, 4)
    assert levels("blocks.path.own.snr_db = 5") == (1, 5)
    assert levels("blocks.path.snr_db = 4", {"path/own.snr_db": 7, "path.snr_db": 6}) == (6, 7)


@pytest.mark.parametrize(
    "text, complaint",
    [
        (SHORT + 'blocks.encode.type = "graph.toml"', "does one contain itself?"),
        (SHORT + 'blocks.encode.type = "gone.toml"', "gone.toml: cannot be read"),
        (SHORT + "blocks.decode.max_iteration = 3", "did you mean 'max_iterations'?"),
        (SHORT + "blocks.decode.decoder.insecure = true", "give --insecure"),
        (SHORT.replace("decode", "decode.side"), "decode: unknown port 'side'"),
        (SHORT.replace("decode", "decod"), "unknown block 'decod'"),
    ],
)
def test_a_fault_in_a_subgraph_is_named(load, text, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        load(text, {"snr_db": 9})


USERS = """
connections = [
    "one -> encode -> near -> decode -> ser_sink", "two -> far_encode -> far -> decode",
    "copy -> encode",
]
[blocks]
one = { type = "random_source", seed = 1 }
two = { type = "random_source", seed = 2 }
copy = { type = "random_source", seed = 1 }
ser_sink.seed = 2
far_encode.type = "encode"
near = { type = "awgn", snr_db = 9, seed = 3, purpose = "air" }
far = { type = "awgn", snr_db = 9, seed = 4, purpose = "air" }
"""


def test_one_seed_for_all_keeps_apart_the_blocks_that_were_apart(load):
    def seeds(graph):
        return {name: block.seed for name, block in graph.blocks.items() if hasattr(block, "seed")}

    found = seeds(load(USERS, {"seed": 5}))
    assert found["one"] == found["copy"] == found["near"] == 5
    assert found["two"] == found["ser_sink"] != 5 != found["far"]
    assert seeds(load(USERS).configured({"seed": 5})) == found
    assert seeds(load(USERS, {"seed": 6}))["two"] != found["two"]
    assert seeds(load(USERS, {"seed": 5, "two.seed": 5}))["two"] == 5
