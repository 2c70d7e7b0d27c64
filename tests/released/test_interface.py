"""A program written against a release keeps working."""

import json
import shutil

import pytest
from pages import run_examples

import sparclink
from released import interface, write
from released.releases import RELEASES, pinned
from sparclink import blocks, flowgraphs

PINS = {each.commit: json.loads((each.files / "interface.json").read_text()) for each in RELEASES}
PAGES = {page.read_text(): page for each in RELEASES for page in sorted(each.files.glob("*/*.md"))}
"""The pages of examples. One that two releases share is run once."""
WIDENED = {("receive", "--code"), ("rx", "--code")}
"""Defaults that accept more than they did. test_files.py shows that they still take `r1.5`."""


def broken_calls(old, new):
    """The ways in which a call that fitted the parameters `old` could fail or differ with `new`."""

    def parse(parameters):
        parts = (each.removeprefix("*, ").partition("=") for each in parameters)
        return {name: default for name, _, default in parts}

    def positional(parameters):
        return list(parse(each for each in parameters if not each.startswith("*")))

    was = parse(old)
    now = parse(new)
    if positional(new)[: len(positional(old))] != positional(old):
        yield f"the order {positional(old)} is now {positional(new)}"
    for name, default in was.items():
        if name not in now and not name.startswith("**"):
            if not (name[0] == "*" and any(each[0] == "*" != each[1] for each in now)):
                yield f"{name} is gone"
        elif default and not default.startswith("'<") and now[name] != default:
            yield f"the default of {name} was {default}, and is {now[name] or 'gone'}"
    for name in now.keys() - was.keys():
        if not now[name] and not name.startswith("*"):
            yield f"{name} is new and required"


@pytest.mark.parametrize(
    "new", [["a"], ["b=1", "a"], ["a", "b=2"], ["a", "b"], ["a", "*, b=1"], ["a", "b=1", "*, c"]]
)
def test_a_changed_signature_is_noticed(new):
    assert list(broken_calls(["a", "b=1"], new))
    assert not list(broken_calls(["a", "b=1"], ["a=0", "b=1", "c=2"]))


@pytest.mark.parametrize(("release", "path"), pinned(lambda r: PINS[r.commit]["names"]), ids=str)
def test_names_keep_their_members_and_parameters(release, path):
    old = PINS[release.commit]["names"][path]
    new = interface.describe(interface.find(path))
    module, _, name = path.rpartition(".")
    assert path in interface.DOCUMENTED or name in interface.find(f"{module}.__all__")
    assert not set(old.get("members", [])) - set(new.get("members", []))
    assert not list(broken_calls(old.get("call", []), new.get("call", [])))
    for method, parameters in old.get("methods", {}).items():
        assert not list(broken_calls(parameters, new["methods"][method])), method


@pytest.mark.parametrize(("release", "name"), pinned(lambda r: PINS[r.commit]["commands"]), ids=str)
def test_commands_keep_their_flags_and_defaults(release, name):
    released = PINS[release.commit]["commands"][name]
    flags = interface.flags(interface.commands()[name])
    assert not released.keys() - flags.keys()
    assert not [flag for flag in flags.keys() - released.keys() if flags[flag].get("required")]
    for flag, old in released.items():
        new = flags[flag]
        is_off = old["default"] is False and new["default"] is None
        assert is_off or (name, flag) in WIDENED or new["default"] == old["default"], flag
        assert new.get("is_flag") == old.get("is_flag"), flag
        assert new.get("required", False) <= old.get("required", False), flag
        assert new.get("repeats", False) >= old.get("repeats", False), flag
        assert "choices" not in new or set(new["choices"]) >= set(old.get("choices", "?")), flag


def test_attributes_that_the_docs_show():
    assert (sparclink.Codec, sparclink.Graph) == (blocks.Codec, flowgraphs.Graph)
    codec = blocks.Codec.load("small")
    assert (codec.message_bits, codec.length) == (5120, 3938)
    assert blocks.randomness.generator(1, "name", 2).integers(2**32) == 321440368


@pytest.mark.slow
def test_json_keys_and_csv_columns_remain(tmp_path):
    latest = RELEASES[-1]  # its commands include those of the others
    shutil.copy(latest.files / "message.bin", tmp_path)
    now = write.reports(latest, tmp_path)
    for release in RELEASES:
        released = json.loads((release.files / "reports.json").read_text())
        lost = {line: set(keys) - set(now[line]) for line, keys in released.items()}
        assert not {line: keys for line, keys in lost.items() if keys}, release


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES.values(), ids=lambda page: f"{page.parts[-3]}-{page.name}")
def test_the_examples_of_a_release_run_unchanged(page, tmp_path):
    run_examples(page.read_text(), tmp_path)
