"""The blocks that carry a stream between two commands, whole and in order."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sparclink.blocks import Failure, Kind, parameter
from sparclink.blocks.core.words import counted
from sparclink.flowgraphs.runtime.control import BrokenStream
from sparclink.flowgraphs.runtime.ports import Ports

from . import wire
from .faults import CountsBadInput
from .link import Link
from .mailbox import Mailbox
from .network import Network
from .windows import ReceiveWindow, SendWindow

log = logging.getLogger("sparclink")


class Exposed(Network, CountsBadInput):
    """A block with a socket that others can reach."""


class _End(Exposed):
    address: str = parameter(help="tcp://HOST:PORT or ipc://PATH")
    bind: bool

    _outlived: int = 0
    _lost: int = 0

    @contextmanager
    def _link(self, other: str, ports: Ports) -> Iterator[Link]:
        with (
            Mailbox.outside(self, self.address, self.bind, self._bad_input) as mailbox,
            Link(mailbox, other, self.timeout, ports.gauges) as link,
        ):
            yield link

    def _outlives(self, link: Link) -> bool:
        """Whether the peer has gone and the next is awaited. Any other loss of it is raised."""
        if self.outlive != "none" and (error := link.loss):
            log.warning("Going on, though %s.", error)
            return True
        link.check()
        return False

    def report(self) -> dict[str, Any]:
        counts = {"lost": self._lost, "outlived": self._outlived}
        return super().report() | ({} if self.outlive == "none" else counts)


class SocketSink(_End):
    """Sends frames to a socket source in another command, and ends when that has used them.

    It reports the frames that the receiver has acknowledged as `delivered`. With `outlive`, it
    serves one receiver after another, and sends no frame twice. Frames whose use no receiver has
    confirmed then count as `lost`.

    Raises:
        InputError: The address or the keys cannot be used, or the two ends do not match.
        Failure: The receiver failed, went away or timed out.

    Examples:
        >>> from sparclink import Graph
        >>> from sparclink.blocks import RandomSource
        >>> sink = SocketSink(address="tcp://127.0.0.1:5555", timeout=10)
        >>> Graph().connect(RandomSource(code="small"), sink).check()
    """

    takes = {"in": Kind.ANY}

    bind: bool = parameter(True, "bind the address, or else connect to it")
    whole: bool = parameter(False, "fail if the receiver has enough before the end")

    _window: SendWindow | None = None
    _confirmed: int = 0  # by earlier receivers

    def serve(self, ports: Ports) -> None:
        unsent = None
        while True:
            with self._link("receiver", ports) as link:
                window = self._window = SendWindow(link, ports.inlets[0], ports.kind, unsent)
                done = self._send(window, link, ports)
            if done and self.outlive != "any":
                break
            self._settle(window, window.used if done else 0)
            if done and window.ended:
                break
            self._outlived += 1
            unsent = window.unsent
        ports.gauges.cutoff = window.cutoff  # which a relay passes on to its own sender
        if self.whole and not window.only_spares_left():
            raise Failure(
                f"the receiver at {self.address} left after {counted(window.used, 'frame')}, "
                "before the end of the stream"
            )

    def _send(self, window: SendWindow, link: Link, ports: Ports) -> bool:
        """Serve one receiver. True if it says that it is done, and False if it is outlived."""
        inlet = ports.inlets[0].socket
        while True:
            wanted = [inlet] if window.has_room else []
            if inlet in ports.wait(link.mailbox.socket, *wanted):
                window.fill()
            if not window.exchange():
                return True
            if self._outlives(link):
                return False

    def _settle(self, window: SendWindow, used: int) -> None:
        """Count the frames of a receiver that has gone."""
        self._window = None
        self._confirmed += used
        self._lost += window.taken - used

    def report(self) -> dict[str, Any]:
        delivered = self._confirmed + (self._window.delivered if self._window else 0)
        return {"delivered": delivered} | super().report()


class SocketSource(_End):
    """Gives the frames of a socket sink in another command. NaN and infinite samples become 0.

    With `outlive`, it takes one sender after another. Where the next goes on at a higher sequence
    number, the frames between count as `lost`.

    Raises:
        InputError: The address or the keys cannot be used, or the two ends do not match.
        Failure: The sender failed, went away or timed out. What it had sent is used first.

    Examples:
        >>> from sparclink import Graph
        >>> from sparclink.blocks import SerSink
        >>> source = SocketSource(address="tcp://127.0.0.1:5555", timeout=10)
        >>> Graph().connect(source, SerSink(code="small")).check()
    """

    gives = Kind.ANY

    bind: bool = parameter(False, "bind the address, or else connect to it")

    _next: int = 0  # the sequence number after the latest
    _resuming: bool = False

    def serve(self, ports: Ports) -> None:
        while True:
            with self._link("sender", ports) as link:
                self._receive(ReceiveWindow(link, ports.kind), link, ports)
            self._outlived += 1

    def _receive(self, window: ReceiveWindow, link: Link, ports: Ports) -> None:
        """Give one sender's frames. It returns only if that sender is outlived."""
        self._resuming = self._next > 0
        while True:  # even after the end: the sender waits to hear how the graph fared
            window.exchange()
            if window.waiting:
                self._pass_on(window, ports)
                continue
            if not window.ended:
                try:
                    if self._outlives(link):
                        return
                except Failure as error:
                    raise BrokenStream(error) from None
            elif self.outlive == "any":
                link.send(wire.pack("done"))
                return
            else:
                ports.end(window.exchange)
            ports.wait(link.mailbox.socket)

    def _pass_on(self, window: ReceiveWindow, ports: Ports) -> None:
        content = window.waiting.popleft()
        window.ask("want")
        if isinstance(content, dict):
            ports.send_barriers(content, window.exchange)
            return
        if self._resuming:
            self._lost += max(0, int(content.sequences[0]) - self._next)
            self._resuming = False
        self._next = int(content.sequences[-1]) + 1
        ports.give(content, window.exchange)
