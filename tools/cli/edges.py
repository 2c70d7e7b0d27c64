"""The block for what a user names on the command line: an address, a recording, a file or `-`.

`edge` holds the options of `edge_options.samples_in`, `samples_out` or `samples_both` that were
given, and `radio` those of the waveform: its rates and its offset.
"""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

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
from sparclink.flowgraphs.devices import rtl_tcp, soapy_library
from sparclink.flowgraphs.devices.blocks import (
    RadioBlock,
    RtlTcpSource,
    SoapySink,
    SoapySource,
)
from sparclink.flowgraphs.gnuradio.streams import FLUSH, LEAD_IN
from sparclink.flowgraphs.transport.network import is_address
from sparclink.flowgraphs.transport.udp import is_udp

Edge = Mapping[str, Any]
Made = TypeVar("Made", bound=Block)
_FOR_MESSAGES = "timeout", "insecure", "pdu_pattern", "pdu_swap"
"""The options that serve the other end of the command, or both."""
_USERS: dict[str, tuple[type[Block], ...]] = {
    "a recording": (RecordingSource, RecordingSink),
    "an address of GNU Radio": (GnuradioSource, GnuradioSink),
    "a radio of SoapySDR": (SoapySource, SoapySink),
    "rtl_tcp": (RtlTcpSource,),
}
_SAME_RATE = 2e-5  # receivers follow a clock that is further off than this


class SampleEnds(NamedTuple):
    """The two ends of a two-way link."""

    source: Block
    sink: Block
    radio: dict[str, Any]
    turnaround: float = 0
    """If the two are one half-duplex radio, the seconds that it is deaf after a burst."""
    latency: float = 0
    """The seconds that two such stations' radios add to a round trip."""

    @property
    def half_duplex(self) -> bool:
        return self.turnaround > 0


def is_radio(name: str) -> bool:
    return name.startswith((soapy_library.SCHEME, rtl_tcp.SCHEME))


def tuned_source(name: str, edge: Edge, radio: Edge) -> tuple[Block, dict[str, Any]]:
    """A source of samples, and `radio` with the rate and the offset that these will have."""
    if not is_radio(name):
        return _sample_source(name, edge), dict(radio)
    radio = _clear_of_dc(name, edge, radio)
    source = _radio_source(name, edge, radio)
    return source, _at_rate(radio, source.probe().sample_rate)


def tuned_sink(name: str, edge: Edge, radio: Edge, force: bool) -> tuple[Block, dict[str, Any]]:
    """A sink for samples, and `radio` with the rate and the offset that these must have."""
    if not is_radio(name):
        stored = "sample_rate" in radio and not is_address(name)
        noted = {"sample_rate": radio["sample_rate"]} if stored else {}
        return _sample_sink(name, {**edge, **noted}, force), dict(radio)
    radio = _clear_of_dc(name, edge, radio)
    sink = _radio_sink(name, edge, radio)
    return sink, _at_rate(radio, sink.probe().sample_rate)


def sample_ends(target: str, source: str, edge: Edge, radio: Edge) -> SampleEnds:
    """A modem's source and sink."""
    for name in target, source:
        if not is_radio(name) and not _is_sample_address(name):
            raise InputError(f"{name}: a modem needs an address, such as tcp://127.0.0.1:5555")
    if is_radio(target) != is_radio(source):
        raise InputError("--to and --from must both be radios, or both be sockets")
    sending, receiving = _one_way(edge, "tx_", "rx_"), _one_way(edge, "rx_", "tx_")
    sending.pop("live", None)
    if not is_radio(target):
        sink = _sample_sink(target, {"lead_in": 0, "flush": 0, **sending}, force=False)
        return SampleEnds(_sample_source(source, receiving | {"gather": 0}), sink, dict(radio))
    radio = _clear_of_dc(target, sending, {**radio, "waveform": "ofdm"})
    transmitter = _radio_sink(target, sending | {"drop_silence": True}, radio)
    receiver = _radio_source(source, receiving, radio)
    out, back = transmitter.probe(), receiver.probe()
    if not math.isclose(out.sample_rate, back.sample_rate, rel_tol=_SAME_RATE):
        raise InputError(
            f"{target} gives {out.sample_rate:,.0f} samples a second, and {source} "
            f"{back.sample_rate:,.0f}; choose a --sample-rate that both have"
        )
    turnaround = out.turnaround if out.device == back.device else 0
    latency = 2 * (out.latency + back.latency)
    tuned = _at_rate(radio, out.sample_rate)
    del tuned["waveform"]
    return SampleEnds(receiver, transmitter, tuned, turnaround, latency)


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


