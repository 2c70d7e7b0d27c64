"""The cases that run whole commands, as a user types them."""

import filecmp
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sparclink.blocks import Failure
from sparclink.blocks.codec import load_code

from .codec import DENSE, DENSE_DB, SPARSE, require_decoded
from .timing import Cases, Groups, Work, each

FRAMES = 30_000
MEGABYTE = 10**6
Command = subprocess.Popen[str]


@contextmanager
def _started(*words: object, **environment: str) -> Iterator[Command]:
    command = [sys.executable, "-m", "sparclink.tools", *map(str, words), "--json"]
    pipe = subprocess.PIPE
    with subprocess.Popen(
        command, env=os.environ | environment, stdout=pipe, stderr=pipe, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def _finish(process: Command) -> Any:
    output, errors = process.communicate()
    if process.returncode:
        raise Failure(f"a command of the benchmark failed: {errors.strip()}")
    return json.loads(output)


def _run(*words: object, **environment: str) -> Any:
    with _started(*words, **environment) as process:
        return _finish(process)


def link(code: str = DENSE) -> Work:
    """From the sink's first frame to its last."""

    def timed() -> float:
        totals = _run("run", "link", "--code", code, "--snr-db", DENSE_DB, "--frames", FRAMES)
        require_decoded(code, FRAMES - totals["frame_errors"], FRAMES)
        return float(1 / totals["blocks"]["sink"]["rate"])

    return Work(timed, load_code(code).message_bits, in_process=False)


def sweep(code: str = DENSE) -> Work:
    """The whole command, less the start-up that a sweep of a hundredth of the frames takes too."""

    def seconds(frames: int) -> float:
        words = "--code", code, "--snr-db", DENSE_DB, "--max-errors", 0, "--max-frames", frames
        return each(lambda _: _run("sweep", *words), [None])()

    def timed() -> float:
        few = FRAMES // 100
        return (seconds(FRAMES + few) - seconds(few)) / FRAMES

    return Work(timed, load_code(code).message_bits, in_process=False)


def transfer(megabytes: float, noisy: bool = False, code: str = DENSE) -> Work:
    """A file over loopback tcp, start-up included. A frame is a megabyte of it."""
    peaks: list[int] = []

    def timed() -> float:
        with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
            sent, received = Path(folder, "sent"), Path(folder, "received")
            sent.write_bytes(np.random.default_rng(0).bytes(int(megabytes * MEGABYTE)))
            near, far = _addresses(2) if noisy else 2 * _addresses(1)
            commands: list[tuple[object, ...]] = [
                ("receive", "--from", far, "--output", received, "--code", code),
                ("send", sent, "--to", near, "--code", code, *["--repair", 0.02] * noisy),
                *[("channel", "--from", near, "--to", far, "--snr-db", DENSE_DB)] * noisy,
            ]
            start = time.perf_counter()
            processes = [stack.enter_context(_started(*words)) for words in commands]
            while {process.poll() for process in processes} in ({None}, {None, 0}):
                peaks.append(max(_peak_bytes(process.pid) for process in processes))
                time.sleep(0.05)
            seconds = time.perf_counter() - start
            for process in sorted(processes, key=lambda each: not each.returncode):
                _finish(process)
            if not filecmp.cmp(sent, received, shallow=False):
                raise Failure("the file arrived changed; no time is given")
        return seconds / megabytes

    return Work(timed, 8 * MEGABYTE, in_process=False, once=True, peak=lambda: max(peaks))


def _addresses(count: int) -> list[str]:
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"tcp://127.0.0.1:{probe.getsockname()[1]}" for probe in probes]


def _peak_bytes(process: int) -> int:
    """The most resident memory that a process has had, where the system tells; else 0."""
    try:
        lines = Path(f"/proc/{process}/status").read_text().splitlines()
    except OSError:
        return 0
    return sum(1024 * int(line.split()[1]) for line in lines if line.startswith("VmHWM:"))


def start_up(code: str, cold: bool) -> Work:
    """`sparclink run link --frames 1`. A cold start has no compiled kernels."""

    def run(_: object) -> None:
        with tempfile.TemporaryDirectory() as empty:
            caches = {"NUMBA_CACHE_DIR": empty} if cold else {}
            _run("run", "link", "--code", code, "--frames", 1, **caches)

    return Work(each(run, [None]), in_process=False, once=cold)


_STARTS: Cases = {
    f"{name} start, {code}": partial(start_up, code, cold=name == "cold")
    for code in (SPARSE, DENSE)
    for name in ("warm", "cold")
}
_FILES: Cases = {
    "send 20 MB": partial(transfer, 20),
    "send 200 MB": partial(transfer, 200),
    "send 100 MB through noise": partial(transfer, 100, noisy=True),
}

CASES: Cases = {"run link, dense-1.5": link, "sweep dense-1.5": sweep, **_FILES, **_STARTS}

GROUPS: Groups = {
    "stream": [(name, "decode dense-1.5") for name in ("run link, dense-1.5", "sweep dense-1.5")],
    "file": [(name, "decode dense-1.5") for name in _FILES],
    "start": [(name, None) for name in _STARTS],
}
