"""A ping between two network namespaces, through two modems and real GNU Radio."""

import json
import shutil
from pathlib import Path

import link_rigs
import pytest
from radios import require


@pytest.mark.slow
def test_a_ping_crosses_gnu_radios_channel_model(gnuradio, tmp_path):
    require(shutil.which("ping"), "ping")
    channel = Path(__file__).with_name("two_way_channel.py")
    with (
        link_rigs.hosts_with_tun() as hosts,
        gnuradio.running(channel, json.dumps(link_rigs.sample_addresses(tmp_path))),
        link_rigs.tun_modems(hosts, tmp_path, "--sample-rate", "1M") as modems,
    ):
        assert len(link_rigs.ping(hosts.near, count=5, interval=0.2, seconds=60)) >= 5
        report = link_rigs.totals(modems[1])
    assert report["receiving"]["packets"] >= 5 and 12 < report["receiving"]["snr_db"] < 18
