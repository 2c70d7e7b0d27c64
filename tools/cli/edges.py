"""The block for what a user names on the command line: an address, a recording, a file or `-`.

`edge` holds the options of `edge_options.samples_in` or `samples_out` that were given.
"""

import re
from collections.abc import Mapping
from typing import Any, TypeVar

from sparclink.blocks import Block, FileSink, FileSource, InputError, RecordingSink, RecordingSource
from sparclink.blocks.core.input import check_input
from sparclink.blocks.core.output import PIPE, check_output
from sparclink.blocks.core.settings import check
from sparclink.flowgraphs import (
    GnuradioSink,
    GnuradioSource,
    PduSink,
    PduSource,
    PipeSink,
    PipeSource,
    SocketSink,
    SocketSource,
    UdpSink,
    UdpSource,
)
from sparclink.flowgraphs.gnuradio.streams import FLUSH, LEAD_IN
from sparclink.flowgraphs.transport.network import is_address
from sparclink.flowgraphs.transport.udp import is_udp

Edge = Mapping[str, Any]
Made = TypeVar("Made", bound=Block)
_FOR_MESSAGES = "timeout", "insecure", "pdu_pattern", "pdu_swap"
"""The options that serve the other end of the command, or both."""


def sample_source(name: str, edge: Edge) -> Block:
    if _is_sample_address(name):
        return _for_samples(GnuradioSource, edge, address=name, bind=bool(edge.get("swap")))
    (source := _for_samples(RecordingSource, edge, path=name)).check()
    return source


def sample_sink(name: str, edge: Edge, force: bool) -> Block:
    if _is_sample_address(name):
        edge = {"lead_in": LEAD_IN, "flush": FLUSH, **edge}
        return _for_samples(GnuradioSink, edge, address=name, bind=not edge.get("swap"))
    (sink := _for_samples(RecordingSink, edge, path=name, force=force, salvage=False)).check()
    return sink


def frame_source(name: str, swap: bool, network: Edge) -> Block:
    """The frames of another sparclink command, from an address or a pipe."""
    if name == PIPE:
        return PipeSource()
    return check(SocketSource, {"address": name, "bind": swap, **network}, name)


def frame_sink(name: str, swap: bool, network: Edge) -> Block:
    if name == PIPE:
        return PipeSink()
    return check(SocketSink, {"address": name, "bind": not swap, **network}, name)


def byte_source(name: str, edge: Edge) -> Block:
    """A file, a pipe, or the datagrams or PDUs that come from an address."""
    if is_address(name):
        return _for_messages(UdpSource if is_udp(name) else PduSource, name, edge, bind=False)
    check_input(name)
    return FileSource(path=name)


def byte_sink(name: str, edge: Edge, force: bool, **file_settings: Any) -> Block:
    """A file, a pipe, or an address for datagrams or PDUs."""
    if is_address(name):
        return _for_messages(UdpSink if is_udp(name) else PduSink, name, edge, bind=True)
    check_output(name, force=force)
    return FileSink(path=name, force=force, **file_settings)


def _is_sample_address(name: str) -> bool:
    if is_udp(name):
        raise InputError(f"{name}: UDP carries the data, not the samples; use tcp:// or ipc://")
    if re.fullmatch(r"[\w.-]+:\d+", name):
        raise InputError(f"{name}: an address needs its scheme, as in tcp://{name}")
    return is_address(name)


def _for_messages(kind: type[Block], address: str, edge: Edge, bind: bool) -> Block:
    settings = {key: edge[key] for key in ("timeout", "insecure") if key in edge}
    settings["pattern"] = edge.get("pdu_pattern", "push-pull")
    settings["bind"] = bind != bool(edge.get("pdu_swap"))
    settings = {key: value for key, value in settings.items() if key in kind.model_fields}
    return check(kind, settings | {"address": address}, address)


def _for_samples(kind: type[Made], edge: Edge, **settings: Any) -> Made:
    name = settings.get("address") or settings["path"]
    for key, value in edge.items():
        if key in kind.model_fields:
            settings[key] = value
        elif key not in _FOR_MESSAGES and not (key == "swap" and "bind" in settings):
            theirs = "a recording" if "address" in settings else "an address"
            raise InputError(f"--{key.replace('_', '-')} is for {theirs}, and {name} is not one")
    return check(kind, settings, name)
