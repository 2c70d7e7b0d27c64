"""The base of every block."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

from pydantic import Field

from .frame import Frame, Kind
from .table import Table


def parameter(default: Any = ..., help: str = "", unit: str = "", **limits: Any) -> Any:
    """Declare a block's parameter. `limits` are pydantic's: ge, gt, le, lt."""
    extra: dict[str, Any] = {"unit": unit}
    return Field(
        default, description=help, json_schema_extra=extra, validate_default=True, **limits
    )


class Block(Table):
    """Parameters as fields, typed ports, and `process` from frame to frame.

    A block that keeps state between frames, or is a source, overrides `stream` in its place.
    """

    takes: ClassVar[Mapping[str, Kind]] = {}
    gives: ClassVar[Kind | None] = None
    keeps_length: ClassVar[bool] = False
    """Payloads go out as long as they came in, so a graph checks lengths across this block."""
    sheds: ClassVar[bool] = False
    """A frame that it gives with the tag `live` is dropped, and counted, if its queue is full."""

    def prepare(self) -> None:
        """Load what is slow to load. A graph calls this before frames flow, perhaps twice."""

    def process(self, frame: Frame) -> Frame | None:
        """The frame that goes out for one that came in, or None."""
        raise NotImplementedError(f"{type(self).__name__} must define process or stream")

    def stream(self, *inputs: Iterator[Frame]) -> Iterator[Frame | None]:
        """The frames that go out, given those of each port in `takes`.

        None means "nothing yet". A block that waits on the outside world yields it a few times a
        second, so that it can be stopped. Set-up and clean-up go around the loop, in `with`.
        """
        return map(self.process, *inputs)

    def length(self, kind: Kind) -> int | None:
        """The length of this block's payloads of a kind, where it is fixed."""
        return None

    def report(self) -> dict[str, Any]:
        """What this block has counted so far."""
        return {}

    def __call__(self, frame: Frame) -> Frame | None:
        return self.process(frame)
