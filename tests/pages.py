"""Run the examples of a Markdown page, in order, as a reader would."""

import fcntl
import os
import re
import shlex
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from command import SPARCLINK

EXAMPLE = re.compile(r'^```(python|sh|toml)(?: title="(.+?)")?\n(.*?)^```', re.M | re.S)
RUNNERS = {"python": [sys.executable], "sh": ["bash", "-eo", "pipefail"]}


def run_examples(text, folder):
    """An example with a title is saved under that name. Any other in Python or sh is run."""
    (tools := folder / ".bin").mkdir()
    for name, command in ("sparclink", SPARCLINK), ("python", [sys.executable]):
        (tools / name).write_text(f'#!/bin/sh\nexec {shlex.join(command)} "$@"\n')
        (tools / name).chmod(0o755)
    environment = {**os.environ, "PATH": f"{tools}{os.pathsep}{os.environ['PATH']}"}
    for language, title, source in EXAMPLE.findall(text):
        if title:
            (folder / title).write_text(source)
        elif language in RUNNERS:
            (script := folder / f"_example.{language}").write_text(source)
            with Path(tempfile.gettempdir(), f"sparclink-ports-{os.getuid()}").open("w") as lock:
                if "tcp://" in source:  # its ports are fixed, and another page may use the same
                    fcntl.flock(lock, fcntl.LOCK_EX)
                _run([*RUNNERS[language], script], source, cwd=folder, env=environment)


def _run(command, source, **options):
    """Run to the end of all that it starts, and leave no process behind if it fails."""
    with tempfile.TemporaryFile() as errors:
        process = subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=errors, start_new_session=True, **options
        )
        try:
            process.communicate(timeout=200)
        except subprocess.TimeoutExpired:
            process.returncode = "timeout"
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        errors.seek(0)
        assert process.returncode == 0, f"{source}\n{errors.read().decode()}"
