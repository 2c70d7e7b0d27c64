"""Does sparclink install where, and with what, pyproject.toml says?

python tests/campaigns/installs.py wheels                 # the core, from wheels alone
python tests/campaigns/installs.py oldest FOLDER [TESTS]  # the tests, at every lower bound
"""

import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

CHECKOUT = Path(__file__).parents[2]
PROJECT = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]
PLATFORMS = {
    "Linux aarch64": [f"manylinux{tag}_aarch64" for tag in ("2014", "_2_27", "_2_28")],
    "macOS arm64": ["macosx_14_0_arm64"],
}
PYTHONS = ["3.11", "3.13"]
TEST_TOOLS = ["hypothesis", "nbclient", "nbformat", "psutil", "pytest", "pytest-timeout"]


def wheels():
    missing = False
    for name, tags in PLATFORMS.items():
        for python in PYTHONS:
            options = [f"--python-version={python}", *(f"--platform={tag}" for tag in tags)]
            download = [sys.executable, "-m", "pip", "download", "-q", "--only-binary=:all:"]
            with tempfile.TemporaryDirectory() as folder:
                done = subprocess.run([*download, *options, "-d", folder, *PROJECT["dependencies"]])
                count = len(list(Path(folder).iterdir()))
            print(f"{name}, Python {python}:", "fails" if done.returncode else f"{count} wheels")
            missing |= bool(done.returncode)
    return missing


def oldest(folder, *tests):
    folder = Path(folder).resolve()
    if folder.is_relative_to(CHECKOUT.resolve()):
        return "FOLDER gets a copy of this checkout, so it must lie outside it"
    extras = PROJECT["optional-dependencies"]
    offered = extras["all"][0].removeprefix("sparclink[").removesuffix("]").split(",")
    wanted = PROJECT["dependencies"] + [each for extra in offered for each in extras[extra]]
    pins = [requirement.replace(">=", "==") for requirement in wanted]

    ignored = shutil.ignore_patterns(".*", "build", "__pycache__", "*.egg-info")
    shutil.rmtree(folder / "checkout", ignore_errors=True)
    copy = shutil.copytree(CHECKOUT, folder / "checkout", ignore=ignored)
    venv.create(folder / "venv", with_pip=True)
    python = [folder / "venv/bin/python", "-m"]
    environment = os.environ | {"PYTHONPATH": "", "NUMBA_CACHE_DIR": str(folder / "cache")}
    install = [*python, "pip", "install", "-q", "--only-binary=:all:", copy, *pins, *TEST_TOOLS]
    subprocess.run(install, env=environment, check=True)
    pytest = [*python, "pytest", "-q", "-m", "not slow", *tests]
    return subprocess.run(pytest, cwd=copy, env=environment).returncode


if __name__ == "__main__":
    sys.exit({"wheels": wheels, "oldest": oldest}[sys.argv[1]](*sys.argv[2:]))
