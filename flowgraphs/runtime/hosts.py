"""Where nodes run: in threads over inproc, or in processes over ipc."""

import logging
import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

import zmq

from .control import Gauges, Order
from .node import Node, Post
from .ports import Context

STOP_TIMEOUT = 1.0  # the seconds that a stopped block has to clean up


def can_fork() -> bool:
    """Windows cannot, and on macOS a fork may crash once NumPy has used Accelerate."""
    return hasattr(os, "fork") and sys.platform != "darwin"


def process_context() -> Any:
    """The `multiprocessing` context for any child process: it forks where that is safe."""
    return multiprocessing.get_context("fork" if can_fork() else "spawn")


def _post_to(pipe: Connection) -> Post:
    lock = threading.Lock()

    def post(subject: str, body: object) -> None:
        with lock, suppress(OSError):  # the runner has gone
            pipe.send((subject, body))

    return post


class Threads:
    """The kernels release the GIL, so threads use every core, and start at once."""

    def __init__(self) -> None:
        self._context: Context = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, 2**14)
        self._turn = threading.Lock()
        self._threads: list[threading.Thread] = []

    def start(self, node: Node, gauges: Gauges, pipe: Connection) -> None:
        def work() -> None:
            with pipe:
                node.run(self._context, "inproc://", gauges, _post_to(pipe), self._turn)

        self._threads.append(thread := threading.Thread(target=work, name=node.name, daemon=True))
        thread.start()

    def exit_cause(self, node: Node) -> str:
        return "its thread ended"

    def close(self, deadline: float) -> None:
        for thread in self._threads:
            thread.join(max(0, deadline - time.monotonic()))
        if not any(thread.is_alive() for thread in self._threads):  # else one is stuck, and is left
            self._context.destroy(linger=0)


class Processes:
    """Forked, so that they share the parent's kernels, operators and user's classes."""

    def __init__(self) -> None:
        self._processes: dict[str, BaseProcess] = {}
        self._folder = ""

    def start(self, node: Node, gauges: Gauges, pipe: Connection) -> None:
        if not self._folder:
            short = len(tempfile.gettempdir()) < 60  # a socket's path holds about 100 bytes
            self._folder = tempfile.mkdtemp(prefix="sparclink-", dir=None if short else "/tmp")
        process = process_context().Process(
            target=self._work, args=(node, gauges, pipe, os.getpid()), name=node.name
        )
        with pipe:
            process.start()
        self._processes[node.name] = process

    def _work(self, node: Node, gauges: Gauges, pipe: Connection, parent: int) -> None:
        for ending in signal.SIGINT, signal.SIGHUP:
            signal.signal(ending, signal.SIG_IGN)  # the parent stops us, in good order
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        with suppress(OSError):  # so that ps and top show which block this is
            Path("/proc/self/comm").write_text(node.name)
        post = _post_to(pipe)
        log = logging.getLogger("sparclink")
        for name in list(log.manager.loggerDict):
            if name.startswith("sparclink."):
                logging.getLogger(name).handlers = []
        log.handlers = [_LogRelay(post)]
        log.propagate = False
        threading.Thread(target=self._watch_parent, args=(parent, gauges), daemon=True).start()
        node.run(zmq.Context(), f"ipc://{self._folder}/", gauges, post, threading.Lock())

    def _watch_parent(self, parent: int, gauges: Gauges) -> None:
        """If the parent is killed, clean up in its place, and go."""
        while os.getppid() == parent:
            time.sleep(STOP_TIMEOUT / 2)
        gauges.tell(Order.FAIL, "its graph was killed")
        shutil.rmtree(self._folder, ignore_errors=True)
        gauges.over = True
        time.sleep(STOP_TIMEOUT)
        os._exit(1)

    def exit_cause(self, node: Node) -> str:
        process = self._processes[node.name]
        process.join(STOP_TIMEOUT)
        status = process.exitcode or 0
        if status < 0:
            return f"its process was killed by signal {-status} ({signal.strsignal(-status)})"
        return f"its process ended with status {status}"

    def close(self, deadline: float) -> None:
        for process in self._processes.values():
            process.join(max(0, deadline - time.monotonic()))
            process.kill()
            process.join()
            process.close()
        shutil.rmtree(self._folder, ignore_errors=True)


class _LogRelay(logging.Handler):
    """The parent's handlers take every record, so that it alone writes to the terminal."""

    def __init__(self, post: Post) -> None:
        super().__init__()
        self._post = post

    def emit(self, record: logging.LogRecord) -> None:
        self._post("log", vars(record) | dict(msg=record.getMessage(), args=(), exc_info=None))
