"""The long runs of robustness.md. In tests/: python -m campaigns.survival NAME [SIZE]"""

import json
import math
import os
import random
import re
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter, deque
from contextlib import ExitStack, suppress
from itertools import chain, islice, product
from pathlib import Path

import psutil
import zmq
from background import BROWSER, OFFLINE, Command, TwoHosts, free_address, until
from command import sparclink
from strangers import bad_messages, dealer, header, message

from sparclink import Graph

COUNTS = "frames", "frame_errors", "section_errors", "bit_errors"
NURSERY = sys.executable, Path(__file__).with_name("nursery.py")
NAN = b"\x00\x00\xc0\x7f"


def counts(output):
    return {key: json.loads(output)[key] for key in COUNTS}


def frames_done(run):
    seen = re.findall(r"([\d,]+) frames  SER", run.said)
    return int(seen[-1].replace(",", "")) if seen else 0


def ended(run, seconds):
    with suppress(subprocess.TimeoutExpired):
        run.wait(seconds)
    return run.poll() is not None


def churn(frames=10_000, partition=5):
    """Kill a worker every second, and cut two of the three off for `partition` seconds."""
    link = "run", "link", "--code", "small", "--snr-db", 10, "--frames", frames, "--json"
    undisturbed = counts(sparclink(*link).stdout)
    with ExitStack() as stack:
        hosts = stack.enter_context(TwoHosts())
        keys = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        for name in "graph", "worker":
            sparclink("keygen", keys / name)
        address = f"tcp://{hosts.NEAR}:5555"
        pool = f"--set decoder.replicas=0 --set decoder.workers={address} --set decoder.patience=2"
        ours = "--key", keys / "graph.key_secret", "--peer", keys / "worker.key"
        theirs = "--key", keys / "worker.key_secret", "--peer", keys / "graph.key"
        run = stack.enter_context(Command(*link, *pool.split(), *ours, "--watch", host=hosts.near))
        worker = "worker", "--from", address, *theirs
        nurseries = [
            stack.enter_context(Command(*worker, host=host, program=NURSERY, process_group=0))
            for host in (hosts.near, hosts.far, hosts.far)
        ]
        for nursery in nurseries:
            stack.callback(os.killpg, nursery.pid, signal.SIGKILL)
        workers = deque((nursery, int(nursery.stdout.readline())) for nursery in nurseries)
        until(lambda: frames_done(run))
        kills = 0
        cut = None
        while not ended(run, seconds=1):
            nursery, victim = workers.popleft()
            with suppress(ProcessLookupError, ValueError):  # it left, since the graph is done
                os.kill(victim, signal.SIGKILL)
                kills += 1
                workers.append((nursery, int(nursery.stdout.readline())))
            if cut is None and frames_done(run) > frames / 3:
                cut = kills
            hosts.cable(plugged=cut is None or kills >= cut + partition)
        output = run.ends()
        return {
            "undisturbed": undisturbed,
            "disturbed": counts(output),
            "workers killed": kills,
            "seconds cut off": 0 if cut is None else min(partition, kills - cut),
            "workers found dead with frames": run.said.count("went away"),
            "workers found silent with frames": run.said.count("does not answer"),
            "frames redelivered": json.loads(output)["blocks"]["decoder"]["report"]["redelivered"],
        }


def endurance(frames=1_000_000):
    """Resident memory and open descriptors, from the first twentieth of a run to its end."""
    link = "run", "link", "--code", "small", "--snr-db", 15, "--frames", frames, "--json"
    with Command(*link, "--set", "decoder.replicas=2", "--watch") as run:
        process = psutil.Process(run.pid)
        samples = []
        until(lambda: frames_done(run) > frames / 20, seconds=3600)
        with suppress(psutil.Error):
            while run.poll() is None:
                samples.append((process.memory_info().rss / 2**20, process.num_fds()))
                time.sleep(0.5)
        memory, descriptors = zip(*samples, strict=True)
        return counts(run.ends()) | {
            "MiB after warm-up": round(memory[0], 1),
            "MiB at most": round(max(memory), 1),
            "growth": round(max(memory) / memory[0] - 1, 4),
            "descriptors after warm-up": descriptors[0],
            "descriptors at most": max(descriptors),
        }


