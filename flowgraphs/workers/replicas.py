"""The workers of a pool: replicas in its own graph, and decoders on other hosts."""

from functools import cached_property
from typing import Any

from sparclink.blocks import Block, Decoder, InputError, Kind, parameter
from sparclink.blocks.core.batch import Batch
from sparclink.blocks.core.block import drive, fresh
from sparclink.blocks.core.live import live_keys, live_values, revised, update
from sparclink.blocks.core.settings import check
from sparclink.flowgraphs.runtime.ports import Ports
from sparclink.flowgraphs.transport import wire
from sparclink.flowgraphs.transport.mailbox import Mailbox, pack_local
from sparclink.flowgraphs.transport.sockets import Exposed
from sparclink.flowgraphs.transport.timers import Heartbeat, Watchdog


def _work(block: Block, batch: Batch, ports: Ports) -> list[Batch]:
    ports.gauges.taken += len(batch)
    ports.stamp(len(batch))
    answers: list[Batch] = []
    for answer in drive(block, iter([batch])):
        answers += filter(None, answer.values() if isinstance(answer, dict) else [answer])
        ports.pause()
    return answers


class Replica(Block):
    """A worker that the graph starts itself."""

    block: Block
    queue: str

    @cached_property
    def _copy(self) -> Block:
        """Its own, since each replica takes new live parameters between its own frames."""
        return fresh(self.block)

    def prepare(self) -> None:
        self._copy.prepare()

    def serve(self, ports: Ports) -> None:
        heartbeat = Heartbeat()
        block = self._copy
        job = 0
        with Mailbox.inside(ports.context, ports.prefix + self.queue, bind=False) as mailbox:
            while True:
                if heartbeat.due():
                    mailbox.send(b"", wire.pack("ready", job=job))
                ports.wait(mailbox.socket)
                for _, task in mailbox.receive():
                    if task.type == "job":
                        job = task.header["job"]
                        values = {key: task.header["settings"][key] for key in live_keys(block)}
                        update(block, live_values(revised(block, values, "the job")))
                    for batch in task.batches:
                        answers = _work(block, batch, ports)
                        mailbox.send(
                            b"", *pack_local(answers, ports.kind, task.position, len(batch))
                        )


class Worker(Exposed):
    """Decodes for a graph on another host, with the code and the settings that the graph sends.

    It is a graph by itself, which ends when the other does.

    Raises:
        InputError: The address, the keys or the graph's settings cannot be used.
        Failure: The graph has been silent for the timeout.

    Examples:
        >>> from sparclink import Graph
        >>> Graph().add("worker", Worker(address="tcp://127.0.0.1:5555")).check()
    """

    address: str = parameter(help="the `workers` address of the graph's decoder")

    def serve(self, ports: Ports) -> None:
        heartbeat = Heartbeat()
        watchdog = Watchdog(f"a graph at {self.address}", self.timeout)
        decoder = None
        job = 0
        with Mailbox.outside(self, self.address, False, self._bad_input) as mailbox:
            while True:
                if heartbeat.due():
                    mailbox.send(b"", wire.pack("ready", job=job, batches=True))
                ports.wait(mailbox.socket)
                for _, message in mailbox.receive():
                    if message.type == "end":
                        return
                    if message.type == "job" and message.header["job"] != job:
                        decoder = self._decoder(message.header["settings"])
                        job = message.header["job"]
                    elif message.batches and decoder:
                        (answer,) = _work(decoder, message.batches[0], ports)
                        mailbox.send(b"", _reply(message, answer))
                    watchdog.heard()
                    ports.pause()
                watchdog.check()

    def _decoder(self, settings: dict[str, Any]) -> Decoder:
        codes = [value for key, value in settings.items() if str(key).strip().lower() == "code"]
        if not all(isinstance(code, dict) for code in codes):  # a name would choose a file here
            raise InputError(f"the job from {self.address} must give its code as a table")
        decoder = check(Decoder, settings, f"the job from {self.address}")
        decoder.prepare()
        return decoder


def _reply(task: wire.Message, answer: Batch) -> bytes:
    if task.type == "batch":
        return wire.pack_batch(answer, Kind.CANDIDATES, task.position)
    return wire.pack_frame(next(iter(answer)), Kind.CANDIDATES, task.position)
