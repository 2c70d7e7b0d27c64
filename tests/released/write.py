"""Write `files/` with a release: `python -m released.write CHECKOUT FOLDER`, from `tests/`.

The sparclink that Python imports must be that checkout's. `files/` is from 0.1.0 (e1147f1); a
later release gets a folder of its own. The secret keys there protect nothing.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from command import SPARCLINK, sparclink
from pages import EXAMPLE

from sparclink.blocks import Codec

from . import interface

CODE_FILES = {
    "coupled.toml": "sections = 64\nsection_size = 100\nrate = 0.8\nseed = 1\n"
    "coupling = { kind = 'band', width = 2, columns = 4 }\n"
    "power = { kind = 'levels', levels = [1.2, 1.0] }\n",
    "gaussian.toml": "sections = 32\nsection_size = 16\nrate = 0.5\noperator = 'gaussian'\n",
    "outer.toml": "sections = 128\nsection_size = 32\nrate = 1.0\nouter.checks = 16\n",
}
GRAPH = """\
version = 1
code = "outer.toml"
frames = 30
connections = [
    "source -> mapper -> power_allocator -> encoder -> awgn -> decoder -> projector -> ser_sink",
    "projector -> comparator",
    "mapper -> comparator.sent",
]

[blocks]
source = { type = "random_source", seed = 7 }
mapper = {}
power_allocator = {}
encoder = {}
awgn = { snr_db = 14, seed = 3 }
decoder = { replicas = 2, schedule = "parallel", max_iterations = 100 }
projector = {}
ser_sink = {}
comparator = {}
"""
RECORDINGS = {
    "air.cf32": "--code small",
    "air.ci16": "--code small --samples-per-symbol 3",
    "air.cu8": "--code small",
    "air.cs8": "",
    "air.sigmf": "--code small --format ci16",
    "pair.sigmf-meta": "--code small",
}
SWEEP = "sweep --code small --snr-db 9,10 --max-frames 600 --max-errors 0 --seed 5 --workers 1"
REPORTS = [
    "codes",
    "codes small",
    "evolve --code small --snr 15 --frames 1 --blocks --output evolve.csv",
    "potential --section-size 4 --snr 15 --rate 1.5 --output potential.csv",
    "thresholds --section-size 4 --snr 15 --length 1000",
    "run link --code small --frames 2",
    "run radio --code small --frames 2",
    "sweep --code small --snr-db 5 --max-frames 2 --workers 1 --output sweep.csv",
    "replay sweep.csv --output replay.csv",
    "tx message.bin --code small --to report.cf32",
    "rx --code small --from report.cf32 --output copy.bin",
]
LINK = [
    "send message.bin --code small --to ipc://a",
    "channel --from ipc://a --to ipc://b --snr-db 20",
    "receive --code small --from ipc://b --output received.bin",
]
TABLES = ["evolve.csv", "potential.csv", "sweep.csv", "replay.csv"]


def keys(value, path=""):
    """The path of every key in a JSON value."""
    if isinstance(value, dict):
        below = (keys(item, f"{path}.{key}") | {f"{path}.{key}"} for key, item in value.items())
    else:
        below = (keys(item, f"{path}[]") for item in value) if isinstance(value, list) else ()
    return set().union(*below)


def reports(folder):
    """The JSON keys of each command, and the CSV columns, in a folder that has message.bin."""
    found = {line: sparclink(*line.split(), "--json", cwd=folder).stdout for line in REPORTS}
    ends = [[*SPARCLINK, *line.split(), "--json", "--timeout", "100"] for line in LINK]
    running = [subprocess.Popen(end, cwd=folder, stdout=subprocess.PIPE) for end in ends]
    found |= {line: end.communicate()[0] for line, end in zip(LINK, running, strict=True)}
    heads = {name: (folder / name).read_text().partition("\n")[0].split(",") for name in TABLES}
    return {line: sorted(keys(json.loads(text))) for line, text in found.items()} | heads


def write_codewords(checkout):
    arrays = {}
    for name, text in CODE_FILES.items():
        Path(name).write_text(text)
    for name in [*sorted(path.stem for path in checkout.glob("**/codes/*.toml")), *CODE_FILES]:
        codec = Codec.load(name)
        bits = np.random.default_rng(1).integers(2, size=codec.message_bits, dtype=np.uint8)
        arrays[f"{name} bits"] = np.packbits(bits)
        arrays[f"{name} codeword"] = codec.encode(bits).astype(np.float16)
    np.savez_compressed("codewords.npz", **arrays)


def write_transfers():
    Path("message.bin").write_bytes(np.random.default_rng(2).bytes(700))
    for name, options in RECORDINGS.items():
        sparclink("tx", "message.bin", "--to", name, *options.split())
    for name, options in {"pipe.bin": [], "pipe-repair.bin": ["--repair", "50%"]}.items():
        sent = sparclink("send", "message.bin", "--code=small", "--to=-", *options, text=False)
        Path(name).write_bytes(sent.stdout)
    sparclink("keygen", "lab")
    sparclink("keygen", "laptop")


def write_sweeps():
    sparclink(*SWEEP.split(), "--output", "finished.csv")
    command = [*SPARCLINK, *SWEEP.split(), "--output", "interrupted.csv"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as sweep:
        sweep.stderr.readline()  # the first point has ended
        time.sleep(0.35)
        sweep.send_signal(signal.SIGINT)
        sweep.communicate()
    assert sweep.returncode == 130


def write_examples(checkout):
    Path("examples").mkdir()
    for page in [checkout / "README.md", *checkout.glob("docs/*.md")]:
        if examples := [match[0] for match in EXAMPLE.finditer(page.read_text())]:
            Path("examples", page.name).write_text("\n\n".join(examples) + "\n")


def main(checkout, folder):
    (scratch := folder / "scratch").mkdir(parents=True)
    os.chdir(folder)
    write_codewords(checkout)
    write_transfers()
    write_sweeps()
    write_examples(checkout)
    Path("graph.toml").write_text(GRAPH)
    Path("interface.json").write_text(json.dumps(interface.whole(), indent=1) + "\n")
    shutil.copy("message.bin", scratch)
    Path("reports.json").write_text(json.dumps(reports(scratch), indent=1) + "\n")
    shutil.rmtree(scratch)


if __name__ == "__main__":
    main(*(Path(argument).resolve() for argument in sys.argv[1:]))
