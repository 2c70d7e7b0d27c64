# mypy: ignore-errors
"""Hierarchical blocks that run `sparclink tx` and `sparclink rx` for as long as a flowgraph does.

`sparclink grc` copies this file to where GNU Radio's Python finds it. It imports no sparclink.
"""

import json
import os
import shlex
import signal
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import pmt
from gnuradio import gr, zeromq

POLL_MS = 100
QUEUED_MESSAGES = 16
STOP_SECONDS = 5


class _Command(gr.basic_block):
    """Passes PDUs on. A block must be connected to hear of the flowgraph's start and stop."""

    def __init__(self, arguments):
        super().__init__("sparclink", in_sig=None, out_sig=None)
        self._arguments = arguments
        self._process = None
        self.message_port_register_in(pmt.intern("in"))
        self.message_port_register_out(pmt.intern("out"))
        self.set_msg_handler(pmt.intern("in"), self.forward)

    def forward(self, pdu):
        self.message_port_pub(pmt.intern("out"), pdu)

    def start(self):
        launch = json.loads(Path(__file__).with_suffix(".json").read_text())
        environment = dict(os.environ, PYTHONPATH=launch["pythonpath"])
        environment.pop("PYTHONHOME", None)
        try:
            # It stops when its standard input closes, which even a killed flowgraph does.
            self._process = subprocess.Popen(
                launch["command"] + self._arguments,
                stdin=subprocess.PIPE,
                env=environment,
                start_new_session=True,
            )
        except OSError as error:
            self._give_up(f"cannot be started ({error}); run `sparclink grc` again")
        else:
            threading.Thread(target=self._watch, args=[self._process], daemon=True).start()
        return True

    def stop(self):
        process, self._process = self._process, None
        if process:
            process.stdin.close()
            try:
                process.wait(STOP_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()
        return True

    def _watch(self, process):
        status = process.wait()
        if process is self._process:
            self._give_up(f"has ended, with status {status}")

    def _give_up(self, reason):
        print(f"sparclink {self._arguments[0]} {reason}; stopping the flowgraph", file=sys.stderr)
        os.kill(os.getpid(), signal.SIGTERM)


class _Link(gr.hier_block2):
    """Has two private addresses, one for PDUs and one for samples."""

    def __init__(self, name, inputs, outputs):
        sides = (gr.io_signature(n, n, n * gr.sizeof_gr_complex) for n in (inputs, outputs))
        super().__init__(name, *sides)
        self._folder = tempfile.TemporaryDirectory(prefix="sparclink-")
        self._pdus = f"ipc://{self._folder.name}/pdus"
        self._samples = f"ipc://{self._folder.name}/samples"


def _settings(code, waveform, options):
    return [f"--code={code}", f"--waveform={waveform}", *shlex.split(options)]


class Transmitter(_Link):
    """PDUs of bytes in, bursts of complex samples out."""

    def __init__(self, code, waveform, options=""):
        super().__init__("sparclink transmitter", inputs=0, outputs=1)
        # A bound message sink would block for ever, and the flowgraph with it, if tx never came.
        ends = ["tx", self._pdus, "--pdu-swap", "--to", self._samples, "--pass-tags"]
        self._command = _Command(ends + _settings(code, waveform, options))
        sink = zeromq.push_msg_sink(self._pdus, POLL_MS, False)
        source = zeromq.pull_source(
            gr.sizeof_gr_complex, 1, self._samples, POLL_MS, True, QUEUED_MESSAGES
        )
        self.message_port_register_hier_in("pdus")
        self.msg_connect(self, "pdus", self._command, "in")
        self.msg_connect(self._command, "out", sink, "in")
        self.connect(source, self)


class Receiver(_Link):
    """Complex samples in, PDUs of bytes out."""

    def __init__(self, code, waveform, options=""):
        super().__init__("sparclink receiver", inputs=1, outputs=0)
        ends = ["rx", "--from", self._samples, "--pass-tags", "--output", self._pdus, "--quiet"]
        self._command = _Command(ends + _settings(code, waveform, options))
        sink = zeromq.push_sink(gr.sizeof_gr_complex, 1, self._samples, POLL_MS, True, -1)
        source = zeromq.pull_msg_source(self._pdus, POLL_MS, False)
        self.message_port_register_hier_out("pdus")
        self.connect(self, sink)
        self.msg_connect(source, "out", self._command, "in")
        self.msg_connect(self._command, "out", self, "pdus")
