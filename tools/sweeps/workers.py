"""Where frames are run: in this process, on this machine's cores, or on a Dask cluster."""

import logging
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from multiprocessing.connection import Connection
from numbers import Integral
from typing import Any, TypeAlias, TypeVar

import cloudpickle

from sparclink.blocks.core.errors import Failure, InputError
from sparclink.blocks.core.extras import require
from sparclink.flowgraphs.runtime.hosts import process_context

MAX_WORKERS = 1024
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


WorkersLike: TypeAlias = Workers | AbstractContextManager[Workers] | int | None


def as_workers(given: WorkersLike) -> AbstractContextManager[Workers]:
    """Workers that are open already stay so afterwards."""
    if isinstance(given, Workers):
        return nullcontext(given)
    return given if isinstance(given, AbstractContextManager) else local_workers(given)


@contextmanager
def local_workers(count: int | None = None) -> Iterator[Workers]:
    """Processes on this machine, which any number of sweeps may use inside a `with`.

    Args:
        count: How many; by default, one for each core. With 1, frames run in the calling thread.

    Examples:
        >>> from sparclink.tools.sweeps import Point, Stop, measure
        >>> with local_workers(1) as workers:
        ...     measure(Point("small", 12), Stop(5), workers).frames
        5
    """
    if count is None:
        count = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    if not isinstance(count, Integral) or not 1 <= count <= MAX_WORKERS:
        raise InputError(f"workers must be from 1 to {MAX_WORKERS}, not {count!r:.60}")
    if count == 1:
        yield Workers()
        return
    context = process_context()
    reader, writer = context.Pipe(duplex=False)
    with reader, ProcessPoolExecutor(count, context, _start, (reader, writer)) as executor, writer:
        yield _Processes(executor, count)


def _start(reader: Connection, writer: Connection) -> None:
    """A worker ends the moment its parent lets go of the pipe: by choice, or by being killed."""

    def watch() -> None:
        reader.poll(None)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    writer.close()
    threading.Thread(target=watch, daemon=True).start()


def _pickled(task: Callable[..., Any], *arguments: Any) -> bytes:
    """Lambdas, and what a notebook or a user's file defines, travel whole."""
    for name, module in list(sys.modules.items()):
        if name.startswith("sparclink_user_"):
            cloudpickle.register_pickle_by_value(module)
    try:
        data: bytes = cloudpickle.dumps((task, arguments))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"this point cannot be sent to another process ({error}); use one worker"
        ) from None
    return data


def _run_pickled(data: bytes) -> Any:
    task, arguments = pickle.loads(data)
    return task(*arguments)


class _Processes(Workers):
    _DIED = "a worker process died; if memory ran out, use fewer workers"

    def __init__(self, executor: ProcessPoolExecutor, count: int) -> None:
        self._executor = executor
        self._count = count
        self._warm = False

    def size(self) -> int:
        return self._count

    def submit(self, task: Callable[..., Result], *arguments: Any) -> Future[Result]:
        if not self._warm:  # the first task runs here, so workers are forked with kernels loaded
            self._warm = True
            return super().submit(task, *arguments)
        try:
            return self._executor.submit(_run_pickled, _pickled(task, *arguments))
        except BrokenExecutor:
            raise Failure(self._DIED) from None

    def result(self, future: Future[Result]) -> Result:
        if isinstance(future.exception(), BrokenExecutor):
            raise Failure(self._DIED)
        return future.result()


@contextmanager
def dask_workers(address: str) -> Iterator[Workers]:
    """The workers of a Dask scheduler, inside a `with`. They may come and go.

    Args:
        address: The scheduler's, such as `tcp://127.0.0.1:8786`.

    Raises:
        Failure: No scheduler answers in 10 s.

    Examples:
        >>> from distributed import LocalCluster
        >>> from sparclink.tools.sweeps import Point, Stop, measure
        >>> local = dict(processes=False, host="127.0.0.1", dashboard_address="127.0.0.1:0")
        >>> with LocalCluster(n_workers=1, protocol="tcp://", **local) as cluster:
        ...     with dask_workers(cluster.scheduler_address) as workers:
        ...         measure(Point("small", 12), Stop(5), workers).frames
        5
    """
    distributed = require("distributed", "dask")
    for name in "distributed", "distributed.client", "tornado.application":
        logging.getLogger(name).setLevel(logging.CRITICAL)  # their faults reach us as errors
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
        self._client = client
        self._address = address
        self._executor = client.get_executor(pure=False)
        self._idle = False

    def size(self) -> int:
        with self._reporting():
            threads: int = sum(self._client.nthreads().values())
        if not threads and not self._idle:
            logging.getLogger("sparclink").warning(f"Waiting for a worker to join {self._address}.")
        self._idle = not threads
        return threads

    def submit(self, task: Callable[..., Result], *arguments: Any) -> Future[Result]:
        data = _pickled(task, *arguments)
        with self._reporting():
            future: Future[Result] = self._executor.submit(_run_pickled, data)
        return future

    def result(self, future: Future[Result]) -> Result:
        with self._reporting():
            return future.result()

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except (InputError, Failure):
            raise
        except Exception as error:  # Dask passes on whatever went wrong on any of its hosts
            cause = f"{type(error).__name__}: {error}".splitlines()[0].rstrip(": ")
            raise Failure(
                f"Dask at {self._address} failed ({cause}); check that the scheduler is up, "
                "and that it and its workers have this version of sparclink"
            ) from None
