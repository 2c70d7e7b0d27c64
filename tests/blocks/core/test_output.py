import os
import stat
from contextlib import suppress

import pytest

from sparclink.blocks import Failure, InputError
from sparclink.blocks.core.output import Output, save


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_an_output_is_replaced_only_when_asked_and_keeps_its_mode(tmp_path):
    save(path := tmp_path / "out", b"old", force=False)
    path.chmod(0o600)
    with pytest.raises(InputError, match=r"exists already.*--force"):
        save(path, b"new", force=False)
    assert path.read_bytes() == b"old"
    save(path, b"new", force=True)
    assert (path.read_bytes(), stat.S_IMODE(path.stat().st_mode)) == (b"new", 0o600)
    assert names(tmp_path) == ["out"]


def test_an_error_midway_leaves_the_old_file_and_nothing_else(tmp_path):
    (path := tmp_path / "out").write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), Output(path, force=True) as output:
        output.write(b"half")
        raise KeyboardInterrupt
    assert (names(tmp_path), path.read_bytes()) == (["out"], b"old")


def test_a_partial_file_does_not_replace_an_earlier_one(tmp_path):
    for data in b"first", b"second":
        with suppress(EOFError), Output(tmp_path / "out", force=False, salvage=True) as output:
            output.write(data)
            raise EOFError
    assert names(tmp_path) == ["out.2.partial", "out.partial"]
    assert (tmp_path / "out.partial").read_bytes() == b"first"


def test_a_file_that_appears_meanwhile_survives_and_so_does_ours(tmp_path):
    path = tmp_path / "out"
    with pytest.raises(Failure, match=r"out\.partial"), Output(path, force=False) as output:
        output.write(b"ours")
        path.write_bytes(b"theirs")
    assert (path.read_bytes(), output.partial.read_bytes()) == (b"theirs", b"ours")


def test_a_link_is_written_through_and_a_long_name_fits(tmp_path):
    target = tmp_path / ("é" * 127)
    (link := tmp_path / "link").symlink_to(target)
    save(link, b"data", force=False)
    assert link.is_symlink() and target.read_bytes() == b"data"


@pytest.mark.parametrize(
    "name, cause", [(".", "is a folder"), ("no/out", "no folder"), ("x" * 300, "too long")]
)
def test_an_unwritable_output_is_refused_at_once(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        Output(tmp_path / name, force=True)


@pytest.mark.skipif(not os.access("/dev/full", os.W_OK), reason="needs /dev/full")
def test_a_full_disk_is_named():
    with pytest.raises(Failure, match="/dev/full: cannot be written: No space left"):
        save("/dev/full", b"data", force=False)


def test_a_closed_pipe_is_named(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    reader = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    with pytest.raises(Failure, match="reader has closed"), Output(path, force=False) as output:
        os.close(reader)
        output.write(b"data")
