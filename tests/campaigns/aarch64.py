"""The codec, the golden vectors and `run link` on an emulated Raspberry Pi 4.

    apt-get install qemu-user-static
    python tests/campaigns/aarch64.py FOLDER

On Debian 12. FOLDER gets Debian's arm64 Python and the core's dependencies, from wheels alone.
Nothing outside it is changed. Compiling the kernels under emulation takes many minutes.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import click

CHECKOUT = Path(__file__).parents[2]
PROCESSOR = "cortex-a72"
TESTS = [
    "tests/blocks/test_golden.py",
    "tests/blocks/sparc/dense/test_construction.py::test_a_codeword_is_what_the_docs_say",
    "tests/released/test_files.py::test_codewords_are_the_same_and_decode",
]
LINKS = [("small", 10, 40), ("r1.5", 10.5, 10), ("dense-1.5", 9.2, 100)]
COUNTS = ["frames", "frame_errors", "section_errors", "bit_errors"]


def unpack_python(folder):
    """Debian's arm64 Python and its libraries, by an apt with a state of its own."""
    for part in "lists", "archives":
        (folder / "apt" / part / "partial").mkdir(parents=True, exist_ok=True)
    (folder / "apt/status").touch()
    settings = {
        "APT::Architecture": "arm64",
        "APT::Architectures": "arm64",
        "Dir::Cache": folder / "apt",
        "Dir::State::lists": folder / "apt/lists",
        "Dir::State::status": folder / "apt/status",
        "Debug::NoLocking": "true",
    }
    apt = ["apt-get", "-qq", *(f"-o{key}={value}" for key, value in settings.items())]
    subprocess.run([*apt, "update"], check=True)
    download = "install --download-only --no-install-recommends python3 libstdc++6 libgomp1"
    subprocess.run([*apt, *download.split()], check=True)
    for package in folder.glob("apt/archives/*.deb"):
        subprocess.run(["dpkg", "--extract", package, folder / "root"], check=True)


def install(folder):
    """This checkout as a wheel, with the aarch64 wheels of what it needs."""
    pip = [sys.executable, "-m", "pip", "--quiet"]
    ignored = shutil.ignore_patterns(".*", "build", "__pycache__", "*.egg-info")
    for stale in "checkout", "packages":
        shutil.rmtree(folder / stale, ignore_errors=True)
    copy = shutil.copytree(CHECKOUT, folder / "checkout", ignore=ignored)
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", copy / "dist", copy], check=True)
    platforms = [f"--platform=manylinux{tag}_aarch64" for tag in ("2014", "_2_27", "_2_28")]
    target = ["--only-binary=:all:", "--python-version=3.11", "--target", folder / "packages"]
    wanted = [*copy.glob("dist/*.whl"), "pytest", "pytest-timeout"]
    subprocess.run([*pip, "install", *platforms, *target, *wanted], check=True)


def emulated(folder, *arguments):
    root = folder / "root"
    qemu = ["qemu-aarch64-static", "-cpu", PROCESSOR, "-L", root, root / "usr/bin/python3.11"]
    environment = os.environ | {
        "PYTHONHOME": str(root / "usr"),
        "PYTHONPATH": str(folder / "packages"),
        "NUMBA_CACHE_DIR": str(folder / "cache"),
        "NUMBA_CPU_NAME": PROCESSOR,  # under qemu, /proc/cpuinfo describes the host
        "NUMBA_CPU_FEATURES": "+neon",
    }
    command = [*qemu, *map(str, arguments)]
    options = {"cwd": folder / "checkout", "env": environment, "text": True}
    done = subprocess.run(command, stdout=subprocess.PIPE, **options)
    if done.returncode:
        sys.exit(f"{done.stdout}\nexit {done.returncode}: {arguments}")
    return done.stdout.strip()


def compare_link(folder, code, snr_db, frames):
    """Whether both processors lose the same frames, but for one that rounds the other way."""
    run = f"-m sparclink.tools run link --code {code} --snr-db {snr_db} --frames {frames} --json"
    there = json.loads(emulated(folder, *run.split()))
    here = json.loads(subprocess.check_output([sys.executable, *run.split()]))
    for name, totals in ("aarch64", there), ("host", here):
        print(f"{code} at {snr_db} dB, {name}:", {key: totals[key] for key in COUNTS}, flush=True)
    return there["frames"] == frames and abs(there["frame_errors"] - here["frame_errors"]) <= 1


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(file_okay=False, resolve_path=True, path_type=Path))
def main(folder):
    if folder.is_relative_to(CHECKOUT.resolve()):
        raise click.UsageError("FOLDER gets a copy of this checkout, so it must lie outside it")
    if not (folder / "root").exists():
        unpack_python(folder)
    install(folder)
    print(emulated(folder, "-c", "import platform; print(platform.machine())"), flush=True)
    print(emulated(folder, "-m", "pytest", "--quiet", "--timeout=0", *TESTS), flush=True)
    agreed = [compare_link(folder, *link) for link in LINKS]
    sys.exit(not all(agreed))


if __name__ == "__main__":
    main()
