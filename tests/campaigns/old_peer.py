"""Sockets, pipes, workers and bursts between this version and an earlier one, in both directions.

In tests/: python -m campaigns.old_peer FOLDER [CHECK...]
FOLDER holds the earlier package `sparclink`.
"""

import json
import os
import random
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from background import Command, free_address
from command import sparclink

from .earlier import environment_of
from .survival import counts

DATA = random.Random(1).randbytes(60_000)
SMALL = "--code", "small"


def sockets(near, far):
    """Through a channel of the other version."""
    first, second = free_address(), free_address()
    with (
        Command("send", "in", "--to", first, "--repair", *SMALL, env=near) as sender,
        Command("channel", "--from", first, "--to", second, "--snr-db", 11, env=far) as channel,
        Command("receive", "--from", second, "--output", "out", "--force", *SMALL, env=near) as end,
    ):
        for command in end, channel, sender:
            command.ends(seconds=400)
    return Path("out").read_bytes() == DATA


def pipes(near, far):
    """With a run of frames lost, so that repair crosses too."""
    stream = sparclink("send", "in", "--to", "-", "--repair", *SMALL, env=near, text=False).stdout
    messages = []
    while stream:
        size = 4 + int.from_bytes(stream[:4], "little")
        messages.append(stream[:size])
        stream = stream[size:]
    del messages[10:20]
    arguments = "receive", "--from", "-", "--output", "-", *SMALL
    return sparclink(*arguments, input=b"".join(messages), env=far, text=False).stdout == DATA


def bursts(near, far):
    sparclink("tx", "in", "--to", "air.cf32", "--force", *SMALL, env=near)
    arguments = "rx", "--from", "air.cf32", "--output", "-", "--quiet", *SMALL
    return sparclink(*arguments, env=far, text=False, timeout=400).stdout == DATA


def workers(near, far):
    address = free_address()
    link = "run", "link", *SMALL, "--snr-db", 13, "--frames", 200, "--json"
    pool = "--set", "decoder.replicas=0", "--set", f"decoder.workers={address}"
    with (
        Command(*link, *pool, env=near) as run,
        Command("worker", "--from", address, env=far) as one,
    ):
        one.ends(seconds=400)
        return list(counts(run.ends()).values()) == [200, 0, 0, 0]


if __name__ == "__main__":
    new = dict(os.environ)
    old = environment_of(sys.argv[1])
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("in").write_bytes(DATA)
        checks = {each.__name__: each for each in (pipes, sockets, workers, bursts)}
        for check in map(checks.__getitem__, sys.argv[2:] or checks):
            outcome = {"new to old": check(new, old), "old to new": check(old, new)}
            print(check.__name__, json.dumps(outcome), flush=True)
            assert all(outcome.values())
