"""Setting a command's running graph from another terminal.

Each command listens on a Unix socket, named after its process, in a folder that only its user can
enter. A request and its reply are one line of JSON each.
"""

import json
import logging
import os
import shlex
import socket
import stat
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from threading import Thread
from typing import Any

from sparclink.blocks.core.errors import InputError
from sparclink.flowgraphs.graph.running import Running

TIMEOUT = 3  # seconds
MAX_LINE = 2**20
log = logging.getLogger("sparclink")


def _folder() -> Path:
    if not hasattr(os, "getuid"):
        raise InputError("this system has no Unix sockets")
    folder = Path(os.environ.get("XDG_RUNTIME_DIR") or "/tmp", f"sparclink-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    facts = folder.lstat()
    if not stat.S_ISDIR(facts.st_mode) or facts.st_uid != os.getuid() or facts.st_mode & 0o077:
        raise InputError(f"{folder} must be a folder that only you can enter")
    return folder


@contextmanager
def serve(running: Running) -> Iterator[None]:
    """Answer `sparclink set`. If that cannot be done, the graph runs all the same."""
    with ExitStack() as stack:
        try:
            path = _folder() / str(os.getpid())
            path.unlink(missing_ok=True)
            listener = stack.enter_context(socket.socket(socket.AF_UNIX))
            listener.bind(str(path))
            stack.callback(path.unlink, missing_ok=True)
            listener.listen()
        except (OSError, InputError) as error:
            log.warning("`sparclink set` cannot reach this graph: %s.", error)
        else:
            Thread(target=_answer, args=(listener, running), name="control", daemon=True).start()
            stack.callback(_wake, listener)
        yield


def _wake(listener: socket.socket) -> None:
    with suppress(OSError):
        listener.shutdown(socket.SHUT_RDWR)


def _answer(listener: socket.socket, running: Running) -> None:
    while True:
        try:
            connection, _ = listener.accept()
        except OSError:  # it has been closed
            return
        with connection, suppress(OSError, ValueError, TypeError, RecursionError):
            _write(connection, _obey(running, **_read(connection)))


def _obey(running: Running, settings: dict[str, Any], reset: bool) -> dict[str, Any]:
    try:
        for setting, value in dict(settings).items():
            running.set(setting, value)
    except InputError as error:
        return {"error": str(error)}
    if reset:
        running.reset()
    return {
        "command": shlex.join(sys.argv[1:]),
        "parameters": {
            setting: {"value": each.value, "unit": each.unit, "help": each.help}
            for setting, each in running.parameters.items()
        },
    }


def graphs() -> dict[int, dict[str, Any]]:
    """What each of this user's running graphs says of itself, by process."""
    found = {}
    for pid in sorted(int(path.name) for path in _folder().iterdir() if path.name.isdigit()):
        with suppress(InputError):
            found[pid] = request(pid, {}, reset=False)
    return found


def request(pid: int, settings: dict[str, Any], reset: bool) -> dict[str, Any]:
    """Have one graph take some settings. Returns its command and its live parameters."""
    path = _folder() / str(pid)
    with socket.socket(socket.AF_UNIX) as connection:
        try:
            connection.settimeout(TIMEOUT)
            connection.connect(str(path))
            _write(connection, {"settings": settings, "reset": reset})
            reply = _read(connection)
        except (OSError, ValueError) as error:
            if isinstance(error, ConnectionRefusedError):  # its process was killed
                path.unlink(missing_ok=True)
            raise InputError(f"no graph of yours answers in process {pid}") from None
    if "error" in reply:
        raise InputError(reply["error"])
    return reply


def _read(connection: socket.socket) -> dict[str, Any]:
    connection.settimeout(TIMEOUT)
    with connection.makefile("rb") as lines:
        return dict(json.loads(lines.readline(MAX_LINE)))


def _write(connection: socket.socket, message: dict[str, Any]) -> None:
    connection.sendall(json.dumps(message, default=str).encode() + b"\n")
