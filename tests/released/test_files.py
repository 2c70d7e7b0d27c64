"""All that users stored with a release opens whole."""

import csv
import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from command import SPARCLINK, sparclink
from inline import run, run_json

from released.releases import FIRST, RELEASES, pinned
from sparclink.blocks import Codec
from sparclink.flowgraphs import Graph
from sparclink.tools.sweeps import read_results

MESSAGE = (FIRST.files / "message.bin").read_bytes()
COUNTS = ["snr_db", "frames", "frame_errors", "section_errors", "bit_errors", "failed_frames"]


@pytest.fixture(autouse=True)
def among_copies(release, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(release.files, tmp_path / "files"))


@pytest.fixture(params=RELEASES, ids=str)
def release(request):
    return request.param


def codes(release):
    return [key.split()[0] for key in np.load(release.files / "codewords.npz") if "bits" in key]


def counts(path):
    with Path(path).open() as file:
        return [{column: row[column] for column in COUNTS} for row in csv.DictReader(file)]


def pipe_messages(name):
    """Each message of a pipe, with the four bytes of its length."""
    data = Path(name).read_bytes()
    while data:
        size = 4 + int.from_bytes(data[:4], "little")
        yield data[:size]
        data = data[size:]


@pytest.mark.parametrize(("release", "name"), pinned(codes), ids=str)
def test_codewords_are_the_same_and_decode(name):
    codec = Codec.load(name)
    stored = np.load("codewords.npz")
    bits = np.unpackbits(stored[f"{name} bits"], count=codec.message_bits)
    codeword = stored[f"{name} codeword"].astype(np.float32)  # stored to 11 binary digits
    np.testing.assert_allclose(codec.encode(bits), codeword, rtol=2**-10, atol=1e-4)
    decoded = codec.decode(codeword)
    assert decoded.ok
    np.testing.assert_array_equal(decoded.bits, bits)


@pytest.mark.parametrize(("release", "name"), pinned(lambda release: release.recordings), ids=str)
def test_recordings_give_their_file(release, name):
    options = release.recordings[name].partition("--format")[0].split()
    run("rx", "--from", name, "--output", "copy", *options)
    assert Path("copy").read_bytes() == MESSAGE


@pytest.mark.parametrize(("name", "lost"), [("pipe.bin", 0), ("pipe-repair.bin", 1)])
def test_the_bytes_of_a_pipe_give_their_file(release, name, lost):
    data = b"".join(list(pipe_messages(name))[lost:])
    arguments = f"receive --code {release.pipe_code} --from - --output copy --json".split()
    report = json.loads(sparclink(*arguments, input=data, text=False).stdout)
    assert Path("copy").read_bytes() == MESSAGE
    assert report["frames"]["repaired"] == lost


@pytest.mark.slow
@pytest.mark.parametrize("release", [FIRST], ids=str)
def test_receive_takes_the_default_code():
    sent = sparclink("send", "message.bin", "--to", "-", "--code", "r1.5", text=False).stdout
    assert sparclink("receive", "--from=-", "--output=-", input=sent, text=False).stdout == MESSAGE


def test_a_graph_file_runs():
    result = Graph.load("graph.toml").run()
    for sink in "ser_sink", "comparator":
        assert (result[sink]["frames"], result[sink]["frame_errors"]) == (30, 0)


@pytest.mark.slow
def test_keys_open_a_link():
    for secret in Path().glob("*.key_secret"):
        secret.chmod(0o600)  # git does not keep this
    common = "--code small --timeout 100".split()
    send = "send message.bin --to ipc://air --key lab.key_secret --peer laptop.key".split()
    receive = "receive --from ipc://air --output copy --key laptop.key_secret --peer lab.key"
    with subprocess.Popen([*SPARCLINK, *send, *common]) as sender:
        sparclink(*receive.split(), *common)
    assert sender.returncode == 0
    assert Path("copy").read_bytes() == MESSAGE


def test_a_finished_sweep_reads_replays_plots_and_stays_as_it_is(release):
    stored = counts("finished.csv")
    read = read_results("finished.csv")
    assert [(point.snr_db, each.frames, each.frame_errors) for point, each in read.items()] == [
        (float(row["snr_db"]), int(row["frames"]), int(row["frame_errors"])) for row in stored
    ]
    assert run_json("replay", "finished.csv")["bit_errors"] > 0
    run("plot", "finished.csv", "--output", "curve.csv")
    run(*release.sweep.split(), "--output", "finished.csv")
    assert counts("finished.csv") == stored


def test_an_interrupted_sweep_resumes_to_the_counts_of_the_finished_one(release):
    first, second = counts("interrupted.csv")
    frames = counts("finished.csv")[1]["frames"]
    assert 0 < int(second["frames"]) < int(frames)
    run(*release.sweep.split(), "--output", "interrupted.csv")
    resumed = counts("interrupted.csv")
    assert resumed[0] == first
    assert resumed[1]["frames"] == frames
    failed = [set(row["failed_frames"].split()) for row in (resumed[1], counts("finished.csv")[1])]
    assert len(failed[0] ^ failed[1]) <= 1 < len(failed[1])  # one may round the other way
    errors = [int(row["frame_errors"]) for row in (resumed[1], counts("finished.csv")[1])]
    assert abs(errors[0] - errors[1]) <= 3 * errors[1] ** 0.5  # the decoder may have improved
