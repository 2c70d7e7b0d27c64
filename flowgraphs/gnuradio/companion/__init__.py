"""The transmitter and receiver blocks for GNU Radio Companion, and their installation."""

import json
import os
import sys
from importlib.resources import files
from pathlib import Path

from sparclink.blocks import InputError
from sparclink.blocks.core.output import save

DEFINITIONS = "sparclink_transmitter.block.yml", "sparclink_receiver.block.yml"


def default_folders() -> list[Path]:
    """Where any version of Companion looks for a user's own blocks.

    From 3.10.11 it reads GNU Radio's state folder, and the older one only while that is missing.
    It makes the state folder when it starts, so that one is written even if it is not there yet.
    """
    if chosen := os.environ.get("GRC_HIER_PATH"):
        return [Path(chosen).expanduser()]
    states = Path(os.environ.get("XDG_STATE_HOME") or "~/.local/state")
    state = Path(os.environ.get("GR_STATE_PATH") or states / "gnuradio")
    return [Path("~/.grc_gnuradio").expanduser(), state.expanduser()]


def install(folder: Path, launcher: str) -> None:
    """Write the blocks into `folder`. They will run the module `launcher` with this Python."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made: {error.strerror}") from None
    ours = files(__name__)
    launch = {
        "command": [sys.executable, "-P", "-m", launcher],
        "pythonpath": os.environ.get("PYTHONPATH", ""),
    }
    texts = {
        "sparclink_grc.json": json.dumps(launch),
        "sparclink_grc.py": (ours / "sparclink_grc.py.in").read_text(),
    }
    for name in DEFINITIONS:
        texts[name] = (ours / name).read_text().replace("FOLDER", _escaped(folder.absolute()))
    for name, text in texts.items():
        save(folder / name, text.encode(), force=True)


def _escaped(path: Path) -> str:
    """The inside of a Python string, with nothing that YAML or Mako would read as its own."""
    return "".join(
        char if char.isascii() and (char.isalnum() or char in "/._-") else f"\\U{ord(char):08x}"
        for char in str(path)
    )