def junk(messages=10_000, size=1_000_000):
    """Relay a file frame by frame, with bad messages between. Send as many to the sender."""
    data = random.Random(1).randbytes(size)
    there, back = free_address(), free_address()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (folder / "file").write_bytes(data)
        send = Command("send", folder / "file", "--to", there, "--code", "small")
        stack.enter_context(send)
        receive = Command("receive", "--from", back, "--output", folder / "copy", "--code", "small")
        stack.enter_context(receive)
        sender, stranger = (stack.enter_context(dealer(there)) for _ in range(2))
        receiver = stack.enter_context(dealer(back, bind=True))
        sent = Counter()
        bad = bad_messages(random.Random(2))
        burst = 1 + messages * 1000 // size
        while send.poll() is None:
            ready, _, _ = zmq.select([sender, receiver], [], [], 0.1)
            if receiver in ready:
                sender.send(message(**header(receiver.recv()) | {"batches": False}))
            if sender in ready:
                true = sender.recv()
                left = messages - sent.total() if header(true)["type"] == "frame" else 0
                with suppress(zmq.Again):  # the receiver leaves as soon as its file is whole
                    receiver.send(true[:-4] + NAN if left else true, 0 if left else zmq.DONTWAIT)
                for heading, wrong in islice(chain([("replayed", true)], bad), min(burst, left)):
                    receiver.send(wrong)
                    stranger.send(wrong)
                    sent[heading] += 1
        send.ends()
        receive.ends()
        return {
            "whole": (folder / "copy").read_bytes() == data,
            "sent to each end": dict(sent),
            "counted by the receiver": _bad_input(receive),
            "counted by the sender": _bad_input(send),
        }


def idle(seconds=10):
    """The share of a core that a graph takes while no frame comes, with all its processes."""
    shares = {}
    for runner in "threads", "processes":
        waiting = "--set", "decoder.replicas=0", "--set", f"decoder.workers={free_address()}"
        with Command("run", "link", "--code", "small", "--runner", runner, *waiting) as run:
            run.says("Waiting for a worker")
            time.sleep(3)
            family = [parent := psutil.Process(run.pid), *parent.children()]
            before = sum(sum(process.cpu_times()[:2]) for process in family)
            time.sleep(seconds)
            after = sum(sum(process.cpu_times()[:2]) for process in family)
            shares[runner] = round((after - before) / seconds, 4)
    return shares


def stops():
    """The seconds from a blow to the end of a busy graph."""
    blows = {
        "Ctrl-C, threads": ("threads", 130, lambda run: run.send_signal(signal.SIGINT)),
        "Ctrl-C, processes": ("processes", 130, lambda run: run.send_signal(signal.SIGINT)),
        "a block killed": ("processes", 1, lambda run: run.children()[0].kill()),
    }
    seconds = {}
    for name, (runner, status, blow) in blows.items():
        with Command("run", "link", "--runner", runner) as run:
            run.says("SER")
            start = time.monotonic()
            blow(psutil.Process(run.pid))
            run.ends(status)
            seconds[name] = round(time.monotonic() - start, 2)
    return seconds


def sets(count=20):
    """The seconds from a set to the first frame that leaves the channel with it: median, most."""
    seconds = {}
    for code, runner in product(["dense-1.5", "r1.5"], ["threads", "processes"]):
        graph = Graph.load("link", {"code": code, "channel.known": True})
        (edge,) = (edge for edge in graph.edges if edge.source == "channel")
        delays = []
        with graph.start(runner) as running:
            until(lambda: running.result["sink"].get("frames", 0) > 50)
            for number in range(count):
                snr_db = 9 + number % 2 * 3 + number / 100  # on both sides of the waterfall
                start = time.monotonic()
                running.set("channel.snr_db", snr_db)
                while not (
                    (frame := running.tap(edge))
                    and math.isclose(frame.tags["noise_variance"], 10 ** (-snr_db / 10))
                ):
                    time.sleep(0.002)
                delays.append(round(time.monotonic() - start, 3))
                time.sleep(0.3)
        seconds[f"{code}, {runner}"] = statistics.median(delays), max(delays)
    return seconds


def page(rounds=7):
    """The speed of `link` with its page open and a signal plotted, over that with no browser."""
    from playwright.sync_api import sync_playwright

    from sparclink.tools.dashboard import serve

    def speed():
        start, frames = time.monotonic(), running.result.blocks["sink"].frames
        time.sleep(3)
        return (running.result.blocks["sink"].frames - frames) / (time.monotonic() - start)

    ratios = {}
    for code in "dense-1.5", "r1.5":
        with (
            Graph.load("link", {"code": code, "snr_db": 10.2}).start() as running,
            serve(running, 0) as address,
            sync_playwright() as playwright,
        ):
            browser = playwright.chromium.launch(executable_path=BROWSER, args=OFFLINE.split())
            each = []
            for _ in range(rounds):
                closed = speed()
                with browser.new_page(viewport={"width": 1400, "height": 860}) as tab:
                    tab.goto(address)
                    tab.locator(".connection", has_text="channel → decoder").locator("text").click()
                    time.sleep(2)
                    each.append(round(speed() / closed, 2))
                time.sleep(1)
        ratios[code] = statistics.median(each), min(each), max(each)
    return ratios


def _bad_input(command):
    (line,) = re.findall(r"bad input: (.*)", command.said)
    return {heading: int(count) for count, heading in re.findall(r"(\d+) ([^,]+)", line)}


if __name__ == "__main__":
    campaigns = churn, endurance, junk, idle, stops, sets, page
    campaign = {each.__name__: each for each in campaigns}[sys.argv[1]]
    print(json.dumps(campaign(*map(int, sys.argv[2:])), indent=2))
