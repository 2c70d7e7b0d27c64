"""A client of `rtl_tcp`, which serves an RTL-SDR over TCP (`src/rtl_tcp.c` of osmocom/rtl-sdr).

The server sends a greeting and then unsigned bytes, I and Q in turn. It answers no command.
"""

import re
import socket
import struct
import time
from typing import Self

import numpy as np

from sparclink.blocks import Failure, InputError
from sparclink.blocks.recordings.samples import SampleType
from sparclink.flowgraphs.transport.network import resolve_host

from .reader import POLL_SECONDS, Chunk
from .settings import Limits, Settings

SCHEME = "rtltcp://"
DEFAULT_PORT = 1234
BUFFER = 2**17  # the samples that the server sends at a time
_ADDRESS = re.compile(
    SCHEME + r"(?:\[(?P<six>[0-9a-fA-F:.]+)\]|(?P<host>[\w.-]+))(?::(?P<port>\d{1,5}))?"
)
_GREETING = struct.Struct(">4sII")  # "RTL0", the tuner, and its number of gains
_FREQUENCY, _SAMPLE_RATE, _MANUAL_GAIN, _GAIN, _PPM, _DIGITAL_AGC = 1, 2, 3, 4, 5, 8
_RATES = (225_001, 300_000), (900_001, 3_200_000)
_TUNERS = {
    1: Limits([(52e6, 2200e6)], _RATES, (-1, 42)),  # E4000
    2: Limits([(22e6, 1100e6)], _RATES, (-9.9, 19.2)),  # FC0012
    3: Limits([(22e6, 1100e6)], _RATES, (-9.9, 19.7)),  # FC0013
    5: Limits([(24e6, 1766e6)], _RATES, (0, 49.6)),  # R820T
    6: Limits([(0, 1766e6)], _RATES, (0, 49.6)),  # R828D, which may have an upconverter
}
_ANY_TUNER = Limits([(0, 2**32 - 1)], _RATES, (0, 49.6))


def endpoint(address: str, insecure: bool) -> tuple[str, int]:
    """The host and the port of an address. One beyond loopback needs `insecure`."""
    match = _ADDRESS.fullmatch(address)
    if not match or not 0 < (port := int(match["port"] or DEFAULT_PORT)) < 2**16:
        raise InputError(
            f"{address!r} is not an address; allowed: rtltcp://HOST:PORT with a port from 1 to "
            "65535, such as rtltcp://127.0.0.1:1234"
        )
    host = resolve_host(match["six"] or match["host"], address)
    if not (host.is_loopback or insecure):
        raise InputError(
            f"{address} is beyond loopback, where anyone could read and write the stream; "
            "rtl_tcp has no keys, so use an SSH tunnel, or give --insecure"
        )
    return str(host), port


class Receiver:
    """A connection, for which it waits up to `timeout` seconds."""

    stored = SampleType(np.dtype("u1"), zero=127.5)

    def __init__(self, address: str, insecure: bool, timeout: float) -> None:
        self.address = address
        self.sample_rate = 0.0
        self._sent: dict[int, int] = {}
        self._odd_byte = b""
        self._socket = self._connect(endpoint(address, insecure), timeout)
        try:
            self.limits = _TUNERS.get(self._greeting(), _ANY_TUNER)
        except BaseException:
            self._socket.close()
            raise
        self._socket.settimeout(POLL_SECONDS)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._socket.close()

    def read(self, settings: Settings) -> Chunk | None:
        try:
            self._tune(settings)
            data = self._socket.recv(2 * BUFFER)
        except TimeoutError:
            return None
        except OSError as error:
            raise Failure(f"{self.address}: the connection broke: {error.strerror}") from None
        if not data:
            raise Failure(
                f"{self.address}: rtl_tcp closed the connection; was the radio unplugged?"
            )
        data = self._odd_byte + data
        whole = len(data) // 2 * 2
        self._odd_byte = data[whole:]
        return Chunk(np.frombuffer(data, np.uint8, whole))

    def _connect(self, endpoint: tuple[str, int], timeout: float) -> socket.socket:
        deadline = time.monotonic() + timeout
        while True:
            try:
                return socket.create_connection(endpoint, timeout)
            except OSError as error:
                if time.monotonic() > deadline:
                    raise Failure(
                        f"{self.address}: no answer in {timeout:g} s ({error.strerror or error}); "
                        "check that rtl_tcp is running there"
                    ) from None
            time.sleep(POLL_SECONDS)

    def _greeting(self) -> int:
        """The type of the tuner."""
        data = b""
        try:
            while part := self._socket.recv(_GREETING.size - len(data)):
                if len(data := data + part) == _GREETING.size:
                    break
        except OSError:
            raise Failure(
                f"{self.address}: sent no greeting; rtl_tcp serves one client at a time"
            ) from None
        if len(data) < _GREETING.size or not data.startswith(b"RTL0"):
            raise InputError(f"{self.address}: is not an rtl_tcp server; it began with {data!r}")
        return int(_GREETING.unpack(data)[1])

    def _tune(self, settings: Settings) -> None:
        """Send what has changed. The server keeps the settings of its last client, so send all."""
        self.sample_rate = round(settings.sample_rate)  # the chip gives it to within 0.1 ppm
        commands = {
            _PPM: round(settings.ppm),
            _SAMPLE_RATE: round(settings.sample_rate),
            _FREQUENCY: round(settings.corrected_centre(round(settings.ppm))),
            _MANUAL_GAIN: 1,
            _DIGITAL_AGC: 0,
            _GAIN: round(10 * settings.gain),
        }
        for command, value in commands.items():
            if self._sent.get(command) != value:
                self._socket.sendall(struct.pack(">BI", command, value % 2**32))
        self._sent = commands
