"""The blocks that carry a stream between two commands, whole and in order.

The receiver asks for frames by position, so a late one gets frame 0 and a slow one pushes back.
The sender keeps each frame until it is acknowledged, and succeeds only if the receiver does.
"""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sparclink.blocks import Frame, InputError, Kind, parameter
from sparclink.flowgraphs.runtime.node import Station
from sparclink.flowgraphs.runtime.ports import Ports

from . import wire
from .faults import CountsBadInput
from .link import Link
from .mailbox import Mailbox
from .network import Network

WINDOW = 32  # the frames that may be on their way


class Exposed(Network, Station, CountsBadInput):
    """A block with a socket that others can reach."""


class _End(Exposed):
    address: str = parameter(help="tcp://HOST:PORT or ipc://PATH")
    bind: bool

    @contextmanager
    def _link(self, other: str) -> Iterator[Link]:
        with (
            Mailbox.outside(self, self.address, self.bind, self._bad_input) as mailbox,
            Link(mailbox, other, self.timeout) as link,
        ):
            yield link


class SocketSink(_End):
    """Sends frames to a socket source in another command, and ends when that has used them."""

    takes = {"in": Kind.ANY}

    bind: bool = parameter(True, "bind the address, or else connect to it")

    def serve(self, ports: Ports) -> None:
        (inlet,), pack = ports.inlets, wire.FramePacker(ports.kind)
        kept: deque[bytes] = deque()  # the messages from position `first` on
        first = sent = allowed = 0
        with self._link("receiver") as link:
            while True:
                hungry = inlet.feeders and first + len(kept) < allowed
                ready = ports.wait(link.mailbox.socket, *([inlet.socket] if hungry else []))
                if inlet.socket in ready:
                    if frame := inlet.take():
                        kept.append(wire.exportable(pack(frame, first + len(kept))))
                    elif not inlet.feeders:
                        kept.append(wire.pack("end", first + len(kept)))
                for message in link.receive():
                    if message.type == "done":
                        return
                    if not first <= message.position <= first + len(kept):
                        link.mailbox.note("replayed")
                        continue
                    for _ in range(message.position - first):
                        kept.popleft()
                    first = message.position
                    allowed = first + min(message.header["room"], WINDOW)
                    sent = first if message.type == "again" else max(sent, first)
                while sent < first + len(kept):
                    link.send(kept[sent - first])
                    sent += 1
                link.beat(wire.pack("idle", sent))
                link.insist()


class SocketSource(_End):
    """Gives the frames of a socket sink in another command. NaN and infinite samples become 0."""

    gives = Kind.ANY

    bind: bool = parameter(False, "bind the address, or else connect to it")

    def serve(self, ports: Ports) -> None:
        with self._link("sender") as link:
            intake = _Intake(link, ports.kind)
            while True:  # even after the end: the sender waits to hear how the graph fared
                intake.tend()
                if intake.frames:
                    ports.give(intake.frames.popleft(), intake.tend)
                    intake.ask("want")
                    continue
                if intake.ended:
                    ports.end(intake.tend)
                else:
                    link.insist()
                ports.wait(link.mailbox.socket)


class _Intake:
    """Takes each position once, in order, and asks again for what a broken connection lost."""

    def __init__(self, link: Link, kind: Kind) -> None:
        self._link, self._kind, self._note = link, kind, link.mailbox.note
        self._position = 0
        self._pattern: object = None
        self.frames: deque[Frame] = deque()
        self.ended = False

    def ask(self, how: str) -> None:
        self._link.send(self._request(how))

    def _request(self, how: str) -> bytes:
        return wire.pack(how, self._position, room=WINDOW - len(self.frames))

    def tend(self) -> None:
        for message in self._link.receive():
            if message.type == "idle":
                if message.position > self._position:
                    self.ask("again")
            elif message.position < self._position or self.ended:
                self._note("replayed")
            elif message.position > self._position or len(self.frames) > WINDOW:
                self._note("out of turn")
            else:
                self._position += 1
                if not message.frame:
                    self.ended = True
                elif self._fits(message.header):
                    if count := wire.erase_wild_samples(message.frame):
                        self._note("samples not finite", count)
                    self.frames.append(message.frame)
                else:
                    self._note("misfit")
        self._link.beat(self._request("want"))

    def _fits(self, header: dict[str, Any]) -> bool:
        """The first frame must suit the graph, and the others must be like the first."""
        code = header["tags"].get("code")
        fixed = code is not None and self._kind not in (Kind.BYTES, Kind.IQ)
        pattern = header["kind"], code, fixed and header["shape"]
        if self._pattern is None:
            if header["kind"] != self._kind.value:
                raise InputError(
                    f"the sender at {self._link.mailbox.address} gives {header['kind']}, "
                    f"and this end takes {self._kind.value}"
                )
            self._pattern = pattern
        return pattern == self._pattern
