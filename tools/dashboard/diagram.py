"""A graph's diagram, as SVG. Graphviz places the blocks and routes the connections."""

from collections.abc import Mapping, Sequence
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from sparclink.blocks import Block, Kind
from sparclink.blocks.core.block import outputs
from sparclink.blocks.core.extras import require
from sparclink.flowgraphs.graph.edges import Edge
from sparclink.flowgraphs.graph.registry import type_name

COLOURS = {
    Kind.BYTES: "#9333ea",
    Kind.BITS: "#9333ea",
    Kind.SYMBOLS: "#0d9488",
    Kind.SECTIONS: "#16a34a",
    Kind.CANDIDATES: "#db2777",
    Kind.REALS: "#ea580c",
    Kind.IQ: "#2563eb",
}
_POINTS_PER_INCH = 72
_LETTER = 7.4  # the mean width of a letter of a block's name, in points
_SMALL_LETTER = 5.6
_MARGIN = 16
_STYLE = """
text { font: 10px system-ui, sans-serif; text-anchor: middle; fill: #64748b }
.block .box { fill: #f8fafc; stroke: #94a3b8 }
.block .name { font-size: 13px; font-weight: 600; fill: #0f172a }
.block .busy { text-anchor: end }
.block .load { fill: #2563eb }
.connection path { fill: none; stroke: currentColor; stroke-width: 1.6 }
.connection .target { stroke: transparent; stroke-width: 36 }
.connection polygon, .connection text { fill: currentColor }
.feedback .line { stroke-dasharray: 5 3 }
"""

Point = tuple[float, float]


def diagram(
    blocks: Mapping[str, Block],
    edges: Sequence[Edge],
    kinds: Mapping[Edge, Kind],
    *,
    gauges: bool = False,
) -> str:
    """The blocks from left to right, with each connection in the colour of its kind.

    With `gauges`, each block has room for the figures that the page of a running graph fills in.
    """
    labels = [_label(blocks, edge, kinds[edge]) for edge in edges]
    returns = {edge.source for edge in edges if edge.feedback}
    backward = [edge.source in returns or edge.target in returns for edge in edges]
    layout = _layout(blocks, edges, labels, backward, gauges)
    _, _, width, height = map(float, layout.graph_attr["bb"].split(","))
    frame = {
        "x": -_MARGIN,
        "y": -_MARGIN,
        "width": width + 2 * _MARGIN,
        "height": height + 2 * _MARGIN,
    }
    svg = Element("svg", xmlns="http://www.w3.org/2000/svg")
    svg.set("viewBox", " ".join(f"{value:g}" for value in frame.values()))
    svg.attrib |= {side: f"{frame[side]:g}" for side in ("width", "height")}
    _add(svg, "style", "", _STYLE)
    _add(svg, "rect", **frame, rx=8, fill="white")

    numbers = {name: number for number, name in enumerate(blocks)}
    for number, edge in enumerate(edges):
        ends = numbers[edge.source], numbers[edge.target]
        route = layout.get_edge(*(ends[::-1] if backward[number] else ends), key=number)
        points = [_point(text, height) for text in route.attr["pos"].split()]
        group = _add(svg, "g", "connection", color=COLOURS.get(kinds[edge], "#64748b"))
        group.set("data-connection", str(number))
        if backward[number]:
            group.set("class", "connection feedback")
            points.reverse()
        _add(group, "title", "", f"{edge.source} → {edge.target}")
        _draw_arrow(group, points)
        x, y = _point(route.attr["lp"], height)
        _add(group, "text", "", labels[number], x=x, y=y + 1)
    for name, number in numbers.items():
        node = layout.get_node(number).attr
        x, y = _point(node["pos"], height)
        group = _add(svg, "g", "block", transform=f"translate({x:g} {y:g})")
        group.set("data-block", name)
        _draw_block(group, name, blocks[name], gauges)
    indent(svg)
    return tostring(svg, encoding="unicode") + "\n"


