"""A graph that has been started."""

import atexit
from collections.abc import Callable, Mapping, Sequence
from threading import Event, Lock, Thread
from typing import Any, Self

from sparclink.blocks import Block, Frame, InputError, Kind
from sparclink.blocks.core.block import fresh
from sparclink.blocks.core.live import LiveParameter, live_parameters, revised
from sparclink.flowgraphs.runtime.hosts import Processes, Threads
from sparclink.flowgraphs.runtime.node import Node
from sparclink.flowgraphs.runtime.result import Result
from sparclink.flowgraphs.runtime.runner import Runner

from .edges import Edge
from .settings import addressed

WATCH_INTERVAL = 0.25  # seconds


class Running:
    """What `Graph.start` returns. Any thread may use it, and leaving its `with` stops it.

    Examples:
        >>> from sparclink import Graph
        >>> with Graph.load("link", {"code": "small"}).start() as running:
        ...     running.set("channel.snr_db", 9)
        ...     running.parameters["channel.snr_db"].value
        9.0
    """

    def __init__(
        self,
        blocks: Mapping[str, Block],
        kinds: Mapping[Edge, Kind],
        nodes: Sequence[Node],
        host: Threads | Processes,
        keep_result: Callable[[Result], object],
    ) -> None:
        here = {node.name for node in nodes}
        self.blocks = {name: fresh(block) for name, block in blocks.items() if name in here}
        """The blocks that run here, from sources to sinks, with the values that have been set."""
        self.kinds = dict(kinds)
        """What each connection carries."""
        self.edges = list(kinds)
        """The connections of the whole graph."""
        self._routes = {route.number: route for node in nodes for route in node.outgoing}
        self._runner = Runner(nodes, host)
        self._lock = Lock()
        self._ended = Event()
        self._error: BaseException | None = None
        try:
            self._runner.start()
        finally:
            keep_result(self.result)  # a Ctrl-C may have ended it already
        atexit.register(self._halt)
        Thread(target=self._supervise, args=(keep_result,), name="runner", daemon=True).start()

    @property
    def result(self) -> Result:
        """What the graph has done so far. Reports are up to 0.2 s old until it ends."""
        return self._runner.result()

    @property
    def done(self) -> bool:
        """Whether the graph has ended, in any way."""
        return self._ended.is_set()

    @property
    def parameters(self) -> dict[str, LiveParameter]:
        """Each live parameter, as `block.key`, with its value, type, help, unit and limits."""
        return {
            f"{name}.{key}": each._replace(value=self._runner.steered(name).get(key, each.value))
            for name, block in self.blocks.items()
            for key, each in live_parameters(block).items()
        }

    def set(self, setting: str, value: Any) -> None:
        """Set a live parameter. Each frame that its block takes from now on has the new value.

        Args:
            setting: `block.key`, or `key` for every block in which that is live.
            value: It is checked like one in a graph file, and may be text, such as "9 dB".

        Raises:
            InputError: The setting or the value is wrong, and the graph goes on as it was.
        """
        with self._lock:
            keys = {name: type(block).model_fields for name, block in self.blocks.items()}
            names, key = addressed(setting, keys)
            live = self.parameters
            if not (names := [name for name in names if f"{name}.{key}" in live]):
                raise InputError(
                    f"{setting} cannot be set while the graph runs; "
                    f"these can: {', '.join(live) or 'none'}"
                )
            if self.done:
                raise InputError(f"{setting} cannot be set: the graph has ended")
            checked = {name: revised(self.blocks[name], {key: value}, name) for name in names}
            for name, block in checked.items():
                self._runner.assign(name, key, getattr(block, key))
                self.blocks[name] = block

    def reset(self) -> None:
        """Start the counts of the error sinks and probes again from zero."""
        with self._lock:
            self._runner.reset()

    def tap(self, edge: Edge) -> Frame | None:
        """A recent frame of a connection: the first to pass after the previous call.

        The first call gives None, and so does a connection in another part. A payload is cut to
        65,536 values. No block ever waits for a tap, and one that is not used costs nothing.
        """
        route = self._routes.get(self.edges.index(edge))
        return route.tap() if route else None

    def wait(self, watch: Callable[[Result], object] = lambda result: None) -> Result:
        """Wait until the graph ends. If the wait is interrupted, the graph is stopped.

        Args:
            watch: Called four times a second. It stops the graph by returning true.

        Raises:
            InputError: The graph's input was wrong.
            Failure: A block failed, or data was lost.
        """
        try:
            while not self._ended.wait(WATCH_INTERVAL) and not watch(self.result):
                pass
        finally:
            self._halt()
        if self._error:
            raise self._error
        return self.result

    def stop(self) -> Result:
        """Stop now, without the frames that are on their way. It raises what `wait` would."""
        self._halt()
        return self.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        self._halt()
        if not error:
            self.wait()

    def _halt(self) -> None:
        self._runner.interrupt()
        self._ended.wait()

    def _supervise(self, keep_result: Callable[[Result], object]) -> None:
        try:
            self._runner.supervise()
        except BaseException as error:
            self._error = error
        finally:
            keep_result(self.result)
            atexit.unregister(self._halt)
            self._ended.set()
