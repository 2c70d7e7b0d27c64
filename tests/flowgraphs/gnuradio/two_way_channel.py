"""Run by the system's Python: GNU Radio's channel model in each direction between two modems.

Its argument lists each modem's --to and --from. It runs until its standard input closes.
"""

import json
import sys

from gnuradio import channels, gr, zeromq

SNR_DB = 15
BACKOFF_DB = 8

(a_to, a_from), (b_to, b_from) = json.loads(sys.argv[1])
graph = gr.top_block()
for sent, heard, sign in (a_to, b_from, 1), (b_to, a_from, -1):
    channel = channels.channel_model(
        noise_voltage=10 ** (-(SNR_DB + BACKOFF_DB) / 20),
        frequency_offset=0.005 * sign,
        epsilon=(1 + 20e-6) ** sign,
        taps=[1, 0.2j],
        noise_seed=2 + sign,
    )
    source = zeromq.pull_source(gr.sizeof_gr_complex, 1, sent, 100, False, -1)
    graph.connect(source, channel, zeromq.push_sink(gr.sizeof_gr_complex, 1, heard, 100, False, -1))

graph.start()
print("ready", flush=True)
sys.stdin.read()
graph.stop()
