"""Running an earlier version of sparclink beside the installed one."""

import os
import subprocess
import sys
from pathlib import Path


def environment_of(folder):
    """The environment in which Python imports the package `sparclink` from `folder`."""
    environment = os.environ | {"PYTHONPATH": str(Path(folder).resolve())}
    where = [sys.executable, "-P", "-c", "import sparclink; print(sparclink.__file__)"]
    if subprocess.check_output(where, env=environment) == subprocess.check_output(where):
        sys.exit(
            f"The installed sparclink would run: {folder} has no sparclink/__init__.py of its own. "
            "If the package there has none, add an empty one."
        )
    return environment
