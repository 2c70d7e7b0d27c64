"""The blocks that exchange IP packets with a TUN interface of Linux."""

import errno
import ipaddress
import itertools
import os
import re
import socket
import struct
import sys
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from sparclink.blocks import Failure, Frame, InputError, Kind, parameter
from sparclink.blocks.core.input import is_ready
from sparclink.blocks.core.tags import Tag
from sparclink.flowgraphs.transport.faults import CountsBadInput

CLONE_DEVICE = "/dev/net/tun"
MAX_PACKET = 2**16
POLL_SECONDS = 0.1

# From linux/if_tun.h, linux/sockios.h and linux/if.h.
_TUNSETIFF = 0x400454CA
_SIOCGIFFLAGS, _SIOCSIFFLAGS, _SIOCSIFADDR, _SIOCSIFNETMASK = 0x8913, 0x8914, 0x8916, 0x891C
_IFF_UP, _IFF_TUN, _IFF_NO_PI = 0x1, 0x1, 0x1000
_FLAGS_REQUEST = struct.Struct("16sH22x")
_IPV4_REQUEST = struct.Struct("16sH2x4s16x")
_IPV6_REQUEST = struct.Struct("16sIi")

_lock = threading.Lock()
_descriptors: dict[str, int] = {}
_users = Counter[str]()


class _TunEnd(CountsBadInput):
    interface: str = parameter(help="the interface's name")

    _packets: int = 0

    @model_validator(mode="after")
    def _named_as_linux_wants(self) -> Self:
        if not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,14}", self.interface):
            raise ValueError("interface: must be 1 to 15 letters, digits, dots or dashes")
        return self

    def report(self) -> dict[str, Any]:
        return super().report() | {"packets": self._packets}

    @contextmanager
    def _opened(self) -> Iterator[int]:
        """An interface can be opened only once, so the blocks of a process share its descriptor."""
        name = self.interface
        with _lock:
            if not _users[name]:
                _descriptors[name] = _attach(name)
            _users[name] += 1
        try:
            yield _descriptors[name]
        except OSError as error:
            gone = error.errno in (errno.EBADFD, errno.EFAULT)
            raise Failure(f"{name}: {'it was deleted' if gone else error.strerror}") from None
        finally:
            with _lock:
                _users[name] -= 1
                if not _users[name]:
                    os.close(_descriptors.pop(name))


class TunSource(_TunEnd):
    """Gives each IP packet that the system routes to a TUN interface, as a `message`.

    It attaches to the interface, or makes it and brings it up, which needs CAP_NET_ADMIN. One that
    it made goes when the graph ends. Its `tun_sink` must be in the same process.

    Raises:
        InputError: The interface cannot be made, attached to or given its address.
        Failure: It was deleted.

    Examples:
        >>> TunSource(interface="sparc0", address="10.9.0.1/24").gives
        <Kind.BYTES: 'bytes'>
    """

    gives = Kind.BYTES

    address: str | None = parameter(None, "give it this IPv4 or IPv6 address, such as 10.9.0.1/24")

    @model_validator(mode="after")
    def _addressed_with_a_prefix(self) -> Self:
        if self.address is not None:
            with suppress(ValueError):
                if "/" in self.address and ipaddress.ip_interface(self.address):
                    return self
            raise ValueError(f"address: must be as 10.9.0.1/24 or fd09::1/64, not {self.address!r}")
        return self

    def stream(self, *inputs: Iterator[Frame]) -> Iterator[Frame | None]:
        with self._opened() as descriptor:
            self._configure()
            for number in itertools.count():
                while not is_ready(descriptor, POLL_SECONDS):
                    yield None
                packet = np.frombuffer(os.read(descriptor, MAX_PACKET), np.uint8)
                self._packets += 1
                yield Frame(number, packet, {Tag.MESSAGE: True})

    def _configure(self) -> None:
        try:
            _bring_up(self.interface)
            if self.address:
                _set_address(self.interface, self.address)
        except OSError as error:
            raise InputError(
                f"{self.interface} cannot be brought up or given an address: {error.strerror}; "
                "do that as root, with `ip address add` and `ip link set`, and give no address here"
            ) from None


class TunSink(_TunEnd):
    """Hands each frame to the system, as an IP packet that came in on a TUN interface.

    What the system refuses is counted under `bad_input`.

    Raises:
        InputError: The interface cannot be made or attached to.
        Failure: It was deleted.

    Examples:
        >>> TunSink(interface="sparc0").report()
        {'packets': 0}
    """

    takes = {"in": Kind.BYTES}

    def stream(self, *inputs: Iterator[Frame]) -> Iterator[None]:
        with self._opened() as descriptor:
            for frame in inputs[0]:
                try:
                    os.write(descriptor, frame.payload.tobytes())
                    self._packets += 1
                except OSError as error:
                    if error.errno == errno.EBADFD:
                        raise
                    down = error.errno == errno.EIO
                    heading = "packets while it was down" if down else "packets that are not IP"
                    self._bad_input.note(heading, self.interface)
                yield None


def _ioctl(file: int | socket.socket, request: int, argument: bytes) -> bytes:
    import fcntl  # Windows has none

    return fcntl.ioctl(file, request, argument)


def _attach(name: str) -> int:
    if sys.platform != "linux":
        raise InputError("a TUN interface needs Linux; use udp:// for the packets")
    descriptor = None
    try:
        descriptor = os.open(CLONE_DEVICE, os.O_RDWR)
        _ioctl(descriptor, _TUNSETIFF, _FLAGS_REQUEST.pack(name.encode(), _IFF_TUN | _IFF_NO_PI))
    except OSError as error:
        if descriptor is None:
            raise InputError(f"{CLONE_DEVICE} cannot be opened: {error.strerror}") from None
        os.close(descriptor)
        causes = {
            errno.EBUSY: "another program is attached to it",
            errno.EINVAL: "it exists, and is not a TUN interface",
            errno.EPERM: "only root may make it; run as root, or have root run "
            f"`ip tuntap add dev {name} mode tun user {os.getuid()}` once",
        }
        raise InputError(f"{name}: {causes.get(error.errno or 0, error.strerror)}") from None
    return descriptor


def _bring_up(name: str) -> None:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as control:
        answer = _ioctl(control, _SIOCGIFFLAGS, _FLAGS_REQUEST.pack(name.encode(), 0))
        if not (flags := _FLAGS_REQUEST.unpack(answer)[1]) & _IFF_UP:
            _ioctl(control, _SIOCSIFFLAGS, _FLAGS_REQUEST.pack(name.encode(), flags | _IFF_UP))


def _set_address(name: str, text: str) -> None:
    address = ipaddress.ip_interface(text)
    family = socket.AF_INET6 if address.version == 6 else socket.AF_INET
    with socket.socket(family, socket.SOCK_DGRAM) as control:
        if family == socket.AF_INET:
            for request, value in (_SIOCSIFADDR, address.ip), (_SIOCSIFNETMASK, address.netmask):
                _ioctl(control, request, _IPV4_REQUEST.pack(name.encode(), family, value.packed))
        else:
            fields = address.ip.packed, address.network.prefixlen, socket.if_nametoindex(name)
            with suppress(FileExistsError):
                _ioctl(control, _SIOCSIFADDR, _IPV6_REQUEST.pack(*fields))
