"""Where frames are run: in this process, on this machine's cores, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from sparclink.blocks.core.errors import Failure, InputError
from sparclink.blocks.core.extras import require

MOST_WORKERS = 1024
CONNECT_SECONDS = 10
Result = TypeVar("Result")


class Workers:
    """Runs tasks. This one is a single worker, the calling thread."""

    def size(self) -> int:
        """How many tasks can run at once, just now."""
        return 1

    def submit(self, task: Callable[..., Result], *arguments: Any) -> Future[Result]:
        future: Future[Result] = Future()
        future.set_result(task(*arguments))
        return future

    def result(self, future: Future[Result]) -> Result:
        return future.result()


@contextmanager
def local_workers(count: int | None = None) -> Iterator[Workers]:
    """`count` processes, by default one for each core, that any number of sweeps may use."""
    if count is None:
        count = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    if not 1 <= count <= MOST_WORKERS:
        raise InputError(f"workers must be from 1 to {MOST_WORKERS}, not {count}")
    if count == 1:
        yield Workers()
        return
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    lifeline, held = context.Pipe(duplex=False)
    with lifeline, ProcessPoolExecutor(count, context, _start, (lifeline, held)) as executor, held:
        yield _Processes(executor, count)


def _start(lifeline: Connection, held: Connection) -> None:
    """A worker ends the moment its parent lets go of the pipe: by choice, or by being killed."""

    def watch() -> None:
        lifeline.poll(None)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    held.close()
    threading.Thread(target=watch, daemon=True).start()


class _Processes(Workers):
    _DIED = "a worker process died; if memory ran out, use fewer workers"

    def __init__(self, executor: ProcessPoolExecutor, count: int) -> None:
        self._executor, self._count, self._warm = executor, count, False

    def size(self) -> int:
        return self._count

    def submit(self, task: Callable[..., Result], *arguments: Any) -> Future[Result]:
        if not self._warm:  # the first task runs here, so workers are forked with kernels loaded
            self._warm = True
            return super().submit(task, *arguments)
        try:
            return self._executor.submit(task, *arguments)
        except BrokenExecutor:
            raise Failure(self._DIED) from None

    def result(self, future: Future[Result]) -> Result:
        if isinstance(future.exception(), BrokenExecutor):
            raise Failure(self._DIED)
        return future.result()


@contextmanager
def dask_workers(address: str) -> Iterator[Workers]:
    """The workers of the Dask scheduler at `address`. They may come and go."""
    distributed = require("distributed", "dask")
    for name in "distributed", "distributed.client":  # their faults reach us as errors
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"scheduler {address!r}: {error}; write it as tcp://HOST:PORT") from None
    except OSError:
        raise Failure(f"no Dask scheduler answered at {address} in {CONNECT_SECONDS} s") from None
    with client:
        yield _Dask(client, address)


class _Dask(Workers):
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._executor, self._idle = client.get_executor(pure=False), False

    def size(self) -> int:
        with self._reporting():
            threads: int = sum(self._client.nthreads().values())
        if not threads and not self._idle:
            logging.getLogger("sparclink").warning(f"Waiting for a worker to join {self._address}.")
        self._idle = not threads
        return threads

    def submit(self, task: Callable[..., Result], *arguments: Any) -> Future[Result]:
        with self._reporting():
            future: Future[Result] = self._executor.submit(task, *arguments)
        return future

    def result(self, future: Future[Result]) -> Result:
        with self._reporting():
            return future.result()

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # Dask passes on whatever went wrong on any of its hosts
            cause = f"{type(error).__name__}: {error}".splitlines()[0].rstrip(": ")
            raise Failure(
                f"Dask at {self._address} failed ({cause}); check that the scheduler is up, "
                "and that it and its workers have this version of sparclink"
            ) from None
