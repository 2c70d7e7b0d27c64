"""The kernel cache, on a small package of its own, in real processes."""

import os
import subprocess
import sys

import pytest

FILES = {
    "constants.py": "SCALE = 2",
    "unrelated.py": "class Setting: ...",
    "near/helpers.py": """
from sparclink.blocks.kernels.compiler import helper
@helper
def offset(): return 10
""",
    "far/kernels.py": """
from sparclink.blocks.kernels.compiler import kernel
from toy.constants import SCALE
from toy.near.helpers import offset
from toy.unrelated import Setting
@kernel
def pick(values, index): return SCALE * values[index] + offset()
""",
}
PROGRAM = """
import sys, numpy
from toy.far.kernels import pick
try:
    result = pick(numpy.arange(8)[:4], int(sys.argv[1]))
except IndexError:
    result = "IndexError"
print(result, "cached" if pick.stats.cache_hits else "compiled")
"""


class Toy:
    def __init__(self, folder):
        self.folder = folder
        for name, source in FILES.items():
            (folder / "toy" / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / "toy" / name).write_text(source)

    def edit(self, name, old, new):
        (self.folder / "toy" / name).write_text(FILES[name].replace(old, new))

    def run(self, index=3, bounds_check="0"):
        cache = {"NUMBA_CACHE_DIR": str(self.folder / "cache"), "NUMBA_BOUNDSCHECK": bounds_check}
        command = [sys.executable, "-B", "-c", PROGRAM, str(index)]
        shown = subprocess.check_output(command, cwd=self.folder, env=os.environ | cache, text=True)
        return shown.strip()


@pytest.fixture
def toy(tmp_path):
    toy = Toy(tmp_path)
    assert toy.run() == "16 compiled"
    return toy


@pytest.mark.slow
def test_a_kernel_follows_the_sources_that_it_reaches_and_no_others(toy):
    toy.edit("unrelated.py", "...", "pass")
    assert toy.run() == "16 cached"
    toy.edit("near/helpers.py", "10", "20")
    assert toy.run() == "26 compiled"
    toy.edit("constants.py", "2", "3")
    assert toy.run() == "29 compiled"
    assert len(list(toy.folder.glob("cache/*/*"))) == 1


@pytest.mark.slow
def test_a_damaged_cache_heals(toy):
    (file,) = toy.folder.glob("cache/*/*")
    whole = file.read_bytes()
    middle = len(whole) // 2
    flipped = whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]
    for damaged in b"", whole[:middle], flipped:
        file.write_bytes(damaged)
        assert toy.run() == "16 compiled"
    assert toy.run() == "16 cached"


@pytest.mark.slow
def test_checked_and_unchecked_kernels_are_cached_apart(toy):
    assert toy.run(index=5, bounds_check="1") == "IndexError compiled"
    assert toy.run(index=5) == "20 cached"
