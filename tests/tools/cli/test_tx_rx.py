"""`tx` and `rx` as users run them. The tests with GNU Radio itself are beside its edges."""

import json
import subprocess
import time

import numpy as np
import pytest
import zmq
from background import Command
from campaigns.radio import OFFSETS, on_air
from command import SPARCLINK, sparclink

from sparclink.blocks import Block, BurstReceiver, Codec, Decoder, Frame, Impairments, Kind
from sparclink.flowgraphs import Graph

DATA = np.random.default_rng(0).bytes(5000)
SMALL = "--code", "small"
BURST = 4526  # samples


@pytest.fixture(scope="module")
def sent():
    """The samples of DATA: nine bursts, and then repair."""
    done = sparclink(
        "tx",
        "-",
        "--to",
        "-",
        "--format",
        "cf32",
        "--repair",
        "50%",
        *SMALL,
        input=DATA,
        text=False,
    )
    return np.frombuffer(done.stdout, np.complex64)


def impaired(samples, **impairments):
    (frame,) = Impairments(**OFFSETS | impairments).stream([Frame(0, samples)])
    return frame.payload


def rx(folder, samples, *options, name="in.cf32", status=0):
    samples.tofile(folder / name)
    return sparclink("rx", "--from", name, "--output", "out", *options, cwd=folder, status=status)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "store"),
    [
        ("in.cf32", lambda parts: parts),
        ("in.ci16", lambda parts: np.rint(parts * 32767).astype("<i2")),
        ("in.ci8", lambda parts: np.rint(parts * 127).astype("i1")),
        ("in.cu8", lambda parts: np.rint(parts * 127 + 127.4).astype("u1")),
    ],
)
def test_the_same_bursts_decode_from_every_format(tmp_path, sent, name, store):
    parts = impaired(sent, snr_db=15, gain_db=-6, echo_db=-15).view(np.float32)
    done = rx(tmp_path, store(parts), *SMALL, name=name)
    assert (tmp_path / "out").read_bytes() == DATA
    assert "burst 3: SNR 1" in done.stderr and "frequency +2.00" in done.stderr


@pytest.mark.parametrize("runner", ["threads", "processes"])
def test_missing_failed_and_bad_are_counted_and_repaired(tmp_path, sent, runner):
    samples = impaired(sent, snr_db=16)
    samples[BURST : 2 * BURST] = 0
    samples[4 * BURST + 1000 : 4 * BURST + 3000] = np.nan
    done = rx(tmp_path, samples, *SMALL, "--json", "--replicas", 2, "--runner", runner)
    counts = json.loads(done.stdout)
    assert (tmp_path / "out").read_bytes() == DATA
    assert (counts["bursts"]["missing"], counts["bursts"]["failed"]) == (1, 1)
    verdicts = [(burst["sequence"], burst["ok"]) for burst in counts["reports"]]
    assert verdicts[:4] == [(0, True), (2, True), (3, True), (4, False)]
    assert "2000 samples that were NaN" in done.stderr


def test_a_recording_cut_short_gives_the_bursts_that_it_holds(tmp_path, sent):
    done = rx(tmp_path, sent[: 3 * BURST + 2000], *SMALL, status=1)
    kept = (tmp_path / "out.partial").read_bytes()
    assert len(kept) > 1500 and DATA.startswith(kept)
    assert "3 ok, 1 cut short" in done.stdout


def test_with_no_code_a_looped_recording_joined_late_gives_the_whole_file(tmp_path, sent):
    loop = np.tile(sent[: 9 * BURST], 3)[4 * BURST + 1000 :]
    loop[2 * BURST : 3 * BURST] = 0
    counts = json.loads(rx(tmp_path, loop, "--json").stdout)
    assert (tmp_path / "out").read_bytes() == DATA and counts["missing"] == []


@pytest.mark.slow
def test_a_folder_gets_each_file_by_name_and_silence_ends_it(tmp_path):
    (tmp_path / "inbox").mkdir()
    (tmp_path / "a.bin").write_bytes(DATA[:1000])
    air = "--to", "-", "--format", "cf32", *SMALL
    first = sparclink("tx", "a.bin", "--passes", 2, *air, cwd=tmp_path, text=False)
    second = sparclink("tx", "-", "--name", "../b.txt", *air, input=b"second", text=False)
    assert len(first.stdout) == 4 * BURST * 8
    arguments = "rx", "--from", "-", "--format", "cf32", "--output", "inbox", "--idle", 3, *SMALL
    with Command(*arguments, "--json", stdin=subprocess.PIPE, cwd=tmp_path) as receiver:
        receiver.stdin.buffer.write(first.stdout + second.stdout)
        receiver.stdin.flush()
        assert receiver.wait(200) == 0, receiver.said  # though its input is still open
        report = json.loads(receiver.stdout.read())
    files = {path.name: path.read_bytes() for path in (tmp_path / "inbox").iterdir()}
    assert files == {"a.bin": DATA[:1000], "b.txt": b"second"}
    assert [file["path"] for file in report["files"]] == ["inbox/a.bin", "inbox/b.txt"]


