"""Debian's SoapySDR modules over the stand-ins in `standins`, which share a simulated air."""

import os
import shutil
import subprocess
import time
from functools import cache
from pathlib import Path

import pytest

STANDINS = Path(__file__).with_name("standins")
HACKRF, RTLSDR, ERRATIC = (f"soapy://driver={name}" for name in ("hackrf", "rtlsdr", "erratic"))


def require(found, what):
    """What was found. Without it the test is skipped, unless CI is set."""
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed")
    return found


def standins(tmp_path_factory):
    """The variables with which a process loads these modules, and no other, over the stand-ins."""
    return _built(tmp_path_factory.getbasetemp() / "standins")


@cache
def _built(folder):
    (modules := folder / "modules").mkdir(parents=True)
    for name in "libHackRFSupport.so", "librtlsdrSupport.so":
        found = require(list(Path("/usr/lib").glob(f"*/SoapySDR/modules*/{name}")), name)
        (modules / name).symlink_to(found[0])
    require(Path("/usr/include/SoapySDR").exists(), "libsoapysdr-dev")
    for compiler, source, library, *more in (
        ("gcc", "hackrf.c", folder / "libhackrf.so.0"),
        ("gcc", "rtlsdr.c", folder / "librtlsdr.so.0"),
        ("g++", "erratic.cpp", modules / "liberratic.so", "-lSoapySDR"),
    ):
        options = "-O2", "-shared", "-fPIC", "-pthread", "-o", library, "-lm", *more
        program = require(shutil.which(compiler), compiler)
        subprocess.run([program, STANDINS / source, *options], check=True)
    (folder / "empty").mkdir()
    return {
        "LD_LIBRARY_PATH": str(folder),
        "SOAPY_SDR_ROOT": str(folder / "empty"),
        "SOAPY_SDR_PLUGIN_PATH": str(modules),
    }


class Air:
    """What the radios of one test share; see `standins/air.h`."""

    def __init__(self, tmp_path_factory):
        self.folder = folder = tmp_path_factory.mktemp("air")
        self._log = folder / "hackrf.log"
        self.variables = standins(tmp_path_factory) | {
            "AIR": str(folder),
            "AIR_EPOCH": str(time.clock_gettime(time.CLOCK_MONOTONIC)),
            "HACKRF_LOG": str(self._log),
        }

    def environment(self, **variables):
        return os.environ | self.variables | {key: str(value) for key, value in variables.items()}

    def unplug(self):
        (self.folder / "unplugged").touch()

    def hackrf_log(self, name):
        """The values that a HackRF's setting has had."""
        lines = self._log.read_text().splitlines() if self._log.exists() else []
        return [int(line.split()[1]) for line in lines if line.split()[0] == name]
