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
)
from sparclink.flowgraphs.transport.network import is_address

Edge = Mapping[str, Any]
Made = TypeVar("Made", bound=Block)
_SHARED = ("timeout", "insecure")  # these also serve the socket for PDUs


def sample_source(name: str, edge: Edge) -> Block:
    if is_address(name):
        return _made(GnuradioSource, edge, address=name, bind=bool(edge.get("swap")))
    if re.fullmatch(r"[\w.-]+:\d+", name):
        raise InputError(f"{name}: an address needs its scheme, as in tcp://{name}")
    (source := _made(RecordingSource, edge, path=name)).check()
    return source


def sample_sink(name: str, edge: Edge, force: bool) -> Block:
    if is_address(name):
        return _made(GnuradioSink, edge, address=name, bind=not edge.get("swap"))
    (sink := _made(RecordingSink, edge, path=name, force=force, salvage=False)).check()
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
    """A file, a pipe, or the PDUs that come from an address."""
    if is_address(name):
        return _for_pdus(PduSource, name, edge)
    check_input(name)
    return FileSource(path=name)


def byte_sink(name: str, edge: Edge, force: bool) -> Block:
    """A file, a pipe, or an address for PDUs."""
    if is_address(name):
        return _for_pdus(PduSink, name, edge)
    check_output(name, force=force)
    return FileSink(path=name, force=force)


def _for_pdus(kind: type[Made], address: str, edge: Edge) -> Made:
    settings = {key: edge[key] for key in _SHARED if key in edge}
    pattern = edge.get("pdu_pattern", "push-pull")
    return check(kind, settings | {"address": address, "pattern": pattern}, address)


def _made(kind: type[Made], edge: Edge, **settings: Any) -> Made:
    name = settings.get("address") or settings["path"]
    for key, value in edge.items():
        if key in kind.model_fields:
            settings[key] = value
        elif key not in (*_SHARED, "pdu_pattern") and not (key == "swap" and "bind" in settings):
            theirs = "a recording" if "address" in settings else "an address"
            raise InputError(f"--{key.replace('_', '-')} is for {theirs}, and {name} is not one")
    return check(kind, settings, name)
