"""Commands and graphs that run beside a test, and hosts for them to run on."""

import os
import shutil
import socket
import subprocess
import tempfile
import time
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from itertools import cycle, islice
from threading import Event, Thread

from command import SPARCLINK

# Each process has its own ports, under those that the system hands out. So none is taken by
# another test between being found free and being bound.
_FIRST_PORT = 10_000 + os.getpid() % 41 * 500
_PORTS = cycle(range(_FIRST_PORT, _FIRST_PORT + 500))
BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
OFFLINE = "--disable-quic --disable-background-networking --disable-component-update --disable-sync"


def free_address():
    for port in islice(_PORTS, 500):
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return f"tcp://127.0.0.1:{port}"
    raise OSError("no port is free")


def free_udp_endpoint():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()


def until(condition, seconds=90):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


class Command(subprocess.Popen):
    """`sparclink ...` in the background. It is killed, if need be, when its `with` ends."""

    def __init__(self, *arguments, host=None, program=SPARCLINK, **options):
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        inside = ["ip", "netns", "exec", host] if host else []
        command = [*inside, *program, *map(str, arguments)]
        super().__init__(command, stdout=subprocess.PIPE, stderr=self._errors, text=True, **options)

    def __exit__(self, *error):
        self.kill()
        super().__exit__(*error)
        self._errors.close()

    @property
    def said(self):
        """Its standard error so far."""
        return os.pread(self._errors.fileno(), 2**26, 0).decode(errors="replace")

    def says(self, text):
        until(lambda: text in self.said or self.poll() is not None)
        assert text in self.said, self.said

    def ends(self, status=0, seconds=120):
        """Its standard output, once it has ended with `status` and no traceback."""
        output, _ = self.communicate(timeout=seconds)
        assert self.returncode == status and "Traceback" not in self.said, self.said
        return output


@contextmanager
def running(graph, **options):
    """A graph in a thread, as a future of its result. It is stopped when the `with` ends."""
    future, stop = Future(), Event()
    future.latest = None

    def watch(result):
        future.latest = result
        return stop.is_set()

    def work():
        try:
            future.set_result(graph.run(watch=watch, **options))
        except Exception as error:
            future.set_exception(error)

    thread = Thread(target=work, daemon=True)
    thread.start()
    try:
        yield future
    finally:
        stop.set()
        thread.join()


class NoNamespaces(Exception):
    pass


class TwoHosts:
    """Two network namespaces, joined to each other and to nothing else."""

    NEAR, FAR = "10.77.0.1", "10.77.0.2"

    def __enter__(self):
        self.near, self.far = (f"sparclink-{os.getpid()}-{end}" for end in ("near", "far"))
        if not shutil.which("ip"):
            raise NoNamespaces("network namespaces need `ip`, from iproute2")
        try:
            for host in self.near, self.far:
                _ip(f"netns add {host}")
            _ip(f"-n {self.near} link add wire type veth peer name wire netns {self.far}")
        except subprocess.CalledProcessError as error:
            self.__exit__()
            raise NoNamespaces(f"cannot make network namespaces: {error.stderr.strip()}") from None
        for host, number in (self.near, self.NEAR), (self.far, self.FAR):
            _ip(f"-n {host} address add {number}/24 dev wire")
            _ip(f"-n {host} link set lo up")
            _ip(f"-n {host} link set wire up")
        return self

    def __exit__(self, *error):
        for host in self.near, self.far:
            subprocess.run(["ip", "netns", "delete", host], capture_output=True)

    def cable(self, plugged):
        _ip(f"-n {self.far} link set wire {'up' if plugged else 'down'}")


def _ip(arguments):
    subprocess.run(["ip", *arguments.split()], check=True, capture_output=True, text=True)
