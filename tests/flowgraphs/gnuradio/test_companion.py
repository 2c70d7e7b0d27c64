"""The blocks for GNU Radio Companion, as real `grcc` compiles them."""

import json
import subprocess

import numpy as np
import psutil
import pytest
import zmq
from background import free_address, until
from inline import run

from sparclink.blocks.recordings import pmt

PDUS = [b"hello", np.random.default_rng(1).bytes(3000), b"\0"]


def link(folder, there, back, **settings):
    """A flowgraph from PDUs through our two blocks and a channel to PDUs. JSON is YAML."""
    blocks = {
        "way_in": ("zeromq_pull_msg_source", {"address": there}),
        "tx": ("sparclink_transmitter", settings | {"options": "--flush 20000"}),
        "channel": ("channels_channel_model", {"noise_voltage": "0.02", "taps": "1j"}),
        "rx": ("sparclink_receiver", settings),
        "way_out": ("zeromq_push_msg_sink", {"address": back}),
    }
    states = {"coordinate": [0, 0], "rotation": 0, "state": "enabled"}
    options = {"id": "link", "generate_options": "no_gui", "run_options": "run"}
    document = {
        "options": {"parameters": options, "states": states},
        "blocks": [
            {"name": name, "id": kind, "parameters": parameters, "states": states}
            for name, (kind, parameters) in blocks.items()
        ],
        "connections": [
            ["way_in", "out", "tx", "pdus"],
            ["tx", "0", "channel", "0"],
            ["channel", "0", "rx", "0"],
            ["rx", "pdus", "way_out", "in"],
        ],
        "metadata": {"file_format": 1},
    }
    (folder / "link.grc").write_text(json.dumps(document))
    return folder / "link.grc"


def have_ended(processes):
    def ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(ended, processes))


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings, ending",
    [({"code": "small"}, "terminate"), ({"code": "dense-1.5", "waveform": "ofdm"}, "kill")],
)
def test_pdus_cross_the_blocks_and_no_process_outlives_the_flowgraph(
    gnuradio, tmp_path, monkeypatch, settings, ending
):
    monkeypatch.setenv("HOME", str(gnuradio.home))
    for name in "XDG_STATE_HOME", "GR_STATE_PATH", "GRC_HIER_PATH":
        monkeypatch.delenv(name, raising=False)
    run("grc")
    there, back = free_address(), free_address()
    gnuradio.compile(tmp_path, link(tmp_path, there, back, **settings))
    with (
        zmq.Context() as context,
        context.socket(zmq.PUSH) as giver,
        context.socket(zmq.PULL) as taker,
        gnuradio.running(tmp_path / "link.py") as flowgraph,
    ):
        giver.linger = 0
        giver.sndtimeo = taker.rcvtimeo = 150_000
        giver.bind(there)
        taker.connect(back)
        for data in PDUS:
            giver.send(pmt.pack(pmt.Pair(None, np.frombuffer(data, np.uint8))))
        assert [pmt.parse(taker.recv()).second.tobytes() for _ in PDUS] == PDUS
        commands = psutil.Process(flowgraph.pid).children()
        assert len(commands) == 2
        getattr(flowgraph, ending)()
        flowgraph.wait(60)
        until(lambda: have_ended(commands))


@pytest.mark.parametrize(
    "variable, folders",
    [
        ("NONE", [".grc_gnuradio", ".local/state/gnuradio"]),
        ("XDG_STATE_HOME", [".grc_gnuradio", "own/gnuradio"]),
        ("GR_STATE_PATH", [".grc_gnuradio", "own"]),
        ("GRC_HIER_PATH", ["own"]),
    ],
)
def test_the_blocks_are_where_every_companion_looks(tmp_path, monkeypatch, variable, folders):
    for name in "XDG_STATE_HOME", "GR_STATE_PATH", "GRC_HIER_PATH":
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv(variable, str(tmp_path / "own"))
    run("grc")
    found = sorted(path.parent for path in tmp_path.rglob("sparclink_receiver.block.yml"))
    assert found == [tmp_path / folder for folder in folders]


@pytest.mark.slow
def test_a_command_that_fails_says_why_and_stops_the_flowgraph(gnuradio, tmp_path):
    folder = tmp_path / 'my "blocks" ${1/0} <%é\\ #\n'
    run("grc", "--folder", folder)
    path = link(tmp_path, free_address(), free_address(), code="no such code")
    gnuradio.compile(tmp_path, path, GRC_HIER_PATH=folder)
    with gnuradio.running(tmp_path / "link.py", stderr=subprocess.PIPE) as flowgraph:
        _, said = flowgraph.communicate(timeout=100)
    assert "unknown code 'no such code'" in said and "with status 2; stopping" in said
