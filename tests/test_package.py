"""The package as it is installed, and as it is imported where something is missing."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
FOLDERS = ["blocks", "flowgraphs", "tools"]
UNIX_ONLY = ["fcntl", "grp", "pwd", "resource", "termios"]
EXTRAS = ["dask", "distributed", "fht_cpu", "matplotlib", "pandas", "raptorq", "sigmf"]


def python(program):
    return subprocess.check_output([sys.executable, "-c", program], text=True)


def test_the_import_is_light_and_gives_the_main_names():
    loaded = python("import sys, sparclink; print(*sys.modules)").split()
    assert not [name for name in ["numba", "llvmlite", "scipy", "rich", *EXTRAS] if name in loaded]

    import sparclink

    assert sparclink.Codec is sparclink.blocks.Codec
    assert sparclink.Graph is sparclink.flowgraphs.Graph
    assert "Codec" in sparclink.__doc__
    assert f'version = "{sparclink.__version__}"' in (ROOT / "pyproject.toml").read_text()


def test_help_and_the_codec_need_no_extra_and_nothing_of_unix():
    shown = python(f"""
import os, select, signal, subprocess, sys, zmq
sys.modules.update(dict.fromkeys({UNIX_ONLY + EXTRAS}))
del os.O_NONBLOCK, os.fork, os.getuid, os.sched_getaffinity, select.poll
del signal.SIGHUP, signal.SIGKILL, signal.SIGPIPE

from sparclink import Codec
from sparclink.tools.cli import main

for name in "small", "dense-1.5-short":
    codec = Codec.load(name)
    assert codec.decode(codec.encode([1] * codec.message_bits)).bits.all()
sys.argv[1:] = ["--help"]
main()
""")
    assert "  sweep  " in shown


@pytest.mark.slow
def test_a_wheel_holds_the_source_and_its_data_and_nothing_else(tmp_path):
    ignored = shutil.ignore_patterns(".*", "build", "__pycache__", "*.egg-info")
    checkout = shutil.copytree(ROOT, tmp_path / "any-name", ignore=ignored)
    files = [path for top in FOLDERS for path in (checkout / top).rglob("*") if path.is_file()]
    wanted = {"__init__.py", "py.typed", *(str(path.relative_to(checkout)) for path in files)}

    build = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "-w", tmp_path, checkout]
    subprocess.run(build, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
    assert packed == {f"sparclink/{name}" for name in wanted}
