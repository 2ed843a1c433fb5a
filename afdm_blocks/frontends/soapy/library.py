"""The C interface of SoapySDR 0.8, through ctypes."""

import ctypes
import ctypes.util
import functools
import os
from ctypes import POINTER, byref, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t, c_void_p
from typing import Any

TX, RX = 0, 1
TIMEOUT, CORRUPTION, OVERFLOW, NOT_SUPPORTED, TIME_ERROR, UNDERFLOW = -1, -3, -4, -5, -6, -7
END_BURST, HAS_TIME, END_ABRUPT = 2, 4, 8
_BOOL = 0

#: The minimum and the maximum of a range.
Interval = tuple[float, float]


class Range(ctypes.Structure):
    _fields_ = (("minimum", c_double), ("maximum", c_double), ("step", c_double))


class Kwargs(ctypes.Structure):
    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p)))


class ArgInfo(ctypes.Structure):
    _fields_ = (
        *((name, c_char_p) for name in ("key", "value", "name", "description", "units")),
        ("type", c_int),
        ("range", Range),
        ("option_count", c_size_t),
        ("options", c_void_p),
        ("option_names", c_void_p),
    )


_STRINGS, _SIZE = POINTER(c_char_p), POINTER(c_size_t)
_FLAGS, _TIME, _BUFFERS = POINTER(c_int), POINTER(c_longlong), POINTER(c_void_p)
_CHANNEL = (c_void_p, c_int, c_size_t)
_STREAM = (c_void_p, c_void_p)

#: For each function, its result and then its arguments.
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "_errToStr": (c_char_p, c_int),
    "_free": (None, c_void_p),
    "_getLoaderResult": (Kwargs, c_char_p),
    "_listModules": (_STRINGS, _SIZE),
    "_loadModules": (None,),
    "ArgInfoList_clear": (None, POINTER(ArgInfo), c_size_t),
    "Kwargs_clear": (None, POINTER(Kwargs)),
    "Strings_clear": (None, POINTER(_STRINGS), c_size_t),
    "Device_lastError": (c_char_p,),
    "Device_makeStrArgs": (c_void_p, c_char_p),
    "Device_unmake": (c_int, c_void_p),
    "Device_getDriverKey": (c_void_p, c_void_p),
    "Device_getHardwareKey": (c_void_p, c_void_p),
    "Device_getHardwareInfo": (Kwargs, c_void_p),
    "Device_getSettingInfo": (POINTER(ArgInfo), c_void_p, _SIZE),
    "Device_writeSetting": (c_int, c_void_p, c_char_p, c_char_p),
    "Device_getChannelSettingInfo": (POINTER(ArgInfo), *_CHANNEL, _SIZE),
    "Device_writeChannelSetting": (c_int, *_CHANNEL, c_char_p, c_char_p),
    "Device_getStreamArgsInfo": (POINTER(ArgInfo), *_CHANNEL, _SIZE),
    "Device_listClockSources": (_STRINGS, c_void_p, _SIZE),
    "Device_setClockSource": (c_int, c_void_p, c_char_p),
    "Device_listTimeSources": (_STRINGS, c_void_p, _SIZE),
    "Device_setTimeSource": (c_int, c_void_p, c_char_p),
    "Device_getNumChannels": (c_size_t, c_void_p, c_int),
    "Device_listAntennas": (_STRINGS, *_CHANNEL, _SIZE),
    "Device_setAntenna": (c_int, *_CHANNEL, c_char_p),
    "Device_getBandwidthRange": (POINTER(Range), *_CHANNEL, _SIZE),
    "Device_getBandwidth": (c_double, *_CHANNEL),
    "Device_setBandwidth": (c_int, *_CHANNEL, c_double),
    "Device_getFrequencyRange": (POINTER(Range), *_CHANNEL, _SIZE),
    "Device_setFrequency": (c_int, *_CHANNEL, c_double, c_void_p),
    "Device_getFrequency": (c_double, *_CHANNEL),
    "Device_getGainRange": (Range, *_CHANNEL),
    "Device_listGains": (_STRINGS, *_CHANNEL, _SIZE),
    "Device_getGainElementRange": (Range, *_CHANNEL, c_char_p),
    "Device_setGainElement": (c_int, *_CHANNEL, c_char_p, c_double),
    "Device_hasGainMode": (ctypes.c_bool, *_CHANNEL),
    "Device_setGainMode": (c_int, *_CHANNEL, ctypes.c_bool),
    "Device_setGain": (c_int, *_CHANNEL, c_double),
    "Device_getGain": (c_double, *_CHANNEL),
    "Device_getSampleRateRange": (POINTER(Range), *_CHANNEL, _SIZE),
    "Device_setSampleRate": (c_int, *_CHANNEL, c_double),
    "Device_getSampleRate": (c_double, *_CHANNEL),
    "Device_setupStream": (c_void_p, c_void_p, c_int, c_char_p, _SIZE, c_size_t, c_void_p),
    "Device_getStreamMTU": (c_size_t, *_STREAM),
    "Device_activateStream": (c_int, *_STREAM, c_int, c_longlong, c_size_t),
    "Device_deactivateStream": (c_int, *_STREAM, c_int, c_longlong),
    "Device_closeStream": (c_int, *_STREAM),
    "Device_readStream": (c_int, *_STREAM, _BUFFERS, c_size_t, _FLAGS, _TIME, c_long),
    "Device_writeStream": (c_int, *_STREAM, _BUFFERS, c_size_t, _FLAGS, c_longlong, c_long),
    "Device_readStreamStatus": (c_int, *_STREAM, _SIZE, _FLAGS, _TIME, c_long),
}


