"""What the link's tests and its campaigns share: fuzzing, a hostile channel, and real processes."""

import json
import os
import random
import re
import signal
import subprocess
import zlib
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest
from background import Command, NoNamespaces, TwoHosts

from sparclink.blocks import Modem, TwoModems
from sparclink.blocks.core.live import update
from sparclink.blocks.link import codes
from sparclink.blocks.link.control import Control, Feedback, Hello, Piece
from sparclink.blocks.link.frames import BODY_BYTES, WINDOW, seal
from sparclink.blocks.link.protocol import Burst
from sparclink.blocks.link.rates import FRAME_LENGTHS, MAX_LENGTHS
from sparclink.blocks.link.receiver import MAX_HELD
from sparclink.blocks.radio.link_burst.waveform import LinkWaveform, Received

RADIOS = {"clock_ppm": 20, "frequency_offset": 0.005}
ADDRESSES = "10.9.0.1", "10.9.0.2"
PEER = 77


def fuzz_case(seed, rungs=(50, 79)):
    """A station with a link gets wrong messages under right checks, and then damaged bursts."""
    rng = random.Random(seed)
    noise = np.random.default_rng(seed)
    station = Modem(sample_rate=1e6).new_station(seed)
    link = station.link
    session = Control.parse(link.transmit(0).control).sender
    link.receive(Control(PEER, session, 0, Feedback(), hello=Hello("sparclink", 1e6)), b"", 20, 0)
    assert link.up

    def message(number, pieces):
        needs = tuple(rng.choices(range(16), k=rng.choice([0, 3, 400])))
        feedback = Feedback(rng.randrange(number + 1), 20, 15, rng.randrange(3), needs)
        return Control(PEER, session, number, feedback, tuple(pieces)).pack()

    def damaged(data):
        body = bytearray(data[:-4])
        for _ in range(rng.choice([0, 1, 3, 20])):
            body[rng.randrange(len(body))] = rng.choice([0, 255, rng.randrange(256)])
        return bytes(body) + zlib.crc32(body).to_bytes(4)

    def piece():
        rung = rng.choice(rungs)
        start, length = (16 * rng.randrange(n // 16) for n in (MAX_LENGTHS[rung], 4000))
        return Piece(rng.choice([0, 1, 1000]), rng.randrange(4), rung, start, length)

    for number in range(1, 30):
        link.offer(rng.randbytes(rng.choice([0, 60, 3000])), number / 100)
        link.transmit(number / 100)
        if control := Control.parse(damaged(message(number, [piece(), piece()]))):
            values = noise.standard_normal(rng.randrange(9000), np.float32)
            payload = Received(values, rng.choice([None, abs(values)]), 10 ** rng.uniform(-6, 4))
            link.receive(control, payload, rng.uniform(-30, 50), number / 100)

    for number in range(30, 33):
        rung = rng.choice(rungs)
        pieces = [Piece(0, 2, rung, 0, FRAME_LENGTHS[rung])]
        frames = [seal(rng.randbytes(BODY_BYTES), PEER, frame) for frame in (0, 1)]
        payload = codes.encode(Burst(damaged(message(number, pieces)), 9, pieces, frames))
        head = rng.choice([(9, 1), (9, 1), (rng.randrange(16), rng.randrange(64))])
        samples = np.pad(LinkWaveform().transmit(*head, payload), (rng.randrange(999), 6000))
        samples *= 10 ** rng.uniform(-6, 6)
        start = rng.randrange(len(samples))
        samples[start : start + rng.choice([0, 1, 999])] = rng.choice([0, 1e8, np.nan, np.inf])
        for part in np.array_split(samples, 3):
            station.receive(part, gap=rng.random() < 0.1)
        list(station.transmit())

    counts = json.loads(json.dumps(station.report(), allow_nan=False))["sending"]
    assert counts["offered"] == sum(counts[key] for key in ("packets", *_LOSSES))
    if receiver := link._peer and link._peer.receiver:
        assert len(receiver.needs()) <= WINDOW and receiver._held <= MAX_HELD + MAX_LENGTHS[0]


_LOSSES = "dropped", "given_up", "waiting"
_CALM = dict.fromkeys(["return_snr_db", "carrier_db", "fsk_db", "noise_burst_db", "impulse_db"])
_CALM |= {"echo_db": None, "doppler": 0.0}
_TROUBLES = {
    "fading": {"doppler": 5e-6},
    "fast fading": {"doppler": 5e-5},
    "echo": {"echo_db": -1.0},
    "carrier": {"carrier_db": 10.0},
    "FSK": {"fsk_db": 5.0},
    "impulses": {"impulse_db": 20.0},
    "lost bursts": {"noise_burst_db": 25.0},
    "weak": {"snr_db": -3.0},
    "outage": {"snr_db": -40.0},
    "one-way outage": {"return_snr_db": -40.0},
    "restart": {},
}


class Ordeal:
    """Two modems with traffic both ways, and one seeded trouble after another."""

    def __init__(self, seed, packet_bytes=40, **settings):
        self.rng = random.Random(seed)
        bursts = {"noise_burst_share": 0.1, "noise_burst_period": 60_000}
        self.modems = TwoModems(
            seed=seed, packet_bytes=packet_bytes, both_ways=True, **RADIOS, **bursts, **settings
        )
        self.retired = [], []
        self.recoveries = {}
        """The seconds from the end of each trouble until packets cross both ways, by its name."""

    def endure(self, name=None):
        name = name or self.rng.choice(list(_TROUBLES))
        calm = _CALM | {"snr_db": self.rng.uniform(10, 25)}
        update(self.modems, calm | _TROUBLES[name])
        self.modems.advance(self.rng.uniform(0.1, 2))
        if name == "restart":
            side = self.rng.randrange(2)
            self.retired[side].append(self.modems.restart(side).report()["sending"])
        update(self.modems, calm)
        start = self.modems.time
        while not all(self.modems.advance(0.1)):
            assert self.modems.time < start + 10, f"no link after {name}"
        self.recoveries.setdefault(name, []).append(self.modems.time - start)

    def totals(self):
        """Each way's counts, which must account for every packet."""
        totals = []
        for side, traffic in enumerate(self.modems.traffic):
            reports = [*self.retired[side], self.modems.stations[side].report()["sending"]]
            counts = {key: sum(each[key] for each in reports) for key in ("packets", *_LOSSES)}
            unsure = counts["given_up"] + counts["waiting"]
            assert (traffic.wrong, traffic.misplaced) == (0, 0)
            assert traffic.made == sum(counts.values())
            assert counts["packets"] <= traffic.packets <= counts["packets"] + unsure
            totals.append({"made": traffic.made, "arrived": traffic.packets} | counts)
        return totals


def sample_addresses(folder):
    """The --to and --from of each modem. These cross network namespaces."""
    return [[f"ipc://{Path(folder, f'{side}-{way}')}" for way in ("to", "from")] for side in "ab"]


def air_command(folder, *options):
    a, b = sample_addresses(folder)
    flags = "--a-to", "--a-from", "--b-to", "--b-from"
    return Command("air", *map("{}={}".format, flags, [*a, *b]), *options)


def modem_command(folder, side, *options, **more):
    target, source = sample_addresses(folder)[side]
    return Command("modem", "--to", target, "--from", source, "--json", *options, **more)


@contextmanager
def hosts_with_tun():
    """Two namespaces. A test is skipped where they, or TUN interfaces, cannot be made."""
    if not os.access("/dev/net/tun", os.W_OK):
        pytest.skip("there is no /dev/net/tun to open")
    try:
        with TwoHosts() as hosts:
            yield hosts
    except NoNamespaces as error:
        pytest.skip(str(error))


@contextmanager
def tun_modems(hosts, folder, *options):
    """A modem in each of two namespaces, with a link between their interfaces."""
    with ExitStack() as stack:
        modems = []
        for side, host in enumerate([hosts.near, hosts.far]):
            tun = "--tun", "sparc0", "--address", f"{ADDRESSES[side]}/24"
            modem = modem_command(folder, side, *tun, *options, host=host)
            modems.append(stack.enter_context(modem))
        for modem in modems:
            modem.says("The link is up")
        yield modems


def totals(command):
    """Interrupt it, and give what it prints."""
    command.send_signal(signal.SIGINT)
    return json.loads(command.ends(130))


def ping(host, count, interval, seconds):
    """The round trips, in ms, of the pings to the far modem that were answered."""
    options = f"-n -c {count} -i {interval} -w {seconds} {ADDRESSES[1]}".split()
    done = subprocess.run(["ip", "netns", "exec", host, "ping", *options], capture_output=True)
    return [float(time) for time in re.findall(rb"time=([\d.]+) ms", done.stdout)]
