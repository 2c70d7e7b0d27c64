"""Pin a release: `python -m released.write CHECKOUT COMMIT`, from `tests/`.

Describe it in `releases.py` first. The sparclink that Python imports must be that checkout's. The
secret keys that this writes protect nothing.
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
from .releases import FILES, RELEASES

LINK = [
    "send message.bin --code small --to ipc://a",
    "channel --from ipc://a --to ipc://b --snr-db 20",
    "receive --code small --from ipc://b --output received.bin",
]


def keys(value, path=""):
    """The path of every key in a JSON value."""
    if isinstance(value, dict):
        below = (keys(item, f"{path}.{key}") | {f"{path}.{key}"} for key, item in value.items())
    else:
        below = (keys(item, f"{path}[]") for item in value) if isinstance(value, list) else ()
    return set().union(*below)


def reports(release, folder):
    """The JSON keys of each command, and the CSV columns, in a folder that has message.bin."""
    found = {
        line: sparclink(*line.split(), "--json", cwd=folder).stdout for line in release.reports
    }
    ends = [[*SPARCLINK, *line.split(), "--json", "--timeout", "100"] for line in LINK]
    running = [subprocess.Popen(end, cwd=folder, stdout=subprocess.PIPE) for end in ends]
    found |= {line: end.communicate()[0] for line, end in zip(LINK, running, strict=True)}
    heads = {
        name: (folder / name).read_text().partition("\n")[0].split(",") for name in release.tables
    }
    return {line: sorted(keys(json.loads(text))) for line, text in found.items()} | heads


def write_codewords(release, checkout):
    arrays = {}
    earlier = {key for path in FILES.glob("*/codewords.npz") for key in np.load(path)}
    bundled = sorted(path.stem for path in checkout.glob("**/codes/*.toml"))
    for name, text in release.code_files.items():
        Path(name).write_text(text)
    for name in [*(name for name in bundled if f"{name} bits" not in earlier), *release.code_files]:
        codec = Codec.load(name)
        bits = np.random.default_rng(1).integers(2, size=codec.message_bits, dtype=np.uint8)
        arrays[f"{name} bits"] = np.packbits(bits)
        arrays[f"{name} codeword"] = codec.encode(bits).astype(np.float16)
    np.savez_compressed("codewords.npz", **arrays)


def write_transfers(release):
    Path("message.bin").write_bytes(np.random.default_rng(2).bytes(700))
    for name, options in release.recordings.items():
        sparclink("tx", "message.bin", "--to", name, *options.split())
    for name, options in {"pipe.bin": [], "pipe-repair.bin": ["--repair", "50%"]}.items():
        send = ["send", "message.bin", "--code", release.pipe_code, "--to=-", *options]
        sent = sparclink(*send, text=False)
        Path(name).write_bytes(sent.stdout)
    sparclink("keygen", "lab")
    sparclink("keygen", "laptop")


def write_sweeps(release):
    sparclink(*release.sweep.split(), "--output", "finished.csv")
    command = [*SPARCLINK, *release.sweep.split(), "--output", "interrupted.csv"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as sweep:
        sweep.stderr.readline()  # the first point has ended
        time.sleep(0.35)
        sweep.send_signal(signal.SIGINT)
        sweep.communicate()
    assert sweep.returncode == 130


def write_examples(checkout):
    Path("examples").mkdir()
    for page in [checkout / "README.md", *checkout.glob("docs/**/*.md")]:
        if examples := [match[0] for match in EXAMPLE.finditer(page.read_text())]:
            Path("examples", page.name).write_text("\n\n".join(examples) + "\n")


def main(checkout, release):
    (scratch := release.files / "scratch").mkdir(parents=True)
    os.chdir(release.files)
    write_codewords(release, checkout)
    write_transfers(release)
    write_sweeps(release)
    write_examples(checkout)
    Path("graph.toml").write_text(release.graph)
    Path("interface.json").write_text(json.dumps(interface.whole(), indent=1) + "\n")
    shutil.copy("message.bin", scratch)
    Path("reports.json").write_text(json.dumps(reports(release, scratch), indent=1) + "\n")
    shutil.rmtree(scratch)


if __name__ == "__main__":
    checkout, commit = sys.argv[1:]
    main(Path(checkout).resolve(), next(each for each in RELEASES if each.commit == commit))
