"""Add, scale, probe, and NumPy arrays and files."""

import re

import numpy as np
import pytest
from toys import Count, Double, Lose

from sparclink.blocks import Failure, Frame, Head, InputError, Kind, Mapper
from sparclink.blocks.arrays import NumpySink, NumpySource
from sparclink.blocks.basic import Add, Probe, Scale
from sparclink.flowgraphs import Graph

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("runner", ["threads", "processes"])
def test_a_study_from_an_array_to_an_array(runner):
    signal = (RNG.normal(size=(50, 8)) + 1j * RNG.normal(size=(50, 8))).astype(np.complex64)
    graph = Graph().connect(NumpySource(array=signal), Add(), Probe(), NumpySink())
    graph.connect(NumpySource(array=signal[::-1]), Scale(factor=-0.5), "add.other")
    result = graph.run(runner)
    expected = signal - 0.5 * signal[::-1]
    np.testing.assert_array_equal(result["numpy_sink"]["array"], expected)
    assert result["probe"]["power"] == pytest.approx(np.mean(abs(expected) ** 2))
    assert result["probe"]["peak"] == pytest.approx(abs(expected).max())


def test_add_pairs_frames_by_number_and_counts_the_others():
    graph = Graph().connect(Count(frames=6), Lose(numbers={1}), Add(), NumpySink())
    result = graph.connect("count", Lose(numbers={3, 4}), "add.other").run()
    assert result["numpy_sink"]["array"][:, 0].tolist() == [0, 4, 10]
    assert result["add"] == {"unpaired": 3}


def test_scale_keeps_the_noise_variance_true():
    assert Scale(factor=3)(Frame(0, np.ones(2), {"noise_variance": 2})).tags["noise_variance"] == 18


@pytest.mark.parametrize(
    "rows",
    [
        np.asfortranarray(RNG.normal(size=(3000, 100))).astype(">f8"),
        np.ones((2, 3, 2), Kind.CANDIDATES.dtype),
        np.arange(5.0),
    ],
)
def test_a_file_comes_back_as_numpy_reads_it(tmp_path, rows):
    np.save(tmp_path / "in.npy", rows)
    graph = Graph().connect(NumpySource(path=tmp_path / "in.npy"), NumpySink(path=tmp_path / "out"))
    graph.run()
    found = np.load(tmp_path / "out")
    np.testing.assert_array_equal(found, np.atleast_2d(rows).astype(found.dtype))
    with pytest.raises(InputError, match="exists already"):
        graph.run()


def test_rows_take_the_kind_of_the_next_block_and_may_repeat():
    bits = RNG.integers(2, size=(2, 5120))
    mapper = Mapper(code="small")
    graph = Graph().connect(
        NumpySource(array=bits, repeat=True), Head(frames=5), mapper, NumpySink()
    )
    expected = [mapper(Frame(0, bits[number % 2])).payload for number in range(5)]
    np.testing.assert_array_equal(graph.run()["numpy_sink"]["array"], expected)


def test_the_rows_before_a_failure_are_kept(tmp_path):
    class Failing(NumpySink):
        def stream_batches(self, batches):
            def some():
                yield next(batches)
                raise Failure("gone")

            return super().stream_batches(some())

    with pytest.raises(Failure):
        Graph().connect(Count(first=2), Double(), Failing(path=tmp_path / "out.npy")).run()
    assert np.load(tmp_path / "out.npy.partial").tolist() == [[4] * 4]


@pytest.mark.parametrize(
    "content, complaint",
    [
        (None, "No such file"),
        (b"not numpy", "cannot be read"),
        (np.array([{}], object), "cannot be read"),
        (np.array(["text"]), "not rows of numbers"),
    ],
)
def test_a_file_that_holds_no_rows_is_named(tmp_path, content, complaint):
    path = tmp_path / "in.npy"
    if isinstance(content, bytes):
        path.write_bytes(content)
    elif content is not None:
        np.save(path, content)
    with pytest.raises(InputError, match=rf"in\.npy: .*{re.escape(complaint)}"):
        Graph().connect(NumpySource(path=path), NumpySink()).run()
