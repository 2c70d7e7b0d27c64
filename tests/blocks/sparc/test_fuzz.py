import subprocess
import sys

import pytest
from campaigns import fuzz_codes


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize("family", ["sparse", "dense"])
def test_any_code_file_is_refused_or_stays_within_its_arrays(family):
    """In a process of its own, since bounds checks are set before numba loads."""
    command = [sys.executable, fuzz_codes.__file__, "--family", family, "--count", "200"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert f"{family} ran" in done.stdout and f"{family} refused" in done.stdout