@pytest.mark.parametrize(
    "arguments, complaint",
    [("a --loop --to air.cf32", "would fill the disk"), ("- --loop --to -", "only a regular file")],
)
def test_a_loop_that_cannot_work_is_refused(tmp_path, arguments, complaint):
    (tmp_path / "a").touch()
    done = sparclink("tx", *arguments.split(), "--format", "cf32", cwd=tmp_path, status=2)
    assert complaint in done.stderr


@pytest.mark.slow
def test_tx_fails_if_every_message_was_refused(tmp_path):
    address = f"ipc://{tmp_path}/pdus"
    arguments = "tx", address, "--to", tmp_path / "air.cf32", "--timeout", 3, *SMALL
    with zmq.Context() as context, context.socket(zmq.PUSH) as socket, Command(*arguments) as tx:
        socket.sndtimeo = 60_000
        socket.bind(address)
        socket.send(b"\x02\x00\x02hi")  # a PMT symbol
        tx.ends(1)
        assert "nothing was sent" in tx.said


def test_another_code_is_named(tmp_path, sent):
    done = rx(tmp_path, sent, "--code", "paper-flat", status=2)
    assert "in code small, and this end uses code paper-flat" in done.stderr


def test_with_no_burst_or_none_decoded_it_says_what_to_check(tmp_path, sent):
    done = rx(tmp_path, sent, *SMALL, "--samples-per-symbol", 4, status=1)
    assert "check that there are 4 samples a symbol" in done.stderr
    done = rx(tmp_path, impaired(sent[: 2 * BURST], snr_db=6), *SMALL, status=1)
    assert "none could be decoded" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["in.cf32"]


def test_the_bundled_graphs_carry_a_file_over_zeromq(tmp_path):
    (tmp_path / "in").write_bytes(DATA)
    address = f"ipc://{tmp_path}/air"
    ours = "--set", "file.path=in", "--set", f"output.address={address}", "--timeout", "60"
    with subprocess.Popen([*SPARCLINK, "run", "tx", *SMALL, *ours], cwd=tmp_path) as sender:
        settings = {"code": "small", "file.path": str(tmp_path / "out"), "input.address": address}
        result = Graph.load("rx", settings | {"timeout": 60}).run()
    assert sender.returncode == 0 and (tmp_path / "out").read_bytes() == DATA
    assert result["log"] == {"ok": 9, "failed": 0}


def test_the_simulated_radio_counts_errors():
    result = Graph.load("radio", {"code": "small", "frames": 10, "snr_db": 14, "seed": 3}).run()
    assert (result["sink"]["frames"], result["sink"]["frame_errors"]) == (10, 0)


@pytest.mark.parametrize("live", [True, False])
def test_only_a_live_source_that_outruns_the_decoder_loses_whole_bursts(live):
    exhausted, verdicts = [], []

    class Radio(Block):
        gives = Kind.IQ

        def stream(self):
            for frame in on_air(Codec.load("small"), 100, snr_db=16):
                yield frame.carrying(frame.payload, live=live)
            exhausted.append(True)

    class Stalled(Block):
        """Takes nothing until the source has given everything, or for two seconds if not live."""

        takes = {"in": Kind.CANDIDATES}

        def stream(self, frames):
            deadline = time.monotonic() + (60 if live else 2)
            while not exhausted and time.monotonic() < deadline:
                yield time.sleep(0.01)
            for frame in frames:
                yield verdicts.append(frame.tags["ok"])

    graph = Graph().add("receiver", BurstReceiver(code="small"))
    result = graph.connect(Radio(), "receiver", Decoder(code="small"), Stalled()).run()
    dropped = result.blocks["receiver"].dropped
    assert all(verdicts) and len(verdicts) + dropped == 100
    assert (dropped > 0) == live and result["receiver"]["missing"] == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "code, waveform", [("dense:4000:0.75", "single-carrier"), ("longer.toml", "ofdm")]
)
def test_sized_and_extended_codes_carry_a_file_in_bursts_and_as_codewords(tmp_path, code, waveform):
    Codec("dense-1.5-short").extended(2501).save(tmp_path / "longer.toml")
    (tmp_path / "in").write_bytes(DATA)
    link = "--code", code, "--waveform", waveform
    sparclink("tx", "in", "--to", "air.cf32", *link, cwd=tmp_path)
    rx(tmp_path, impaired(np.fromfile(tmp_path / "air.cf32", np.complex64), snr_db=10), *link)
    assert (tmp_path / "out").read_bytes() == DATA
    options = {"cwd": tmp_path, "text": False}
    frames = sparclink("send", "in", "--to", "-", "--code", code, **options).stdout
    ends = "--from", "-", "--output", "-"
    assert sparclink("receive", *ends, "--code", code, input=frames, **options).stdout == DATA
