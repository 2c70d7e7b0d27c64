"""The commands on Debian's real drivers and `rtl_tcp`, over stand-ins that keep real time.

The rates are low and the drivers' queues hold two seconds, so a busy machine loses nothing.
"""

import json
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
from background import Command, free_address, until
from command import SPARCLINK
from link_rigs import ADDRESSES, hosts_with_tun, ping, totals
from radios import ERRATIC, HACKRF, RTLSDR, Air, require

pytestmark = pytest.mark.slow
TUNING = "--frequency", "433.92M", "--sample-rate", "1M", "--symbol-rate", "50k", "--code", "small"
# At SIGUSR1 it holds the GIL. So the thread that reads the radio stalls, and the driver's goes on.
STALLING = """
import ctypes, signal
from sparclink.tools.cli.main import main
signal.signal(signal.SIGUSR1, lambda *_: ctypes.PyDLL(None).usleep(2_500_000))
main()
"""


@pytest.fixture
def air(tmp_path_factory):
    return Air(tmp_path_factory)


def message(folder, size):
    (folder / "in").write_bytes(np.random.default_rng(size).bytes(size))
    return folder / "in"


@contextmanager
def receiving(air, address, folder, *options, program=SPARCLINK, tuning=TUNING, **variables):
    """An `rx` that is listening."""
    arguments = "--from", address, "--output", folder / "out", "--no-live", "--json", *options
    environment = air.environment(**variables)
    with Command("rx", *arguments, *tuning, program=program, env=environment) as receiver:
        receiver.says("Receiving with")
        yield receiver


def transmitting(air, path, *options, address=HACKRF, tuning=TUNING, **variables):
    environment = air.environment(**variables)
    return Command("tx", path, "--to", address, "--json", *tuning, *options, env=environment)


def arrives(receiver, folder):
    report = json.loads(receiver.ends())
    assert (folder / "out").read_bytes() == (folder / "in").read_bytes()
    return report


def test_a_file_goes_from_a_hackrf_to_an_rtl_sdr_to_its_last_burst(air, tmp_path):
    """With no repair, the file is whole only if the last burst left before the radio stopped."""
    with (
        receiving(air, RTLSDR, tmp_path, "--ppm", -60.5, AIR_PPM=-60.5) as receiver,
        transmitting(air, message(tmp_path, 2000), "--ppm", 20, AIR_PPM=20) as sender,
    ):
        sent = json.loads(sender.ends())["radio"]
        report = arrives(receiver, tmp_path)
    assert (sent["underflows"], sent["unconfirmed"], report["radio"]["gaps"]) == (0, 0, 0)
    assert air.hackrf_log("transmitting") == [pytest.approx(433.67e6 / (1 + 20e-6), abs=1), 0]
    assert set(air.hackrf_log("txvga") + air.hackrf_log("amplifier")) == {0}
    assert max(abs(burst["frequency_hz"]) for burst in report["reports"]) < 20


def test_a_stalled_reader_has_a_counted_gap_and_repair_mends_it(air, tmp_path):
    program = [sys.executable, "-c", STALLING]
    with (
        receiving(air, RTLSDR, tmp_path, program=program) as receiver,
        transmitting(air, message(tmp_path, 60_000), "--repair", "100%"),
    ):
        until(lambda: air.hackrf_log("transmitting"))  # for 4.5 s of data, and as much repair
        receiver.send_signal(signal.SIGUSR1)
        report = arrives(receiver, tmp_path)
        assert " gap" in receiver.said
    assert report["radio"]["gaps"] >= 1 and report["frames"]["repaired"] > 0


def test_a_file_arrives_from_the_real_rtl_tcp(air, tmp_path):
    program = require(shutil.which("rtl_tcp"), "rtl_tcp")
    address = free_address()
    command = [program, "-a", "127.0.0.1", "-p", address.rpartition(":")[2]]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, env=air.environment(), **quiet) as server:
        try:
            with (
                receiving(air, f"rtl{address}", tmp_path, "--timeout", 60) as receiver,
                transmitting(air, message(tmp_path, 2000)) as sender,
            ):
                sender.ends()
                arrives(receiver, tmp_path)
        finally:
            server.kill()


