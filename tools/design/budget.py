"""Runs a search in a process of its own, so that a long step can be stopped on time."""

import signal
import time
from collections.abc import Callable
from multiprocessing.connection import Connection

from sparclink.blocks.core.errors import Failure, InputError
from sparclink.flowgraphs.runtime.hosts import process_context
from sparclink.tools.sweeps import local_workers

from .goal import Goal
from .search import Found, Search, Status, first_guess


def search_within(
    goal: Goal, seed: int, seconds: float, workers: int | None, show: Callable[[Status], None]
) -> Found:
    """The best code that was found when the search ended, or the time was up."""
    deadline = time.monotonic() + seconds
    found = first_guess(goal)
    context = process_context()
    reader, writer = context.Pipe(duplex=False)
    child = context.Process(target=_search, args=(goal, seed, seconds, workers, reader, writer))
    child.start()
    writer.close()
    try:
        while (left := deadline - time.monotonic()) > 0 and reader.poll(left):
            match message := reader.recv():
                case Found():
                    found = message
                case Status():
                    show(message)
                case None:
                    break
                case _:
                    raise message
    except EOFError:
        raise Failure("the search died; if memory ran out, ask for fewer bits") from None
    finally:
        child.kill()
        child.join()
    return found


def _search(
    goal: Goal,
    seed: int,
    seconds: float,
    workers: int | None,
    reader: Connection,
    writer: Connection,
) -> None:
    reader.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        with local_workers(workers) as pool:
            Search(goal, seed, seconds, pool, writer.send).run()
        writer.send(None)
    except (InputError, Failure, MemoryError) as error:
        writer.send(error)
    except BrokenPipeError:  # the command was killed
        pass
