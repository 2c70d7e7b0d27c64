"""Real GNU Radio processes. Without GNU Radio their tests skip, unless CI is set."""

import os
import shutil
import subprocess
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path

import pytest
from radios import require


class GnuRadio:
    """Runs programs with the Python that has GNU Radio, in a home folder of their own."""

    FLOWGRAPHS = sorted(Path(str(files("sparclink.flowgraphs"))).glob("graphs/*.grc"))

    def __init__(self, home):
        self.home = home
        self._grcc = require(shutil.which("grcc"), "GNU Radio")
        self._python = Path(self._grcc).read_text().splitlines()[0].removeprefix("#!").split()

    @contextmanager
    def running(self, *arguments, stderr=None, **variables):
        environment = {"PATH": os.defpath, "HOME": self.home, "TMPDIR": self.home, **variables}
        with subprocess.Popen(
            [*self._python, *map(str, arguments)],
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=stderr,
            text=True,
        ) as child:
            try:
                yield child
            finally:
                child.kill()

    def run(self, *arguments, **variables):
        with self.running(*arguments, **variables) as child:
            output, _ = child.communicate(timeout=200)
        assert child.returncode == 0, output
        return output

    def compile(self, folder, *flowgraphs, **variables):
        self.run(self._grcc, "--output", folder, *flowgraphs, **variables)
        return folder


@pytest.fixture(scope="session")
def gnuradio(tmp_path_factory):
    return GnuRadio(tmp_path_factory.mktemp("home"))


@pytest.fixture(scope="session")
def compiled(gnuradio, tmp_path_factory):
    """The folder of the bundled flowgraphs, as Python."""
    return gnuradio.compile(tmp_path_factory.mktemp("grcc"), *gnuradio.FLOWGRAPHS)