def test_a_receiver_finds_a_gain_that_does_not_clip_on_a_radio_of_another_rate(air, tmp_path):
    tuning = (*TUNING[:3], "247k", *TUNING[4:])  # it gives 247,423
    with (
        receiving(air, ERRATIC, tmp_path, tuning=tuning, AIR_LOSS_DB=10) as receiver,
        transmitting(air, message(tmp_path, 2000), "--loop", address=ERRATIC, tuning=tuning),
    ):
        counts = arrives(receiver, tmp_path)["radio"]
    assert counts["clipped"] and counts["gain"] < 30


def pings(air, address, *options):
    """The reports of two modems, each of which has a frequency of its own, once pings cross."""
    frequencies = "433M", "435M"
    with hosts_with_tun() as hosts, ExitStack() as stack:
        modems = []
        for side, host in enumerate([hosts.near, hosts.far]):
            tuning = "--tx-frequency", frequencies[side], "--rx-frequency", frequencies[1 - side]
            radio = "--to", address, "--from", address, "--no-live", *tuning, *options
            tun = "--tun", "sparc0", "--address", f"{ADDRESSES[side]}/24"
            modem = Command("modem", *radio, *tun, "--json", host=host, env=air.environment())
            modems.append(stack.enter_context(modem))
        for modem in modems:
            modem.says("The link is up")
        assert len(ping(hosts.near, count=2, interval=1, seconds=90)) >= 2
        return [totals(modem) for modem in modems]


def test_a_ping_crosses_two_hackrfs_in_half_duplex(air):
    for report in pings(air, HACKRF, "--sample-rate", "2M", "--symbol-rate", "250k"):
        assert report["blocks"]["receive"]["radio"]["deaf_samples"] > 0
    turns = air.hackrf_log("transmitting")
    assert set(turns) == {0, 432_500_000, 434_500_000} and turns.count(0) == len(turns) / 2


def test_a_ping_crosses_two_radios_in_full_duplex_whose_reads_and_writes_are_short(air):
    for report in pings(air, ERRATIC, "--sample-rate", "250k"):
        assert report["blocks"]["receive"]["radio"]["deaf_samples"] == 0


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_the_transmitter_stops_at_any_signal(air, tmp_path, ending):
    with transmitting(air, message(tmp_path, 2000), "--loop") as sender:
        until(lambda: air.hackrf_log("transmitting"))
        sender.send_signal(ending)
        sender.ends(130)
    assert air.hackrf_log("transmitting")[-1] == 0


def test_radios_that_are_unplugged_are_named(air, tmp_path):
    with (
        receiving(air, RTLSDR, tmp_path, "--timeout", 3) as receiver,
        transmitting(air, message(tmp_path, 10**6), "--timeout", 3) as sender,
    ):
        receiver.says("good frame")
        air.unplug()
        for command in sender, receiver:
            command.ends(1)
            assert "was the radio unplugged?" in command.said
    assert (tmp_path / "out.partial").exists()


def test_radios_are_listed_and_a_driver_that_may_search_the_network_is_not_asked(air):
    with Command("radios", "--json", env=air.environment()) as command:
        hackrf, rtlsdr = json.loads(command.ends())["radios"]
        assert ERRATIC in command.said
    assert (hackrf["transmit"]["gains"], hackrf["full_duplex"]) == ([0, 61], False)
    assert (rtlsdr["address"], rtlsdr["transmit"]) == (f"{RTLSDR},serial=00000001", None)
    with Command("radios", "soapy://serial=1", env=air.environment()) as command:
        command.ends(2)
        assert "must name its driver" in command.said
