"""What a running block does between frames: it keeps time, reports, and takes orders."""

from collections.abc import Callable
from time import monotonic

from sparclink.blocks import Batch, Block
from sparclink.blocks.core.live import update
from sparclink.blocks.core.tags import Tag

from .control import NO_CUTOFF, Gauges, Order, Slot, Stopped

TICK = 0.05  # the seconds for which a block waits before it looks for the order to stop
IDLE_TICK = 0.25  # the same, once no frame has passed for IDLE_AFTER seconds
IDLE_AFTER = 2
REPORT_INTERVAL = 0.2


class Activity:
    """One block's clock and orders. Every wait begins with `pause`, and ends with `resume`."""

    def __init__(
        self, block: Block, gauges: Gauges, settings: Slot, publish: Callable[[int], None]
    ) -> None:
        self.block = block
        """The block whose live parameters and counts the orders concern."""
        self.gauges = gauges
        self.next_unused = 0
        """The number after that of the latest frame that it gave; or took, if it is a sink."""
        self.broken: str | None = None
        """Why the stream broke off, here or upstream."""
        self.woke = self._began = monotonic()
        """When the latest wait ended."""
        self._settings = settings
        self._version = 0
        self._serial = 0  # of the latest setting that it has applied
        self._resets = 0
        self._publish = publish
        self._report_due = 0.0

    def pause(self) -> None:
        """Count the work since the last wait as busy, obey any order, and report if it is time."""
        gauges = self.gauges
        now = monotonic()
        gauges.busy += now - self.woke
        self.resume()
        if gauges.order:
            raise Stopped(Order(gauges.order), gauges.reason.decode(errors="ignore"))
        if gauges.resets != self._resets:
            self._resets = gauges.resets
            self.block.reset_counts()
            self._report_due = 0
        if now > self._report_due:
            self._report_due = now + REPORT_INTERVAL
            self.publish()

    def resume(self) -> None:
        """Note the end of a wait, and apply the live parameters that have been set."""
        self.woke = monotonic()
        version = self._settings.version
        if version != self._version and (settings := self._settings.read()):
            new = {key: value for key, (serial, value) in settings.items() if serial > self._serial}
            update(self.block, new)
            self._serial = max(serial for serial, _ in settings.values())
            self._version = version

    def publish(self) -> None:
        """Send the block's report to the runner."""
        self._publish(self._resets)

    @property
    def idle(self) -> float:
        """The seconds since a frame last passed."""
        return monotonic() - (self.gauges.last or self._began)

    @property
    def tick(self) -> float:
        """The longest that one wait may take."""
        return TICK if self.idle < IDLE_AFTER else IDLE_TICK

    def stamp(self, frames: int = 1) -> None:
        """Note the time of a batch, for the block's rate."""
        gauges = self.gauges
        gauges.last = self.woke
        if gauges.first:
            gauges.timed += frames
        else:
            gauges.first = self.woke

    def note_used(self, batch: Batch) -> None:
        """A batch has been given, or has reached a sink."""
        self.stamp(len(batch))
        complete = batch.tags.get(Tag.LAST) is True  # a file, whose pieces have their own numbers
        self.next_unused = NO_CUTOFF if complete else min(int(batch.sequences[-1]) + 1, NO_CUTOFF)
