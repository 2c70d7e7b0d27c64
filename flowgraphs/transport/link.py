"""Two ends that have found each other, and how each learns that the other has gone."""

from collections.abc import Iterator
from time import monotonic

from sparclink.blocks import Failure, InputError
from sparclink.flowgraphs.runtime.control import NO_CUTOFF, Gauges, Order, Stopped

from . import wire
from .mailbox import Mailbox
from .timers import Heartbeat, Watchdog

RECONNECT_TIMEOUT = 1.0  # seconds
_MESSAGE_TYPES = {
    "sender": {"frame", "batch", "barrier", "idle", "end"},
    "receiver": {"want", "again", "done"},
}


class Link:
    """The end that connects says hello. The end that binds serves the first to say so."""

    def __init__(self, mailbox: Mailbox, other: str, timeout: float | None, gauges: Gauges) -> None:
        self.mailbox = mailbox
        self._gauges = gauges
        self._expected = _MESSAGE_TYPES[other]
        self._other = f"the {other} at {mailbox.address}"
        self._peer: bytes | None = None
        self._watchdog = Watchdog(self._other, timeout)
        self._heartbeat = Heartbeat()
        self._understood = False
        self._loss: tuple[float, Exception] | None = None  # when to give up, and the error

    def __enter__(self) -> "Link":
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        """Tell the peer how things ended here."""
        order = error.order if isinstance(error, Stopped) else None
        if order is Order.RELEASE:
            cutoff = self._gauges.cutoff
            self.send(wire.pack("done", **{} if cutoff == NO_CUTOFF else {"cutoff": cutoff}))
        elif error:
            usage = order is Order.REFUSE or isinstance(error, InputError)
            self.send(wire.pack("abort", reason=str(error), usage=usage))

    def send(self, data: bytes) -> None:
        if self._peer is not None and not self.mailbox.send(self._peer, data):
            self._lose(Failure(f"{self._other} went away before the end of the stream"))

    def beat(self, sign_of_life: bytes) -> None:
        if not self._heartbeat.due():
            return
        if self._peer is not None:
            self.send(sign_of_life)
        elif not self.mailbox.binds and not self.mailbox.send(b"", wire.pack("hello")):
            self._heartbeat = Heartbeat()

    @property
    def loss(self) -> Exception | None:
        """How the peer was lost, once it has had its time to reconnect."""
        return self._loss[1] if self._loss and monotonic() >= self._loss[0] else None

    def check(self) -> None:
        """Raise if the peer has gone, or has been silent for too long."""
        if not self._loss:
            self._watchdog.check()
        elif error := self.loss:
            raise error

    def receive(self) -> Iterator[wire.Message]:
        """What the peer has said about the stream."""
        for sender, message in self.mailbox.receive():
            if self._peer is None and self._opens(message):
                self._peer = sender
                self._heartbeat = Heartbeat()
            if sender != self._peer:
                if self.mailbox.binds:
                    self.mailbox.note("stranger")
                    self.mailbox.send(sender, wire.pack("refused"))
            elif message.type in self._expected:
                self._understood = True
                self._loss = None
                self._watchdog.heard()
                yield message
            elif message.type == "abort":
                reason = "".join(filter(str.isprintable, message.header["reason"][:500]))
                kind = InputError if message.header["usage"] else Failure
                self._lose(kind(f"{self._other} gave up: {reason}"), certain=True)
            elif message.type == "refused":
                self._lose(Failure(f"{self._other} restarted in mid-stream"), certain=True)
            elif message.type != "hello":
                if not self._understood:
                    raise InputError(f"expected {self._other}: one end must send, and one receive")
                self.mailbox.note("junk")

    def _opens(self, message: wire.Message) -> bool:
        return message.type == "hello" if self.mailbox.binds else message.type != "refused"

    def _lose(self, error: Exception, certain: bool = False) -> None:
        """A peer that has not said that it is gone may yet reconnect."""
        if certain or not self._loss:
            self._loss = monotonic() + (0 if certain else RECONNECT_TIMEOUT), error
