import os
import resource

import pytest

from sparclink.blocks.core.input import chunks, is_ready


@pytest.fixture
def many_open_files():
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2048), hard))
    held = [os.open(os.devnull, os.O_RDONLY) for _ in range(1024)]
    yield
    for descriptor in held:
        os.close(descriptor)
    resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


def test_a_file_is_read_whatever_its_descriptor(many_open_files, tmp_path):
    (tmp_path / "data").write_bytes(b"abcde")
    assert list(chunks(tmp_path / "data", 2)) == [b"ab", b"cd", b"e"]


def test_a_pipe_is_ready_when_it_has_data_or_has_ended(many_open_files):
    reading, writing = os.pipe()
    assert reading >= 1024
    assert is_ready(writing, 0, write=True)
    assert not is_ready(reading, 0)
    os.write(writing, b"x")
    assert is_ready(reading, 0)
    os.read(reading, 1)
    os.close(writing)
    assert is_ready(reading, 0)
    os.close(reading)
