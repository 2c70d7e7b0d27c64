"""`send`, `channel` and `receive`, as real processes."""

import json
import os
import re
import resource
import shlex
import signal
import subprocess

import numpy as np
import pytest
from background import Command, free_address, until
from command import SPARCLINK, sparclink
from strangers import dealer, frame, hear, message

DATA = np.random.default_rng(1).bytes(2**20)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").write_bytes(DATA[:40_000])
    return tmp_path


def send(address, file="in", *more, **options):
    return Command("send", file, "--to", address, "--code", "small", *more, **options)


def receive(address, *more, **options):
    arguments = "--from", address, "--output", "out", "--code", "small", *more
    return Command("receive", *arguments, **options)


def shell(line):
    line = line.replace("sparclink", shlex.join(SPARCLINK))
    return subprocess.run(["bash", "-o", "pipefail", "-c", line], capture_output=True, timeout=200)


def test_a_megabyte_crosses_three_processes(folder):
    (folder / "in").write_bytes(DATA)
    first, second = free_address(), free_address()
    with (
        Command("send", "in", "--to", first) as sender,
        Command("channel", "--from", first, "--to", second, "--snr-db", 13) as channel,
        Command("receive", "--from", second, "--output", "out", "--json") as receiver,
    ):
        report = json.loads(receiver.ends(seconds=220))
        sender.ends()
        channel.ends()
    assert (folder / "out").read_bytes() == DATA
    assert (report["bytes"], report["complete"], report["missing"]) == (2**20, True, [])


@pytest.mark.parametrize(
    "code, replicas", [("dense-1.5", 1), pytest.param("small", 2, marks=pytest.mark.slow)]
)
def test_with_no_code_receive_takes_the_one_that_comes(folder, code, replicas):
    address = free_address()
    with (
        Command("send", "in", "--to", address, "--code", code) as sender,
        Command(
            "receive", "--from", address, "--output", "out", "--replicas", replicas
        ) as receiver,
    ):
        receiver.ends(seconds=220)
        sender.ends()
    assert (folder / "out").read_bytes() == DATA[:40_000]


def test_a_code_that_is_not_bundled_must_be_given():
    stream = frame(0, tags={"code": 12345})
    arguments = "receive", "--from", "-", "--output", "out"
    done = sparclink(
        *arguments, input=len(stream).to_bytes(4, "little") + stream, text=False, status=2
    )
    assert b"code 12345, which is not bundled" in done.stderr


def test_a_terminal_shows_only_what_has_left_and_a_receiver_that_leaves_is_a_failure():
    terminal = os.environ | {"FORCE_COLOR": "1", "TTY_COMPATIBLE": "1", "TERM": "xterm"}
    with send(address := free_address(), env=terminal) as sender, dealer(address) as peer:
        peer.send(message("hello"))
        peer.send(message("want", 0, room=20))
        assert [hear(peer, "frame")["sequence"] for _ in range(20)] == list(range(20))
        sender.says("0.0/40.0 kB")
        for position in 5, 10:
            peer.send(message("want", position, room=0))
            sender.says(f"bytes in {position} frames")
        sender.says("6.1/40.0 kB")
        until(lambda: re.search(r"B/s.*\d:\d\d:\d\d", sender.said))
        peer.send(message("done", 10))
        sender.ends(1)
        assert "left after 10 frames" in sender.said


@pytest.mark.slow
def test_repair_carries_a_pipe_through_a_channel_that_loses_frames():
    done = shell(
        "sparclink send - --to - --code small --repair 100% < in"
        "| sparclink channel --from - --to - --snr-db 9.9"
        "| sparclink receive --from - --output - --code small"
    )
    assert (done.returncode, done.stdout) == (0, DATA[:40_000]), done.stderr
    assert b"repaired" in done.stderr


def test_without_repair_the_losses_are_listed_and_every_other_byte_is_right(folder):
    done = shell(
        "sparclink send in --to - --code small | sparclink channel --from - --to - --snr-db 9.9"
        "| sparclink receive --from - --output out --code small --json"
    )
    report = json.loads(done.stdout)
    kept = (folder / "out.partial").read_bytes()
    expected = bytearray(DATA[: len(kept)])
    for first, last in report["missing"]:
        assert f"{first}{f'-{last}' if last else ' to the end'}".encode() in done.stderr
        if last:
            expected[first : last + 1] = bytes(last + 1 - first)
    assert done.returncode == 1 and report["missing"] and kept == expected
    assert not (folder / "out").exists()


@pytest.mark.slow
@pytest.mark.parametrize("victim", ["sender", "receiver", "interrupt"])
def test_when_one_end_dies_the_other_says_so(folder, victim):
    address = free_address()
    partial = folder / "out.partial"
    with send(address, "-", stdin=subprocess.PIPE) as sender, receive(address) as receiver:
        sender.stdin.write("x" * 2000)
        sender.stdin.flush()
        until(lambda: partial.exists() and partial.stat().st_size == 2000)
        if victim == "sender":
            sender.kill()
            receiver.ends(1)
            assert f"the sender at {address} went away" in receiver.said
        else:
            receiver.send_signal(signal.SIGKILL if victim == "receiver" else signal.SIGINT)
            assert sender.wait(60) == 1 and f"the receiver at {address}" in sender.said
            receiver.ends(130 if victim == "interrupt" else -signal.SIGKILL)
        if victim != "receiver":
            assert "kept in" in receiver.said and "2000 to the end" in receiver.said
    assert partial.read_bytes() == b"x" * 2000 and not (folder / "out").exists()


@pytest.mark.slow
def test_an_end_says_what_it_waits_for_and_can_time_out(folder):
    with receive(address := free_address(), "--timeout", 2) as receiver:
        receiver.ends(1)
        assert f"Waiting for the sender at {address}" in receiver.said
        assert "timed out after 2 s" in receiver.said
    assert [path.name for path in folder.iterdir()] == ["in"]


@pytest.mark.slow
def test_a_full_disk_gives_one_line_and_leaves_the_old_file(folder):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))

    frames = shell("sparclink send in --to - --code small").stdout
    arguments = "receive", "--from", "-", "--output", "out", "--code", "small"
    sparclink(*arguments, input=frames, text=False)  # which also compiles, while there is room
    (folder / "out").write_bytes(b"old")
    done = sparclink(
        *arguments, "--force", input=frames, text=False, preexec_fn=small_disk, status=1
    )
    assert done.stderr.endswith(b"sparclink: file: out: cannot be written: File too large\n")
    assert sorted(path.name for path in folder.iterdir()) == ["in", "out"]
    assert (folder / "out").read_bytes() == b"old"

    done = sparclink(*arguments, "--force", input=frames[:-50], text=False, status=1)
    assert b"the pipe closed before the end" in done.stderr


@pytest.mark.parametrize(
    "arguments, complaint",
    [
        ("send absent --to -", "absent: cannot be read"),
        ("send in --to - --repair 20", "as in 0.2 or 20%, not '20'"),
        ("receive --from - --output in", "in: exists already"),
    ],
)
def test_wrong_usage_is_refused_before_anything_starts(arguments, complaint):
    assert complaint in sparclink(*arguments.split(), status=2).stderr
