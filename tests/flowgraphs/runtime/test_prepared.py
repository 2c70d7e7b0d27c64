"""No kernel is compiled, or even loaded, once a graph's blocks have prepared."""

import json
import random
import subprocess
import sys

import pytest
from inline import run

PROGRAM = """
import gc, json, sys
from numba.core.dispatcher import Dispatcher
from sparclink.flowgraphs.runtime.runner import Runner
from sparclink.tools.cli.main import cli

def kernels():
    found = (each for each in gc.get_objects() if isinstance(each, Dispatcher))
    return {f"{each.__name__}{signature}" for each in found for signature in each.signatures}

def prepare_all(runner):
    for node in runner._nodes.values():
        node.block.prepare()
    prepared.append(kernels())

prepared = []
Runner._prepare = prepare_all
cli.main(sys.argv[1:], standalone_mode=False)
print(json.dumps([len(prepared[0]), sorted(name[:80] for name in kernels() - prepared[0])]))
"""
RESAMPLED = "--sample-rate 1M --symbol-rate 300k --offset 100k"


def late_kernels(line, folder):
    printed = subprocess.check_output([sys.executable, "-c", PROGRAM, *line.split()], cwd=folder)
    early, late = json.loads(printed.splitlines()[-1])
    assert early
    return late


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        "run link --code r1.5 --snr-db 9 --frames 3",
        "run link --code dense:256:3 --snr-db 15 --frames 3",
        "run fading --code small --frames 3",
        "run erasures --code dense-2.0 --frames 3",
        "run mimo --frames 3",
        "run mimo --code small --frames 3",
        "run harq --frames 3",
        "run radio --code small --frames 3",
        "run ofdm --frames 30",
        "modems --seconds 0.3",
    ],
)
def test_a_simulation(line, tmp_path):
    assert not late_kernels(line, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "options"),
    [
        ("r1.5", ""),
        ("dense-3.0", RESAMPLED),
        ("paper-coupled", "--waveform ofdm"),
        ("dense-1.5", f"--waveform ofdm {RESAMPLED}"),
    ],
)
def test_a_receiver_that_is_not_told_the_code(code, options, tmp_path):
    (tmp_path / "message").write_bytes(random.Random(0).randbytes(3000))
    run("tx", tmp_path / "message", "--to", tmp_path / "air.cf32", "--code", code, *options.split())
    assert not late_kernels(f"rx --from air.cf32 --output copy {options}", tmp_path)