@functools.cache
def load() -> ctypes.CDLL:
    """The library, or ValueError that says how to get it."""
    name = os.environ.get("AFDM_SOAPY_LIBRARY") or ctypes.util.find_library("SoapySDR")
    try:
        library = ctypes.CDLL(name or "libSoapySDR.so.0.8")
        library.SoapySDR_getABIVersion.restype = c_char_p
    except (OSError, AttributeError):
        raise ValueError(
            "cannot load the SoapySDR library: install it (apt install libsoapysdr0.8), "
            "or give its file in AFDM_SOAPY_LIBRARY"
        ) from None
    version = library.SoapySDR_getABIVersion().decode()
    if version.partition("-")[0] != "0.8":
        raise ValueError(f"SoapySDR {version} has another C interface: install SoapySDR 0.8")
    for suffix, (result, *arguments) in _SIGNATURES.items():
        function = getattr(library, "SoapySDR" + suffix)
        function.restype, function.argtypes = result, arguments
    return library


def call(method: str, *arguments: Any) -> Any:
    """Call SoapySDRDevice_`method`, and raise OSError if the driver threw an exception."""
    library = load()
    result = getattr(library, "SoapySDRDevice_" + method)(*arguments)
    if error := library.SoapySDRDevice_lastError():
        reason = " ".join(error.decode(errors="replace").split())
        raise OSError(f"SoapySDR's {method} failed: {reason}")
    return result


def error_name(code: int) -> str:
    return str(load().SoapySDR_errToStr(code).decode())


def text(method: str, device: Any) -> str:
    pointer = call(method, device)
    copy = ctypes.string_at(pointer).decode(errors="replace") if pointer else ""
    load().SoapySDR_free(pointer)
    return copy


def strings(method: str, *owner: Any) -> list[str]:
    listed, count = _list(method, *owner)
    return [each.decode(errors="replace") for each in _take_strings(listed, count)] if count else []


def spans(method: str, *owner: Any) -> list[Interval]:
    listed, count = _list(method, *owner)
    copies = [(listed[i].minimum, listed[i].maximum) for i in range(count)]
    load().SoapySDR_free(listed)
    return copies


def arguments(method: str, *owner: Any) -> dict[str, bool]:
    """The keys that a driver lists, and for each whether it is a boolean."""
    listed, count = _list(method, *owner)
    keys = {listed[i].key.decode(errors="replace"): listed[i].type == _BOOL for i in range(count)}
    load().SoapySDRArgInfoList_clear(listed, count)
    keys.pop("", None)  # A bladeRF lists an argument without a key.
    return keys


def hardware_keys(device: Any) -> list[str]:
    try:
        info = call("getHardwareInfo", device)
    except OSError:
        return []
    keys = [info.keys[i].decode(errors="replace") for i in range(info.size)]
    load().SoapySDRKwargs_clear(byref(info))
    return keys


def kwargs(pairs: dict[str, str]) -> Kwargs:
    """`pairs` as a SoapySDRKwargs structure, in memory that Python owns."""
    array = c_char_p * len(pairs)
    keys, values = (array(*(each.encode() for each in side)) for side in (pairs, pairs.values()))
    return Kwargs(len(pairs), keys, values)


def _list(method: str, *owner: Any) -> tuple[Any, int]:
    """A list in the library's memory, and its length. It is empty if the driver throws."""
    count = c_size_t()
    try:
        return call(method, *owner, byref(count)), count.value
    except OSError:
        return None, 0


def _take_strings(listed: Any, count: int) -> list[bytes]:
    """Copy a list that the library returned, and free it."""
    copies = list(listed[:count]) if count else []
    load().SoapySDRStrings_clear(byref(listed), count)
    return copies


def drivers() -> list[str]:
    """The names of the installed drivers. None of them is asked to look for radios."""
    library, count = load(), c_size_t()
    library.SoapySDR_loadModules()
    names = set()
    for module in _take_strings(library.SoapySDR_listModules(byref(count)), count.value):
        result = library.SoapySDR_getLoaderResult(module)
        # A driver's value is the reason why it failed to load.
        names |= {result.keys[i].decode() for i in range(result.size) if not result.values[i]}
        library.SoapySDRKwargs_clear(byref(result))
    return sorted(names)
