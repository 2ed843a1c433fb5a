"""One open channel of a SoapySDR device."""

from contextlib import ExitStack
from ctypes import byref, c_int, c_longlong, c_size_t, c_void_p

import numpy as np

from afdm_blocks.checks import Array
from afdm_blocks.frontends.soapy import library
from afdm_blocks.frontends.soapy.library import call
from afdm_blocks.frontends.soapy.settings import RadioSettings

#: A radio that misses the sample rate by a larger fraction is refused.
_RATE_TOLERANCE = 1e-4


class Radio:
    """A tuned device with one stream of complex64, in direction `library.RX` or `TX`.

    Attributes:
        actual: The sample rate, frequency and gain that the device reports.
        mtu: Samples in one transfer, or 0 before `activate`.
    """

    def __init__(self, settings: RadioSettings, direction: int) -> None:
        with ExitStack() as undo:
            try:
                device = call("makeStrArgs", settings.device.encode())
            except OSError as error:
                raise OSError(f"cannot open the radio {settings.device}: {error}") from None
            undo.callback(call, "unmake", device)
            if settings.channel >= (channels := call("getNumChannels", device, direction)):
                verb = "receive" if direction == library.RX else "transmit"
                raise ValueError(
                    f"the radio has no {verb} channel {settings.channel}: "
                    f"it has {channels}, numbered from 0"
                )
            self._channel = (device, direction, settings.channel)
            self._configure(settings)
            self.actual: dict[str, float] = {
                "sample_rate": call("getSampleRate", *self._channel),
                "frequency": call("getFrequency", *self._channel),
                "gain": call("getGain", *self._channel),
            }
            self._undo = undo.pop_all()
        self.mtu = 0

    def activate(self) -> None:
        """Start the stream. Some drivers cannot change their rate after this."""
        device, direction, channel = self._channel
        stream = call("setupStream", device, direction, b"CF32", byref(c_size_t(channel)), 1, None)
        if not stream:
            raise OSError("the radio's driver cannot stream")
        self._stream = (device, stream)
        self._undo.callback(call, "closeStream", *self._stream)
        if code := call("activateStream", *self._stream, 0, 0, 0):
            raise OSError(f"the radio did not start streaming: {library.error_name(code)}")
        self._undo.callback(call, "deactivateStream", *self._stream, 0, 0)
        self.mtu = call("getStreamMTU", *self._stream) or 1024

    def close(self) -> None:
        self._undo.close()

    def read(self, most: int, wait: float) -> tuple[int, Array, int, int]:
        """The count or error code, the samples, the flags, and their time in nanoseconds."""
        samples = np.empty(most, np.complex64)
        buffers, flags, time_ns = c_void_p(samples.ctypes.data), c_int(), c_longlong()
        arguments = (byref(buffers), most, byref(flags), byref(time_ns), round(wait * 1e6))
        code = call("readStream", *self._stream, *arguments)
        # The copy frees the rest of the buffer after a short read.
        kept = samples if code == most else samples[: max(code, 0)].copy()
        return code, kept, flags.value, time_ns.value

    def write(self, samples: Array, flags: int, wait: float) -> int:
        """The count of samples taken, or an error code."""
        samples = np.ascontiguousarray(samples, np.complex64)
        buffers = c_void_p(samples.ctypes.data)
        arguments = (byref(buffers), samples.size, byref(c_int(flags)), 0, round(wait * 1e6))
        return int(call("writeStream", *self._stream, *arguments))

    def status(self, wait: float) -> tuple[int, int]:
        """The code and flags of the next event of a transmit stream."""
        flags = c_int()
        arguments = (byref(c_size_t()), byref(flags), byref(c_longlong()), round(wait * 1e6))
        return call("readStreamStatus", *self._stream, *arguments), flags.value

    def set_sample_rate(self, rate: float) -> float:
        """Set the rate, and give the one that the device chose."""
        call("setSampleRate", *self._channel, rate)
        actual = float(call("getSampleRate", *self._channel))
        if not abs(actual - rate) <= _RATE_TOLERANCE * rate:
            raise ValueError(
                f"the radio cannot run at {rate:.9g} samples a second: "
                f"it offers {actual:.9g}, so use that rate at both ends"
            )
        return actual

    def _configure(self, settings: RadioSettings) -> None:
        # Many drivers clamp or ignore a bad value, so each is checked against what they list.
        count = c_size_t()
        if settings.sample_rate is not None:
            self.set_sample_rate(settings.sample_rate)
        if settings.bandwidth is not None:
            call("setBandwidth", *self._channel, settings.bandwidth)
        if settings.antenna is not None:
            listed = call("listAntennas", *self._channel, byref(count))
            names = [name.decode() for name in library.take_strings(listed, count.value)]
            if names and settings.antenna not in names:
                raise ValueError(
                    f"the radio has no antenna {settings.antenna!r}: use {', '.join(names)}"
                )
            call("setAntenna", *self._channel, settings.antenna.encode())
        if settings.frequency is not None:
            listed = call("getFrequencyRange", *self._channel, byref(count))
            spans = [(listed[i].minimum, listed[i].maximum) for i in range(count.value)]
            library.load().SoapySDR_free(listed)
            _check_within("frequency", settings.frequency, spans, "Hz")
            call("setFrequency", *self._channel, settings.frequency, None)
        if settings.gain is not None:
            span = call("getGainRange", *self._channel)
            _check_within("gain", settings.gain, [(span.minimum, span.maximum)], "dB")
            call("setGainMode", *self._channel, False)
            call("setGain", *self._channel, settings.gain)


def _check_within(name: str, value: float, spans: list[tuple[float, float]], unit: str) -> None:
    told = any(high > low for low, high in spans)
    if told and not any(low <= value <= high for low, high in spans):
        offered = ", ".join(f"{low:g} to {high:g}" for low, high in spans)
        raise ValueError(f"the radio has no {name} of {value:g} {unit}: use {offered} {unit}")
