"""`modem`, `air` and `modems`, as real processes."""

import json
import os
import socket
import subprocess
from contextlib import ExitStack, suppress

import link_rigs
import pytest
from background import Command, free_address, until
from command import SPARCLINK, sparclink

from sparclink.blocks import InputError
from sparclink.tools.cli.commands.modem import command as modem

SAMPLES = "--to ipc://to --from ipc://from --sample-rate 1M".split()


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("", "give either --tun"),
        ("--tun a --input udp://127.0.0.1:9", "give either --tun"),
        ("--input udp://127.0.0.1:9 --output udp://127.0.0.1:9", "would circle"),
        ("--tun a/b", "1 to 15 letters"),
        ("--tun a --address 10.9.0.1", "must be as 10.9.0.1/24"),
        ("--tun a --turnaround 11", "turnaround"),
    ],
)
def test_wrong_options_are_refused(options, said):
    with pytest.raises(InputError, match=said):
        modem.main([*SAMPLES, *options.split()], standalone_mode=False)


@pytest.mark.slow
def test_modems_shows_traffic_crossing_and_sweeps(tmp_path):
    report = json.loads(sparclink("modems", "--seconds", 0.5, "--json").stdout)
    assert report["traffic"]["a"]["packets"] > 50
    sweep = "--snr-db", "0,10", "--seconds", 0.5, "--output", tmp_path / "goodput.csv", "--json"
    low, high = json.loads(sparclink("modems", *sweep).stdout)["goodput"]
    assert 0.4 < low < 0.7 and 1.6 < high < 2.3


@pytest.mark.slow
def test_datagrams_cross_the_air_again_after_a_modem_or_the_air_restarts(tmp_path):
    rate = "--sample-rate", "500k"
    inputs = [free_address().replace("tcp", "udp") for _ in range(2)]
    with ExitStack() as stack:
        udp = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        udp.bind(("127.0.0.1", 0))
        udp.settimeout(0.5)
        output = f"udp://127.0.0.1:{udp.getsockname()[1]}"

        def start(side):
            packets = "--input", inputs[side], "--output", output
            return stack.enter_context(link_rigs.modem_command(tmp_path, side, *rate, *packets))

        def crosses(side, datagram):
            udp.sendto(datagram, ("127.0.0.1", int(inputs[side].rpartition(":")[2])))
            with suppress(TimeoutError):
                while udp.recv(2**16) != datagram:
                    pass
                return True

        modems = [start(0), start(1)]
        air = stack.enter_context(link_rigs.air_command(tmp_path, *rate))
        for side, datagram in (0, os.urandom(9000)), (1, b""):
            until(lambda: crosses(side, datagram))  # noqa: B023

        modems[1].kill()
        modems[0].says("The link is down")
        start(1)
        until(lambda: crosses(0, b"after the modem"))

        air.kill()
        air.wait()
        stack.enter_context(link_rigs.air_command(tmp_path, *rate))
        until(lambda: crosses(1, b"after the air"))
        assert link_rigs.totals(modems[0])["links"] >= 2


@pytest.mark.slow
def test_a_tun_interface_is_made_or_attached_to_and_its_loss_is_named(tmp_path):
    def ip(arguments):
        command = ["ip", "-n", hosts.near, *arguments.split()]
        return subprocess.run(command, capture_output=True, text=True).stdout

    def start(*options, program=SPARCLINK):
        options = *SAMPLES, "--tun", *options
        return Command("modem", *options, host=hosts.near, program=program, cwd=tmp_path)

    unprivileged = ["setpriv", "--bounding-set=-net_admin", *SPARCLINK]
    with link_rigs.hosts_with_tun() as hosts:
        with start("new", program=unprivileged) as refused:
            refused.ends(2)
            assert "ip tuntap add dev new mode tun user 0" in refused.said
        with start("new", "--address", "fd09::1/64") as maker:
            until(lambda: "fd09::1/64" in ip("address show new"))
            ip("link delete new")
            maker.ends(1)
            assert "new: it was deleted" in maker.said
        ip("tuntap add dev old mode tun user 0")
        ip("link set old up")
        with start("old", program=unprivileged):
            until(lambda: "LOWER_UP" in ip("link show old"))
