"""Finding the radios that are plugged in, without searching the network."""

from typing import NamedTuple

from sparclink.blocks import Failure, InputError

from . import soapy_library as soapy
from .settings import Limits

LOCAL = {
    name: f"driver={name}"
    for name in ("airspy", "airspyhf", "bladerf", "hackrf", "lime", "miri", "rtlsdr", "sdrplay")
} | {"uhd": "driver=uhd,type=b200"}
"""The arguments with which each of these drivers looks at USB alone."""


class Radio(NamedTuple):
    address: str
    label: str
    receive: Limits | None = None
    transmit: Limits | None = None
    full_duplex: bool = False
    error: str | None = None
    """Why it could not be opened."""


def local_addresses() -> list[str]:
    """One for each installed driver that is known to leave the network alone."""
    return [soapy.SCHEME + LOCAL[name] for name in soapy.drivers() if name in LOCAL]


def other_addresses() -> list[str]:
    """One for each installed driver that may search the network."""
    others = [name for name in soapy.drivers() if LOCAL.get(name) != f"driver={name}"]
    return [f"{soapy.SCHEME}driver={name}" for name in others]


def radios(address: str) -> list[Radio]:
    """Those that match an address. Each is opened for a moment, and nothing is transmitted."""
    found = []
    for facts in soapy.find(address):
        serial = facts.get("serial")
        own = f"{address},serial={serial}" if serial and "serial=" not in address else address
        label = facts.get("label", "")
        try:
            with soapy.Device(own) as device:
                receive, transmit = device.limits(soapy.RX), device.limits(soapy.TX)
                both = bool(receive and transmit and device.call("getFullDuplex", soapy.RX, 0))
            found.append(Radio(own, label, receive, transmit, both))
        except (InputError, Failure) as error:
            found.append(Radio(own, label, error=str(error).removeprefix(f"{own}: ")))
    return found
