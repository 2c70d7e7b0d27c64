"""Real processes, killed midway, give the counts of an undisturbed sweep."""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

import pandas as pd
import psutil
import pytest
from command import SPARCLINK, sparclink
from inline import run_json

SWEEP = shlex.split("sweep --code small --snr-db 9,10.5,12 --max-frames 2000 --max-errors 150")
QUANTISED = [
    *("sweep", "--graph", Path(__file__).with_name("quantised.toml"), "--allow-python"),
    *shlex.split("--vary adc.bits=4:6:2 --snr-db 10,12 --max-frames 1500 --max-errors 150"),
]
BOTH = pytest.mark.parametrize(
    "words", [SWEEP, pytest.param(QUANTISED, marks=pytest.mark.slow)], ids=["link", "quantised"]
)
SUMS = ["frames", "frame_errors", "section_errors", "bit_errors", "undetected_errors", "stopped"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@cache
def counts_of(*words):
    return pd.DataFrame(run_json(*words, "--workers", 1)["points"])[SUMS].to_numpy().tolist()


@pytest.fixture
def undisturbed(words):
    return counts_of(*words)


@pytest.fixture
def start(tmp_path):
    started = []

    def start(*words):
        pipes = dict(stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
        process = subprocess.Popen(map(str, words), cwd=tmp_path, start_new_session=True, **pipes)
        started.append(process)
        return process

    yield start
    for process in started:
        process.kill()
        process.communicate()


def until(condition):
    deadline = time.monotonic() + 120
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


def frames_in(path):
    return pd.read_csv(path).frames.sum() if path.exists() else 0


def running(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE


@pytest.mark.slow
@BOTH
def test_killed_interrupted_and_resumed(words, start, tmp_path, undisturbed):
    path = tmp_path / "a.csv"
    total = sum(row[0] for row in undisturbed)
    command = *SPARCLINK, *words, "--output", path, "--workers", 2

    killed = start(*command)
    workers = until(lambda: frames_in(path) and psutil.Process(killed.pid).children()[1:])
    killed.kill()
    until(lambda: not any(map(running, workers)))
    saved = frames_in(path)
    assert 0 < saved < total
    assert pd.read_csv(path).iloc[-1][[*SUMS, "fer"]].isna().all()  # not run, so not zero

    interrupted = start(*command)
    until(lambda: frames_in(path) > saved and psutil.Process(interrupted.pid).children())
    os.killpg(interrupted.pid, signal.SIGINT)  # as a terminal sends it
    _, errors = interrupted.communicate(timeout=60)
    assert interrupted.returncode == 130 and "resumes" in errors and "Traceback" not in errors
    assert saved < frames_in(path) < total

    assert "Resuming" in sparclink(*words, "--output", path, "--workers", 3).stderr
    assert pd.read_csv(path)[SUMS].to_numpy().tolist() == undisturbed


def test_a_terminal_shows_a_live_table_that_fits():
    ours, theirs = os.openpty()
    environment = os.environ | dict(TERM="xterm", COLUMNS="80")
    command = [*SPARCLINK, *SWEEP, "--max-frames", "1000000", "--workers", "1"]
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=environment) as process:
        os.close(theirs)
        seen = b""
        try:
            while not re.search(rb"\d+%\r", seen):
                seen += os.read(ours, 65536)
        finally:
            process.kill()
    os.close(ours)
    header = next(line for line in seen.splitlines() if b"FER" in line)
    assert header.split()[-7:] == b"interval BER SER theory iter Mb/s stop".split()


@BOTH
@pytest.mark.slow
def test_on_dask_with_a_worker_killed_and_then_the_scheduler(words, start, tmp_path, undisturbed):
    from distributed import Client

    dask = [sys.executable, "-m", "dask"]
    file = tmp_path / "dask.json"
    path = tmp_path / "a.csv"
    limits = "--port", 0, "--idle-timeout", "120s"
    scheduler = start(*dask, "scheduler", *LOOPBACK, *limits, "--scheduler-file", file)
    address = json.loads(until(lambda: file.exists() and file.read_text()))["address"]
    limits = "--no-nanny", "--nthreads", 1, "--lifetime", "200s", "--death-timeout", 60
    workers = [start(*dask, "worker", address, *LOOPBACK, *limits, "--name", n) for n in "ab"]

    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        for process in scheduler, *workers:
            sockets = psutil.Process(process.pid).net_connections()
            assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
        names = {info["name"]: key for key, info in client.scheduler_info()["workers"].items()}
        sweep = start(*SPARCLINK, *words, "--output", path, "--scheduler", address)
        until(lambda: frames_in(path) and client.processing()[names["a"]])
        workers[0].kill()
    assert frames_in(path) < sum(row[0] for row in undisturbed)
    assert sweep.wait(timeout=200) == 0, sweep.stderr.read()
    assert pd.read_csv(path)[SUMS].to_numpy().tolist() == undisturbed

    path = tmp_path / "b.csv"
    endless = shlex.split("sweep --code small --snr-db 12 --max-frames 100000")
    sweep = start(*SPARCLINK, *endless, "--output", path, "--scheduler", address)
    until(lambda: frames_in(path))
    scheduler.kill()
    _, errors = sweep.communicate(timeout=120)
    assert sweep.returncode == 1 and f"Dask at {address} failed" in errors
    assert "Traceback" not in errors, errors
