"""The base of every block, and the one way in which any block is run."""

import inspect
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from functools import wraps
from itertools import chain
from time import monotonic
from typing import Any, ClassVar, TypeVar, cast

from pydantic import Field

from .batch import MAX_BATCH_SECONDS, Batch, merge
from .errors import Failure
from .frame import Frame, Kind
from .table import Table

AnyBlock = TypeVar("AnyBlock", bound="Block")
_METHODS = "stream_batches", "stream", "process_batch", "process"


def parameter(
    default: Any = ..., help: str = "", unit: str = "", *, live: bool = False, **limits: Any
) -> Any:
    """Declare a block's parameter. The checks of a graph file and the block's help follow from it.

    Args:
        default: Its value if none is given. Leave it out if one must be.
        help: What it means, in a few words.
        unit: Such as "dB".
        live: It may be set while the graph runs. The attribute then changes between two frames,
            so the block must read it where it uses it.
        **limits: Pydantic's `ge`, `gt`, `le` and `lt`.

    Examples:
        >>> class Gain(Block):
        ...     level: float = parameter(1.0, "multiplies each value", gt=0)
        >>> Gain(level="2.5").level
        2.5
    """
    extra: dict[str, Any] = {"unit": unit, "live": live}
    return Field(
        default, description=help, json_schema_extra=extra, validate_default=True, **limits
    )


class Block(Table):
    """Parameters as fields, typed ports, and a method that does the work.

    A block defines `process`, from frame to frame, or `process_batch`, which is faster. A source,
    or a block that keeps state between frames, defines `stream` or `stream_batches` in its place.
    State belongs in a `cached_property` or a private attribute, which each new stream resets.

    Examples:
        >>> import numpy as np
        >>> class Negate(Block):
        ...     takes = {"in": Kind.REALS}
        ...     gives = Kind.REALS
        ...
        ...     def process_batch(self, batch):
        ...         return batch.carrying(-batch.payloads)
        >>> Negate()(Frame(0, np.array([1.0, -2.0]))).payload
        array([-1.,  2.])
    """

    takes: ClassVar[Mapping[str, Kind]] = {}
    """The kind of each input port, by name. A source has none."""
    gives: ClassVar[Kind | Mapping[str, Kind] | None] = None
    """The kind of the output, or of each named output. A sink has none.

    A block with named outputs gives `{name: frame}`. A bare frame goes to the first.
    """
    merges_inputs: ClassVar[bool] = False
    """Its stream gets one iterator, of `(port, frame)` from whichever input has something.

    `(port, None)` says that a port has ended.
    """
    flushes: ClassVar[bool] = False
    """A broken input ends as a whole one does, so that the block gives the data that it holds."""
    keeps_length: ClassVar[bool] = False
    """Payloads go out as long as they came in, so a graph checks lengths across this block."""
    sheds: ClassVar[bool] = False
    """A frame that it gives with the tag `live` is dropped, and counted, if its queue is full."""
    lossy_inputs: ClassVar[tuple[str, ...]] = ()
    """Ports that give None in a deadlock, so that the block takes from the port that is ahead."""

    _method: ClassVar[str] = "process"

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls._method = _choose_method(cls)
        for name in vars(cls).keys() & {"stream", "stream_batches"}:
            if inspect.isfunction(method := vars(cls)[name]):
                setattr(cls, name, _starting_afresh(name, method))

    @property
    def input_timeout(self) -> float | None:
        """If set, a stream's inputs give None each time that nothing has come for these seconds."""
        return None

    @property
    def stateless(self) -> bool:
        """Whether a frame's result depends on that frame alone, so that it can be replicated."""
        return self._method.startswith("process") and type(self).report is Block.report

    def prepare(self) -> None:
        """Load what is slow to load. A graph calls this before frames flow, perhaps twice."""

    def process(self, frame: Frame) -> Frame | None:
        """The frame that goes out for one that came in, or None."""
        if type(self).process_batch is Block.process_batch:
            raise NotImplementedError(f"{type(self).__name__} must define process or stream")
        given = _by_output(self.process_batch(Batch.of(frame)))
        frames: Any = {output: next(iter(batch)) for output, batch in given if batch}
        return cast(Frame | None, frames.get(None, frames or None))

    def process_batch(self, batch: Batch) -> Batch | None:
        """What `process` would give for each frame, whichever others are in the batch."""
        raise NotImplementedError(f"{type(self).__name__} does not define process_batch")

    def stream(self, *inputs: Iterator[Any]) -> Iterator[Any]:
        """The frames that go out, given those of each port in `takes`.

        None means "nothing yet". A block that waits on the outside world yields it a few times a
        second, so that it can be stopped. Set-up and clean-up go around the loop, in `with`.
        """
        kind = type(self)
        if kind.stream is Block.stream:
            _begin_stream(self)
        if kind.stream_batches is Block.stream_batches or self._method == "process":
            return map(self.process, *inputs)
        stream_batches = getattr(kind.stream_batches, "__wrapped__", kind.stream_batches)
        return _frames(stream_batches(self, *(_batches(_borrowed(frames)) for frames in inputs)))

    def stream_batches(self, *inputs: Iterator[Any]) -> Iterator[Any]:
        """As `stream`, in batches. What it gives must not depend on where they were cut."""
        return map(self.process_batch, *inputs)

    def serve(self, ports: Any) -> None:
        """Work until the stream ends. This is the one method that a running graph calls.

        Only a block that must wait on its ports and on sockets of its own together overrides it.
        """
        ports.give_all(drive(self, *ports.inputs()))

    def length(self, kind: Kind) -> int | None:
        """The length of this block's payloads of a kind, where it is fixed."""
        return None

    def default_kind(self) -> Kind | None:
        """The kind of its `Kind.ANY` ports, if no other block of the graph says."""
        return None

    def report(self) -> dict[str, Any]:
        """What this block has counted in its latest stream."""
        return {}

    def reset_counts(self) -> None:
        """Start the counts of `report` again from zero. A running graph calls this on request."""

    def __call__(self, frame: Frame) -> Frame | None:
        return self.process(frame)

    def __repr_args__(self) -> Iterator[tuple[str, Any]]:
        """Only the parameters that were given."""
        for name in type(self).model_fields:
            if name in self.model_fields_set:
                yield name, getattr(self, name)


