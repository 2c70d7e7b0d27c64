"""The SVG of `sparclink draw`."""

import itertools
import re
from xml.etree import ElementTree

import pytest
from inline import run

from sparclink import Graph
from sparclink.blocks.core.settings import bundled
from sparclink.flowgraphs.graph.loading import GRAPHS

SVG = "{http://www.w3.org/2000/svg}"


def boxes(svg):
    """Each block's left, top, right and bottom."""
    found = {}
    for block in svg.iterfind(".//*[@data-block]"):
        x, y = map(float, re.findall(r"[-\d.]+", block.get("transform"))[-2:])
        width, height = (float(block[0].get(side)) / 2 for side in ("width", "height"))
        found[block.get("data-block")] = x - width, y - height, x + width, y + height
    return found


def touches(point, box):
    x, y = map(float, point.split(","))
    return box[0] - 2 <= x <= box[2] + 2 and box[1] - 2 <= y <= box[3] + 2


@pytest.mark.parametrize("name", [n for n in bundled(GRAPHS) if n not in ("tx", "rx", "modem")])
def test_each_arrow_leads_from_its_source_to_its_target_and_no_blocks_overlap(name, tmp_path):
    run("draw", name, "--output", tmp_path / "graph.svg")
    svg = ElementTree.parse(tmp_path / "graph.svg")
    graph = Graph.load(name)
    found = boxes(svg)
    assert found.keys() == graph.blocks.keys()
    for a, b in itertools.combinations(found.values(), 2):
        assert a[2] < b[0] or b[2] < a[0] or a[3] < b[1] or b[3] < a[1]
    arrows = list(svg.iterfind(".//*[@data-connection]"))
    assert len(arrows) == len(graph.edges)
    for edge, arrow in zip(graph.edges, arrows, strict=True):
        points = re.findall(r"[-\d.]+,[-\d.]+", arrow.find(f"{SVG}path").get("d"))
        assert touches(points[0], found[edge.source]) and touches(points[-1], found[edge.target])


def test_an_address_stays_text(tmp_path):
    address = "ipc://<script>&\\N"
    (tmp_path / "odd.toml").write_text(
        f"connections = ['random_source -> mapper -> {address} -> ser_sink']"
    )
    run("draw", tmp_path / "odd.toml", "--output", tmp_path / "odd.svg")
    texts = [text.text for text in ElementTree.parse(tmp_path / "odd.svg").iter(f"{SVG}text")]
    assert f"symbols over {address}" in texts
