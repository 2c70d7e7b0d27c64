"""Coverage-guided fuzzing of the wire format. Needs `pip install atheris`.

In tests/: python -m campaigns.fuzz_wire -max_total_time=600
"""

import random
import sys
import tempfile
from itertools import islice
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["sparclink.flowgraphs.transport.wire"]):
    from strangers import bad_messages, batch, frame, message, survives

with tempfile.TemporaryDirectory() as corpus:
    seeds = [data for _, data in islice(bad_messages(random.Random(1)), 7)] + [
        frame(1, tags={"code": 7, "ok": True, "trace": [[0.5]], "raw": b"x"}),
        frame(2, range(4), kind="candidates", shape=[1, 2]),
        frame(2, range(4), kind="iq", shape=[2]),
        frame(3, tags={"gains": bytes(12)}),
        batch(4, more=bytes(26), columns={"ok": ["|b1", []], "gains": ["<f4", [3]]}),
        message("want", 3, room=32),
        message("abort", reason="why", usage=False),
        message("job", job=1, settings={"code": {"sections": 4}}),
    ]
    for number, seed in enumerate(seeds):
        Path(corpus, str(number)).write_bytes(seed)
    atheris.Setup([*sys.argv, corpus], survives)
    atheris.Fuzz()
