"""The page of a running graph: one for each browser that has it open."""

from functools import partial
from importlib.resources import files
from typing import Any

from bokeh.core.templates import get_env
from bokeh.layouts import column, row
from bokeh.models import Button, ColumnDataSource, CustomJS, Paragraph

from sparclink.blocks import Decoder, Failure, InputError
from sparclink.blocks.core.block import fresh
from sparclink.blocks.core.words import in_words
from sparclink.flowgraphs import Result, Running
from sparclink.flowgraphs.graph.edges import Edge

from .controls import Control, grouped
from .diagram import COLOURS, diagram
from .history import History, sections
from .signals import DecoderError, Plot, plots_for

REFRESH_MS = 500


class Page:
    """The diagram and the reports are plain HTML, which `page.html` fills in from `_status`. Bokeh
    has the controls and the plots. All that a graph file or a block has named is set as text."""

    def __init__(self, running: Running) -> None:
        self._running = running
        self._edges = [edge for edge in running.edges if {*edge[:2]} <= running.blocks.keys()]
        self._before = running.result
        self._refusal = Paragraph(styles={"color": "#b91c1c"}, disable_math=True)
        self._controls = {
            name: Control(name, parameter, partial(self._set, name))
            for name, parameter in running.parameters.items()
        }
        sinks = [name for name, block in running.blocks.items() if not block.gives]
        self._history = History(sinks)
        self._signals = row(sizing_mode="stretch_width", name="signals")
        self._plots: list[Plot] = []
        self._edge: Edge | None = None

        self._status = ColumnDataSource(name="status")
        self._status.js_on_change("data", CustomJS(code="showStatus(cb_obj.data)"))
        # The browser writes the number of the connection that was clicked here.
        self._status.on_change("tags", lambda attribute, old, new: self._select(*new))

    def show_in(self, document: Any) -> None:
        running = self._running
        reset = Button(label="Reset the counts")
        reset.on_click(lambda: running.reset())
        controls = grouped(_heading, self._controls)
        history = self._history.errors, self._history.throughput
        document.title = "sparclink"
        document.template = get_env().from_string(
            files(__package__).joinpath("page.html").read_text()
        )
        document.template_variables["diagram"] = diagram(
            running.blocks, self._edges, running.kinds, gauges=True
        )
        document.add_root(
            column(controls, self._refusal, reset, sizing_mode="stretch_width", name="controls")
        )
        document.add_root(row(*history, sizing_mode="stretch_width", name="history"))
        document.add_root(self._signals)
        document.add_root(self._status)
        document.add_periodic_callback(partial(self._refresh, document), REFRESH_MS)

    def _set(self, name: str, value: Any) -> None:
        try:
            self._running.set(name, value)
            self._refusal.text = ""
        except (InputError, Failure) as error:
            self._refusal.text = str(error)
        self._controls[name].show(self._running.parameters[name].value)

    def _select(self, number: int) -> None:
        self._edge = edge = self._edges[number]
        kind = self._running.kinds[edge]
        plots = [DecoderError] if self._decoder_input(edge) else []
        self._plots = [plot(COLOURS[kind]) for plot in plots + plots_for(kind)]
        self._signals.children = [plot.figure for plot in self._plots]
        self._show_frame(edge)

    def _refresh(self, document: Any) -> None:
        if not document.session_context.session.connection_count:
            return  # the browser has gone, and Bokeh will soon drop this page
        now = self._running.result
        document.hold("combine")
        try:
            self._status.data = _status(now, self._before)
            self._history.add(now, self._before)
            for name, parameter in self._running.parameters.items():
                self._controls[name].follow(parameter.value)
            if self._edge:
                self._show_frame(self._edge)
        finally:
            document.unhold()
        self._before = now

    def _show_frame(self, edge: Edge) -> None:
        frame = self._running.tap(edge)
        for plot in self._plots:
            if isinstance(plot, DecoderError):
                self._trace(plot, edge)
            elif frame is not None and frame.payload.size:
                plot.show(frame)

    def _trace(self, plot: DecoderError, edge: Edge) -> None:
        """Decode one frame again here, since tracing every frame would slow the graph."""
        source = self._decoder_input(edge)
        received = self._running.tap(source) if source else None
        decoder = fresh(self._running.blocks[edge.source], trace=True)
        if received is not None and (decoded := decoder(received)) is not None:
            plot.show(decoded)

    def _decoder_input(self, edge: Edge) -> Edge | None:
        """The connection into the decoder that `edge` leaves, if it leaves one."""
        if not isinstance(self._running.blocks[edge.source], Decoder):
            return None
        return next((other for other in self._edges if other.target == edge.source), None)


def _heading(text: str) -> Any:
    return Paragraph(text=text, styles={"font-weight": "600"}, margin=(8, 5, 0, 5))


def _status(now: Result, before: Result) -> dict[str, list[Any]]:
    """A row for each block, with its rate and load since `before`."""
    seconds = now.seconds - before.seconds
    pairs = [(status, before.blocks[name]) for name, status in now.blocks.items()]
    return {
        "block": list(now.blocks),
        "rate": [(status.frames - earlier.frames) / seconds for status, earlier in pairs],
        "load": [min(1, (status.busy - earlier.busy) / seconds) for status, earlier in pairs],
        "backlog": [status.backlog for status, _ in pairs],
        "report": [_tables(name, now[name]) for name in now.blocks],
    }


def _tables(name: str, report: dict[str, Any]) -> list[tuple[str, list[tuple[str, str]]]]:
    """A heading and its rows, for each section of a report that has something to say."""
    tables = []
    for heading, counts in sections(name, report).items():
        texts = {key.replace("_", " "): in_words(value) for key, value in counts.items()}
        if rows := [(key, text) for key, text in texts.items() if text]:
            tables.append((heading, rows))
    return tables
