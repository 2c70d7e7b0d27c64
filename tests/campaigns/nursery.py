"""Runs a `sparclink` command again whenever it dies, and prints each process's number.

It forks from a process that has the kernels loaded, so a worker is back at work at once.
"""

import os
import sys

from sparclink.blocks import Decoder
from sparclink.tools.cli import running  # noqa: F401
from sparclink.tools.cli.main import main

Decoder(code="small").prepare()
while child := os.fork():
    print(child, flush=True)
    if not os.WIFSIGNALED(os.waitpid(child, 0)[1]):
        sys.exit()
sys.stdout = sys.stderr
main()
