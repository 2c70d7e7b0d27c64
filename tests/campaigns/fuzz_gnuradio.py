"""Coverage-guided fuzzing of the PMT or the tag parser. Needs `pip install atheris`.

In tests/: python -m campaigns.fuzz_gnuradio pmt|tags -max_total_time=600
"""

import shutil
import sys
import tempfile

import atheris

with atheris.instrument_imports(
    include=["sparclink.flowgraphs.gnuradio", "sparclink.blocks.recordings"]
):
    from parsers import CAPTURES, check_pmt, check_tags

check = {"pmt": check_pmt, "tags": check_tags}[sys.argv.pop(1)]
with tempfile.TemporaryDirectory() as corpus:
    for capture in CAPTURES.glob("*.bin"):
        shutil.copy(capture, corpus)
    atheris.Setup([*sys.argv, corpus], check)
    atheris.Fuzz()