def _one_way(edge: Edge, ours: str, theirs: str) -> dict[str, Any]:
    """The options of one direction. Those that have its prefix overrule those that have none."""
    shared = {key: value for key, value in edge.items() if not key.startswith((ours, theirs))}
    return shared | {key.removeprefix(ours): edge[key] for key in edge if key.startswith(ours)}


def _radio_source(name: str, edge: Edge, radio: Edge) -> RadioBlock:
    kind = RtlTcpSource if name.startswith(rtl_tcp.SCHEME) else SoapySource
    return _radio(kind, name, edge, radio)


def _radio_sink(name: str, edge: Edge, radio: Edge) -> RadioBlock:
    if name.startswith(rtl_tcp.SCHEME):
        raise InputError(f"{name}: an RTL-SDR cannot transmit")
    return _radio(SoapySink, name, edge, radio)


def _radio(kind: type[RadioBlock], name: str, edge: Edge, radio: Edge) -> RadioBlock:
    if "frequency" not in edge:
        raise InputError(f"{name}: a radio needs --frequency, such as 433.92M; there is no default")
    rates = {key: radio[key] for key in ("sample_rate", "offset") if key in radio}
    return _for_samples(kind, edge, address=name, **rates)


def _clear_of_dc(name: str, edge: Edge, radio: Edge) -> Edge:
    """Unless an offset is given, put a narrow signal halfway between DC and the band's edge."""
    if "sample_rate" not in radio:
        raise InputError(f"{name}: a radio needs --sample-rate, such as 2M")
    band = min(radio["sample_rate"], edge.get("bandwidth", math.inf))
    width = 1.25 * _symbol_rate(radio)  # the single carrier's; OFDM is narrower
    fits = 0 < width <= 0.4 * band  # the radio's filter takes the outer tenth
    return {"offset": band / 4, **radio} if fits else radio


def _at_rate(radio: Edge, sample_rate: float) -> dict[str, Any]:
    """The settings for the sample rate that a radio really gives. The symbol rate stays."""
    if math.isclose(sample_rate, radio["sample_rate"], rel_tol=_SAME_RATE / 10):
        return dict(radio)
    # A symbol rate that nobody asked for gives way, where OFDM would not fit otherwise.
    symbol_rate = radio.get("symbol_rate") or min(_symbol_rate(radio), sample_rate)
    others = {key: value for key, value in radio.items() if key != "samples_per_symbol"}
    return others | {"sample_rate": sample_rate, "symbol_rate": symbol_rate}


def _symbol_rate(radio: Edge) -> float:
    ratio = 1 if radio.get("waveform") == "ofdm" else radio.get("samples_per_symbol", 2)
    return float(radio.get("symbol_rate") or radio["sample_rate"] / ratio)


def _sample_source(name: str, edge: Edge) -> Block:
    if _is_sample_address(name):
        return _for_samples(GnuradioSource, edge, address=name, bind=bool(edge.get("swap")))
    (source := _for_samples(RecordingSource, edge, path=name)).check()
    return source


def _sample_sink(name: str, edge: Edge, force: bool) -> Block:
    if _is_sample_address(name):
        edge = {"lead_in": LEAD_IN, "flush": FLUSH, **edge}
        return _for_samples(GnuradioSink, edge, address=name, bind=not edge.get("swap"))
    (sink := _for_samples(RecordingSink, edge, path=name, force=force, salvage=False)).check()
    return sink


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
            users = [what for what, kinds in _USERS.items() if _takes(kinds, key, like=kind)]
            raise InputError(
                f"--{key.replace('_', '-')} is for {' or '.join(users)}, and {name} is not one"
            )
    return check(kind, settings, name)


def _takes(kinds: tuple[type[Block], ...], key: str, like: type[Block]) -> bool:
    """Whether one of `kinds` has this option, and is a source or a sink as `like` is."""
    field = "bind" if key == "swap" else key
    return any(field in kind.model_fields for kind in kinds if kind.gives == like.gives)
