"""The long runs of the two-way link, which docs/measurements/modem.md quotes.

In tests/: python -m campaigns.link COMMAND
"""

import csv
import json
import math
import os
import resource
import statistics
import tempfile
import time
from pathlib import Path

import click
import link_rigs
import numpy as np
from background import Command, TwoHosts
from link_rigs import ADDRESSES, RADIOS

from sparclink.blocks import TwoModems
from sparclink.blocks.core.live import update

LIQUID_DSP = {0: 0, 5: 0.73, 10: 1.27, 15: 1.87, 20: 2.51, 25: 3.00}
"""The best mode of liquid-dsp 1.5's ofdmflexframe at each SNR, in bits a sample."""
CASES = {
    "packets of 60 bytes": {"snr_db": 15, "packet_bytes": 60},
    "both ways at once": {"snr_db": 15, "both_ways": True},
    "both ways at 0 dB": {"snr_db": 0, "both_ways": True},
    **{f"10 ms turns at {snr} dB": {"snr_db": snr, "turnaround": 0.01} for snr in range(-5, 26, 5)},
    "300 ms turns": {"snr_db": 15, "turnaround": 0.3},
    "Rayleigh fading": {"snr_db": 15, "doppler": 5e-6},
}


@click.group()
def main():
    pass


@main.command()
@click.option("--seconds", default=4.0, help="Of air; four times that in the slow cases.")
@click.option("--only", default="", help="Run the cases whose names have this.")
def cases(seconds, only):
    """Goodput with small packets, two-way traffic, turns and fading."""
    for name, settings in CASES.items():
        if only in name:
            scale = 4 if "doppler" in settings or settings.get("turnaround", 0) > 0.1 else 1
            modems = TwoModems(**RADIOS, **settings)
            modems.advance(scale)
            there, back = modems.advance(scale * seconds)
            click.echo(f"{name}: {there:.3f}, {back:.3f} back; {modems.report()['traffic']['a']}")


@main.command()
@click.option("--seeds", default=3)
def steps(seeds):
    """Goodput in each half second after the SNR steps."""
    for before, after in (25, 0), (0, 25):
        for seed in range(seeds):
            modems = TwoModems(snr_db=before, seed=seed, **RADIOS)
            modems.advance(1 + 0.01 * seed)
            update(modems, {"snr_db": after})
            goodputs = (f"{modems.advance(0.5)[0]:.2f}" for _ in range(4))
            click.echo(f"{before} to {after} dB: {', '.join(goodputs)}")


@main.command()
@click.option("--packets", default=1_000_000)
@click.option("--seed", default=1)
def survival(packets, seed):
    """Fades, lost bursts, interference and restarts, until so many packets have arrived."""
    ordeal = link_rigs.Ordeal(seed)
    for tenth in range(1, 11):
        while sum(way.packets for way in ordeal.modems.traffic) < packets * tenth / 10:
            ordeal.endure()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
        click.echo(f"{ordeal.modems.time:.0f} s of air, at most {peak} MiB: {ordeal.totals()}")
    for name, times in sorted(ordeal.recoveries.items()):
        click.echo(f"{name}: {len(times)} times, back within {max(times):.1f} s")


@main.command()
@click.option("--seconds", default=600)
@click.option("--first", default=0, help="The first seed.")
def fuzz(seconds, first):
    """Wrong control messages under right checks, and damaged bursts."""
    end = time.monotonic() + seconds
    seed = first
    slowest = 0
    try:
        while time.monotonic() < end:
            start = time.process_time()
            link_rigs.fuzz_case(seed, rungs=range(20, 80))
            slowest = max(slowest, (time.process_time() - start) * (seed > first))
            seed += 1
    finally:
        click.echo(f"seeds {first} to {seed} passed; the slowest took {slowest:.1f} s")


@main.command()
@click.option("--sample-rate", "rates", multiple=True, type=float, default=[1e6])
@click.option("--turnaround", help="Run in half duplex, as with 300ms.")
@click.option("--seconds", default=15)
def live(rates, turnaround, seconds):
    """ping and iperf3 through TUN interfaces, in real time at 15 dB. It needs root."""
    for rate in rates:
        options = ["--sample-rate", rate, *(["--turnaround", turnaround] if turnaround else [])]
        interval = max(0.2, 1.3e5 / rate)
        with (
            TwoHosts() as hosts,
            tempfile.TemporaryDirectory() as folder,
            link_rigs.air_command(folder, *options, "--json") as air,
            link_rigs.tun_modems(hosts, folder, *options) as modems,
            Command("--server", "--one-off", program=["iperf3"], host=hosts.far),
        ):
            idle = link_rigs.ping(hosts.near, 30, interval, math.ceil(30 * interval) + 5)
            commands = [air, *modems]
            before = [_cpu_seconds(command) for command in commands]
            start = time.monotonic()
            client = "--client", ADDRESSES[1], "--time", seconds, "--json"
            with Command(*client, program=["iperf3"], host=hosts.near) as iperf:
                time.sleep(2)
                busy = link_rigs.ping(hosts.near, int((seconds - 3) / interval), interval, seconds)
                tcp = json.loads(iperf.ends(seconds=seconds + 90))["end"]["sum_received"]
            used = np.subtract([_cpu_seconds(command) for command in commands], before)
            loads = (used / (time.monotonic() - start)).round(2).tolist()
            report = link_rigs.totals(modems[0])
            behind = link_rigs.totals(air)["behind"]
        click.echo(
            f"{rate:,.0f} samples a second: ping {statistics.median(idle):.0f} ms ({len(idle)}), "
            f"beside iperf3 {statistics.median(busy):.0f} ms ({len(busy)}); TCP "
            f"{tcp['bits_per_second'] / rate:.2f} bits a sample; "
            f"cores for the air and each modem {loads}; the air fell {behind:.1f} s behind; "
            f"{report['sending']}"
        )


def _cpu_seconds(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


@main.command()
@click.argument("results", type=Path)
@click.argument("image", type=Path)
def plot(results, image):
    """Draw the CSV file of `sparclink modems` beside capacity and liquid-dsp."""
    from matplotlib.figure import Figure

    rows = list(csv.DictReader(line for line in results.open() if not line.startswith("#")))
    snrs = np.array([float(row["snr_db"]) for row in rows])
    goodputs = [2 * float(row["throughput"]) for row in rows]
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    fine = np.linspace(snrs.min(), snrs.max())
    band = 208 / 256
    axes.plot(
        fine, band * np.log2(1 + 10 ** (fine / 10) / band), "k:", label="capacity of the band"
    )
    axes.plot(snrs, goodputs, "o-", label="sparclink modem, not told the SNR")
    axes.plot(*zip(*LIQUID_DSP.items(), strict=True), "s--", label="liquid-dsp, best mode at each")
    axes.set(xlabel="SNR, dB", ylabel="goodput, bits a sample (Mb/s at 1 MS/s)", ylim=0)
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(image, dpi=130)


if __name__ == "__main__":
    main()
