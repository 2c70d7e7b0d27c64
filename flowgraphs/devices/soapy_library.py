"""The system's SoapySDR, through its C interface: `SoapySDR/Device.h`, version 0.8.

Its Python bindings are built for one Python, and are not on PyPI, so a venv cannot count on them.
"""

import ctypes
import ctypes.util
import logging
from ctypes import POINTER, byref, c_bool, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t
from ctypes import c_void_p as c_pointer
from functools import cache
from typing import Any, Self

from sparclink.blocks import Failure, InputError

from .settings import Limits, Ranges

SCHEME = "soapy://"
TX, RX = 0, 1
TIMEOUT, CORRUPTION, OVERFLOW, NOT_SUPPORTED, UNDERFLOW = -1, -3, -4, -5, -7
END_BURST, HAS_TIME = 2, 4
_WARNING = 4  # the last of SoapySDR's log levels that a user should see
log = logging.getLogger("sparclink")


class _Range(ctypes.Structure):
    _fields_ = ("minimum", c_double), ("maximum", c_double), ("step", c_double)


class _Kwargs(ctypes.Structure):
    _fields_ = ("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p))


_CHANNEL = c_int, c_size_t
_METHODS: dict[str, tuple[Any, ...]] = {
    # The result, and then the arguments that follow the device.
    "unmake": (c_int,),
    "getHardwareInfo": (_Kwargs,),
    "getNumChannels": (c_size_t, c_int),
    "getFullDuplex": (c_bool, *_CHANNEL),
    "listAntennas": (POINTER(c_char_p), *_CHANNEL, c_pointer),
    "getFrequencyRange": (POINTER(_Range), *_CHANNEL, c_pointer),
    "getSampleRateRange": (POINTER(_Range), *_CHANNEL, c_pointer),
    "getBandwidthRange": (POINTER(_Range), *_CHANNEL, c_pointer),
    "getGainRange": (_Range, *_CHANNEL),
    "setSampleRate": (c_int, *_CHANNEL, c_double),
    "getSampleRate": (c_double, *_CHANNEL),
    "setFrequency": (c_int, *_CHANNEL, c_double, c_pointer),
    "setGain": (c_int, *_CHANNEL, c_double),
    "hasGainMode": (c_bool, *_CHANNEL),
    "setGainMode": (c_int, *_CHANNEL, c_bool),
    "hasDCOffsetMode": (c_bool, *_CHANNEL),
    "setDCOffsetMode": (c_int, *_CHANNEL, c_bool),
    "setBandwidth": (c_int, *_CHANNEL, c_double),
    "setAntenna": (c_int, *_CHANNEL, c_char_p),
    "getNativeStreamFormat": (c_pointer, *_CHANNEL, c_pointer),
    "setupStream": (c_pointer, c_int, c_char_p, c_pointer, c_size_t, c_pointer),
    "closeStream": (c_int, c_pointer),
    "getStreamMTU": (c_size_t, c_pointer),
    "activateStream": (c_int, c_pointer, c_int, c_longlong, c_size_t),
    "deactivateStream": (c_int, c_pointer, c_int, c_longlong),
    "readStream": (c_int, c_pointer, c_pointer, c_size_t, c_pointer, c_pointer, c_long),
    "writeStream": (c_int, c_pointer, c_pointer, c_size_t, c_pointer, c_longlong, c_long),
    "readStreamStatus": (c_int, c_pointer, c_pointer, c_pointer, c_pointer, c_long),
}
_FUNCTIONS: dict[str, tuple[Any, ...]] = {
    "SoapySDR_getABIVersion": (c_char_p,),
    "SoapySDR_errToStr": (c_char_p, c_int),
    "SoapySDR_free": (None, c_pointer),
    "SoapySDR_loadModules": (None,),
    "SoapySDR_listModules": (POINTER(c_char_p), c_pointer),
    "SoapySDR_getLoaderResult": (_Kwargs, c_char_p),
    "SoapySDRStrings_clear": (None, c_pointer, c_size_t),
    "SoapySDRKwargs_fromString": (_Kwargs, c_char_p),
    "SoapySDRKwargs_clear": (None, c_pointer),
    "SoapySDRDevice_lastStatus": (c_int,),
    "SoapySDRDevice_lastError": (c_char_p,),
    "SoapySDRDevice_enumerateStrArgs": (POINTER(_Kwargs), c_char_p, c_pointer),
    "SoapySDRDevice_makeStrArgs": (c_pointer, c_char_p),
    **{
        f"SoapySDRDevice_{name}": (result, c_pointer, *arguments)
        for name, (result, *arguments) in _METHODS.items()
    },
}
_INSTALL = (
    "install SoapySDR 0.8 and your radio's module: on Debian or Ubuntu, `sudo apt-get install "
    "soapysdr0.8-module-hackrf` or `-rtlsdr`; on a Mac, `brew install soapyhackrf` or `soapyrtlsdr`"
)


def _log(level: int, message: bytes) -> None:
    if level <= _WARNING:
        log.warning("SoapySDR: %s", _text(message))


_log_handler = ctypes.CFUNCTYPE(None, c_int, c_char_p)(_log)  # it must outlive every call


@cache
def _library() -> ctypes.CDLL:
    try:
        # With no cache of the linker to search, the usual name may still load.
        library = ctypes.CDLL(ctypes.util.find_library("SoapySDR") or "libSoapySDR.so.0.8")
    except OSError:
        raise InputError(f"SoapySDR was not found; {_INSTALL}") from None
    library.SoapySDR_getABIVersion.restype = c_char_p
    if not (version := _text(library.SoapySDR_getABIVersion())).startswith("0.8"):
        raise InputError(f"this SoapySDR is version {version}; {_INSTALL}")
    for name, (result, *arguments) in _FUNCTIONS.items():
        function = getattr(library, name)
        function.restype = result
        function.argtypes = arguments
    library.SoapySDR_registerLogHandler(_log_handler)
    library.SoapySDR_loadModules()
    return library


def _text(data: bytes) -> str:
    return data.decode(errors="replace")


def _take_strings(strings: Any, count: int) -> list[str]:
    """Like the others named `_take`, it frees what the library has allocated."""
    texts = [_text(each) for each in strings[:count]]
    _library().SoapySDRStrings_clear(byref(strings), count)
    return texts


def _take_kwargs(kwargs: _Kwargs) -> dict[str, str]:
    entries = {_text(kwargs.keys[n]): _text(kwargs.values[n]) for n in range(kwargs.size)}
    _library().SoapySDRKwargs_clear(byref(kwargs))
    return entries


def drivers() -> list[str]:
    """The names of the installed drivers. It looks for no device."""
    library = _library()
    count = c_size_t()
    modules = _take_strings(library.SoapySDR_listModules(byref(count)), count.value)
    loaded = [_take_kwargs(library.SoapySDR_getLoaderResult(each.encode())) for each in modules]
    return sorted({name for module in loaded for name, error in module.items() if not error})


def _arguments(address: str) -> bytes:
    """Those of an address, which must name a driver: else every driver searches, some far away."""
    arguments = address.removeprefix(SCHEME).encode(errors="replace")
    driver = _take_kwargs(_library().SoapySDRKwargs_fromString(arguments)).get("driver")
    if not address.startswith(SCHEME) or not driver:
        raise InputError(
            f"{address}: must name its driver, as in soapy://driver=hackrf; see `sparclink radios`"
        )
    if driver not in (installed := drivers()):
        others = ", ".join(installed) or "none"
        raise InputError(f"{address}: there is no driver {driver!r} (only {others}); {_INSTALL}")
    return arguments


def find(address: str) -> list[dict[str, str]]:
    """What identifies each device that matches an address."""
    count = c_size_t()
    found = _library().SoapySDRDevice_enumerateStrArgs(_arguments(address), byref(count))
    devices = [_take_kwargs(found[n]) for n in range(count.value)]
    _library().SoapySDR_free(found)
    return devices


class Device:
    """An open radio. Within a process, all who open one radio get the same `handle`."""

    def __init__(self, address: str) -> None:
        self.address = address
        self._library = _library()
        self._arguments = _arguments(address)
        self.handle: int = self._library.SoapySDRDevice_makeStrArgs(self._arguments)
        if not self.handle:
            raise InputError(
                f"{address}: cannot be opened ({_text(self._library.SoapySDRDevice_lastError())}); "
                "check that it is plugged in, that no other program has it, and `sparclink radios`"
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._library.SoapySDRDevice_unmake(self.handle)

    def call(self, method: str, *arguments: Any) -> Any:
        """A method's result. An exception in the driver is raised as a `Failure`."""
        result = getattr(self._library, f"SoapySDRDevice_{method}")(self.handle, *arguments)
        if self._library.SoapySDRDevice_lastStatus():
            cause = _text(self._library.SoapySDRDevice_lastError())
            raise Failure(f"{self.address}: {method} failed: {cause}")
        return result

    def failure(self, what: str, code: int) -> Failure:
        """For an error that a stream has returned."""
        name = _text(self._library.SoapySDR_errToStr(code))
        return Failure(f"{self.address}: {what} failed with {name}; was the radio unplugged?")

    def identity(self) -> dict[str, str]:
        """What tells this radio from others, such as its serial number, however it was named."""
        return _take_kwargs(self.call("getHardwareInfo"))

    def limits(self, direction: int) -> Limits | None:
        """Those of the first channel in a direction, if it has one."""
        if not self.call("getNumChannels", direction):
            return None
        gains = self.call("getGainRange", direction, 0)
        count = c_size_t()
        antennas = self.call("listAntennas", direction, 0, byref(count))
        return Limits(
            self._ranges("getFrequencyRange", direction),
            self._ranges("getSampleRateRange", direction),
            (gains.minimum, gains.maximum),
            self._ranges("getBandwidthRange", direction),
            _take_strings(antennas, count.value),
        )

    def _ranges(self, method: str, direction: int) -> Ranges:
        count = c_size_t()
        found = self.call(method, direction, 0, byref(count))
        ranges = sorted((each.minimum, each.maximum) for each in found[: count.value])
        self._library.SoapySDR_free(found)
        return ranges

    def native_format(self, direction: int) -> str:
        name = self.call("getNativeStreamFormat", direction, 0, byref(c_double()))
        text = _text(ctypes.string_at(name))
        self._library.SoapySDR_free(name)
        return text

    def setup_stream(self, direction: int, format: str) -> int:
        """A stream of the first channel. The address's arguments are also the stream's."""
        kwargs = self._library.SoapySDRKwargs_fromString(self._arguments)
        try:
            channel = byref(c_size_t(0))
            stream: int = self.call(
                "setupStream", direction, format.encode(), channel, 1, byref(kwargs)
            )
        finally:
            _take_kwargs(kwargs)
        return stream