def _layout(
    blocks: Mapping[str, Block],
    edges: Sequence[Edge],
    labels: Sequence[str],
    backward: Sequence[bool],
    gauges: bool,
) -> Any:
    """Graphviz is given numbers and sizes alone, so it never interprets a user's text."""
    layout = require("pygraphviz", "web").AGraph(directed=True, strict=False)
    layout.graph_attr.update(rankdir="LR", ranksep=0.1, nodesep=0.35)
    layout.node_attr.update(shape="box", fixedsize=True, label="")
    layout.edge_attr.update(dir="none")
    for number, (name, block) in enumerate(blocks.items()):
        width, height = (side / _POINTS_PER_INCH for side in _size(name, block, gauges))
        layout.add_node(number, width=width, height=height)
    names = list(blocks)
    for number, edge in enumerate(edges):
        ends = names.index(edge.source), names.index(edge.target)
        width = round(_SMALL_LETTER * len(labels[number])) + 8
        room = f'<<table border="0"><tr><td width="{width}" height="8"></td></tr></table>>'
        weight = 1 if backward[number] else 10  # it is the forward path that should be straight
        layout.add_edge(
            *(ends[::-1] if backward[number] else ends), key=number, label=room, weight=weight
        )
    layout.layout("dot")
    return layout


def _label(blocks: Mapping[str, Block], edge: Edge, kind: Kind) -> str:
    """A connection's kind, with its address, and with the names of ports that are not the first."""
    label = f"{kind.value} over {edge.address}" if edge.address else kind.value
    if edge.output != next(iter(outputs(blocks[edge.source]))):
        label = f"{edge.output}: {label}"
    if edge.port != next(iter(blocks[edge.target].takes), None):
        label = f"{label} to {edge.port}"
    return label


def _size(name: str, block: Block, gauges: bool) -> Point:
    width = max(_LETTER * len(name), _SMALL_LETTER * len(type_name(type(block)))) + 18
    return (max(width, 94), 86) if gauges else (max(width, 64), 44)


def _draw_block(group: Element, name: str, block: Block, gauges: bool) -> None:
    width, height = _size(name, block, gauges)
    left, top = -width / 2, -height / 2
    _add(group, "rect", "box", x=left, y=top, width=width, height=height, rx=6)
    kind = type_name(type(block))
    is_alone = kind == name and not gauges
    _add(group, "text", "name", name, y=4.5 if is_alone else top + 20)
    if kind != name:
        _add(group, "text", "", kind, y=top + 34)
    if gauges:
        _add(group, "text", "rate", y=top + 52)
        _add(group, "text", "backlog", y=top + 65)
        _add(group, "text", "busy", x=-left - 6, y=top + 78)
        bar = {"x": left + 8, "y": top + 72, "width": width - 46, "height": 5}
        _add(group, "rect", **bar, fill="#e2e8f0")
        _add(group, "rect", "load", **bar)


def _draw_arrow(group: Element, points: Sequence[Point]) -> None:
    """Cubic Bezier curves through Graphviz's control points, and a head at the last."""
    curve = f"M{_text(points[:1])} C{_text(points[1:])}"
    _add(group, "path", "target", d=curve)  # wide and unseen, so that it is easy to click
    _add(group, "path", "line", d=curve)
    tip = complex(*points[-1])
    behind = next(complex(*point) - tip for point in points[::-1] if complex(*point) != tip)
    corners = [tip + behind / abs(behind) * corner for corner in (-1, 8 + 4j, 8 - 4j)]
    _add(group, "polygon", points=_text([(corner.real, corner.imag) for corner in corners]))


def _point(text: str, height: float) -> Point:
    """Graphviz's y points up, and SVG's down."""
    x, y = map(float, text.split(","))
    return x, height - y


def _text(points: Sequence[Point]) -> str:
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in points)


def _add(
    parent: Element, tag: str, style: str = "", text: str = "", /, **attributes: Any
) -> Element:
    values = {key: f"{v:.1f}" if isinstance(v, float) else str(v) for key, v in attributes.items()}
    element = SubElement(parent, tag, {"class": style} | values if style else values)
    element.text = text or None
    return element
