"""How frames move: graphs, runners and transports."""

from .devices.blocks import RtlTcpSource, SoapySink, SoapySource
from .devices.tun import TunSink, TunSource
from .gnuradio.pdus import PduSink, PduSource
from .gnuradio.streams import GnuradioSink, GnuradioSource
from .graph.graph import Graph
from .graph.running import Running
from .runtime.result import Result, Status
from .transport.pipes import PipeSink, PipeSource
from .transport.sockets import SocketSink, SocketSource
from .transport.udp import UdpSink, UdpSource
from .workers.replicas import Worker

__all__ = [
    "GnuradioSink",
    "GnuradioSource",
    "Graph",
    "PduSink",
    "PduSource",
    "PipeSink",
    "PipeSource",
    "Result",
    "RtlTcpSource",
    "Running",
    "SoapySink",
    "SoapySource",
    "SocketSink",
    "SocketSource",
    "Status",
    "TunSink",
    "TunSource",
    "UdpSink",
    "UdpSource",
    "Worker",
]
