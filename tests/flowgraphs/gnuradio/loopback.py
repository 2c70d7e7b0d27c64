"""Run by the system's Python: a GNU Radio flowgraph that sends back whatever comes to it.

Its argument lists [kind, pattern, key, pass_tags, from, to]. When standard input closes, it prints
the tags that it saw on each stream.
"""

import json
import sys

import pmt
from gnuradio import blocks, gr, zeromq

graph = gr.top_block()
seen = []
for kind, pattern, key, tags, source, sink in json.loads(sys.argv[1]):
    ends = {"push-pull": ("pull", "push"), "pub-sub": ("sub", "pub"), "req-rep": ("req", "rep")}
    taker, giver = ends[pattern]
    if kind == "pdu":
        source = getattr(zeromq, f"{taker}_msg_source")(source)
        graph.msg_connect(source, "out", getattr(zeromq, f"{giver}_msg_sink")(sink), "in")
        continue
    size = {"complex": 8, "float": 4}[kind]
    keyed = {"key": key} if key else {}
    sink = getattr(zeromq, f"{giver}_sink")(size, 1, sink, 100, tags, -1, **keyed)
    if source:
        source = getattr(zeromq, f"{taker}_source")(size, 1, source, 100, tags, -1, **keyed)
        seen.append(blocks.vector_sink_c())
        graph.connect(source, seen[-1])
    else:
        source = blocks.vector_source_b([0] * 100_001 * size, False, size)
    graph.connect(source, sink)

graph.start()
print("ready", flush=True)
sys.stdin.read()
print(
    json.dumps([[(t.offset, str(t.key), pmt.to_python(t.value)) for t in s.tags()] for s in seen])
)
sys.stdout.flush()
graph.stop()