def fresh(block: AnyBlock, **changes: Any) -> AnyBlock:
    """A copy of a block, with no state, and perhaps other parameters, which are not checked."""
    values = {name: getattr(block, name) for name in type(block).model_fields}
    given = block.model_fields_set | changes.keys()
    return cast(AnyBlock, type(block).model_construct(given, **values | changes))


def outputs(block: Block | type[Block]) -> Mapping[str, Kind]:
    """The kind of each output, by name. A block's only output is `out`, unless it names it."""
    return {"out": block.gives} if isinstance(block.gives, Kind) else block.gives or {}


def work_method(block: Block) -> str:
    """Which of `process`, `process_batch`, `stream` and `stream_batches` does its work."""
    return block._method


def drive(block: Block, *inputs: Iterator[Any]) -> Generator[Any, None, None]:
    """The batches that any block gives for those of its ports, whichever method it defines.

    None means "nothing yet". Batches for named outputs come as `{name: batch}`.
    """
    method = block._method
    if method in ("stream_batches", "process_batch"):
        return _each(block.stream_batches(*inputs), lambda item: _convert(item, _checked))
    if method == "process" and len(inputs) == 1:
        return _each(_borrowed(inputs[0]), lambda batch: _process_each(block, batch))
    return _batches(block.stream(*(_frames(_borrowed(batches)) for batches in inputs)))


def _choose_method(kind: type[Block]) -> str:
    """The method that a new class defines, unless it inherits a stream that calls that one."""
    parent = next(base for base in kind.__bases__ if issubclass(base, Block))
    own = [name for name in _METHODS if getattr(kind, name) is not getattr(parent, name)]
    if not own or (parent._method == "stream" and own[0].startswith("process")):
        return parent._method
    if own[0] == "process_batch" and kind.stream_batches is not Block.stream_batches:
        return "stream_batches"
    return own[0]


def _each(
    items: Iterator[Any], convert: Callable[[Any], Iterable[Any]]
) -> Generator[Any, None, None]:
    """Closing it closes `items`, so that a block's `finally` runs."""
    try:
        for item in items:
            yield from convert(item)
    finally:
        if close := getattr(items, "close", None):
            close()


def _borrowed(items: Iterable[Any]) -> Iterator[Any]:
    """A caller's iterator, which is not ours to close."""
    return chain(items)


def _process_each(block: Block, batch: Batch) -> Iterator[Any]:
    """Call `process` on each frame, and join its results, at least once in each batch's time."""
    frames = iter(batch)
    left = len(batch)
    while left:
        given: dict[str | None, list[Batch]] = {}
        due = monotonic() + MAX_BATCH_SECONDS
        for frame in frames:
            left -= 1
            for output, result in _by_output(block.process(frame)):
                alone = _batch_of(result)
                if left:  # the block may fill the same array for its next frame
                    alone = alone.carrying(alone.payloads.copy())
                given.setdefault(output, []).append(alone)
            if monotonic() > due:
                break
        for output, batches in given.items():
            for joined in merge(batches) if len(batches) > 1 else batches:
                yield {output: joined} if output else joined
        if not given:
            yield None


def _by_output(given: object) -> list[tuple[str | None, Any]]:
    """What a block gave, each with the name of its output, or None for the first."""
    pairs = given.items() if isinstance(given, dict) else [(None, given)]
    return [(output, item) for output, item in pairs if item is not None]


def _convert(item: Any, convert: Callable[[Any], Iterable[Any]]) -> Iterable[Any]:
    """Convert what passes a block's ports, and keep each piece with the name of its port."""
    match item:
        case None:
            return [None]
        case (str(port), content):
            return ((port, each) for each in _convert(content, convert))
        case dict():
            pairs = _by_output(item)
            return [{name: each} for name, content in pairs for each in convert(content)] or [None]
    return convert(item)


def _frames(batches: Iterator[Any]) -> Iterator[Any]:
    return _each(batches, lambda item: _convert(item, lambda batch: batch or [None]))


def _batches(frames: Iterator[Any]) -> Generator[Any, None, None]:
    return _each(frames, lambda item: _convert(item, lambda frame: [_batch_of(frame)]))


def _batch_of(frame: object) -> Batch:
    if not isinstance(frame, Frame):
        raise Failure(f"gave a {type(frame).__name__}; return frame.carrying(payload)")
    return Batch.of(frame)


def _checked(batch: object) -> list[Batch | None]:
    if not isinstance(batch, Batch):
        raise Failure(f"gave a {type(batch).__name__}; return batch.carrying(payloads)")
    return [batch or None]


def _starting_afresh(name: str, method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def start(self: Block, *inputs: Any, **named: Any) -> Any:
        if getattr(type(self), name) is start:  # else a subclass has begun this stream
            _begin_stream(self)
        return method(self, *inputs, **named)

    return start


def _begin_stream(block: Block) -> None:
    """Forget the state of an earlier stream. The first keeps what `prepare` has loaded."""
    state = vars(block)
    if state.get("_streamed"):
        for name in state.keys() - type(block).model_fields:
            del state[name]
        object.__setattr__(block, "__pydantic_private__", fresh(block).__pydantic_private__)
    state["_streamed"] = True
