"""Addresses, and who may use them."""

import errno
import ipaddress
import re
import socket as system
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

import zmq

from sparclink.blocks import InputError, parameter
from sparclink.blocks.core.table import Table

_TCP = re.compile(r"tcp://(?:\[(?P<six>[0-9a-f:.]+)\]|(?P<host>[\w.*-]+)):(?P<port>\d{1,5})", re.I)


class Network(Table):
    """How sockets to other commands and hosts behave."""

    timeout: float | None = parameter(None, "the longest wait for a silent peer", "s", gt=0)
    key: Path | None = parameter(None, "this end's secret key, from `sparclink keygen`")
    peers: tuple[Path, ...] = parameter((), "the public keys to accept, or folders of them")
    insecure: bool = parameter(False, "allow a socket with no keys beyond loopback")
    outlive: Literal["none", "failed", "any"] = parameter(
        "none", "after which peers to wait for the next: those that failed, or any"
    )


def is_address(text: str) -> bool:
    return "://" in text


@contextmanager
def attach(socket: zmq.Socket[bytes], address: str, bind: bool, insecure: bool) -> Iterator[None]:
    """Bind or connect a socket, and close it afterwards.

    An address beyond loopback needs CURVE keys on the socket, or `insecure`.
    """
    with socket:
        endpoint, private = _resolve(address)
        if not (private or insecure or socket.mechanism == zmq.CURVE):
            raise InputError(
                f"{address} is beyond loopback, where anyone could read and write the stream; "
                "give --key and --peer (see `sparclink keygen`; GNU Radio has none), or --insecure"
            )
        owned = bind and endpoint.startswith("ipc://")
        file = Path(endpoint.removeprefix("ipc://"))
        socket.ipv6 = endpoint.startswith("tcp://[")
        try:
            if owned:
                _vacant(file)
            (socket.bind if bind else socket.connect)(endpoint)
        except (zmq.ZMQError, OSError) as error:
            raise InputError(_complaint(address, bind, error.errno or errno.EINVAL)) from None
        try:
            if owned:
                file.chmod(0o600)
            yield
        finally:
            if owned:
                file.unlink(missing_ok=True)


def _resolve(address: str) -> tuple[str, bool]:
    """The address as ZeroMQ wants it, and whether it stays on this host."""
    if re.fullmatch(r"ipc://[^@*\0][^\0]*", address):
        return address, True
    match = _TCP.fullmatch(address)
    if not match or not 0 < int(match["port"]) < 2**16:
        raise InputError(
            f"{address!r} is not an address; allowed: tcp://HOST:PORT with a port from 1 to 65535, "
            "such as tcp://127.0.0.1:5555, or ipc://PATH"
        )
    number = resolve_host(match["six"] or match["host"], address)
    written = f"[{number}]" if number.version == 6 else number
    return f"tcp://{written}:{match['port']}", number.is_loopback


def resolve_host(host: str, address: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    """A host's number, IPv4 if it has one. `*` is every interface. `address` is for the error."""
    try:
        found = system.getaddrinfo(host.replace("*", "0.0.0.0"), None)
        numbers = [ipaddress.ip_address(each[4][0]) for each in found]
    except (OSError, ValueError):
        raise InputError(f"{address}: no host is known as {host!r}") from None
    return min(numbers, key=lambda each: each.version)


def _vacant(file: Path) -> None:
    """ZeroMQ deletes whatever is at an ipc path. Allow that only for an unused socket."""
    if file.is_socket():
        with system.socket(system.AF_UNIX) as probe:
            if probe.connect_ex(str(file)) != errno.ECONNREFUSED:
                raise OSError(errno.EADDRINUSE, "")
    elif file.exists() or file.is_symlink():
        raise OSError(errno.EEXIST, "")


def _complaint(address: str, bind: bool, number: int) -> str:
    if number == errno.EADDRINUSE:
        return f"{address} is in use; choose another address, or stop what is bound to it"
    if number in (errno.EADDRNOTAVAIL, errno.ENODEV):
        return f"cannot bind {address}: it is not an address of this host"
    return f"cannot {'bind' if bind else 'connect to'} {address}: {zmq.strerror(number)}"
