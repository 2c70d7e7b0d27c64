"""The client of rtl_tcp, against a server in a thread. `test_on_air.py` uses the real one."""

import socket
import struct
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
from background import free_address
from inline import run, run_json

from sparclink.blocks import Failure, Frame, InputError, RecordingSink, RecordingSource
from sparclink.flowgraphs.devices.blocks import RtlTcpSource

GREETING = b"RTL0" + struct.pack(">II", 5, 29)
BYTES = np.random.default_rng(1).integers(20, 236, 60_000, np.uint8)
SAMPLES = ((BYTES - np.float32(127.5)) / 128).view(np.complex64)
TUNING = {"frequency": 433.92e6, "sample_rate": 2.048e6}


@contextmanager
def server(greeting=GREETING):
    """Its address, and the commands that it was sent. It sends in pieces of an odd size."""
    commands = {}

    def serve():
        with listener.accept()[0] as client, client.makefile("rb") as stream:
            client.settimeout(30)
            client.sendall(greeting[:5])
            client.sendall(greeting[5:])
            commands.update(struct.iter_unpack(">Bi", stream.read(6 * 5)))
            for start in range(0, BYTES.size if commands else 0, 999):
                client.sendall(BYTES[start : start + 999])

    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as pool:
        listener.settimeout(30)
        pool.submit(serve)
        yield f"rtltcp://127.0.0.1:{listener.getsockname()[1]}", commands


def test_the_radio_is_tuned_and_every_sample_comes_before_the_end_is_named():
    frames = []
    with server() as (address, commands), pytest.raises(Failure, match="closed the connection"):
        source = RtlTcpSource(address=address, **TUNING, gain=20.7, ppm=-3, offset=5e5)
        frames.extend(filter(None, source.stream()))
    assert commands == {1: 433_420_000, 2: 2_048_000, 3: 1, 4: 207, 5: -3, 8: 0}
    assert np.array_equal(np.concatenate([frame.payload for frame in frames]), SAMPLES)
    assert source.report()["radio"]["samples"] == SAMPLES.size


@pytest.mark.parametrize(
    "greeting, wrong, complaint",
    [
        (b"SSH-2.0-Open", {}, "is not an rtl_tcp server"),
        (GREETING, {"frequency": 2.4e9}, "allowed: 24M to 1.766G"),
        (GREETING, {"sample_rate": 5e5}, "allowed: 225.001k to 300k, 900.001k to 3.2M"),
    ],
)
def test_what_the_server_cannot_do_is_refused(greeting, wrong, complaint):
    with server(greeting) as (address, commands), pytest.raises(InputError, match=complaint):
        list(RtlTcpSource(address=address, **TUNING | wrong).stream())
    assert not commands


def test_an_absent_server_is_named():
    with pytest.raises(Failure, match="check that rtl_tcp is running"):
        list(RtlTcpSource(address=f"rtl{free_address()}", **TUNING, timeout=0.05).stream())


def test_an_address_beyond_loopback_needs_insecure():
    remote = {"address": "rtltcp://192.0.2.1:1234", **TUNING}  # a probe makes no connection
    with pytest.raises(InputError, match="beyond loopback"):
        RtlTcpSource(**remote).probe()
    RtlTcpSource(**remote, insecure=True).probe()
    with pytest.raises(InputError, match="is not an address"):
        RtlTcpSource(address="rtltcp://127.0.0.1:99999", **TUNING).probe()


def test_a_recording_of_a_radio_notes_all_that_a_receiver_needs(tmp_path):
    options = "--frequency", "868M", "--sample-rate", "1M", "--symbol-rate", "100k"
    path = tmp_path / "air.sigmf"
    with server() as (address, _):
        report = run_json(
            "record", "--from", address, *options, "--seconds", 0.02, "--output", path
        )
    (frame,) = filter(None, RecordingSource(path=str(path)).stream())
    assert np.array_equal(frame.payload, SAMPLES[:20_000]) and report["samples"] == 20_000
    rates = {"sample_rate": 1e6, "symbol_rate": 1e5}
    assert frame.tags == rates | {"frequency": 867.75e6, "offset": 250e3}


def test_a_recording_with_a_gap_is_kept_and_is_a_failure(tmp_path):
    frames = Frame(0, SAMPLES), Frame(1, SAMPLES, {"gap": 9})
    list(RecordingSink(path=str(tmp_path / "a.sigmf")).stream(iter(frames)))
    with pytest.raises(Failure, match="has 1 gap"):
        run("record", "--from", tmp_path / "a.sigmf", "--output", tmp_path / "b.cf32")
    assert (tmp_path / "b.cf32").read_bytes() == 2 * SAMPLES.tobytes()
