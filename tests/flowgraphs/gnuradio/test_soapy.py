"""The Soapy flowgraphs, through GNU Radio and the real SoapyHackRF module, over `hackrf.c`."""

import json
import time
from contextlib import contextmanager

import numpy as np
import pytest
from background import Command, free_address, until
from command import sparclink
from radios import standins

pytestmark = pytest.mark.slow
OFDM = "--waveform", "ofdm", "--code", "dense-1.5"


@pytest.fixture(scope="module")
def hackrf(gnuradio, compiled, tmp_path_factory):
    """Runs a flowgraph on a HackRF whose antenna is a file."""
    variables = standins(tmp_path_factory)

    @contextmanager
    def radio(flowgraph, antenna, *options):
        log = antenna.with_name("hackrf.log")
        own = {"ANTENNA": antenna, "HACKRF_LOG": log}
        with gnuradio.running(compiled / f"{flowgraph}.py", *options, **variables, **own) as child:
            child.log = log
            yield child

    return radio


def settings_of(radio):
    radio.kill()
    settings = dict(line.split() for line in radio.log.read_text().splitlines())
    assert int(settings.get("lna", 0)) % 8 == 0 and int(settings["rate"]) >= 2e6
    return settings


def has_settled(path):
    size = path.stat().st_size
    time.sleep(2)
    return path.stat().st_size == size


def recorded(folder, size, *options):
    """Random bytes in the file `in`, and the bytes of their samples."""
    (folder / "in").write_bytes(np.random.default_rng(size).bytes(size))
    sparclink("tx", "in", "--to", "sent.cs8", *options, cwd=folder)
    return (folder / "sent.cs8").stat().st_size


@pytest.mark.parametrize(
    "flowgraph, size, options",
    [
        ("soapy_transmit", 5, ()),
        ("soapy_transmit", 3000, ()),
        ("soapy_transmit", 10**6, ()),
        ("soapy_ofdm_transmit", 100_000, OFDM),
    ],
)
def test_a_file_reaches_the_antenna_whole(hackrf, tmp_path, flowgraph, size, options):
    signal = recorded(tmp_path, size, *options)
    air = tmp_path / "air.cs8"
    address = free_address()
    with hackrf(flowgraph, air, "--tx-address", address) as radio:
        sparclink("tx", tmp_path / "in", "--to", address, "--pass-tags", "--timeout", 100, *options)
        until(lambda: air.exists() and air.stat().st_size >= signal and has_settled(air))
        settings = settings_of(radio)
    assert (settings["txvga"], settings["amplifier"]) == ("20", "0")
    sparclink("rx", "--from", air, "--output", tmp_path / "out", "--quiet", *options)
    assert (tmp_path / "out").read_bytes() == (tmp_path / "in").read_bytes()


@pytest.mark.parametrize(
    "flowgraph, rate, options, more",
    [
        ("soapy_receive", 2 * 10**6, (), ()),
        ("soapy_ofdm_receive", 5 * 10**6, OFDM, ("--pass-tags",)),
    ],
)
def test_a_file_at_the_antenna_is_received(hackrf, tmp_path, flowgraph, rate, options, more):
    recorded(tmp_path, 30_000, *options)
    address = free_address()
    out = tmp_path / "out"
    with Command("rx", "--from", address, "--output", out, "--live", *options, *more) as receiver:
        receiver.says("Waiting for")
        with hackrf(flowgraph, tmp_path / "sent.cs8", "--rx-address", address) as radio:
            receiver.ends()
            settings = settings_of(radio)
    assert out.read_bytes() == (tmp_path / "in").read_bytes()
    assert (int(settings["rate"]), int(settings["frequency"])) == (rate, 433_920_000)


# From the drivers' sources: sample rates, then antennas and the largest gain, to receive and to
# transmit. USRPs differ, so theirs are a cautious range within the B200's.
DRIVERS = {
    "hackrf": ((2e6, 20e6), (["TX/RX"], 116), (["TX/RX"], 61)),
    "rtlsdr": ((900_001, 3.2e6), (["RX"], 40), None),
    "plutosdr": ((25e6 / 96, 61.44e6), (["A_BALANCED"], 73), (["A"], 89)),
    "uhd,serial=1": ((200e3, 25e6), (["TX/RX", "RX2"], 31.5), (["TX/RX"], 31.5)),
}
SETTINGS = """
import importlib, json, sys
from gnuradio import blocks, soapy

def radio(kind):
    class Radio(kind):
        def __init__(self, *arguments):
            super().__init__(8)

        def __getattr__(self, name):
            if not name.startswith("set_"):
                raise AttributeError(name)
            return lambda channel, value: found[-1].update({name[4:]: value})
    return Radio

soapy.source, soapy.sink = radio(blocks.null_source), radio(blocks.null_sink)
found = []
for name, options in json.loads(sys.argv[1]):
    found.append({})
    getattr(importlib.import_module(name), name)(**options)
print(json.dumps(found))
"""


def test_the_settings_suit_each_driver_and_give_way_to_the_users(gnuradio, compiled, tmp_path):
    cases = []
    limits = []
    for driver, (rates, *ways) in DRIVERS.items():
        for way, limit in zip(("receive", "transmit"), ways, strict=True):
            for kind in ("soapy", "soapy_ofdm") if driver != "rtlsdr" else ("soapy",):
                if limit:
                    address = {f"{way[0]}x_address": f"ipc://{tmp_path}/{len(cases)}"}
                    cases.append((f"{kind}_{way}", {"driver": driver, **address}))
                    limits.append((rates, *limit))
    cases.append((cases[0][0], cases[0][1] | {"antenna": "B", "gain": 0}))
    output = gnuradio.run("-c", SETTINGS, json.dumps(cases), PYTHONPATH=compiled)
    *found, chosen = json.loads(output)
    for settings, ((slowest, fastest), antennas, most) in zip(found, limits, strict=True):
        assert slowest <= settings["sample_rate"] == settings["bandwidth"] <= fastest
        assert settings["antenna"] in antennas and 0 < settings["gain"] <= most
    corrected = [settings.get("dc_offset_mode", False) for settings in found]
    usrps = [name.endswith("receive") and "uhd" in options["driver"] for name, options in cases]
    assert corrected == usrps[:-1]  # GNU Radio raises an error for a radio that has no correction
    assert (chosen["antenna"], chosen["gain"]) == ("B", 0)
