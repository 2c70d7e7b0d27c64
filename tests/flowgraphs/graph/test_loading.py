import re

import pytest

from sparclink.blocks import InputError
from sparclink.flowgraphs import Graph

GRAPH = """\
code = "small"  # étude
frames = 3
connections = ["source -> head -> mapper -> sink"]

[blocks.source]
type = "random_source"
seed = 4

[blocks.head]
frames = 2

[blocks.mapper]
replicas = 2

[blocks.sink]
type = "ser_sink"
"""


@pytest.fixture
def load(tmp_path):
    def load(text, settings=None, encoding="utf-8", **options):
        (tmp_path / "graph.toml").write_bytes(text.encode(encoding))
        return Graph.load(tmp_path / "graph.toml", settings, **options)

    return load


def test_the_nearest_value_wins(load):
    def frames(settings):
        blocks = load(GRAPH, settings).blocks
        return blocks["source"].frames, blocks["head"].frames

    assert frames({}) == (3, 2)
    assert frames({"frames": 7}) == (7, 7)
    assert frames({"Head.Frames": 1, "frames": 7}) == (7, 1)
    assert load(GRAPH).run()["sink"]["frames"] == 2


@pytest.mark.parametrize(
    "text, encoding",
    [
        *[(GRAPH, name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")],
        (GRAPH.replace("\n", "\r\n"), "utf-8"),
        (GRAPH.replace("= 2", "= 2.0"), "utf-8"),
        (GRAPH.replace("= 2", '= "2"'), "utf-8"),
        (GRAPH.upper(), "utf-8"),
        (GRAPH.replace("ser_sink", " SerSink ").replace(" -> ", "->"), "utf-8"),
    ],
)
def test_a_file_as_people_save_it_is_the_same_graph(load, text, encoding):
    clean, saved = load(GRAPH), load(text, encoding=encoding)
    assert vars(saved) == vars(clean)


@pytest.mark.parametrize(
    "old, new, complaint",
    [
        ("frames = 3", "frams = 3", "unknown key 'frams' (did you mean 'frames'?)"),
        ("connections", "conections", "unknown key 'conections' (did you mean 'connections'?)"),
        ("seed", "sead", "blocks.source: unknown key 'sead' (did you mean 'seed'?); allowed: code"),
        ("replicas", "replica", "blocks.mapper: unknown key 'replica' (did you mean 'replicas'?)"),
        ("seed = 4", "seed = -4", "blocks.source: seed: must be greater than or equal to 0"),
        ("seed = 4", "seed = 4.5", "blocks.source: seed: must be a valid integer"),
        ("seed = 4", "seed = 4\nSeed = 5", "blocks.source: a name is given twice"),
        ("frames = 2", "frames = true", "blocks.head: frames: must be a number"),
        ("ser_sink", "sersnk", "blocks.sink: unknown type 'sersnk' (did you mean 'ser_sink'?)"),
        ('"small"', '"smal"', "unknown code 'smal' (did you mean 'small'?)"),
        ("-> sink", "-> snk", "connections: unknown block 'snk'"),
        ("-> sink", "-> sink ->", "connections: unknown block ''"),
        ("head -> mapper -> sink", 'head -> sink", "head -> mapper -> sink', "head gives bits"),
        ("source -> head ->", 'source", "head ->', "'source' connects nothing"),
        ("frames = 3", "version = 2", "version: must be less than or equal to 1"),
        ("frames = 3", "insecure = true", "give --insecure"),
        ("frames = 3", "frames = " + "[" * 5000, "nested too deeply"),
        ("frames = 3", "frames = 3,5", "is not valid TOML"),
    ],
)
def test_a_fault_is_named_with_its_file_and_key(load, old, new, complaint):
    with pytest.raises(InputError, match=rf"graph\.toml: .*{re.escape(complaint)}"):
        load(GRAPH.replace(old, new))


@pytest.mark.parametrize(
    "settings, complaint",
    [
        ({"snr_db": 1}, "no block has this key: unknown key 'snr_db'"),
        ({"sorce.seed": 1}, "unknown block 'sorce' (did you mean 'source'?)"),
        ({"source.sed": 1}, "blocks.source: unknown key 'sed'"),
        ({"sink.code": "paper-flat"}, "mapper and sink have different codes"),
    ],
)
def test_a_wrong_setting_is_named(load, settings, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        load(GRAPH, settings)


def test_a_code_file_is_found_beside_the_graph(load, tmp_path):
    (tmp_path / "mine.toml").write_text("sections = 8\nsection_size = 4\nrate = 1")
    assert load(GRAPH.replace('"small"', '"mine.toml"')).blocks["sink"].code.sections == 8


def test_a_users_python_runs_only_when_allowed(load, tmp_path):
    (tmp_path / "mine.py").write_text(
        f"open({str(tmp_path / 'ran')!r}, 'w').close()\n"
        "from sparclink.blocks import Head\nclass Mine(Head): pass"
    )
    text = GRAPH.replace("[blocks.head]", '[blocks.head]\ntype = "mine.py:Mine"')
    with pytest.raises(InputError, match="--allow-python"):
        load(text)
    assert not (tmp_path / "ran").exists()
    assert load(text, allow_python=True).run("processes")["sink"]["frames"] == 2
    with pytest.raises(InputError, match="unknown block 'Mien'"):
        load(text.replace(":Mine", ":Mien"), allow_python=True)
    with pytest.raises(InputError, match=r"gone\.py cannot be loaded"):
        load(text.replace("mine.py", "gone.py"), allow_python=True)
