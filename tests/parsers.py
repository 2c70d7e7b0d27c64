"""What must hold of GNU Radio's two parsers for any bytes. Tests and fuzzing share it."""

from pathlib import Path

from sparclink.blocks.recordings import pmt
from sparclink.flowgraphs.gnuradio.tags import Tagged

CAPTURES = Path(__file__).parent / "captures"


def _refuses_or_writes_back(parse, pack, data):
    try:
        value = parse(data)
    except pmt.Malformed:
        return
    written = pack(value)
    assert pack(parse(written)) == written
    assert len(written) <= 2 * len(data)


def check_pmt(data):
    _refuses_or_writes_back(pmt.parse, pmt.pack, data)


def check_tags(data):
    _refuses_or_writes_back(Tagged.parse, Tagged.pack, data)
