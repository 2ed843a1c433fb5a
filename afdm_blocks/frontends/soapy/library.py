"""The C interface of SoapySDR 0.8, through ctypes."""

import ctypes
import ctypes.util
import functools
import os
from ctypes import POINTER, byref, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t, c_void_p
from typing import Any

TX, RX = 0, 1
TIMEOUT, CORRUPTION, OVERFLOW, NOT_SUPPORTED, UNDERFLOW = -1, -3, -4, -5, -7
END_BURST, HAS_TIME, END_ABRUPT = 2, 4, 8


class Range(ctypes.Structure):
    _fields_ = (("minimum", c_double), ("maximum", c_double), ("step", c_double))


class Kwargs(ctypes.Structure):
    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p)))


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
    "Kwargs_clear": (None, POINTER(Kwargs)),
    "Strings_clear": (None, POINTER(_STRINGS), c_size_t),
    "Device_lastError": (c_char_p,),
    "Device_makeStrArgs": (c_void_p, c_char_p),
    "Device_unmake": (c_int, c_void_p),
    "Device_getNumChannels": (c_size_t, c_void_p, c_int),
    "Device_listAntennas": (_STRINGS, *_CHANNEL, _SIZE),
    "Device_setAntenna": (c_int, *_CHANNEL, c_char_p),
    "Device_setBandwidth": (c_int, *_CHANNEL, c_double),
    "Device_getFrequencyRange": (POINTER(Range), *_CHANNEL, _SIZE),
    "Device_setFrequency": (c_int, *_CHANNEL, c_double, c_void_p),
    "Device_getFrequency": (c_double, *_CHANNEL),
    "Device_getGainRange": (Range, *_CHANNEL),
    "Device_setGainMode": (c_int, *_CHANNEL, ctypes.c_bool),
    "Device_setGain": (c_int, *_CHANNEL, c_double),
    "Device_getGain": (c_double, *_CHANNEL),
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


def take_strings(strings: Any, count: int) -> list[bytes]:
    """Copy a list that the library returned, and free it."""
    copies = list(strings[:count]) if count else []
    load().SoapySDRStrings_clear(byref(strings), count)
    return copies


def drivers() -> list[str]:
    """The names of the installed drivers. None of them is asked to look for radios."""
    library, count = load(), c_size_t()
    library.SoapySDR_loadModules()
    names = set()
    for module in take_strings(library.SoapySDR_listModules(byref(count)), count.value):
        result = library.SoapySDR_getLoaderResult(module)
        # A driver's value is the reason why it failed to load.
        names |= {result.keys[i].decode() for i in range(result.size) if not result.values[i]}
        library.SoapySDRKwargs_clear(byref(result))
    return sorted(names)
